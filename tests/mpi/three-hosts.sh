#!/bin/bash
# three-hosts.sh COMMAND: runs it on the first of three hosts, with $MPIRUN set to reach all.
# A host has its own network, name, IPC and /dev/shm, and runs $NODE_SETUP first. The bridge between
# them lies in a fourth namespace, so nothing touches the machine's own network.
# Needs root, iproute2, and MPICH's mpirun on the PATH.
set -u

export PATH=$PATH:/usr/sbin
export P=tfmn$$ W=$(mktemp -d)

cleanup() {
    for n in 1 2 3 sw; do
        ip netns pids $P-$n 2>/dev/null | xargs -r kill -9 2>/dev/null   # only what runs in our namespaces
        ip netns del $P-$n 2>/dev/null
    done
    rm -rf "$W"
}
trap cleanup EXIT

ip netns add $P-sw && ip -n $P-sw link add br0 type bridge && ip -n $P-sw link set br0 up || exit 1
echo "127.0.0.1 localhost" > $W/hosts
for n in 1 2 3; do
    ip netns add $P-$n
    ip -n $P-sw link add v$n type veth peer name eth0 netns $P-$n
    ip -n $P-sw link set v$n master br0 up
    ip -n $P-$n addr add 10.77.0.$n/24 dev eth0
    ip -n $P-$n link set eth0 up; ip -n $P-$n link set lo up
    echo "10.77.0.$n node$n" >> $W/hosts
done

# Stands in for ssh: on HOST COMMAND...
cat > $W/on <<'END'
#!/bin/bash
while [[ $1 == -* ]]; do shift; done
host=$1; shift
exec ip netns exec $P-${host#node} unshare --uts --ipc --mount bash -c \
    "hostname $host; mount --bind $W/hosts /etc/hosts; mount -t tmpfs none /dev/shm; ${NODE_SETUP:-:}; $*"
END
chmod +x $W/on

export MPIRUN="mpirun -launcher ssh -launcher-exec $W/on -iface eth0"
export FI_PROVIDER=${FI_PROVIDER:-tcp} UCX_TLS=${UCX_TLS:-tcp,self}
cd $W
$W/on node1 "$@"
