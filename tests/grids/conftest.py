import shutil

import numpy as np
import pytest

from agents.formats import locate_case
from agents.formats.matpower import read_case

STUDY = """ties = "ties.csv"

[[region]]
name = "north"
case = "north.m"

[[region]]
name = "south"
case = "case9"
"""
TIES = """from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle
north,4,south,5,0.01,0.08,0.02,0,0
south,7,north,5,0,0.06,0,1.025,-2.5
"""


@pytest.fixture
def study(tmp_path, small_cases):
    """A study of two regions, in files that a test may edit."""
    shutil.copy(small_cases / "awkward_names.m", tmp_path / "north.m")
    (tmp_path / "ties.csv").write_text(TIES)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def rich_case():
    """case30, with its three areas, as a dict with a field of every kind."""
    case = read_case(locate_case("case30"))
    costs = case.extras["gencost"]
    return {
        "baseMVA": case.base_mva,
        "bus": case.bus,
        "gen": case.gen,
        "branch": case.branch,
        "gencost": np.vstack([costs, costs * [1, 1, 1, 1, 2, 2, 2]]),
        "bus_name": [[f"Bus '{row}' Süd"] for row in range(1, 31)],
        "branch_name": [[f"line {row}"] for row in range(1, 42)],
        "gentype": [[kind] for kind in ("ST", "GT", "HY", "WT", "PV", "CC")],
        "dcline": np.hstack([[[30, 2, 0], [1, 13, 0], [29, 3, 0]], np.zeros((3, 14))]),
        "dclinecost": np.array([[2, 0, 0, 2, price, 0] for price in (1.0, 2.0, 3.0)]),
        "coordinates": np.arange(60.0).reshape(30, 2),
        "reserves": {"req": np.array([[60.0]]), "note": "spinning", "none": np.zeros((0, 3))},
        "mixed": [["text", np.array([[1.0, np.inf]])]],
    }
