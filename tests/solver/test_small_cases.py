"""Corners of the case format, against MATPOWER's answers."""

import csv
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import launch
from tests.solver.grids import phasors, solved

CASES = sorted(path.stem for path in (Path(__file__).parents[1] / "data/small-cases").glob("*.m"))
WAYS = [
    {},
    {"start": "flat"},
    {"local_step": "newton"},
    {"exchange": "full"},
    {"model": "original"},
    {"algorithm": "standard", "model": "original", "start": "flat"},
    {"algorithm": "centralized"},
    {"linear_solver": "cg"},
    {"regions": 6},
]


def expected(path, case, q_limits):
    with path.open() as file:
        rows = csv.DictReader(file)
        return [row for row in rows if (row["case"], row["q_limits"]) == (case, str(q_limits))]


@pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(map(str, way.values())) or "default")
@pytest.mark.parametrize("case", CASES)
def test_matpowers_answer(small_cases, case, way):
    assert expected(small_cases / "expected-buses.csv", case, 0)
    for q_limits in (0, 1):
        buses = expected(small_cases / "expected-buses.csv", case, q_limits)
        generators = expected(small_cases / "expected-generators.csv", case, q_limits)
        if not buses:
            continue
        found = solved(small_cases / f"{case}.m", q_limits=q_limits, **way)
        voltages = [phasors(float(row["vm"]), float(row["va_deg"])) for row in buses]
        assert_allclose(found.voltage[: len(voltages)], voltages, rtol=0, atol=1e-8)
        outputs = [(float(row["p_mw"]), float(row["q_mvar"])) for row in generators]
        assert_allclose(found.gen[[int(row["row"]) - 1 for row in generators]], outputs, atol=1e-5)


REFUSALS = {
    "island_without_slack": r"line 9: the island of buses 4, 5 and 6 .* has no reference bus",
    "unknown_bus": r"line 24: .*bus 66",
    "unsupported_statement": r"line 26: .*ext2int",
    "zero_impedance": r"line 23: .*4-6.* zero impedance",
}


def test_every_refused_case_is_tried(small_cases):
    assert {path.stem for path in (small_cases / "refused").iterdir()} == set(REFUSALS)


@pytest.mark.parametrize("case", REFUSALS)
def test_refusal(small_cases, case):
    with pytest.raises(launch.InputError, match=rf"{case}\.m, {REFUSALS[case]}"):
        launch.solve(small_cases / "refused" / f"{case}.m")


def test_limits_are_counted_unless_they_are_enforced(small_cases):
    path = small_cases / "reactive_limit.m"
    for q_limits, counts in ((False, (1, 0)), (True, (0, 1))):
        summary = launch.solve(path, q_limits=q_limits).summary
        assert (summary["reactive_violations"], summary["limited_buses"]) == counts
