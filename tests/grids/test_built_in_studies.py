import csv

import numpy as np
import pytest

from agents.formats.matpower.case import Bus, Gen
from benchmarks.make_studies import write_studies
from launch.grids import open_grid
from launch.grids.study import BUILT_IN_FOLDER, read_study
from tests.grids.reference import merged, newton, phasors, voltages

#: Buses, regions, ties and dimension in the paper's Table III.
TABLE_III = [
    (53, 3, 5, 126),
    (418, 2, 8, 868),
    (2708, 2, 30, 5536),
    (4662, 5, 130, 9844),
    (10224, 13, 242, 21416),
]
SIZES = [row[0] for row in TABLE_III]


@pytest.mark.parametrize(("buses", "regions", "ties", "dimension"), TABLE_III)
def test_study_has_the_papers_size_and_a_sound_solution(buses, regions, ties, dimension):
    boundary = open_grid(f"mesh-{buses}").boundary
    case = merged(f"mesh-{buses}")
    copies = {
        (ends[near], ends[1 - near], bus[1 - near])
        for ends, bus in zip(boundary.region, boundary.bus, strict=True)
        for near in (0, 1)
    }
    assert (len(case.bus), len(boundary.names), len(boundary)) == (buses, regions, ties)
    assert 2 * buses + 2 * len(copies) == dimension
    for name in boundary.names:
        assert len(boundary.seen_from(name).names) - 1 >= min(2, regions - 1)
    vm = newton(case, iterations=5, tolerance=1e-8)["bus"][:, Bus.VM]
    assert 0.9 < vm.min() < vm.max() < 1.12


def test_the_rule_reproduces_the_shipped_files(tmp_path):
    write_studies(tmp_path)

    def files(folder):
        return {path.relative_to(folder): path.read_text() for path in folder.glob("*/*")}

    assert len(files(tmp_path)) == 10
    assert files(tmp_path) == files(BUILT_IN_FOLDER)


@pytest.mark.parametrize("buses", SIZES)
def test_papers_system_merges_to_matpowers_solution(reference_data, buses):
    folder = reference_data / "paper-systems" / str(buses)
    ours = read_study(BUILT_IN_FOLDER / f"mesh-{buses}" / "study.toml")
    assert read_study(folder / "study.toml").members == ours.members
    with (folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    vm, va_deg, p_mw = ([float(row[key]) for row in rows] for key in ("vm", "va_deg", "p_mw"))
    solved = newton(merged(folder / "study.toml"))
    assert np.abs(voltages(solved["bus"]) - phasors(vm, va_deg)).max() < 1e-9
    net_mw = solved["gen"][:, Gen.P_MW].sum() - solved["bus"][:, Bus.PD_MW].sum()
    assert net_mw == pytest.approx(sum(p_mw), abs=1e-3)
