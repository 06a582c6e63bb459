"""Reactive limits with release, remote regulation, and voltage-dependent loads."""

import numpy as np
import pytest

import tieflow
from agents.formats.matpower.case import Branch, Gen
from tests.balancing import grids
from tests.balancing.check import Check
from tests.grids.reference import command
from tests.solver.grids import tables


def checked(case, **options):
    check = Check(case, tieflow.solve(case, **options))
    check.equations()
    return check


def regulating(name, rows, bus, vm, keys=0):
    """The case in which the generators of these rows from 0 hold a bus."""
    case = tables(name)
    case["gen_regulation"] = np.zeros((len(case["gen"]), 2))
    case["gen_regulation"][rows, 0], case["gen_regulation"][rows, 1] = bus, keys
    case["gen"][rows, Gen.VM] = vm
    return case


@pytest.mark.parametrize("name", ["case_ACTIVSg2000", "case_ACTIVSg10k", "case2383wp"])
def test_with_release_each_bus_holds_its_set_point_or_a_limit_explains_it(name):
    case = tables(name)
    check = checked(case, q_release=True, regions=4)
    assert 0 < check.set_points(limits=True) <= check.summary["limited_buses"]
    with pytest.raises(AssertionError):
        checked(case, q_limits=True, regions=4).set_points(limits=True)


def test_a_unit_with_equal_limits_never_regulates():
    case = tables("case30")
    case["gen"][2, [Gen.Q_MIN, Gen.Q_MAX]] = checked(case).output[2].imag
    assert checked(case, q_release=True).summary["limited_buses"] == 1


def test_neighbours_that_chase_each_other_come_to_rest():
    case = grids.with_regulators(tables("case1354pegase"), np.random.default_rng(2))
    check = checked(case, q_release=True, regions=3)
    assert check.set_points(limits=True)


def test_a_bus_that_no_state_suits_is_locked_with_a_warning():
    case = tables("case9")
    case["branch"][3, Branch.X] = -0.4  # more MVAr lower bus 3's voltage
    case["gen"][2, Gen.Q_MAX] = checked(case).output[2].imag - 5
    summary = tieflow.solve(case, q_release=True).summary
    assert summary["locked_buses"] == 1
    assert any("bus 3 kept leaving its reactive limit" in each for each in summary["warnings"])


@pytest.mark.parametrize("regions", [1, "area", 30])
@pytest.mark.parametrize(
    ("keys", "limits", "shares"),
    [
        ((10, 30), None, (1, 3)),
        ((10, 0), None, (62.5 + 15, 40 + 10)),  # by range
        ((0, 0), 99_999, (1, 1)),
    ],
)
def test_units_share_by_key_or_by_range_or_equally(regions, keys, limits, shares):
    case = regulating("case30", [2, 4], 24, 1.0, keys)  # from buses 22 and 23, in two areas
    case["gen"][2, Gen.Q_MAX] = limits or case["gen"][2, Gen.Q_MAX]
    check = checked(case, regions=regions)
    check.set_points(limits=False)
    assert check.output[2].imag / check.output[4].imag == pytest.approx(shares[0] / shares[1])


def test_units_on_one_bus_share_by_key_and_those_at_the_regulated_bus_join_in():
    case = regulating("case24_ieee_rts", [0, 1, 2, 3], 2, 1.035, [1, 2, 3, 4])
    case["gen_regulation"][4:8, 1] = 5
    case["gen"][:8, [Gen.Q_MIN, Gen.Q_MAX]] = -99, 99
    check = checked(case)
    check.set_points(limits=False)
    q_mvar = check.output.imag[:8]
    np.testing.assert_allclose(q_mvar / q_mvar[0], [1, 2, 3, 4, 5, 5, 5, 5], rtol=1e-6)


@pytest.mark.parametrize("regions", [1, 9])
@pytest.mark.parametrize("options", [{}, {"start": "flat"}, {"algorithm": "centralized"}])
def test_the_reference_unit_can_regulate_another_bus(regions, options):
    check = checked(regulating("case9", [0], 5, 1.02), regions=regions, **options)
    assert check.set_points(limits=False) == 0
    assert np.angle(check.voltage[0]) == 0


@pytest.mark.parametrize("regions", [1, "area"])
@pytest.mark.parametrize(("q_max", "at_limits"), [((10, 99), 0), ((10, 10), 2)])
def test_a_regulator_goes_on_with_the_units_that_are_within_limits(regions, q_max, at_limits):
    case = regulating("case30", [2, 4], 24, 0.99, (1, 1))
    case["gen"][:, Gen.Q_MAX] = 999
    case["gen"][[2, 4], Gen.Q_MAX] = q_max
    for limits in ("q_release", "q_limits"):
        check = checked(case, regions=regions, **{limits: True})
        assert check.set_points(limits=True) == at_limits
        assert check.output[2].imag == pytest.approx(10)


def out_of_reach():
    """With its direct line out, no output at bus 107 brings bus 203 to the set point."""
    case = tables("case_RTS_GMLC")
    case = regulating("case_RTS_GMLC", case["gen"][:, Gen.BUS] == 107, 203, 1.02)
    return edited(case, "branch", (11, Branch.STATUS), 0)


@pytest.mark.parametrize("options", [{}, {"regions": 1}, {"regions": 7, "balance": "shared"}])
def test_a_set_point_that_no_output_reaches_ends_at_the_limit(options):
    with pytest.raises(tieflow.NotConvergedError):
        tieflow.solve(out_of_reach(), **options)
    check = checked(out_of_reach(), q_release=True, **options)
    assert check.set_points(limits=True)
    units = (check.case["gen"][:, Gen.BUS] == 107) & (check.case["gen"][:, Gen.STATUS] > 0)
    assert check.output[units].imag == pytest.approx(check.case["gen"][units, Gen.Q_MAX])


def test_so_it_does_after_an_outage():
    expected = tieflow.solve(out_of_reach(), q_release=True).buses["vm"]
    with tieflow.Solver(edited(out_of_reach(), "branch", (11, 10), 1), q_release=True) as solver:
        solver.solve()
        solver.update(branch=12)
        assert solver.solve().buses["vm"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("q_max", [(10, 99), (10, 10)])
@pytest.mark.parametrize("limits", ["q_release", "q_limits"])
def test_an_exported_case_with_a_regulator_at_its_limit_solves_alike(tmp_path, limits, q_max):
    case = regulating("case30", [2, 4], 24, 0.99, (1, 1))
    case["gen"][[2, 4], Gen.Q_MAX] = q_max
    first = tieflow.solve(case, out=tmp_path, **{limits: True})
    command("export", tmp_path, "--out", tmp_path / "solved.m")
    again = tieflow.solve(tmp_path / "solved.m", start="flat")
    assert again.buses["vm"] == pytest.approx(first.buses["vm"], abs=1e-7)


def test_buses_that_are_joined_stiffly_take_no_more_iterations():
    case = grids.with_regulators(
        tables("case2383wp"), np.random.default_rng(1), together=0, noise=0
    )
    check = checked(case, regions=1)
    check.set_points(limits=False)
    assert check.summary["iterations"] <= tieflow.solve("case2383wp", regions=1).iterations + 1


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "standard"}, {"exchange": "full"}, {"start": "flat"}]
)
def test_loads_follow_their_voltages(options):
    case = grids.with_load_models(tables("case57"), np.random.default_rng(0))
    assert checked(case, regions=3, **options).summary["iterations"] <= 5


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_regulators_and_load_models_come_back_from_all_stored_forms(tmp_path, suffix, capsys):
    random = np.random.default_rng(0)
    case = grids.with_load_models(regulating("case30", [2, 4], 24, 1.0), random)
    options = {"balance": "shared", "participation": "load"}
    first = Check(case, tieflow.solve(case, out=tmp_path / "results", **options))
    command("export", tmp_path / "results", "--out", tmp_path / f"solved{suffix}")
    assert "MATPOWER does not read bus_zip and gen_regulation" in capsys.readouterr().out
    command("split", tmp_path / f"solved{suffix}", "--regions", 9, "--out", tmp_path / "split")
    command("merge", tmp_path / "split", "--out", tmp_path / f"merged{suffix}")
    for grid in (f"solved{suffix}", "split", f"merged{suffix}"):
        again = Check(case, tieflow.solve(tmp_path / grid, start="flat"))
        np.testing.assert_allclose(again.voltage, first.voltage, rtol=0, atol=1e-7)


def edited(case, field, place, value):
    case[field][place] = value
    return case


def pair():
    return regulating("case30", [2, 4], 24, 1.0)


BAD_CASES = {
    "regulates bus 77, which is not in the bus table": lambda: regulating("case30", [2], 77, 1),
    "its own bus is of type 1": lambda: edited(pair(), "bus", (21, 1), 1),
    "to which no branch in service leads": lambda: edited(pair(), "bus", (23, 1), 4),
    r"holds bus 24 at 1.01 p.u., and another one at 1.0\b": lambda: edited(
        pair(), "gen", (2, 5), 1.01
    ),
    "has the reactive key -1": lambda: edited(pair(), "gen_regulation", (2, 1), -1),
    "gen_regulation row 3: the value in column 1 is no bus number": lambda: regulating(
        "case30", [2], 2.5, 1
    ),
    "regulates bus 3, and another one there bus 1": lambda: regulating(
        "case24_ieee_rts", [0], 3, 1
    ),
    "gen_regulation must be a matrix with a row for each of the 6": lambda: (
        pair() | {"gen_regulation": [[1, 2]]}
    ),
    "field bus_ZIP would be ignored. Did you mean bus_zip": lambda: pair() | {"bus_ZIP": 1},
    "field gen_regulations would be ignored": lambda: tables("case9") | {"gen_regulations": 1},
    "bus_zip must be a matrix": lambda: pair() | {"bus_zip": "z"},
    "bus_zip row 1: the value in column 1 looks like a percentage": lambda: (
        pair() | {"bus_zip": np.full((30, 4), 30)}
    ),
    "bus_zip row 1: the value in column 1 is not a number": lambda: (
        pair() | {"bus_zip": np.full((30, 4), np.nan)}
    ),
}


@pytest.mark.parametrize("cause", BAD_CASES)
def test_a_bad_field_is_refused_by_its_place(cause):
    with pytest.raises(tieflow.InputError, match=f"case dict.*{cause}"):
        tieflow.solve(BAD_CASES[cause]())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "standard"}, "remote voltage regulation, which --algorithm standard"),
        ({"exchange": "full"}, "remote voltage regulation, which --exchange full"),
        ({"deviation": True}, "--deviation does not compare"),
    ],
)
def test_a_variant_that_cannot_regulate_is_refused(options, cause):
    with pytest.raises(tieflow.InputError, match=cause):
        tieflow.solve(pair(), **options)


def test_the_original_model_refuses_load_models():
    case = grids.with_load_models(tables("case9"), np.random.default_rng(0))
    with pytest.raises(tieflow.InputError, match="voltage-dependent loads, which --model original"):
        tieflow.solve(case, model="original")
