"""The answer is PYPOWER's, however the grid is written down and split."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import launch
from agents.formats.matpower import case_from_dict, write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from tests.grids.reference import merged, newton, voltages
from tests.solver.grids import phasors, solved, tables

names = st.sampled_from(["case14", "case39", "case57", "case89pegase", "case118"])
randoms = st.integers(0, 2**32).map(np.random.default_rng)


@cache
def reference(name):
    return newton(case_from_dict(tables(name)))


def check(found, name, bus=slice(None), branch=slice(None)):
    assert_allclose(found.voltage, voltages(reference(name)["bus"])[bus], rtol=0, atol=1e-7)
    assert_allclose(found.flows, reference(name)["branch"][branch, 13:17], rtol=0, atol=1e-4)


@given(names, randoms)
def test_bus_numbering(name, random):
    case = tables(name)
    new = np.zeros(int(case["bus"][:, Bus.ID].max()) + 1)
    new[case["bus"][:, Bus.ID].astype(int)] = random.choice(10**12 - 1, len(case["bus"]), False)
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        case[table][:, :columns] = new[case[table][:, :columns].astype(int)]
    check(solved(case, regions=3), name)


@given(names, randoms)
def test_row_order(name, random):
    case = tables(name)
    order = {table: random.permutation(len(case[table])) for table in ("bus", "gen", "branch")}
    found = solved(case | {table: case[table][rows] for table, rows in order.items()}, regions=4)
    check(found, name, order["bus"], order["branch"])
    expected = reference(name)["gen"][order["gen"]][:, [Gen.P_MW, Gen.Q_MVAR]]
    assert_allclose(found.gen, expected, rtol=0, atol=1e-4)


def rebased(case, base_mva):
    ratio = base_mva / case["baseMVA"]
    branch = case["branch"].copy()
    branch[:, [Branch.R, Branch.X, Branch.B]] *= (ratio, ratio, 1 / ratio)
    return case | {"baseMVA": base_mva, "branch": branch}


@given(names, st.floats(1, 1000))
def test_base_power(name, base_mva):
    check(solved(rebased(tables(name), base_mva), regions=2), name)


@given(names, randoms, st.integers(2, 60), st.sampled_from(["regularized", "newton"]))
def test_partition(name, random, areas, local_step):
    """Areas at random: in pieces, of single buses, and with nearly every branch a tie."""
    case = tables(name)
    case["bus"][:, Bus.AREA] = random.permutation(len(case["bus"])) % areas
    check(solved(case, local_step=local_step), name)


def test_each_region_of_a_study_keeps_its_own_base(tmp_path):
    (tmp_path / "ties.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle\n"
        "a,4,b,5,0.01,0.08,0.02,1.02,3\nb,9,a,9,0.01,0.06,0,0,0\n"
    )
    study = tmp_path / "study.toml"
    study.write_text(
        'ties = "ties.csv"\n[[region]]\nname = "a"\ncase = "a.m"\n'
        '[[region]]\nname = "b"\ncase = "b.m"\n'
    )
    expected = None
    for bases in ((100, 100), (10, 250)):
        for region, name, base in zip("ab", ("case14", "case9"), bases, strict=True):
            write_case(case_from_dict(rebased(tables(name), base)), tmp_path / f"{region}.m")
        expected = voltages(newton(merged(study))["bus"]) if expected is None else expected
        parts = launch.solve(study).regions.values()
        found = np.concatenate([phasors(part.bus.vm, part.bus.va_deg) for part in parts])
        assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("buses", [53, 418, 2708, 4662, 10224])
def test_built_in_studies_match_pypower(buses):
    result, expected = launch.solve(f"mesh-{buses}"), newton(merged(f"mesh-{buses}"))
    found = np.concatenate(
        [phasors(each.bus.vm, each.bus.va_deg) for each in result.regions.values()]
    )
    assert_allclose(found, voltages(expected["bus"]), rtol=0, atol=1e-8)
    summary = result.summary
    assert summary["loss_mw"] == pytest.approx(expected["branch"][:, [13, 15]].sum(), abs=1e-4)
    assert (summary["vm_min"], summary["vm_max"]) == pytest.approx(
        (abs(found).min(), abs(found).max())
    )
    ties = expected["branch"][-summary["ties"] :]
    area = dict(expected["bus"][:, [Bus.ID, Bus.AREA]])
    for number, region in enumerate(summary["per_region"], 1):
        export = sum(
            tie[13 + 2 * end] for tie in ties for end in (0, 1) if area[tie[end]] == number
        )
        assert region["export_mw"] == pytest.approx(export, abs=1e-4)
