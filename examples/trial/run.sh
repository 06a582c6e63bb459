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

# Each operator has its own case. All have the table of ties that they agreed on.
mkdir "$work" "$work/hub"
cp "$example/ties.csv" "$work/hub"
for name in $operators; do
    cp -R "$example/$name" "$work"
    cp "$example/ties.csv" "$work/$name"
done
cd "$work"

# 1. Each party prepares its file. North keeps its reference bus. It has sold 45 MW to south and
# 15 MW to east, and each operator puts down its own net export.
(cd hub && tieflow prepare boundary ties.csv --out boundary.h5)
(cd north && tieflow prepare region north.m --name north --ties ties.csv --slack \
    --export-mw 60 --out north.h5)
(cd south && tieflow prepare region south.m --name south --ties ties.csv --export-mw -45 --out south.h5)
(cd east && tieflow prepare region east.m --name east --ties ties.csv --export-mw -15 --out east.h5)

# 2. Each operator makes a key that it keeps, and the coordinator certifies it.
for name in $operators; do
    (cd "$name" && tieflow certify request "$name" --out keys)
    cp "$name/keys/request.pem" "hub/$name.pem"
done
(cd hub && tieflow certify sign boundary.h5 north.pem south.pem east.pem --out keys)
for name in $operators; do
    cp "hub/keys/regions/$name/certificate.pem" "hub/keys/regions/$name/ca.pem" "$name/keys"
done

# 3. All start, in any order. Each region holds its export with its own units.
agents=
trap 'kill $agents 2>/dev/null' EXIT
for name in $operators; do
    (cd "$name" && exec tieflow agent "$name.h5" --connect "$address" --keys keys \
        --balance interchange --out results --audit audit.jsonl) &
    agents="$agents $!"
done
(cd hub && tieflow coordinator boundary.h5 --listen "$address" --keys keys/coordinator \
    --balance interchange --out results)
for agent in $agents; do
    wait "$agent"
done
trap - EXIT

# 4. Each operator checks what left, and reads its own results.
for name in $operators; do
    (cd "$name" && tieflow audit audit.jsonl --ties ties.csv > audit.txt && tail -n 2 audit.txt)
    (cd "$name" && tieflow export "results/regions/$name.h5" --out tables)
done
