"""What balancing costs: against the same solve without it, and against OpenLoadFlow.

The solvers take turns, and their voltages must agree. Figures are medians.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
from openloadflow import OpenLoadFlow
from runs import hardware, print_table, solve

import tieflow
from agents.formats import locate_case
from agents.formats.matpower import case_from_dict, read_case, write_case
from agents.formats.matpower.case import Branch, Bus, Gen

GRIDS = ("case1354pegase", "case_ACTIVSg2000", "case9241pegase", "case_ACTIVSg10k")
BALANCES = ("reference", "shared", "interchange")
REGIONS = 8
#: OpenLoadFlow leaves up to 1e-4 MW at its slack bus.
AGREEMENT = 1e-5


def prepared(name: str, *, roomy: bool) -> tuple[dict, dict[str, float]]:
    """The case with 1 % more load, in areas, and exports 1 % nearer to zero than it has.

    The ties lose their resistance, since OpenLoadFlow measures an export at one end of them.
    """
    read = read_case(locate_case(name))
    case = {"baseMVA": read.base_mva, "bus": read.bus, "gen": read.gen, "branch": read.branch}
    bus, gen, branch = read.bus, read.gen, read.branch
    bus[:, [Bus.PD_MW, Bus.QD_MVAR]] *= 1.01
    if roomy:
        running = gen[:, Gen.P_MW] > 0
        gen[running, Gen.P_MAX], gen[running, Gen.P_MIN] = 1.5 * gen[running, Gen.P_MW], 0
        gen[~running, Gen.P_MAX] = gen[~running, Gen.P_MIN] = gen[~running, Gen.P_MW]
    parts = tieflow.solve(case, regions=REGIONS, balance="shared").buses
    area = dict(
        zip(parts["bus"], np.unique(parts["region"], return_inverse=True)[1] + 1, strict=True)
    )
    area_of = np.vectorize(area.get)
    bus[:, Bus.AREA] = area_of(bus[:, Bus.ID])
    branch[area_of(branch[:, Branch.FROM_BUS]) != area_of(branch[:, Branch.TO_BUS]), Branch.R] = 0
    shared = tieflow.solve(case, balance="shared").balance
    return case, dict(zip(shared["region"], 0.99 * shared["interchange_mw"], strict=True))


def check_agreement(flow: OpenLoadFlow, result: tieflow.Result) -> None:
    """Exit unless both have the same voltages."""
    buses = result.buses
    ours = (buses["vm"] * np.exp(1j * np.radians(buses["va_deg"])))[buses["bus"].argsort()]
    if not (apart := np.abs(ours - flow.voltages()[flow.numbers.argsort()]).max()) <= AGREEMENT:
        sys.exit(f"{result.summary['options']}: the voltages differ by {apart:.1e} p.u.")


def measure(name: str, repeats: int, scratch: Path, *, roomy: bool) -> list[str]:
    """A row: tieflow in a fresh process each time, and OpenLoadFlow once it has warmed up."""
    case, exports = prepared(name, roomy=roomy)
    write_case(case_from_dict(case), grid := scratch / "grid.mat")
    rows = "".join(f"{region},{float(mw)!r}\n" for region, mw in exports.items())
    (schedule := scratch / "schedule.csv").write_text(f"region,export_mw\n{rows}")
    flow = OpenLoadFlow(case)
    flow.hold_exports({int(region.removeprefix("area-")): mw for region, mw in exports.items()})
    ours, theirs, iterations = defaultdict(list), defaultdict(list), {}
    for repeat in range(repeats + 1):
        for balance in BALANCES:
            holds = balance == "interchange"
            summary = solve(1, grid, None, "--balance", balance, *["--schedule", schedule] * holds)
            ours[balance].append(summary["seconds"]["solve"])
            iterations[balance], parameters = summary["iterations"], flow.parameters(balance)
            flow.reset()
            began = perf_counter()
            try:
                flow.run(parameters)
            except ArithmeticError:
                continue
            theirs[balance].append(perf_counter() - began)
            if not repeat:
                result = tieflow.solve(case, balance=balance, schedule=exports if holds else None)
                check_agreement(flow, result)
    cells = [name]
    for balance in BALANCES:
        own, peer = 1e3 * median(ours[balance][1:]), "fails"
        if theirs[balance]:
            peer = f"{(ms := 1e3 * median(theirs[balance][1:])):.0f} (**{own / ms:.2f}**)"
        cells.append(f"{iterations[balance]}: {own:.0f} / {peer}")
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for title, roomy in (("No unit meets a limit", True), ("The case's own limits", False)):
            table = [measure(name, arguments.repeats, Path(folder), roomy=roomy) for name in GRIDS]
            print_table([title, *(f"`{each}`" for each in BALANCES)], table)
