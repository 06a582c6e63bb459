"""Which of the equations' solutions is found, from which start, and what is said of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import launch
from agents.formats.matpower import case_from_dict
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.kernels.plausibility import extremes
from agents.model import BusType
from tests.grids.reference import newton, voltages
from tests.marks import first_of, slow
from tests.solver.awkward import awkward_grid, dense_newton, is_plausible
from tests.solver.grids import solved, tables

FROM_FLAT = "from a flat start"


@pytest.fixture
def case(small_cases):
    return tables(small_cases / "two_areas.m")


def pypowers(case):
    return voltages(newton(case_from_dict(case))["bus"])


def test_the_dense_reference_is_pypower():
    for seed in range(10):
        case = awkward_grid(seed)
        if (expected := dense_newton(case)) is not None:
            assert_allclose(expected, pypowers(case), atol=1e-7)


def compare_with_newton(seeds):
    """The seeds on which Newton-Raphson finds a plausible solution, and the default another."""
    differing, compared = [], 0
    for seed in seeds:
        if (expected := dense_newton(case := awkward_grid(seed))) is None:
            continue
        found = solved(case)
        assert found.summary["implausible"] != is_plausible(case, found.voltage), seed
        if is_plausible(case, expected):
            compared += 1
            differing += [seed] * (not np.allclose(found.voltage, expected, rtol=0, atol=1e-6))
    assert compared > 0.8 * len(seeds)
    return differing


@pytest.mark.parametrize("first", first_of(range(0, 800, 200), 2))
def test_the_default_finds_newtons_solution_of_awkward_grids(first):
    assert compare_with_newton(range(first, first + 200)) == []


@pytest.mark.slow
def test_and_of_many_more():
    assert compare_with_newton(range(800, 4000)) == []


def test_local_steps_are_checked_where_they_may_have_strayed():
    """On these, local steps alone end at another solution than Newton-Raphson."""
    for seed in (2639, 3736, 3756):
        case = awkward_grid(seed)
        found = solved(case)
        assert found.summary["fell_back"]
        assert_allclose(found.voltage, pypowers(case), rtol=0, atol=1e-6)


@pytest.mark.parametrize("first", [0, slow(200)])
def test_a_flat_start_converges_wherever_matpowers_does(first):
    for seed in range(first, first + 200):
        if (expected := dense_newton(case := awkward_grid(seed), flat=True)) is not None:
            found = solved(case, start="flat")
            assert is_plausible(case, found.voltage) or not is_plausible(case, expected), seed


@pytest.mark.parametrize(
    "way",
    [
        {},
        {"local_step": "newton"},
        {"algorithm": "standard"},
        {"algorithm": "standard", "model": "original"},
        {"q_limits": True},
    ],
)
def test_values_that_a_power_flow_does_not_use_change_no_bit(way):
    case = tables("case39")
    expected = solved(case, **way)
    types = case["bus"][case["gen"][:, Gen.BUS].astype(int) - 1, Bus.TYPE]
    case["gen"][:, Gen.Q_MVAR] = np.random.default_rng(0).normal(0, 3000, len(types))
    case["gen"][types == BusType.REFERENCE, Gen.P_MW] = -9000
    case["bus"][case["bus"][:, Bus.TYPE] != BusType.PQ, Bus.VM] = 0.3
    found = solved(case, **way)
    assert_array_equal(found.voltage, expected.voltage)
    assert found.summary["history"] == expected.summary["history"]


def test_algorithm_1_takes_no_longer_way_in_the_original_model():
    original, reduced = (
        launch.solve("mesh-4662", algorithm="standard", model=model).summary["history"]
        for model in ("original", "reduced")
    )
    assert len(original) == len(reduced)
    assert original[0]["mismatch"] < 2 * reduced[0]["mismatch"]


def test_a_stored_solution_is_not_left():
    case = tables("case300")
    case["bus"] = newton(case_from_dict(case), tolerance=1e-11)["bus"]
    case["gen"][:, Gen.Q_MVAR] = 0
    assert launch.solve(case, regions=4).iterations == 1


@pytest.mark.parametrize("stored", [(0.05, -70), (1e200, 0)], ids=["lower branch", "overflow"])
def test_a_bad_stored_start_gives_way_to_the_flat_one(case, stored):
    expected = pypowers(case)
    assert launch.solve(case).summary["warnings"] == []
    case["bus"][5, [Bus.VM, Bus.VA_DEG]] = stored
    found = solved(case)
    assert_allclose(found.voltage, expected, rtol=0, atol=1e-8)
    assert (found.summary["start"], found.summary["implausible"]) == ("flat", False)
    assert [FROM_FLAT in warning for warning in found.summary["warnings"]] == [True]


@pytest.mark.parametrize("options", [{}, {"local_step": "none"}, {"q_limits": True}])
def test_a_solution_with_a_transformer_turned_round_is_not_taken(field_cases, options):
    """Newton-Raphson's has good voltages, and loses many times the load."""
    case = tables(field_cases / "dy_shift.m")
    expected = solved(case, start="flat").voltage
    case["bus"][:, Bus.TYPE] = BusType.REFERENCE, BusType.PV, BusType.PQ, BusType.PQ
    case["gen"][1, [Gen.BUS, Gen.VM, Gen.Q_MAX]] = 2, abs(expected[1]), np.inf
    case["bus"][1:, Bus.VA_DEG] = 60
    false = pypowers(case)
    assert abs(false).min() > 0.99
    assert not is_plausible(case, false)
    found = solved(case, regions=2, **options)
    assert found.summary["loss_mw"] < 0.1
    assert any(FROM_FLAT in warning for warning in found.summary["warnings"])


def two_buses(load_mw, load_mvar, x=0.1):
    case = tables("case9")
    case["bus"], case["gen"], case["branch"] = case["bus"][:2], case["gen"][:1], case["branch"][:1]
    case["bus"][1, Bus.TYPE : Bus.QD_MVAR + 1] = BusType.PQ, load_mw, load_mvar
    case["branch"][0, : Branch.B + 1] = 1, 2, 0, x, 0
    return case


@pytest.mark.parametrize(
    ("set_point", "low", "words"), [(0.4, True, "implausibly low"), (1.6, False, "above 1.5")]
)
def test_an_implausible_solution_is_flagged_if_there_is_no_other(set_point, low, words):
    case = two_buses(10, 0)
    case["gen"][0, Gen.VM] = set_point
    found = solved(case, regions=2)
    assert_allclose(found.voltage, pypowers(case), rtol=0, atol=1e-8)
    assert (found.summary["implausible"], found.summary["low_voltage"]) == (True, low)
    assert found.summary["start"] == "stored"
    assert [words in warning for warning in found.summary["warnings"]] == [True]


def test_a_grid_without_a_solution_is_tried_from_each_start():
    with pytest.raises(launch.NotConvergedError, match="from 3 starts"):
        launch.solve(two_buses(2000, 0))


@pytest.mark.parametrize("regions", [1, 2, 4])
@pytest.mark.parametrize("reactance", [1e-9, 1e-10])
def test_a_tiny_reactance_converges_as_far_as_rounding_allows(field_cases, reactance, regions):
    case = tables(field_cases / "breaker.m")
    case["branch"][1, Branch.X] = 1e-5
    expected = pypowers(case)
    case["branch"][1, Branch.X] = reactance
    found = solved(case, regions=regions)
    assert_allclose(found.voltage, expected, rtol=0, atol=2e-6)  # the drop across 1e-5
    assert found.summary["at_rounding_limit"]
    assert ["as small as rounding allows" in each for each in found.summary["warnings"]] == [True]


def test_rounding_is_no_excuse_for_a_large_mismatch(field_cases):
    case = tables(field_cases / "breaker.m")
    case["branch"][1, Branch.X] = 1e-14
    with pytest.raises(launch.NotConvergedError, match="impedance of 1e-14"):
        launch.solve(case, regions=2)


def test_nor_for_a_small_one_at_another_bus(field_cases):
    """Just past the nose, the mismatch stalls at the size of the breaker's rounding error."""
    case = two_buses(100 * 1.04**2 / 0.2 * (1 + 1e-6), 0)
    case["bus"] = np.vstack([case["bus"], [3, BusType.PQ, 0, 0, *case["bus"][1, 4:]]])
    case["branch"] = np.vstack([case["branch"], [1, 3, 0, 1e-11, *case["branch"][0, 4:]]])
    with pytest.raises(launch.NotConvergedError):
        launch.solve(case)


def test_the_kernel_for_plausibility_has_a_twin():
    random = np.random.default_rng(1)
    for _ in range(50):
        state = random.normal(0, random.choice([0.02, 0.3, 9]), (8, 4))
        state[:, 1] += 1
        ends = random.integers(8, size=(6, 2), dtype=np.int32)
        parameters, closed = random.normal(size=(6, 5)), random.random(6) < 0.8
        voltage = state[:, 1] * np.exp(1j * state[:, 0])
        tap = parameters[:, 3] * np.exp(1j * np.radians(parameters[:, 4]))
        theta = closed * abs(np.angle(voltage[ends[:, 0]] / tap / voltage[ends[:, 1]]))
        phi = np.arctan(abs(parameters[:, 1] / parameters[:, 0]))
        expected = (
            abs(voltage).min(),
            abs(voltage).max(),
            (theta / np.maximum(phi, 0.1)).max(),
            (theta / np.clip(1.25 * phi, np.pi / 6, np.pi / 2)).max(),
        )
        assert_allclose(extremes(state, ends, parameters, closed), expected, rtol=1e-12)
