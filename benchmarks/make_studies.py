"""Write the built-in studies: the paper's make-up of cases, joined by ties of our own.

    python benchmarks/make_studies.py launch/grids/studies

1. The regions stand in a ring. Each links to the next, and to the one after that.
2. The ties are dealt to these links in turn. Each is a line with r = 0.001 and x = 0.01 p.u.
3. A tie ends at the PV bus of the to-region with the least output, so little output is replaced.
4. It starts at the PV bus of the from-region whose start voltage is nearest, but never at the same
   bus of another copy of the case. No bus takes two ties.
"""

import argparse
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Bus, Gen
from agents.model import BusType
from common.files.csv_writer import Cell, write_csv
from launch.grids.ties import TIE_COLUMNS

#: r, x, b, ratio and angle of every tie: a short line.
TIE_LINE = (0.001, 0.01, 0, 0, 0)


@dataclass(frozen=True)
class MakeUp:
    """A row of Table III in Dai, Cai, Jiang and Hagenmeyer (2022)."""

    cases: tuple[str, ...]
    ties: int
    slack: tuple[int, ...] = (0,)


PEGASE, IEEE = ("case1354pegase",), ("case300",)
STUDIES = {
    "mesh-53": MakeUp(("case14", "case30", "case9"), ties=5),
    "mesh-418": MakeUp(("case300", "case118"), ties=8),
    "mesh-2708": MakeUp(2 * PEGASE, ties=30),
    "mesh-4662": MakeUp(3 * PEGASE + 2 * IEEE, ties=130),
    "mesh-10224": MakeUp(3 * PEGASE + 2 * IEEE + 3 * PEGASE + 5 * IEEE, ties=242, slack=(0, 6)),
}


@dataclass(frozen=True)
class Terminal:
    """A generator bus at which a tie may end."""

    bus: int
    output_mw: float
    voltage: complex  #: at the start of a solve


@cache
def terminals(case_name: str, slack: bool) -> tuple[Terminal, ...]:
    """The PV buses of a case once it is a region, by bus number."""
    case = read_case(locate_case(case_name))
    types = [BusType.PV] if slack else [BusType.PV, BusType.REFERENCE]
    found = []
    for bus in case.bus[np.isin(case.bus[:, Bus.TYPE], types)]:
        gen = case.gen[(case.gen[:, Gen.BUS] == bus[Bus.ID]) & (case.gen[:, Gen.STATUS] > 0)]
        voltage = gen[-1, Gen.VM] * np.exp(1j * np.radians(bus[Bus.VA_DEG]))
        found.append(Terminal(int(bus[Bus.ID]), gen[:, Gen.P_MW].sum(), voltage))
    return tuple(sorted(found, key=lambda terminal: terminal.bus))


def links(regions: int) -> list[tuple[int, int]]:
    """In a ring, each region with the next, then with the one after; each pair once."""
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    for step in range(1, min(3, regions)):
        for start in range(regions):
            pair = start, (start + step) % regions
            pairs.setdefault(frozenset(pair), pair)
    return list(pairs.values())


def choose_ties(make_up: MakeUp) -> list[list[Cell]]:
    """The rows of the tie table."""
    free = [list(terminals(case, k in make_up.slack)) for k, case in enumerate(make_up.cases)]
    rows: list[list[Cell]] = []
    for start, end in islice(cycle(links(len(free))), make_up.ties):
        to = min(free[end], key=lambda terminal: abs(terminal.output_mw))
        # Between two copies of a case, a bus's twin would always be nearest, and carry nothing.
        others = (terminal for terminal in free[start] if terminal != to)
        # Rounding keeps the choice the same on every processor.
        source = min(others, key=lambda terminal: round(abs(terminal.voltage - to.voltage), 9))
        free[start].remove(source)
        free[end].remove(to)
        rows.append([f"R{start + 1}", source.bus, f"R{end + 1}", to.bus, *TIE_LINE])
    return rows


def write_studies(folder: Path) -> None:
    """Write study.toml and ties.csv of each study into a folder of its name."""
    for name, make_up in STUDIES.items():
        write_csv(folder / name / "ties.csv", TIE_COLUMNS, choose_ties(make_up))
        text = "# Written by benchmarks/make_studies.py. The ties are ours, not the paper's.\n"
        text += 'ties = "ties.csv"\nreplace_generators = true\n'
        for index, case in enumerate(make_up.cases):
            text += f'\n[[region]]\nname = "R{index + 1}"\ncase = "{case}"\n'
            text += "slack = true\n" if index in make_up.slack else ""
        (folder / name / "study.toml").write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the built-in studies.")
    parser.add_argument("folder", type=Path)
    write_studies(parser.parse_args().folder)
