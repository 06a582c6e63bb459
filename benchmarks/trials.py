"""Masked trials against condensed ones, with each party on a host of its own, 50 ms from the hub.

    sudo python -m benchmarks.trials [GRID ...]

The hosts are network namespaces, and need iproute2.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from agents.storage.result_file import read_result
from common.files.boundary_file import read_boundary
from common.files.storage import region_path
from common.wording import data_size
from tests.trial.hosts import HUB, Hosts
from tests.trial.parties import ENVIRONMENT, EXAMPLE, TIEFLOW

DELAY_MS = 50
EXCHANGES = "condensed", "masked"


def hand_out(grid: str, hosts_folder: Path, work: Path) -> Hosts:
    """Split the grid, and give each host its file and its keys."""
    for words in (
        ("split", grid, "--out", work),
        ("certify", "all", work / "boundary.h5", "--out", work / "keys"),
    ):
        subprocess.run([*TIEFLOW, *map(str, words)], check=True, capture_output=True)
    return Hosts(hosts_folder, read_boundary(work / "boundary.h5").names, DELAY_MS)


def hold_trial(hosts: Hosts, names: list[str], exchange: str) -> tuple[dict, np.ndarray]:
    """The coordinator's summary, and all voltages."""
    address = f"{hosts.address(HUB)}:7400"
    words = dict.fromkeys(names, ("agent", "--connect")) | {HUB: ("coordinator", "--listen")}
    terms = "own.h5", "--keys", ".", "--exchange", exchange, "--out", "results", "--overwrite"
    parties = [
        subprocess.Popen(
            hosts.command(name, *TIEFLOW, *own, address, *terms, "--timeout", 600),
            env=ENVIRONMENT,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        for name, own in words.items()
    ]
    for party in parties:
        if (errors := party.communicate()[1]) and party.returncode:
            raise SystemExit(errors)
    buses = [read_result(region_path(hosts.home(name) / "results", name)).bus for name in names]
    voltages = np.concatenate([bus.vm * np.exp(1j * np.radians(bus.va_deg)) for bus in buses])
    return json.loads((hosts.home(HUB) / "results/summary.json").read_text()), voltages


def measure(grid: str, folder: Path, repeats: int) -> None:
    """Print a row for each exchange. They take turns."""
    work = folder / "work"
    with hand_out(grid, folder, work) as hosts:
        hosts.build()
        names = list(read_boundary(work / "boundary.h5").names)
        for name in (HUB, *names):
            own = work / "boundary.h5" if name == HUB else region_path(work, name)
            hosts.post(own, name, "own.h5")
            keys = work / "keys" / ("coordinator" if name == HUB else f"regions/{own.stem}")
            for file in keys.iterdir():
                hosts.post(file, name, file.name)
        runs = [[hold_trial(hosts, names, each) for each in EXCHANGES] for _ in range(repeats)]
    seconds = [median(run[k][0]["seconds"]["solve"] for run in runs) for k in (0, 1)]
    for exchange, (summary, voltages), own in zip(EXCHANGES, runs[0], seconds, strict=True):
        print(
            f"{Path(grid).name:20}{len(names):3} regions  {exchange:10}{own:7.2f} s"
            f"{own / seconds[0]:6.1f} ×{summary['iterations']:4} iterations"
            f"{data_size(summary['bytes_to_coordinator']):>11} up"
            f"{data_size(summary['bytes_to_agents']):>11} down"
            f"{np.abs(voltages - runs[0][0][1]).max():9.0e} p.u. apart",
            flush=True,
        )


def main() -> None:
    """Measure the grids that are named, or the usual ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "grids", nargs="*", default=[str(EXAMPLE), "case_ACTIVSg2000", "mesh-10224"]
    )
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for grid in arguments.grids:
        folder = Path(tempfile.mkdtemp())
        folder.chmod(0o711)  # each host's user must reach its home
        try:
            measure(grid, folder, arguments.repeats)
        finally:
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
