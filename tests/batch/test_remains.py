"""What an outage leaves, with every kind of element, control and balance."""

import numpy as np
import pytest

import tieflow
from agents.formats.matpower import case_from_dict, write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from tests.balancing import grids
from tests.batch.reference import (
    assert_matches,
    case_named,
    changed,
    connected_to,
    single_outages,
    what_is_left,
)
from tests.batch.running import batch, contents, rows, summary, table, voltages, written
from tests.batch.test_profiles import scaled
from tests.operators.raw_files import RICH
from tests.solver.grids import phasors, tables


def as_dict(case, extras=()):
    return {
        "baseMVA": case.base_mva,
        "bus": case.bus,
        "gen": case.gen,
        "branch": case.branch,
        **dict(extras),
    }


def in_file(tmp_path, case):
    write_case(case_from_dict(case), tmp_path / "grid.m")
    return tmp_path / "grid.m"


def assert_as_solved(ours, case, **options):
    """Up to each part's angle, as `solve` gives the case, which other tests hold against peers."""
    buses = tieflow.solve(case, tol=1e-10, regions=1, **options).buses
    theirs, live = phasors(buses["vm"], buses["va_deg"]), buses["type"] != 4
    assert np.isnan(ours).tolist() == (~live).tolist()
    for row in np.flatnonzero(buses["type"] == 3):
        part = connected_to(case_from_dict(case), row)
        theirs[part] *= np.exp(1j * np.angle(ours[row] / theirs[row]))
    assert np.abs(ours - theirs)[live].max() < 1e-6


def test_each_unit_and_the_largest_takes_over(tmp_path):
    case = case_named("case39")
    batch("case39", tmp_path, "--outages", "generators", "--voltages")
    assert_matches(tmp_path, [changed(case, generators=[each]) for each in range(1, 11)])
    assert [float(row["lost_generation_mw"]) for row in rows(tmp_path)] == case.gen[:, 1].tolist()


def test_buses_loads_and_shunts(tmp_path):
    case, numbers = case_named("case30"), range(1, 31)
    text = "scenario,bus,load,shunt\n" + "".join(f"{each},{each},,\n" for each in numbers)
    text += "load,,7,\nshunt,,,5\nboth,,8,24\n"
    cases = [changed(case) for _ in range(33)]
    for row in range(30):
        cases[row].bus[row, Bus.TYPE] = 4
    cases[30].bus[6, 2:4] = cases[31].bus[4, 4:6] = cases[32].bus[7, 2:4] = cases[32].bus[
        23, 4:6
    ] = 0
    out = batch(
        "case30", tmp_path / "out", "--outages", written(tmp_path / "t.csv", text), "--voltages"
    )
    solved = assert_matches(out, cases)
    for row, left in zip(rows(out), solved, strict=True):
        served = left["bus"][left["bus"][:, 1] != 4, 2].sum()
        assert float(row["lost_load_mw"]) == pytest.approx(case.bus[:, 2].sum() - served)


@pytest.mark.parametrize(
    "options", ["--balance shared", "--balance shared --participation load --q-limits"]
)
def test_balancing_in_what_is_left(tmp_path, options):
    """The reference unit hangs on one transformer, and one outage leaves it with another unit."""
    case = case_from_dict(grids.stressed("case39", 0.9))
    case.gen[:, [Gen.P_MW, Gen.P_MAX]] *= 0.85, 1.5
    case.bus[30, 2] = 300
    apart = [
        k + 1
        for k, ends in enumerate(case.branch[:, :2].tolist())
        if ends in ([5, 6], [6, 7], [13, 14])
    ]
    outages = [([k], []) for k in (1, 5, 14, 27, 32, 46)] + [([], [2]), ([], [9]), (apart, [])]
    lines = [f"s{n},{k},\n" for n, (branches, _) in enumerate(outages) for k in branches]
    lines += [f"s{n},,{k}\n" for n, (_, units) in enumerate(outages) for k in units]
    listed = written(tmp_path / "t.csv", "scenario,branch,generator\n" + "".join(sorted(lines)))
    settings = {"balance": "shared"} | (
        {"participation": "load", "q_limits": True} if "load" in options else {}
    )
    for regions in (1, 5):
        words = "--regions", regions, "--outages", listed, "--voltages", *options.split()
        out = batch(in_file(tmp_path, as_dict(case)), tmp_path / str(regions), *words)
        for row, ours, outage in zip(rows(out), voltages(out, case), outages, strict=True):
            assert row["vm_min"], row
            assert_as_solved(ours, as_dict(what_is_left(changed(case, *outage))[0]), **settings)


def test_exports_are_held_in_what_is_left(tmp_path):
    case = case_from_dict(tables("case39"))
    case.gen[:, Gen.P_MAX] *= 2
    schedule = {"area-1": -60.0, "area-3": 500.0}
    path = written(tmp_path / "s.csv", "region,export_mw\narea-1,-60\narea-3,500\n")
    ties = [
        k + 1
        for k, ends in enumerate(case.bus[case.branch[:, :2].astype(int) - 1, 6])
        if sorted(ends)[0] < 3 == sorted(ends)[1]
    ]
    outages = {"reference": [14], "unit": [46], "area": ties}
    text = "".join(f"{name},{k}\n" for name, each in outages.items() for k in each)
    words = "--outages", written(tmp_path / "t.csv", "scenario,branch\n" + text), "--voltages"
    out = batch(
        in_file(tmp_path, as_dict(case)),
        tmp_path / "out",
        *words,
        "--balance",
        "interchange",
        "--schedule",
        path,
    )
    for ours, branches in zip(voltages(out, case), outages.values(), strict=True):
        left = as_dict(what_is_left(changed(case, branches))[0])
        buses = tieflow.solve(left, balance="interchange", schedule=schedule, tol=1e-10).buses
        vm = dict(zip(buses["bus"], np.where(buses["type"] == 4, np.nan, buses["vm"]), strict=True))
        np.testing.assert_allclose(np.abs(ours), [vm[each] for each in range(1, 40)], atol=1e-6)
    assert float(rows(out)[2]["shortfall_mw"]) == 500


@pytest.mark.parametrize("seed", range(2))
def test_a_unit_that_is_cut_off_from_the_bus_that_it_regulates_holds_its_own(tmp_path, seed):
    random = np.random.default_rng(seed)
    whole = grids.with_load_models(grids.with_regulators(tables("case39"), random, 1), random)
    whole = grids.in_random_areas(whole, random, 4)
    case, base = case_from_dict(whole), tieflow.solve(whole, regions=1).buses["vm"]
    out = batch(in_file(tmp_path, whole), tmp_path / "out", "--outages", "all", "--voltages")
    found = zip(rows(out), voltages(out, case), single_outages(case)[1], strict=True)
    for row, ours, scenario in (each for each in found if each[0]["status"] != "diverged"):
        if row["status"] == "converged" and row["scenario"] not in ("14", "20"):
            continue
        left, regulation = what_is_left(scenario)[0], whole["gen_regulation"].copy()
        for unit, (bus, target) in enumerate(
            zip(left.gen[:, 0].astype(int), regulation[:, 0].astype(int), strict=True)
        ):
            if target and not connected_to(left, bus - 1)[target - 1]:
                regulation[unit], left.gen[unit, Gen.VM] = 0, base[bus - 1]
        assert_as_solved(
            ours, as_dict(left, {"gen_regulation": regulation, "bus_zip": whole["bus_zip"]})
        )
    assert summary(out)["counts"]["islanded"] >= 9


def test_a_transformer_of_three_windings_goes_out_whole_and_half_a_dc_link_is_not_solved(tmp_path):
    grid = written(tmp_path / "grid.raw", RICH)
    text = (
        "scenario,branch,bus\nby id,2-6-7-1,\nby name,auto,\nconverter,,3\nwinding,2-6-7-1 "
        "winding 3,\n"
    )
    out = batch(grid, tmp_path / "out", "--outages", written(tmp_path / "t.csv", text))
    by_id, by_name, converter, winding = rows(out)
    assert list(by_id.values())[1:] == list(by_name.values())[1:]
    assert (by_id["lost_buses"], by_id["lost_load_mw"], winding["lost_load_mw"]) == (
        "2",
        "100.0",
        "10.0",
    )
    assert (converter["status"], converter["vm_min"], converter["lost_buses"]) == (
        "islanded",
        "",
        "1",
    )
    assert summary(out)["unsolved"]["islanded"] == ["converter"]


@pytest.mark.parametrize("options", ["", "--local-step newton"])
def test_each_outage_in_each_step(tmp_path, options):
    base, factors = case_named("case30"), {"low": 0.8, "too high": 30, "high": 1.1}
    steps = "step,load_factor,bus,pg_mw\n" + "".join(
        f"{name},{each},,\n{name},,22,30\n" for name, each in factors.items()
    )
    outages = "scenario,branch,generator\nline,10,\nradial,34,\nunit,,3\n"
    words = (
        "--profile",
        written(tmp_path / "p.csv", steps),
        "--outages",
        written(tmp_path / "o.csv", outages),
    )
    out = batch("case30", tmp_path / "out", *words, "--voltages", *options.split())
    cases = [
        changed(scaled(base, each, 1), *outage)
        for each in factors.values()
        for outage in (([10], []), ([34], []), ([], [3]))
    ]
    for case in cases:
        case.gen[2, Gen.P_MW] = 30
    assert_matches(out, cases)
    last = rows(out)[-1]
    assert (last["scenario"], last["step"], last["outage"], last["lost_generation_mw"]) == (
        "high / unit",
        "high",
        "unit",
        "30.0",
    )
    assert float(rows(out)[1]["lost_load_mw"]) == pytest.approx(0.8 * 3.5)
    (violation,) = (
        each
        for each in table(out / "violations/area-1.csv")
        if (each["scenario"], each["branch"]) == ("high / radial", "10")
    )
    intact = scaled(base, 1.1, 1)
    intact.gen[2, Gen.P_MW] = 30
    flows = tieflow.solve(as_dict(intact), regions=1).branches
    assert float(violation["base_value"]) == pytest.approx(32 * flows["loading"][9], abs=1e-4)
    assert summary(out)["taken_out"]["high / line"] == "branch 10 (6-8)"


def test_a_violation_that_grows_or_moves_is_worse_and_the_rating_is_the_chosen_one(tmp_path):
    case = case_named("case30")
    case.branch[:, Branch.RATE_A + 1] = 1.2 * case.branch[:, Branch.RATE_A]
    case.branch[28, Branch.RATE_A + 1] = 0
    path = in_file(tmp_path, as_dict(case))
    found = {row["scenario"]: row for row in rows(batch(path, tmp_path / "a", "--outages", "all"))}
    # Branch 10 is overloaded already. Without 40 that grows, and without itself it moves to 40.
    counts = [(found[each]["overloads"], found[each]["worse_violations"]) for each in ("13", "40")]
    assert counts == [("1", "0"), ("1", "1")]
    moved = [row for row in table(tmp_path / "a/violations/area-1.csv") if row["scenario"] == "10"]
    assert [(row["branch"], row["worse"]) for row in moved if row["branch"]] == [
        ("40", "1"),
        ("41", "1"),
    ]
    out = batch(path, tmp_path / "b", "--outages", "all", "--rating", "b")
    worst = {
        each["element"]: (each["scenario"], each["limit"]) for each in summary(out)["worst_by_line"]
    }
    assert worst == {
        "branch 40 (8-28)": ("10", 38.4),
        "branch 10 (6-8)": ("40", 38.4),
        "branch 29 (21-22)": worst["branch 29 (21-22)"],
    }
    assert worst["branch 29 (21-22)"] == ("28", 32)
    assert summary(out)["base_case"]["overloads"] == 1
    assert "no rating B" in summary(out)["warnings"][0]


def test_lanes_give_the_bits_of_one_solver(tmp_path, monkeypatch):
    from coordinator.batch import blocks

    words = "--outages", "all", "--voltages", "--q-limits", "--balance", "shared"
    alone, lanes = contents(batch("case30", tmp_path / "a", *words)), blocks.Lanes
    monkeypatch.setattr(blocks, "Lanes", lambda session, _: lanes(session, 7))
    assert contents(batch("case30", tmp_path / "b", *words)) == alone
