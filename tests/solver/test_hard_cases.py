"""Where the paper's method fails, where nothing can succeed, and what only solving can refuse."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import launch
from agents.formats.matpower import case_from_dict
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.model import BusType
from tests.grids.reference import command, merged, newton, voltages
from tests.marks import slow
from tests.solver.grids import solved, tables


@pytest.fixture
def case(small_cases):
    return tables(small_cases / "two_areas.m")


def assert_pypowers_answer(found, case):
    assert_allclose(found.voltage, voltages(newton(case_from_dict(case))["bus"]), rtol=0, atol=1e-6)


def test_the_safeguard_rescues_the_polish_grid():
    found = solved("case2383wp", algorithm="standard")
    assert found.summary["fell_back"]
    assert not found.summary["history"][-1]["local_steps"]
    assert_pypowers_answer(found, tables("case2383wp"))


@pytest.mark.parametrize("name", ["case15nbr", "case18nbr"])
def test_it_does_not_stop_on_test_9_alone(name):
    found = solved(name, regions=2, rho=1e12)  # so that x stays at z, whatever the mismatch
    first = found.summary["history"][0]
    assert max(first["primal_residual"], first["dual_residual"]) < 1e-8 < first["mismatch"]
    assert_pypowers_answer(found, tables(name))


@pytest.mark.parametrize("local_step", ["regularized", "newton"])
@pytest.mark.parametrize(
    ("name", "regions"), [("case30", "area"), ("case57", 4), slow("case118", 13)]
)
def test_it_converges_wherever_newton_does_up_to_the_nose(name, regions, local_step):
    def loaded(factor):
        case = tables(name)
        case["bus"][:, [Bus.PD_MW, Bus.QD_MVAR]] *= factor
        case["gen"][:, Gen.P_MW] *= factor
        return case

    solvable, beyond = 1.0, 8.0
    for _ in range(10):
        factor = (solvable + beyond) / 2
        if newton(case_from_dict(loaded(factor))) is None:
            beyond = factor
            continue
        solvable = factor
        found = solved(loaded(factor), regions=regions, local_step=local_step)
        assert_pypowers_answer(found, loaded(factor))
    assert 1 < solvable < beyond < 8


@pytest.mark.parametrize("algorithm", ["gauss-newton", "standard", "centralized"])
def test_divergence_says_where_the_mismatch_is_largest(case, algorithm):
    case["bus"][5, Bus.PD_MW] = 5000
    with pytest.raises(launch.NotConvergedError, match=r"largest mismatch is .* at bus 6 "):
        launch.solve(case, algorithm=algorithm)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"model": "original"}, {"algorithm": "centralized"}])
@pytest.mark.parametrize(
    ("table", "place", "value"),
    [
        ("bus", (5, Bus.PD_MW), 1e200),
        ("branch", (0, [Branch.R, Branch.X]), 1e-200),
    ],
)
def test_overflow_is_divergence(case, tmp_path, table, place, value, options):
    case[table][place] = value
    with pytest.raises(launch.NotConvergedError):
        launch.solve(case, out=tmp_path, **options)
    text = (tmp_path / "summary.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["converged"] is False


def test_a_deviation_needs_a_centralized_solution(case):
    case["bus"][5, Bus.PD_MW] = 5000
    with pytest.raises(launch.NotConvergedError, match=r"^--deviation needs .* at bus 6 "):
        launch.solve(case, deviation=True)


@pytest.mark.parametrize("timeout", [None, "9", 0, np.nan])
def test_a_timeout_is_a_positive_number(case, timeout):
    with pytest.raises(launch.InputError, match="--timeout must be"):
        launch.solve(case, timeout=timeout)


def test_the_iteration_limit_holds():
    with pytest.raises(launch.NotConvergedError, match="after 2 iterations"):
        launch.solve("mesh-53", max_iterations=2)


def test_a_series_capacitor_in_resonance_with_its_line(case):
    """With its neighbours held, the bus between them has a singular Jacobian."""
    case["bus"] = np.vstack([case["bus"], case["bus"][3]])
    case["bus"][-1, : Bus.QD_MVAR + 1] = 7, BusType.PQ, 0, 0
    lines = np.tile(case["branch"][0], (3, 1))
    lines[:, : Branch.B + 1] = [[4, 7, 0, 0.1, 0], [7, 6, 0, -0.1, 0], [2, 6, 0.01, 0.08, 0]]
    case["branch"] = np.vstack([case["branch"], lines])
    for local_step in ("regularized", "newton", "none"):
        assert_pypowers_answer(solved(case, local_step=local_step), case)


def test_a_flat_start_needs_no_stored_voltages(case):
    expected = solved(case).voltage * np.exp(1j * np.radians(170))
    case["bus"][1:, [Bus.VM, Bus.VA_DEG]] = 0, np.nan
    case["bus"][0, Bus.VA_DEG] = 170
    assert_allclose(solved(case, start="flat").voltage, expected, atol=1e-8)
    with pytest.raises(launch.InputError, match=r"bus 2 has no usable stored .* --start flat"):
        launch.solve(case)


def test_a_flat_start_crosses_a_transformer_with_a_vector_group(case):
    expected = solved(case).voltage
    expected[3:] *= np.exp(-1j * np.radians(150))
    case["branch"][3, Branch.ANGLE_DEG] = 150
    assert_allclose(solved(case, start="flat").voltage, expected, atol=1e-8)


@pytest.mark.parametrize("row", [10, 15, 19])
def test_a_flat_start_copes_with_a_resistive_line(row):
    case = tables("case14")
    case["branch"][row, [Branch.R, Branch.X]] = 0.1, 0
    assert_pypowers_answer(solved(case, regions=2, start="flat"), case)


def test_an_island_across_regions_needs_a_reference_bus(case):
    case["bus"][:, Bus.AREA] = 1, 1, 1, 2, 3, 3
    case["branch"][3, Branch.STATUS] = 0
    with pytest.raises(launch.InputError, match=r"bus 4 in region area-2.* area-3.* no reference"):
        launch.solve(case)


def test_a_reference_bus_needs_a_generator(case):
    case["gen"][0, Gen.STATUS] = 0
    with pytest.raises(launch.InputError, match="Bus 1 is of type 3, but needs a generator"):
        launch.solve(case)


def test_violations_are_counted(case):
    expected = newton(case_from_dict(case))
    case["bus"][:, Bus.VM_MAX] = np.sort(expected["bus"][:, Bus.VM])[3] + 1e-4
    flow = np.abs(expected["branch"][:, [13, 15]] + 1j * expected["branch"][:, [14, 16]]).max(
        axis=1
    )
    case["branch"][:, Branch.RATE_A] = flow * [0.99, 1.01, 0, 0.99, 1.01, 0.99, 0]
    summary = launch.solve(case).summary
    assert (summary["voltage_violations"], summary["overloads"]) == (2, 3)


def test_dc_lines_are_mentioned():
    assert "DC lines (1)" in launch.solve("case_RTS_GMLC").summary["warnings"][0]


def test_a_branch_status_of_2_is_refused(case):
    case["branch"][1, Branch.STATUS] = 2
    with pytest.raises(launch.InputError, match="branch row 2: branch 1-3 has status 2"):
        launch.solve(case)


def test_equipment_that_takes_no_part_may_hold_anything(small_cases):
    case = tables(small_cases / "isolated_bus.m")
    expected = solved(case)
    case["bus"][6, [Bus.PD_MW, Bus.GS_MW, Bus.VM, Bus.VA_DEG]] = np.nan
    case["branch"][-1, Branch.R : Branch.RATE_A + 1] = np.nan
    case["gen"] = np.vstack([case["gen"], np.full(case["gen"].shape[1], np.nan)])
    case["gen"][-1, [Gen.BUS, Gen.STATUS]] = 5, 0
    for regions in ("area", 7):
        found = solved(case, regions=regions, q_limits=True, start="flat")
        assert_allclose(found.voltage[:6], expected.voltage[:6], atol=1e-8)
        assert found.summary["loss_mw"] == pytest.approx(expected.summary["loss_mw"])


def test_a_tie_at_a_neighbours_isolated_bus_is_open(small_cases, tmp_path):
    (tmp_path / "ties.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle\n"
        "a,4,b,2,0.01,0.08,0,0,0\na,6,b,7,0.01,0.08,0.5,0,0\n"
    )
    study = tmp_path / "study.toml"
    study.write_text(
        f'ties = "ties.csv"\n[[region]]\nname = "a"\ncase = "{small_cases}/two_areas.m"\n'
        f'[[region]]\nname = "b"\ncase = "{small_cases}/isolated_bus.m"\n'
    )
    a, b = launch.solve(study).regions.values()
    assert_allclose(np.r_[a.bus.vm, b.bus.vm], newton(merged(study))["bus"][:, Bus.VM], atol=1e-8)
    assert a.tie.q_from_mvar[1] == 0
    command("split", study, "--out", tmp_path / "parts")
    launch.solve(tmp_path / "parts", out=tmp_path / "results")
    command("export", tmp_path / "results", "--out", tmp_path / "solved.m")
    assert_allclose(tables(tmp_path / "solved.m")["bus"][:, Bus.VM], np.r_[a.bus.vm, b.bus.vm])
