"""Batches on case9241pegase by zone: against lightsim2grid, on two groups, and over a year.

tieflow runs as the command. Its time is the summary's `last_run.seconds`: all but starting up and
reading the case, so with the base case, the scenario file, flows, limits and all output. That of
lightsim2grid is its one call that solves all scenarios, without flows. Figures are medians.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from lightsim import MAX_ITERATIONS, Model
from policies import DEFAULT_POLICY, POLICIES, solver_with
from profiles import daily_factors, write_profile
from runs import AGREEMENT, hardware, print_table, summary_of

from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Bus
from common.arrays import Complexes, Floats
from common.files.csv_writer import write_csv
from launch.batch.table import read_rows
from launch.grids import open_grid

GRID, SPLIT = "case9241pegase", "zone"
OUTAGE_STRIDE, HOURS = 8, 2190

#: Solves some scenarios under a policy. Returns the seconds, and a row of voltages each or zeros.
Peer = Callable[[str, slice], tuple[float, Complexes]]


def batch(ranks: int, out: Path, *words: object) -> dict[str, Any]:
    """The summary of a batch, with the whole job's `seconds`."""
    began = perf_counter()
    summary = summary_of(
        ranks, "batch", GRID, "--regions", SPLIT, *words, "--out", out, "--overwrite"
    )
    return dict(summary, seconds=perf_counter() - began)


def outages(scratch: Path) -> tuple[tuple[object, ...], Peer]:
    """Every eighth branch. lightsim2grid keeps all voltages in memory, 2.4 GB for all branches."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

    case = read_case(locate_case(GRID))
    model, rows = Model(case), np.arange(0, len(case.branch), OUTAGE_STRIDE)
    write_csv(
        scratch / "outages.csv", ("scenario", "branch"), [(n, n) for n in (rows + 1).tolist()]
    )

    def peer(policy: str, chosen: slice) -> tuple[float, Complexes]:
        analysis, ids = ContingencyAnalysisCPP(model.grid), model.branch_id[rows[chosen]]
        analysis.set_algo_config(solver_with(policy).get_config())
        analysis.add_multiple_n1(ids.tolist())
        began = perf_counter()
        analysis.compute(model.base.copy(), MAX_ITERATIONS, model.tolerance_mva)
        seconds = perf_counter() - began
        return seconds, analysis.get_voltages()[ids.argsort().argsort()]  # it sorts them

    return ("--outages", scratch / "outages.csv"), peer


def profile(scratch: Path, hours: int = HOURS) -> tuple[tuple[object, ...], Peer]:
    """A factor per zone and hour."""
    from lightsim2grid.timeSerie import TimeSeriesCPP

    case, names = read_case(locate_case(GRID)), open_grid(GRID, SPLIT).boundary.names
    factors = daily_factors(hours, len(names))

    def peer(policy: str, chosen: slice) -> tuple[float, Complexes]:
        model, some = Model(case), factors[chosen]
        zone = np.array([names.index(f"zone-{each:.0f}") for each in case.bus[:, Bus.ZONE]])
        of_gen, of_load = (some.take(zone[at], axis=1) for at in (model.gen_bus, model.load_bus))
        powers = (
            of_gen * model.gen_p,
            np.empty((len(some), 0)),
            of_load * model.load_p,
            of_load * model.load_q,
        )
        series = TimeSeriesCPP(model.grid)
        series.set_algo_config(solver_with(policy).get_config())
        began = perf_counter()
        series.compute_Vs(*powers, model.base.copy(), MAX_ITERATIONS, model.tolerance_mva)
        return perf_counter() - began, series.get_voltages().copy()

    return ("--profile", write_profile(scratch / "profile.csv", factors, names)), peer


def check_agreement(out: Path, voltages: Complexes) -> None:
    """Both must solve the same scenarios, to the same least and greatest voltage."""
    ours: Floats = np.array([(row.vm_min, row.vm_max) for row in read_rows(out / "scenarios.csv")])
    vm = np.abs(voltages)
    apart = np.abs(np.nan_to_num(ours) - np.column_stack([vm.min(axis=1), vm.max(axis=1)]))
    if not apart.max() <= AGREEMENT:
        sys.exit(f"The voltages differ by {apart.max():.1e} p.u. in row {apart.argmax() // 2 + 1}.")


def best_policy(peer: Peer) -> str:
    """The fastest on the first 240 scenarios, of those that solve as many as the default does."""
    runs = {policy: peer(policy, slice(240)) for policy in POLICIES}
    solved = {policy: voltages.any(axis=1).sum() for policy, (_, voltages) in runs.items()}
    fit = [policy for policy in POLICIES if solved[policy] >= solved[DEFAULT_POLICY]]
    return min(fit, key=lambda policy: min(runs[policy][0], peer(policy, slice(240))[0]))


def speed(repeats: int, scratch: Path) -> None:
    """Scenarios per second on one core, and two groups against one."""
    rows, out = [], scratch / "out"
    for kind in (outages, profile):
        words, peer = kind(scratch)
        theirs, runs, policy = [], {1: [], 2: []}, best_policy(peer)
        for _ in range(repeats):
            seconds, voltages = peer(policy, slice(None))
            theirs.append(seconds)
            for ranks, summaries in runs.items():
                summaries.append(batch(ranks, out, *words))
                check_agreement(out, voltages)
        count, other = len(voltages), median(theirs)
        one, two = (median(each["last_run"]["seconds"] for each in runs[n]) for n in runs)
        whole = [median(each["seconds"] for each in runs[n]) for n in runs]
        rows.append(
            [
                f"{kind.__name__.capitalize()}, {count:,}",
                f"{count / other:.0f}, {policy}",
                f"{count / one:.0f} (**{other / one:.2f}**)",
                f"{count / two:.0f} (**{one / two:.2f}**)",
                f"{whole[0]:.1f} / {whole[1]:.1f} s",
            ]
        )
    ours = ["One core (ratio to that)", "Two groups (ratio to one)", "Whole job, one / two"]
    print_table(["Scenarios a second", "lightsim2grid", *ours], rows)


def choices(repeats: int, scratch: Path) -> None:
    """What the defaults gain, on ten days of the profile."""
    words = profile(scratch, 240)[0]
    variants = {
        "Default": (1, ()),
        "`--local-step newton`": (1, ("--local-step", "newton")),
        "`--local-step regularized`": (1, ("--local-step", "regularized")),
        "One group of three ranks": (3, ("--groups", 1)),
    }
    rates: dict[str, list[float]] = {title: [] for title in variants}
    for _ in range(repeats):
        for title, (ranks, flags) in variants.items():
            run = batch(ranks, scratch / "out", *words, *flags)["last_run"]
            rates[title].append(run["scenarios"] / run["seconds"])
    medians = [f"{median(each):.0f}" for each in rates.values()]
    print_table(["", *variants], [["Steps a second", *medians]])


def memory(repeats: int, scratch: Path) -> None:
    """The peak of one process that stores all voltages, which for a year take 1.3 GB of disk."""
    peaks = [
        max(batch(1, scratch / "out", *profile(scratch, hours)[0], "--voltages")["peak_mb"])
        for hours in (876, 8760)
    ]
    figures = [*(f"{peak:.0f} MB" for peak in peaks), f"**{peaks[1] / peaks[0]:.2f}**"]
    print_table(["", "876 hours", "8,760 hours", "Ratio (≤ 1.2)"], [["Peak memory", *figures]])


PARTS = {part.__name__: part for part in (speed, choices, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for chosen in arguments.only:
            PARTS[chosen](arguments.repeats, Path(folder))
