"""`--balance shared` and `interchange`, by the equations and the rules."""

import numpy as np
import pytest

import tieflow
from agents.formats.matpower.case import Branch, Bus, Gen
from tests.balancing.check import Check
from tests.balancing.grids import stressed
from tests.solver.grids import tables

CASES = (
    *("case30", "case39", "case118", "case300", "case_ACTIVSg500", "case_RTS_GMLC"),
    *("case1354pegase", "case1888rte", "case2383wp", "case2869pegase", "case9241pegase"),
    "case_ACTIVSg10k",
)
#: case39's areas as its own solution has them, rounded.
EXPORTS = {"area-1": -60, "area-2": -440, "area-3": 500}


def figures(result, key):
    return {region["name"]: region[key] for region in result.summary["per_region"]}


def about(text, result):
    return [warning for warning in result.summary["warnings"] if text in warning]


@pytest.mark.parametrize("name", CASES)
def test_each_unit_is_at_its_share_and_each_export_is_held(name):
    case = stressed(name, 1.01)
    for participation in ("pmax", "pg", "load")[: 1 if len(case["bus"]) > 5000 else 3]:
        options = {"regions": 4, "participation": participation}
        shared = Check(case, tieflow.solve(case, balance="shared", **options))
        shared.equations(loads_balance=participation == "load")
        assert shared.shares([shared.live], participation)[0] != 0
        exports = {region: 0.99 * mw for region, mw in sorted(shared.interchanges().items())[:3]}
        result = tieflow.solve(case, balance="interchange", schedule=exports, **options)
        held = Check(case, result)
        held.equations(loads_balance=participation == "load")
        held.schedule(exports, participation)
        change = (held.output.real - case["gen"][:, Gen.P_MW])[held.online].sum()
        change -= (held.load - held.planned_load).real.sum()
        assert sum(figures(result, "balancing_mw").values()) == pytest.approx(change, abs=1e-2)
        assert not about("export", result)


@pytest.mark.parametrize("name", ["case30", "case118", "case300", "case2869pegase"])
@pytest.mark.parametrize("start", ["stored", "flat"])
def test_it_takes_two_more_iterations_at_most_while_no_unit_meets_a_limit(name, start):
    case, options = tables(name), {"regions": 3, "start": start}
    plain = tieflow.solve(case, **options)
    exports = {"part-1": 1.01 * Check(case, plain).interchanges()["part-1"]}
    for more in ({"balance": "shared"}, {"balance": "interchange", "schedule": exports}):
        result = tieflow.solve(case, **options, **more)
        assert not Check(case, result).meets_a_limit()
        assert result.iterations <= plain.iterations + 2


def test_who_stays_out_and_nobody_changes_sign():
    case = stressed("case24_ieee_rts", 0.9)
    gen = case["gen"]
    gen[0, Gen.P_MW], gen[0, Gen.P_MIN] = 0, -50  # at zero
    gen[2, Gen.P_MW] = gen[2, Gen.P_MAX] + 1  # outside its limits
    gen[3, Gen.P_MAX] = 10_001
    gen[4, [Gen.P_MW, Gen.P_MIN, Gen.P_MAX]] = 0.5, -100, 100
    check = Check(case, tieflow.solve(case, balance="shared"))
    check.equations()
    assert check.shares([check.live])[0] < 0
    np.testing.assert_allclose(check.output.real[[0, 2, 3, 4]], [*gen[[0, 2, 3], Gen.P_MW], 0])


def test_exports_that_do_not_add_up_share_the_difference():
    exports = EXPORTS | {"area-3": 530}
    result = tieflow.solve("case39", balance="interchange", schedule=exports)
    found = Check(tables("case39"), result).interchanges()
    assert found == pytest.approx({name: mw - 10 for name, mw in exports.items()}, abs=1e-4)
    (warning,) = about("export", result)
    assert "area-1, area-2 and area-3 do not balance: they add up to 30.00 MW" in warning


@pytest.mark.parametrize("others", [{}, {"area-1": -60, "area-3": -440}])
def test_a_region_that_cannot_reach_its_export_is_named_with_what_it_lacks(others):
    case = stressed("case39", 0.9)
    case["gen"][:, Gen.P_MW] *= 0.9
    exports = {"area-2": 500, **others}
    result = tieflow.solve(case, balance="interchange", schedule=exports)
    check = Check(case, result)
    check.equations()
    check.best_effort(exports)
    units = check.region[check.at] == "area-2"
    np.testing.assert_allclose(check.output.real[units], case["gen"][units, Gen.P_MAX])
    lacks = 500 - check.interchanges()["area-2"]
    assert figures(result, "shortfall_mw")["area-2"] == pytest.approx(lacks, abs=1e-4)
    assert about(
        f"area-2 cannot reach its scheduled export of 500.00 MW, by {lacks:.2f} MW", result
    )
    assert bool(about(f"area-1 by {lacks / 2:.2f} MW and area-3 by", result)) == bool(others)


def test_a_region_that_lacks_room_and_helps_its_island_is_told_its_whole_miss():
    case, exports = tables("case30"), {"area-1": 60, "area-2": 40}
    result = tieflow.solve(case, balance="interchange", schedule=exports)
    check = Check(case, result)
    check.best_effort(exports)
    (warning,) = about("area-2 cannot reach", result)
    assert f"by {40 - check.interchanges()['area-2']:.2f} MW. It lacks" in warning


@pytest.mark.parametrize(("ends", "total"), [((5, np.nan), 5), ((5, 5), 10), ((5, -5), None)])
def test_the_ends_of_dc_links_must_match(ends, total):
    case = tables("case30")
    case["gen_dc"] = np.full((6, 1), np.nan)
    case["gen_dc"][[1, 4], 0] = ends
    found = about("ends of the DC links", tieflow.solve(case))
    assert [f"add up to {total}.00 MW" in each for each in found] == [True] * (total is not None)


def test_what_nobody_can_take_is_left_to_the_reference_bus_with_a_warning():
    case = stressed("case30", 1.2)
    case["gen"][:, Gen.P_MAX] = case["gen"][:, Gen.P_MW] + 1
    result = tieflow.solve(case, balance="shared")
    check = Check(case, result)
    check.equations()
    over = check.output.real - case["gen"][:, Gen.P_MAX]
    np.testing.assert_allclose(over, [result.summary["unbalanced_mw"], 0, 0, 0, 0, 0], atol=1e-5)
    assert about(f"leaves {over[0]:.2f} MW to the reference bus in region area-1", result)


def two_islands():
    """Two copies of case30, the second with more load. Area 4 has a part in each."""
    first, second = stressed("case30", 1.05), stressed("case30", 1.2)
    for table, columns in (("bus", [Bus.ID]), ("gen", [Gen.BUS]), ("branch", [0, 1])):
        second[table][:, columns] += 100
    second["bus"][:, Bus.AREA] += 3
    first["bus"][first["bus"][:, Bus.AREA] == 3, Bus.AREA] = 4
    return first | {
        name: np.vstack([first[name], second[name]]) for name in ("bus", "gen", "branch")
    }


@pytest.mark.parametrize("regions", ["area", 1, 2, 7])
def test_each_island_balances_by_itself(regions):
    case = two_islands()
    check = Check(case, tieflow.solve(case, balance="shared", regions=regions))
    check.equations()
    first = case["bus"][:, Bus.ID] < 100
    low, high = check.shares([first, ~first])
    assert 0 < low < high / 2


def test_a_region_with_ties_in_two_islands_can_only_take_the_rest():
    case, exports = two_islands(), {"area-2": 5, "area-5": -3}
    check = Check(case, tieflow.solve(case, balance="interchange", schedule=exports))
    check.equations()
    assert {name: check.interchanges()[name] for name in exports} == pytest.approx(exports)
    with pytest.raises(tieflow.InputError, match="region area-4 has ties in several islands"):
        tieflow.solve(case, balance="interchange", schedule={"area-4": 0})


def test_a_region_without_ties_cannot_export():
    result = tieflow.solve("case9", balance="interchange", schedule={"part-1": 40})
    assert about("part-1 cannot reach its scheduled export of 40.00 MW, by 40.00 MW", result)


@pytest.mark.parametrize("regions", ["area", 1, 5])
def test_only_the_first_reference_bus_of_an_island_fixes_an_angle(regions):
    case = stressed("case30")
    case["bus"][:, Bus.AREA] = 4 - case["bus"][:, Bus.AREA]
    single = Check(case, tieflow.solve(case, balance="shared"))
    case["bus"][[12, 26], Bus.TYPE] = 3
    result = tieflow.solve(case, balance="shared", regions=regions)
    np.testing.assert_allclose(Check(case, result).voltage, single.voltage, atol=1e-8)
    assert len(about("is a further reference bus in its island", result)) == 2


def test_a_study_with_two_slack_regions_balances():
    result = tieflow.solve("mesh-10224", balance="shared")
    assert len(result.summary["references"]) == len(about("further reference bus", result)) == 1


def test_an_island_without_a_reference_is_named_as_without_balancing():
    case = tables("case30")
    case["branch"][[11, 13, 14, 35], Branch.STATUS] = 0
    messages = []
    for balance in ("reference", "shared"):
        with pytest.raises(tieflow.InputError, match="has no reference bus") as error:
            tieflow.solve(case, balance=balance)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "standard"}, "--algorithm standard cannot go with --balance shared"),
        ({"algorithm": "centralized"}, "--local-step none takes the same steps"),
        ({"model": "original"}, "has no balancing"),
        ({"exchange": "full"}, "has no balancing"),
        ({"linear_solver": "cg"}, "has no balancing"),
        ({"deviation": True}, "--deviation cannot go with --balance"),
        ({"schedule": EXPORTS}, "only with --balance interchange"),
        ({"balance": "reference", "participation": "pg"}, "give --balance shared or interchange"),
        ({"balance": "interchange"}, "needs the export of at least one region"),
    ],
)
def test_what_cannot_work_is_refused(options, cause):
    with pytest.raises(tieflow.InputError, match=cause):
        tieflow.solve("case39", **{"balance": "shared"} | options)
