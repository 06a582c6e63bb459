"""tieflow against lightsim2grid and PYPOWER, and against its own targets for ranks and size.

The solvers take turns, each in a fresh process, and their voltages must agree. Figures are medians.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
from lattice import write_lattice
from policies import POLICIES
from runs import AGREEMENT, grids, hardware, print_table, run, solve
from warm import warm_seconds

from agents.formats import locate_case, read_grid
from agents.formats.matpower import case_of
from launch.grids import merge_regions, merged_rows, open_grid
from launch.grids.partition import partition
from launch.grids.split import split_grid
from launch.output.finished import read_results

PEERS = Path(__file__).with_name("peers.py")
LIGHTSIM = Path(__file__).with_name("lightsim_command.py")
LOCAL_STEPS = ("regularized", "newton")


def cold(repeats: int, scratch: Path) -> None:
    """From tables in memory to voltages; tieflow on 3 ranks, and in one process."""
    rows = []
    for title, (grid, split) in grids().items():
        opened = open_grid(grid, split)
        regions = [opened.load(number) for number in range(len(opened.sizes))]
        case, order = (
            case_of(merge_regions(regions)),
            np.concatenate([rows.bus for rows in merged_rows(regions)]),
        )
        tables, stored, out = scratch / "tables.npz", scratch / "voltages.npy", scratch / title
        np.savez(tables, base_mva=case.base_mva, bus=case.bus, gen=case.gen, branch=case.branch)
        seconds, voltages, path = defaultdict(list), {}, []
        trials = [
            (float(run(PEERS, each, tables, stored).stdout), each) for each in [*POLICIES] * 3
        ]
        policy = min(trials)[1]
        for repeat in range(repeats):
            for peer, word in (("lightsim2grid", policy), ("pypower", "pypower")):
                seconds[peer].append(float(run(PEERS, word, tables, stored).stdout))
                voltages[peer] = np.load(stored)[order]
            seconds["alone"].append(solve(1, grid, split)["seconds"]["solve"])
            for step in LOCAL_STEPS:
                keep = [] if repeat else ["--out", out / step]
                times = solve(3, grid, split, "--local-step", step, *keep)["seconds"]
                seconds[step].append(times["solve"])
                path += [times["critical_path"]] * (step == LOCAL_STEPS[0])
        for step in LOCAL_STEPS:
            parts = [part.bus for part in read_results(out / step)]
            voltages[step] = np.concatenate(
                [bus.vm * np.exp(1j * np.radians(bus.va_deg)) for bus in parts]
            )
        apart = max(np.abs(each - voltages["pypower"]).max() for each in voltages.values())
        if not apart <= AGREEMENT:
            sys.exit(f"{title}: the voltages differ by {apart:.1e} p.u.")
        ms = {name: 1e3 * median(each) for name, each in seconds.items()}
        ours = [
            f"{ms[step]:.1f} (**{ms[step] / ms['lightsim2grid']:.2f}**)"
            for step in ("alone", *LOCAL_STEPS)
        ]
        peers = f"{ms['pypower']:.0f}", f"{ms['lightsim2grid']:.1f}, {policy}"
        rows.append(
            [title, len(regions), *peers, *ours, f"{1e3 * median(path):.1f}", f"{apart:.0e}"]
        )
    header = ["PYPOWER", "lightsim2grid", "One core", "Two cores", "Two, `newton`", "Critical path"]
    print_table(["Cold, ms (ratio)", "Regions", *header, "Agree to, p.u."], rows)


def whole(repeats: int, scratch: Path) -> None:
    """From starting Python to results: tieflow on 3 ranks writes its own, and the peer does not."""
    rows = []
    for title, (grid, split) in grids().items():
        if split is None:
            continue
        path, seconds = locate_case(grid), defaultdict(list)
        for _ in range(min(repeats, 3)):
            began = perf_counter()
            run(LIGHTSIM, path)
            seconds["peer"].append(perf_counter() - began)
            summary = solve(3, grid, split, "--out", scratch / "whole", "--overwrite")
            seconds["ours"].append(summary["whole_seconds"])
            seconds["solve"].append(summary["seconds"]["solve"])
            began = perf_counter()
            model = read_grid(path)
            seconds["read"].append(perf_counter() - began)
            for choice in (split, summary["regions"]):
                began = perf_counter()
                parts = split_grid(model, partition(model, choice, None), grid)
                list(map(parts.load, range(len(parts.sizes))))
                seconds[f"split {choice}"].append(perf_counter() - began)
        peer, ours, *others = map(median, seconds.values())
        figures = (f"{each:.2f}" for each in others)
        rows.append([title, f"{peer:.2f}", f"{ours:.2f} (**{ours / peer:.2f}**)", *figures])
    parts = ["Its solve", "Reading", "Split by the column", "Or into as many parts"]
    print_table(["Whole command, s (ratio)", "lightsim2grid", "tieflow", *parts], rows)


def warm(repeats: int, scratch: Path) -> None:
    """New injections on kept patterns, in one process; see warm.py."""
    rows = []
    for title, choice in grids().items():
        runs = sorted(
            (ours / theirs, theirs, ours, policy)
            for ours, theirs, policy in (warm_seconds(*choice) for _ in range(min(repeats, 3)))
        )
        ratio, theirs, ours, policy = runs[len(runs) // 2]
        rows.append([title, f"{1e3 * theirs:.1f}, {policy}", f"{1e3 * ours:.1f} (**{ratio:.2f}**)"])
    print_table(["Warm, ms (ratio)", "lightsim2grid", "tieflow"], rows)


def ranks(repeats: int, scratch: Path) -> None:
    """Fourteen ranks, and what the demo costs beyond starting them."""
    grid = next(iter(grids().values()))[0]
    seconds = defaultdict(list)
    for _ in range(repeats):
        for count in (3, 14):
            seconds[count].append(solve(count, grid)["seconds"]["solve"])
        for name, words in (
            ("demo", ("-m", "launch")),
            ("imports", ("-c", "import numpy, h5py; from mpi4py import MPI")),
        ):
            began = perf_counter()
            run(*words, ranks=14)
            seconds[name].append(perf_counter() - began)
    peaks = solve(14, "mesh-10224")["peak_mb"]
    few, many, demo, imports = (median(seconds[key]) for key in (3, 14, "demo", "imports"))
    print_table(
        ["Ranks", "Measured", "Ratio", "Target"],
        [
            [
                "14 against 3, on 10224 buses",
                f"{1e3 * many:.1f} / {1e3 * few:.1f} ms",
                f"**{many / few:.2f}**",
                "≤ 1.5",
            ],
            [
                "The demo against 14 ranks that only import",
                f"{demo:.2f} / {imports:.2f} s",
                f"**{demo / imports:.2f}**",
                "≤ 1.5",
            ],
            ["Peak memory of a rank in the demo", f"**{max(peaks):.0f} MB**", "", "≤ 120 MB"],
        ],
    )


def size(repeats: int, scratch: Path) -> None:
    """Time and memory per bus on 3 ranks. Memory counts from what the smallest study takes."""
    studies = [write_lattice(buses, scratch / str(buses)) for buses in (100_000, 1_000_000)]
    idle = sum(solve(3, "mesh-53")["peak_mb"])
    runs = list(
        zip(*([solve(3, study) for study in studies] for _ in range(min(repeats, 5))), strict=True)
    )
    rows, per_bus = [], []
    for each in runs:
        buses, seconds = each[0]["buses"], median(one["seconds"]["solve"] for one in each)
        megabytes = median(sum(one["peak_mb"]) for one in each) - idle
        per_bus.append(np.array([1e6 * seconds, 1024 * megabytes]) / buses)
        figures = (f"{value:.2f}" for value in (seconds, *per_bus[-1]))
        rows.append([f"{buses:,} buses", each[0]["regions"], each[0]["iterations"], *figures])
    rows.append(
        ["Ratio (≤ 1.5)", "", "", "", *(f"**{ratio:.2f}**" for ratio in per_bus[1] / per_bus[0])]
    )
    print_table(["Size", "Regions", "Iterations", "Seconds", "µs per bus", "kB per bus"], rows)


PARTS = {part.__name__: part for part in (cold, whole, warm, ranks, size)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for chosen in arguments.only:
            PARTS[chosen](arguments.repeats, Path(folder))
