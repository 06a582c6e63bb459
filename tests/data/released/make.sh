#!/bin/sh
# Made the files beside it, with the tieflow of commit cb074f3 as $PYTHON -m launch. Never run it
# with a later one: they stand for what users have stored.
set -eu
cd "$(dirname "$0")"
tieflow="$PYTHON -m launch"
trial=../../../examples/trial

$tieflow split ../small-cases/awkward_names.m --out split
$tieflow prepare boundary $trial/ties.csv --out prepared/boundary.h5
for name in north south east; do
    $tieflow prepare region $trial/$name/$name.m --name $name --ties $trial/ties.csv \
        --out prepared/regions/$name.h5 $([ $name = north ] && echo --slack)
done
$tieflow solve $trial --q-limits --out results --audit audit
rm audit/north.jsonl audit/east.jsonl
$tieflow export results --out tables
$tieflow batch $trial --outages all --voltages --out finished-batch
$PYTHON program.py > program.json

(echo step,load_factor; seq -f '%g' 1 96 | awk '{print $1 "," 1 + $1 / 500}') > profile.csv
$PYTHON - batch ../small-cases/two_areas.m --profile profile.csv --voltages --out killed-batch <<'END' || true
import os, sys
from launch.batch.table import ScenarioTable
from launch.cli import main
append = ScenarioTable.append
ScenarioTable.append = lambda table, lines: append(table, lines) if table.rows < 48 else os.kill(os.getpid(), 9)
main(sys.argv[1:])
END
