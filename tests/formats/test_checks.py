import copy

import numpy as np
import pytest
from pypower import api as pypower

from agents.formats.matpower import case_from_dict, checks, read_case
from agents.formats.matpower.case import Branch, Bus, Gen
from common.errors import InputError


@pytest.fixture
def grid(plain):
    tables = {name: getattr(plain, name).copy() for name in ("bus", "gen", "branch")}
    return {"version": "2", "baseMVA": 100, **tables}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unknown_bus", "line 24: branch 5-66 uses bus 66"),
        ("zero_impedance", "line 23: branch 4-6 has zero impedance"),
        ("unsupported_statement", "line 26: .*ext2int"),
    ],
)
def test_refused_small_cases(small_cases, name, message):
    with pytest.raises(InputError, match=rf"{name}\.m, {message}"):
        read_case(small_cases / "refused" / f"{name}.m")


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 4, Bus.ID, 2, "bus 2 is a duplicate of the one at bus row 2"),
        ("bus", 1, Bus.ID, 2.5, "2.5 is not a valid bus number"),
        ("bus", 1, Bus.ID, -2, "-2 is not a valid bus number"),
        ("bus", 1, Bus.ID, 1e12, "1000000000000 is not a valid bus number"),
        ("bus", 1, Bus.ID, np.nan, "NaN is not a valid bus number"),
        ("bus", 2, Bus.TYPE, 0, "bus 3 has type 0"),
        ("bus", 2, Bus.QD_MVAR, np.nan, r"bus 3 has Qd = NaN \(column 4\)"),
        ("gen", 1, Gen.BUS, 9, "a generator uses bus 9"),
        ("gen", 1, Gen.P_MW, np.inf, "the generator at bus 5 has Pg = Inf"),
        ("gen", 1, Gen.VM, 0, "the generator at bus 5 has Vg = 0"),
        ("gen", 1, Gen.STATUS, np.nan, "the generator at bus 5 has status = NaN"),
        ("branch", 0, Branch.FROM_BUS, 1.5, "branch 1.5-2 uses bus 1.5"),
        ("branch", 0, Branch.TO_BUS, np.nan, "branch 1-NaN uses bus NaN"),
        ("branch", 3, Branch.RATIO, np.nan, "branch 3-4 has ratio = NaN"),
    ],
)
def test_a_fault_is_named_with_its_row(grid, table, row, column, value, message):
    grid[table][row, column] = value
    with pytest.raises(InputError, match=f"{table} row {row + 1}: {message}"):
        case_from_dict(grid)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("baseMVA", 0, "baseMVA is 0"),
        ("baseMVA", np.nan, "baseMVA is NaN"),
        ("baseMVA", "100", "baseMVA is not one number"),
        ("baseMVA", [100, 100], "baseMVA is not one number"),
        ("bus", [], "bus table is empty"),
        ("bus", np.ones((2, 7)), "bus row 1: the bus table has 7 columns and needs 8"),
        ("gen", np.ones((2, 7)), "gen row 1: the gen table has 7 columns and needs 8"),
        ("branch", np.ones((2, 10)), "the branch table has 10 columns and needs 11"),
        ("gen", [[1] * 10, [1] * 9, [1] * 10], "gen row 2: this row has 9 values"),
        ("gen", [[1] * 10, [1] * 9 + ["on"]], "gen row 2: .*other than numbers"),
        ("gen", None, "gen is not a table"),
        ("branch", np.full((1, 13), 1j), "branch row 1: column 1 holds the complex"),
    ],
)
def test_a_malformed_field_is_refused(grid, field, value, message):
    with pytest.raises(InputError, match=message):
        case_from_dict(grid | {field: value})


def test_too_many_buses_are_refused(grid, monkeypatch):
    monkeypatch.setattr(checks, "MAX_BUSES", 5)
    with pytest.raises(InputError, match="6 buses, and the limit is 5"):
        case_from_dict(grid)


def test_values_that_the_solver_never_uses_may_be_anything(grid):
    grid["bus"][:, [Bus.VM, Bus.VA_DEG, Bus.BASE_KV]] = [0, np.nan, 0]
    grid["bus"][5, [Bus.TYPE, Bus.PD_MW]] = [4, np.nan]
    grid["branch"][6, [Branch.R, Branch.X]] = 0  # ends at the isolated bus
    grid["branch"][0, [Branch.R, Branch.X, Branch.B, Branch.STATUS]] = [0, 0, np.nan, 0]
    grid["branch"][1, [Branch.R, Branch.X, Branch.RATE_A]] = [-0.01, -0.1, np.inf]
    grid["gen"][0, [Gen.Q_MAX, Gen.Q_MIN, Gen.BASE_MVA]] = [np.inf, -np.inf, np.nan]
    grid["gen"][1, [Gen.P_MW, Gen.VM, Gen.STATUS]] = [np.nan, 0, -1]
    np.testing.assert_array_equal(case_from_dict(grid).branch, grid["branch"])


@pytest.mark.parametrize("name", [name for name in dir(pypower) if name.startswith("case")])
def test_pypower_cases_are_copied(name):
    given = getattr(pypower, name)()
    before = copy.deepcopy(given)
    case = case_from_dict(given)
    np.testing.assert_array_equal(case.bus, given["bus"])
    np.testing.assert_array_equal(case.branch, given["branch"])
    assert case.extras.keys() == given.keys() - {"version", "baseMVA", "bus", "gen", "branch"}
    for array in (case.bus, case.gen, case.branch, *case.extras.values()):
        array[:] = -1
    np.testing.assert_equal(given, before)


def test_a_dict_may_hold_lists_and_a_solvers_leftovers(grid, plain):
    grid |= {"bus": grid["bus"].tolist(), "gen": grid["gen"][0], "branch": []}
    case = case_from_dict(grid | {"bus_name": ["a", "b"], "userfcn": print, "order": {"n": 1}})
    np.testing.assert_array_equal(case.bus, plain.bus)
    assert (case.gen.shape, case.branch.shape) == ((1, 10), (0, 13))
    assert case.extras == {"bus_name": [["a"], ["b"]], "order": {"n": 1}}
