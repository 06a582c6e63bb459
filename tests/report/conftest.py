import csv
import shutil

import pytest

import launch
from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Bus

NAMES = ['<b>&"', "$x$", "华北电网", "شبکه\u200cها", r"$\frac{$ url(#a)", "</svg><script>"]


@pytest.fixture(scope="session")
def case30(tmp_path_factory):
    """The results of case30 in its three areas, which no test may change."""
    folder = tmp_path_factory.mktemp("case30")
    launch.solve("case30", out=folder, deviation=True)
    return folder


@pytest.fixture
def results(case30, tmp_path):
    return shutil.copytree(case30, tmp_path / "results")


@pytest.fixture(scope="session")
def oddly_named(tmp_path_factory):
    """The results of case30 in regions with `NAMES`."""
    folder = tmp_path_factory.mktemp("names")
    buses = read_case(locate_case("case30")).bus[:, Bus.ID].astype(int)
    with (folder / "regions.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [(bus, NAMES[(bus - 1) // 5]) for bus in buses]
        csv.writer(file).writerows([("bus", "region"), *rows])
    launch.solve("case30", regions=str(folder / "regions.csv"), out=folder / "results")
    return folder / "results"
