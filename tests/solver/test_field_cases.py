"""Small files that each stand for a kind of fault in public ones, against MATPOWER's answers."""

import csv

import pytest
from numpy.testing import assert_allclose

import launch
from tests.solver.grids import phasors, solved

SOLVED = [
    "breaker.m",
    "dc_on.m",
    "dy_shift.m",
    "flat_feeder.m",
    "helper_call.m",
    "octave_savecase.mat",
    "short_rows.m",
    "solved_start.m",
]
WAYS = [
    {},
    {"start": "flat"},
    {"local_step": "newton"},
    {"local_step": "none"},
    {"model": "original"},
    {"algorithm": "standard"},
    {"algorithm": "standard", "model": "original"},
    {"algorithm": "centralized"},
    {"regions": 1},
    {"regions": 3, "q_limits": True},
]


@pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(map(str, way.values())) or "default")
@pytest.mark.parametrize("name", SOLVED)
def test_matpowers_answer(field_cases, name, way):
    if name == "dc_on.m":  # whose terminals are beyond their limits
        way = way | {"q_limits": False}
    with (field_cases / name).with_suffix(".expected.csv").open() as file:
        expected = [phasors(float(row["vm"]), float(row["va_deg"])) for row in csv.DictReader(file)]
    found = solved(field_cases / name, **{"regions": 2} | way)
    assert_allclose(found.voltage, expected, rtol=0, atol=1e-7)
    assert not found.summary["implausible"]
    assert not found.summary["dc_lines"]


@pytest.mark.parametrize("algorithm", ["gauss-newton", "centralized"])
@pytest.mark.parametrize("regions", [1, 2, 3, 4])
def test_a_reference_bus_without_a_generator_is_named(field_cases, regions, algorithm):
    with pytest.raises(launch.InputError, match=r"no_ref_gen\.m, line 8: .* Bus 4 is of type 3"):
        launch.solve(field_cases / "no_ref_gen.m", regions=regions, algorithm=algorithm)
