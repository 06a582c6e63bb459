"""MATPOWER's solutions of its own cases and of the paper's systems.

The largest cases are marked slow; `make test-all` runs them too.
"""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import launch
from agents.formats.matpower.case import Bus
from tests.solver.grids import phasors, solved, tables

_FOLDER = Path(os.environ.get("TIEFLOW_REFERENCE_DATA", "nowhere")) / "matpower-solutions"
_SLOW_FROM_BYTES = 65_000
CASES = [
    pytest.param(path.stem, marks=[pytest.mark.slow] * (path.stat().st_size > _SLOW_FROM_BYTES))
    for path in sorted(_FOLDER.glob("*.npz"))
] or ["none"]


def splits(case):
    """By area and by zone where there are several, and in as many parts as there are buses for."""
    columns = {"area": Bus.AREA, "zone": Bus.ZONE}
    named = [name for name, column in columns.items() if len(set(case["bus"][:, column])) > 1]
    return named + [count for count in (2, 4, 13) if count <= len(case["bus"])]


@pytest.mark.parametrize("name", CASES)
def test_matpowers_cases(reference_data, name):
    expected, case = np.load(reference_data / "matpower-solutions" / f"{name}.npz"), tables(name)
    free = phasors(expected["vm"], expected["va_deg"])
    limited = phasors(expected["vm_q_limits"], expected["va_deg_q_limits"])
    outputs = np.c_[expected["gen_p_mw"], expected["gen_q_mvar"]]
    for regions in splits(case):
        for way in ({}, {"start": "flat"}, {"local_step": "newton"}):
            found, what = solved(case, regions=regions, **way), f"{regions}, {way}"
            assert_allclose(found.voltage, free, rtol=0, atol=1e-6, err_msg=what)
            assert_allclose(found.gen, outputs, rtol=0, atol=1e-4, err_msg=what)
            assert found.summary["loss_mw"] == pytest.approx(expected["loss_mw"], abs=1e-4), what
        for start in ("stored", "flat"):
            found = solved(case, regions=regions, start=start, q_limits=True)
            assert_allclose(
                found.voltage, limited, rtol=0, atol=1e-6, err_msg=f"{regions}, {start}"
            )


DIMENSIONS = {
    53: (126, 232),
    418: (868, 1704),
    2708: (5536, 10952),
    4662: (9844, 19168),
    10224: (21416, 41864),
}


def deviations(folder, result):
    """The largest in angle (rad), magnitude, p and q (p.u.) from expected.csv."""
    with (folder / "expected.csv").open() as file:
        rows = {(row.pop("region"), int(row.pop("bus"))): row for row in csv.DictReader(file)}
    differences = []
    for name, part in result.regions.items():
        own = [rows.pop((name, bus)) for bus in part.bus.id]
        columns = ("va_deg", "vm", "p_mw", "q_mvar")
        differences.append(
            [
                np.abs(getattr(part.bus, key) - [float(row[key]) for row in own]).max()
                for key in columns
            ]
        )
    assert not rows
    return np.max(differences, axis=0) * (np.pi / 180, 1, 0.01, 0.01)


@pytest.mark.parametrize("buses", DIMENSIONS)
def test_the_papers_systems_beat_table_ii(reference_data, buses):
    folder = reference_data / "paper-systems" / str(buses)
    result = launch.solve(folder / "study.toml")
    assert (result.summary["buses"], result.summary["dimension"]) == (buses, DIMENSIONS[buses][0])
    assert (deviations(folder, result) < (1.7e-8, 7.5e-9, 5.7e-7, 3.2e-6)).all()
    assert not result.summary["fell_back"]
    assert result.iterations <= 6 or buses != 10224


@pytest.mark.parametrize("buses", DIMENSIONS)
@pytest.mark.parametrize(
    ("algorithm", "model"),
    [
        ("gauss-newton", "original"),
        ("standard", "reduced"),
        ("standard", "original"),
        ("centralized", "reduced"),
    ],
)
def test_every_combination_of_table_iii(reference_data, buses, algorithm, model):
    folder = reference_data / "paper-systems" / str(buses)
    result = launch.solve(folder / "study.toml", algorithm=algorithm, model=model)
    assert (deviations(folder, result) < 1e-6).all()
    assert not result.summary["fell_back"]
    dimension = 2 * buses if algorithm == "centralized" else DIMENSIONS[buses][model == "original"]
    assert result.summary["dimension"] == dimension
