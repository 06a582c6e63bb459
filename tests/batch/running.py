"""Run batches, and read their folders as a user's script would."""

import argparse
import csv
import json
import time
from pathlib import Path

import h5py
import numpy as np

from launch.cli.commands import batch as command

EXAMPLES = Path(__file__).parents[2] / "examples" / "batch"


def batch(grid, out, *words):
    """Run a batch in this process, and return its folder."""
    parser = argparse.ArgumentParser()
    command.configure(parser)
    words = [str(word) for word in (grid, "--out", out, *words)]
    command.run_on_ranks(lambda: parser.parse_args(words), None)
    return out


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def rows(folder):
    return table(folder / "scenarios.csv")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def region_voltages(path):
    with h5py.File(path) as file:
        return file["bus"][:], file["vm"][:] * np.exp(1j * np.radians(file["va_deg"][:]))


def voltages(folder, case):
    """Of a case that was split: a row per scenario, and a column per row of its bus table."""
    buses, parts = zip(*map(region_voltages, folder.glob("voltages/*.h5")), strict=True)
    column = {bus: number for number, bus in enumerate(np.concatenate(buses))}
    return np.hstack(parts)[:, [column[bus] for bus in case.bus[:, 0]]]


def study_voltages(folder):
    parts = [region_voltages(folder / "voltages" / f"{name}.h5")[1] for name in ("north", "south")]
    return np.hstack(parts)


def finished_lines(out):
    path = out / "scenarios.csv"
    data = path.read_bytes() if path.exists() else b""
    return data[: data.rfind(b"\n") + 1]


def wait_for_rows(process, out, count):
    while finished_lines(out).count(b"\n") <= count and process.poll() is None:
        time.sleep(0.002)


def descendants(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in map(int, path.read_text().split()):
            found += [child, *descendants(child)]
    return found


def contents(folder):
    """Every file, but for how the last run went."""
    found = {}
    for path in sorted(folder.rglob("*")):
        key = str(path.relative_to(folder))
        if path.name == "summary.json":
            found[key] = summary(folder) | {"last_run": None}
        elif path.suffix == ".h5":
            with h5py.File(path) as file:
                found[key] = {name: data[:].tobytes() for name, data in file.items()}
        else:
            found[key] = path.is_dir() or path.read_bytes()
    return found
