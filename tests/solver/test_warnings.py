"""What a solve says of input that it can solve, but that is hardly meant."""

import re

import numpy as np
import pytest

import launch
from agents.formats.matpower import case_from_dict, write_case
from agents.formats.matpower.case import Bus, Gen
from agents.model import BusType
from tests.grids.reference import command, newton
from tests.solver.grids import tables
from tests.solver.test_command import run

each_way = pytest.mark.parametrize(
    "way", [{"regions": 1}, {}, {"regions": 6}, {"algorithm": "centralized"}], ids=str
)


@pytest.fixture
def case(small_cases):
    return tables(small_cases / "two_areas.m")


def only_warning(case, **way):
    (warning,) = launch.solve(case, **way).summary["warnings"]
    return warning


@each_way
def test_the_reference_generator_and_its_limits(case, way):
    p_mw, q_mvar = newton(case_from_dict(case))["gen"][0, [Gen.P_MW, Gen.Q_MVAR]]
    summary = launch.solve(case, **way).summary
    (reference,) = summary["references"]
    assert (reference["bus"], summary["warnings"]) == (1, [])
    assert (reference["p_mw"], reference["q_mvar"]) == pytest.approx((p_mw, q_mvar), abs=1e-5)
    case["gen"][0, Gen.P_MAX] = 50
    assert f"bus 1 gives {p_mw:.6g} MW, above its Pmax of 50" in only_warning(case, **way)
    case["gen"][0, [Gen.P_MAX, Gen.Q_MIN]] = np.inf, 90
    assert f"{q_mvar:.6g} MVAr, below its Qmin of 90" in only_warning(case, **way)


def test_a_reference_generators_reactive_violation_counts_under_limits_too():
    summary = launch.solve("case14", q_limits=True).summary
    assert (summary["reactive_violations"], summary["limited_buses"]) == (1, 0)
    assert re.search(r"case14\.m, line \d+: .* -16\.5493 MVAr, below", summary["warnings"][0])


def test_the_console_prints_the_reference():
    assert "Reference   232.393 MW and -16.549 MVAr at bus 1" in run("solve", "case14").stdout


@each_way
def test_two_reference_buses_in_one_island(case, way):
    case["bus"][4, Bus.TYPE] = BusType.REFERENCE
    case["gen"][:, [Gen.P_MIN, Gen.P_MAX, Gen.Q_MIN, Gen.Q_MAX]] = -999, 999, -999, 999
    warning = only_warning(case, **way)
    assert "reference buses in one island" in warning
    assert re.search(r"bus(es)? 1\b.* 5\b", warning)


@each_way
def test_but_not_in_two(small_cases, way):
    assert launch.solve(small_cases / "two_islands.m", **way).summary["warnings"] == []


@each_way
def test_set_points_that_conflict(case, way):
    case["gen"] = np.vstack([case["gen"], case["gen"][1]])
    case["gen"][-1, Gen.P_MW] = 0
    assert launch.solve(case, **way).summary["warnings"] == []
    case["gen"][-1, Gen.VM] = 1.01
    assert re.search("bus 5 have .* 1.02 and 1.01 p.u. .* 1.01", only_warning(case, **way))
    case["gen"][-1, Gen.STATUS] = 0
    assert launch.solve(case, **way).summary["warnings"] == []


def test_only_dc_lines_in_service_are_missed(case):
    case["dcline"] = np.array([[1, 4, 1, 10], [2, 6, 0, 10]])
    assert "DC lines (1)" in only_warning(case)


@each_way
def test_a_grid_with_no_live_bus_is_refused(case, way):
    case["bus"][:, Bus.TYPE] = BusType.ISOLATED
    with pytest.raises(launch.InputError, match=r"^case dict.*: every bus .*isolated"):
        launch.solve(case, **way)


@pytest.fixture
def study(case, tmp_path):
    """Both regions have the same bus numbers, so merging changes them."""

    def write():
        write_case(
            case_from_dict(tables(tmp_path / "a.m") | {"bus": case["bus"]}), tmp_path / "b.m"
        )
        return tmp_path / "study.toml"

    write_case(case_from_dict(case), tmp_path / "a.m")
    (tmp_path / "ties.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle,owner\na,4,b,2,0,0.1,0,0,0,me\n"
    )
    (tmp_path / "study.toml").write_text(
        'ties = "ties.csv"\n[[region]]\nname = "a"\ncase = "a.m"\n'
        '[[region]]\nname = "b"\ncase = "b.m"\n'
    )
    return write


@pytest.mark.parametrize(
    ("column", "value", "text"),
    [
        (Bus.PD_MW, 5000, r"in region b\. That mismatch is at bus 6 \(.*b\.m, line \d+\)"),
        (Bus.VM, 0, r"b\.m, line \d+: bus 6 has no usable"),
    ],
)
def test_the_centralized_solve_uses_the_users_names(case, study, column, value, text):
    case["bus"][5, column] = value
    with pytest.raises(launch.TieflowError, match=text):
        launch.solve(study(), algorithm="centralized")


def test_the_centralized_solve_records_its_deviation():
    own, distributed = (
        [
            each["deviation"]
            for each in launch.solve("case30", deviation=True, **way).summary["history"]
        ]
        for way in ({"algorithm": "centralized"}, {"local_step": "none"})
    )
    assert own == pytest.approx(distributed, abs=1e-10)
    assert own[0] > 0.01 > 1e-8 > own[-1]


def test_an_unread_column_of_the_ties_is_named(study, tmp_path, capsys):
    assert "ties.csv, line 1: column 'owner' is not read" in only_warning(study())
    command("split", study(), "--out", tmp_path / "parts")
    assert "'owner' is not read" in capsys.readouterr().err


def test_a_case_with_one_area_needs_no_regions():
    summary = launch.solve("case9").summary
    assert (summary["regions"], summary["loss_mw"]) == (1, pytest.approx(4.641, abs=1e-3))
