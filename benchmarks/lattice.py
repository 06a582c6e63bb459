"""Generates a study of any size: copies of case1354pegase on a square lattice.

Each region has four ties to its right neighbour and four to the one below, between PV buses of
nearly the same angle. Every region keeps its reference bus, so that no size is harder to solve.

    python benchmarks/lattice.py BUSES FOLDER
"""

import math
import sys
from pathlib import Path

import numpy as np

from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Bus
from agents.model import BusType

CASE = "case1354pegase"
TIES_PER_LINK = 4


def write_lattice(buses: int, folder: Path) -> Path:
    """Write a study of at least so many buses, and return its file."""
    bus = read_case(locate_case(CASE)).bus
    count = math.ceil(buses / len(bus))
    width = math.ceil(math.sqrt(count))
    pv = bus[bus[:, Bus.TYPE] == BusType.PV]
    by_angle = pv[np.argsort(pv[:, Bus.VA_DEG], kind="stable"), Bus.ID].astype(int)
    starts = np.linspace(0, len(pv), 2 * TIES_PER_LINK + 2, dtype=int)[1:-1].reshape(-1, 2).T
    ties = ["from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle"]
    for region in range(count):
        right = region + 1 if (region + 1) % width else count
        for neighbour, places in zip((right, region + width), starts, strict=True):
            ties += [
                f"R{region},{by_angle[place]},R{neighbour},{by_angle[place + 1]},0.001,0.01,0,0,0"
                for place in places
                if neighbour < count
            ]
    regions = [
        f'[[region]]\nname = "R{each}"\ncase = "{CASE}"\nslack = true\n' for each in range(count)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ties.csv").write_text("\n".join(ties) + "\n")
    (folder / "study.toml").write_text("\n".join(['ties = "ties.csv"\n', *regions]))
    return folder / "study.toml"


if __name__ == "__main__":
    print(write_lattice(int(sys.argv[1]), Path(sys.argv[2])))
