#!/bin/sh
# Three operators and a coordinator solve one power flow over TLS, here all on one machine.
# Each party works in its own folder, and each `cp` stands for an e-mail.
#
#     sh examples/trial/run.sh NEW_FOLDER [PORT]
set -eu
work=${1:?name a new folder to work in}
address=127.0.0.1:${2:-7400}
example=$(dirname "$0")
operators="north south east"

# Each operator has its own case, and the coordinator the table of ties that all have agreed on.
mkdir "$work" "$work/hub"
cp "$example/ties.csv" "$work/hub"
for name in $operators; do
    cp -R "$example/$name" "$work"
done
cd "$work"

# 1. Each operator makes a key that it keeps, and sends the coordinator a request.
for name in $operators; do
    (cd "$name" && tieflow certify request "$name" --out keys)
    cp "$name/keys/request.pem" "hub/$name.pem"
done

# 2. The coordinator sends each an invitation.
(cd hub && tieflow invite north.pem south.pem east.pem --ties ties.csv --address "$address" \
    --out trial)
for name in $operators; do
    cp "hub/trial/invitations/$name.toml" "$name"
done

# 3. All start, in any order. North keeps its reference bus, and has sold 45 MW to south and 15 MW
# to east. Each region holds its export with its own units.
terms="--exchange masked --balance interchange --out results"
agents=
trap 'kill $agents 2>/dev/null' EXIT
take_part() {
    name=$1
    shift
    (cd "$name" && exec tieflow agent "$name.m" --invitation "$name.toml" --keys keys "$@" $terms \
        --audit audit.jsonl) &
    agents="$agents $!"
}
take_part north --slack --export-mw 60
take_part south --export-mw -45
take_part east --export-mw -15
(cd hub && tieflow coordinator trial --listen "$address" $terms)
for agent in $agents; do
    wait "$agent"
done
trap - EXIT

# 4. Each operator checks what left, and reads its own results.
for name in $operators; do
    (cd "$name" && tieflow audit audit.jsonl > audit.txt && tail -n 2 audit.txt)
    (cd "$name" && tieflow export results --out tables)
done
