"""Batches against lightsim2grid and OpenLoadFlow, on several ranks, and over a year.

tieflow runs as the command. Its time is the summary's `last_run.seconds`: all but starting up and
reading the case, so with the base case, the scenario file, flows, limits and all output. That of
a peer is its one call that solves all scenarios; lightsim2grid's has no flows. A rate counts only
the scenarios that get an answer. Figures are medians.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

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

#: Each grid, and the column that splits it.
GRIDS = {"case9241pegase": "zone", "case_ACTIVSg10k": "area"}
OUTAGE_STRIDE, HOURS = 4, 2190
#: So many scenarios choose lightsim2grid's settings, and so many time OpenLoadFlow.
SAMPLE = 96


class Setting(NamedTuple):
    """One way to run lightsim2grid."""

    policy: str
    islands: bool = False  #: it solves the largest part of a grid that an outage has parted

    def __str__(self) -> str:
        return self.policy + ", with islands" * self.islands


#: Solves some scenarios. Returns the seconds, and a row of voltages each or zeros.
Peer = Callable[[Setting, slice], tuple[float, Complexes]]


def batch(ranks: int, grid: str, out: Path, *words: object) -> dict[str, Any]:
    """The summary of a batch, with its `rate`."""
    summary = summary_of(
        ranks, "batch", grid, "--regions", GRIDS[grid], *words, "--out", out, "--overwrite"
    )
    answered = summary["scenarios"] - sum(summary["without_solution"].values())
    return dict(summary, rate=answered / summary["last_run"]["seconds"])


def outages(grid: str, scratch: Path) -> tuple[tuple[object, ...], Peer, list[Setting]]:
    """Every fourth branch. lightsim2grid keeps all voltages in memory, 2.4 GB for all branches."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

    case = read_case(locate_case(grid))
    model, rows = Model(case), np.arange(0, len(case.branch), OUTAGE_STRIDE)
    write_csv(
        scratch / "outages.csv", ("scenario", "branch"), [(n, n) for n in (rows + 1).tolist()]
    )

    def peer(setting: Setting, chosen: slice) -> tuple[float, Complexes]:
        analysis, ids = ContingencyAnalysisCPP(model.grid), model.branch_id[rows[chosen]]
        analysis.set_algo_config(solver_with(setting.policy).get_config())
        analysis.handle_disconnected_grid = setting.islands
        analysis.add_multiple_n1(ids.tolist())
        began = perf_counter()
        analysis.compute(
            model.base.copy(), MAX_ITERATIONS, model.tolerance_mva
        )  # from the base case
        seconds = perf_counter() - began
        return seconds, analysis.get_voltages()[ids.argsort().argsort()]  # it sorts them

    settings = [Setting(*each) for each in product(POLICIES, (False, True))]
    return ("--outages", scratch / "outages.csv"), peer, settings


def profile(
    grid: str, scratch: Path, hours: int = HOURS
) -> tuple[tuple[object, ...], Peer, list[Setting]]:
    """A factor per region and hour."""
    from lightsim2grid.timeSerie import TimeSeriesCPP

    case, split = read_case(locate_case(grid)), GRIDS[grid]
    model, names = Model(case), open_grid(grid, split).boundary.names
    factors, owners = daily_factors(hours, len(names)), case.bus[:, Bus[split.upper()]]
    region = np.array([names.index(f"{split}-{each:.0f}") for each in owners])

    def peer(setting: Setting, chosen: slice) -> tuple[float, Complexes]:
        some = factors[chosen]
        of_gen, of_load = (some.take(region[at], axis=1) for at in (model.gen_bus, model.load_bus))
        powers = (
            of_gen * model.gen_p,
            np.empty((len(some), 0)),
            of_load * model.load_p,
            of_load * model.load_q,
        )
        series = TimeSeriesCPP(model.grid)
        series.set_algo_config(solver_with(setting.policy).get_config())
        began = perf_counter()
        series.compute_Vs(*powers, model.base.copy(), MAX_ITERATIONS, model.tolerance_mva)
        return perf_counter() - began, series.get_voltages().copy()

    words = "--profile", write_profile(scratch / "profile.csv", factors, names)
    return words, peer, list(map(Setting, POLICIES))


def check_agreement(out: Path, voltages: Complexes) -> None:
    """tieflow must solve all that the peer does, to the same least and greatest voltage."""
    ours: Floats = np.array([(row.vm_min, row.vm_max) for row in read_rows(out / "scenarios.csv")])
    vm = np.abs(voltages)
    theirs = np.column_stack([vm.min(axis=1, where=vm > 0, initial=np.inf), vm.max(axis=1)])
    compared = (vm > 0).sum(axis=1) > 0
    apart = np.where(compared[:, None], np.abs(np.nan_to_num(ours) - theirs), 0)
    if not apart.max() <= AGREEMENT:
        sys.exit(f"The voltages differ by {apart.max():.1e} p.u. in row {apart.argmax() // 2 + 1}.")


def best_setting(peer: Peer, settings: list[Setting], count: int) -> Setting:
    """The highest rate on a sample, of those that solve as many as the default policy does."""
    sample = slice(SAMPLE) if len(settings) == len(POLICIES) else slice(0, None, count // SAMPLE)
    runs = {each: peer(each, sample) for each in settings}
    solved = {each: voltages.any(axis=1).sum() for each, (_, voltages) in runs.items()}
    fit = [
        each for each in settings if solved[each] >= solved[each._replace(policy=DEFAULT_POLICY)]
    ]
    return max(fit, key=lambda each: solved[each] / min(runs[each][0], peer(each, sample)[0]))


def speed(repeats: int, scratch: Path) -> None:
    """On one core each, and then tieflow on two: as two groups, and as one group of three ranks."""
    rows, out = [], scratch / "out"
    ways = {"one": (1,), "groups": (2,), "group": (3, "--groups", 1)}
    for kind, grid in product((outages, profile), GRIDS):
        words, peer, settings = kind(grid, scratch)
        count = batch(1, grid, out, *words)["scenarios"]
        setting, theirs = best_setting(peer, settings, count), []
        runs: dict[str, list[dict[str, Any]]] = {way: [] for way in ways}
        for _ in range(repeats):
            seconds, voltages = peer(setting, slice(None))
            theirs.append(voltages.any(axis=1).sum() / seconds)
            for way, (ranks, *flags) in ways.items():
                runs[way].append(batch(ranks, grid, out, *words, *flags))
            check_agreement(out, voltages)
        one, *more = (median(each["rate"] for each in runs[way]) for way in ways)
        rows.append(
            [
                f"{kind.__name__.capitalize()}, {grid}, {count:,}",
                f"{median(theirs):.0f}, {setting}",
                f"{one:.0f} (**{one / median(theirs):.1f}**)",
                *(f"{rate:.0f} (**{rate / one:.2f}**)" for rate in more),
                f"{median(each['whole_seconds'] for each in runs['one']):.1f} s",
                f"{max(runs['one'][0]['peak_mb']):.0f} MB",
            ]
        )
    ours = [
        "One core (ratio to that)",
        "Two groups (ratio to one core)",
        "One group of three ranks",
    ]
    print_table(["Answers a second", "lightsim2grid", *ours, "Whole command", "Memory"], rows)


def openloadflow(repeats: int, scratch: Path) -> None:
    """Its security analysis on one thread, with one slack bus, on a sample of the outages."""
    from openloadflow import OpenLoadFlow
    from pypowsybl import security

    rows = []
    for grid in GRIDS:
        case, words = read_case(locate_case(grid)), outages(grid, scratch)[0]
        flow = OpenLoadFlow(
            {"baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}
        )

        def rate(flow: Any = flow, count: int = len(case.branch)) -> float:
            analysis = security.create_analysis()
            analysis.add_single_element_contingencies(
                [f"T{row}" for row in range(0, count, count // SAMPLE)]
            )
            flow.reset()
            began = perf_counter()
            found = analysis.run_ac(flow.network, flow.parameters()).post_contingency_results
            return sum(each.status.name == "CONVERGED" for each in found.values()) / (
                perf_counter() - began
            )

        theirs = max(rate() for _ in range(repeats))
        ours = batch(1, grid, scratch / "out", *words)["rate"]
        rows.append([grid, f"{theirs:.1f}", f"{ours:.0f} (**{ours / theirs:.0f}**)"])
    print_table(["Outages a second", "OpenLoadFlow", "tieflow (ratio)"], rows)


def choices(repeats: int, scratch: Path) -> None:
    """What the ordinary way costs, on ten days of the first grid's profile."""
    grid = next(iter(GRIDS))
    words, variants = (
        profile(grid, scratch, 240)[0],
        ("", "--balance shared", "--q-limits", "--local-step newton"),
    )
    rates = [
        median(
            batch(1, grid, scratch / "out", *words, *flags.split())["rate"] for _ in range(repeats)
        )
        for flags in variants
    ]
    titles = [f"`{flags}`" if flags else "Default" for flags in variants]
    print_table(["", *titles], [["Steps a second", *(f"{each:.0f}" for each in rates)]])


def memory(repeats: int, scratch: Path) -> None:
    """The peak of one process that stores all voltages, which for a year take 1.3 GB of disk."""
    grid = next(iter(GRIDS))
    peaks = [
        max(
            batch(1, grid, scratch / "out", *profile(grid, scratch, hours)[0], "--voltages")[
                "peak_mb"
            ]
        )
        for hours in (876, 8760)
    ]
    figures = [*(f"{peak:.0f} MB" for peak in peaks), f"**{peaks[1] / peaks[0]:.2f}**"]
    print_table(["", "876 hours", "8,760 hours", "Ratio"], [["Peak memory", *figures]])


PARTS = {part.__name__: part for part in (speed, openloadflow, choices, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for chosen in arguments.only:
            PARTS[chosen](arguments.repeats, Path(folder))
