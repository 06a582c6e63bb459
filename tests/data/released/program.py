"""A user's program, written against commit cb074f3. It prints what it finds, as JSON."""

import dataclasses
import json
import pickle
import subprocess
import sys
import tempfile

import h5py

import launch

CASE = "../small-cases/reactive_limit.m"
found = {}

with tempfile.TemporaryDirectory() as folder:
    result = launch.solve(
        CASE,
        comm=None,
        regions="area",
        out=folder,
        overwrite=True,
        timeout=30,
        deviation=True,
        q_limits=True,
        local_step="newton",
        start="stored",
        tol=1e-10,
        max_iterations=20,
    )
    with h5py.File(f"{folder}/regions/area-2.h5") as file:
        names = []
        file.visit(names.append)
        found["file"] = {"datasets": dict.fromkeys(names, True), "vm": file["bus/vm"][:].tolist()}

result = pickle.loads(pickle.dumps(result))
summary = result.summary
found["result"] = {
    "is one": isinstance(result, launch.Result),
    "fields": [field.name for field in dataclasses.fields(result)],
    "converged": result.converged and launch.Result(summary, result.regions).converged,
    "small": result.max_mismatch <= 1e-10 < result.iterations,
    "keys": [dict.fromkeys(each, True) for each in (summary, summary["seconds"])]
    + [
        dict.fromkeys(summary[key][0], True)
        for key in ("history", "per_region", "per_rank", "rounds")
    ],
    "totals": [summary[key] for key in ("buses", "ties", "loss_mw", "vm_min", "limited_buses")],
}
for name, part in result.regions.items():
    tables = {table: vars(getattr(part, table)) for table in ("bus", "gen", "branch", "tie")}
    found[name] = {
        table: {column: values.tolist() for column, values in columns.items()}
        for table, columns in tables.items()
    }
    found[name]["input"] = [part.region.name, part.region.case.bus.tolist()]

found["errors"] = []
for grid, options in (("nowhere.m", {}), (CASE, {"max_iterations": 1}), (CASE, {"rho": -1})):
    try:
        launch.solve(grid, **options)
    except (launch.InputError, launch.NotConvergedError, launch.PeerLostError) as error:
        found["errors"].append([type(error).__name__, isinstance(error, launch.TieflowError)])

words = f"solve {CASE} --regions 3 --json --algorithm standard --model original --exchange full"
job = subprocess.run([sys.executable, "-m", "launch", *words.split()], capture_output=True)
found["command"] = [job.returncode, json.loads(job.stdout)["loss_mw"]]
print(json.dumps(found))
