import h5py
import numpy as np
import pytest

from agents.formats.matpower import write_case
from agents.formats.matpower.case import Branch, Bus
from launch.grids import merged_rows
from tests.batch.reference import (
    assert_matches,
    assert_row_matches,
    case_named,
    changed,
    loadings,
    single_outages,
    solved_remainder,
    within_limits,
)
from tests.batch.running import (
    EXAMPLES,
    batch,
    rows,
    study_voltages,
    summary,
    table,
    voltages,
    written,
)
from tests.grids.reference import command, merge_regions, regions_of
from tests.marks import slow


@pytest.mark.parametrize("name", ["case118", slow("case_ACTIVSg500"), slow("case_ACTIVSg2000")])
def test_every_single_outage_matches_a_solve_of_what_is_left(tmp_path, name):
    case = case_named(name)
    numbers = np.flatnonzero(case.branch[:, Branch.STATUS]) + 1
    # By chance, many an island spans regions.
    owners = np.random.default_rng(0).integers(3, size=len(case.bus))
    lines = (f"{bus:.0f},r{owner}\n" for bus, owner in zip(case.bus[:, 0], owners, strict=True))
    scattered = written(tmp_path / "regions.csv", "bus,region\n" + "".join(lines))
    found = []
    for at, regions in enumerate((1, 5, scattered)):
        out = batch(
            name, tmp_path / str(at), "--regions", regions, "--outages", "all", "--voltages"
        )
        assert [row["scenario"] for row in rows(out)] == list(map(str, numbers))
        found.append(zip(rows(out), voltages(out, case), strict=True))
    for number, *of_splits in zip(numbers, *found, strict=True):
        expected = _, left, *_ = solved_remainder(changed(case, [number]))
        dark = left.bus[left.bus[:, Bus.TYPE] == 4]
        units = case.gen[np.isin(case.gen[:, 0], dark[:, 0]) & (case.gen[:, 7] > 0)]
        for row, ours in of_splits:
            assert_row_matches(row, ours, *expected)
            lost = [float(row[f"lost_{key}"]) for key in ("buses", "load_mw", "generation_mw")]
            assert lost == pytest.approx([len(dark), dark[:, 2].sum(), units[:, 1].sum()])


@pytest.mark.parametrize(
    "name",
    [
        "area_in_pieces",
        "isolated_bus",
        "parallel_ties",
        "scattered_numbers",
        "tie_at_slack_and_pv",
        "tie_with_shift",
        "two_islands",
    ],
)
def test_corners_of_the_format(tmp_path, small_cases, name):
    path = small_cases / f"{name}.m"
    batch(path, tmp_path, "--outages", "all", "--voltages")
    assert_matches(tmp_path, single_outages(case_named(path))[1])


@pytest.mark.parametrize(
    "options",
    [
        "--local-step regularized",
        "--local-step newton",
        "--model original",
        "--exchange full",
        "--start flat",
        "--regions 1",
    ],
)
def test_solver_options_and_a_scenario_that_diverges(tmp_path, options):
    case = case_named("case14")
    case.bus[:, [Bus.PD_MW, Bus.QD_MVAR]] *= 1.5
    command_line = ("--regions", 3, "--outages", "all", "--voltages", *options.split())
    write_case(case, tmp_path / "heavy.m")
    out = batch(tmp_path / "heavy.m", tmp_path / "out", *command_line)
    assert_matches(out, single_outages(case)[1])
    assert summary(out)["unsolved"] == {"diverged": ["1"], "islanded": []}


def test_named_scenarios_of_branches_ties_and_generators(tmp_path):
    extra = "reference unit,,1\nline 1-2 again,1,\nunit at bus 22,41,\n"
    path = written(tmp_path / "list.csv", (EXAMPLES / "outages.csv").read_text() + extra)
    out = batch("case30", tmp_path / "out", "--outages", path, "--voltages")
    outages = [([1], []), ([11], []), ([8, 9], []), ([41], [3]), ([29], [3]), ([], [1]), ([1], [])]
    assert_matches(out, [changed(case_named("case30"), *each) for each in outages])
    found = rows(out)
    assert (found[5]["scenario"], found[5]["status"]) == ("reference unit", "islanded")
    assert list(found[0].values())[1:] == list(found[6].values())[1:]


def test_the_next_generator_of_a_bus_sets_its_voltage(tmp_path, small_cases):
    path = small_cases / "shared_generator_bus.m"
    case = case_named(path)
    numbers = range(1, len(case.gen) + 1)
    listed = "scenario,generator\n" + "".join(f"{each},{each}\n" for each in numbers)
    out = tmp_path / "out"
    batch(path, out, "--outages", written(tmp_path / "list.csv", listed), "--voltages")
    assert_matches(out, [changed(case, generators=[each]) for each in numbers])


def test_reactive_limits_are_found_anew_in_each_scenario(tmp_path):
    listed = "scenario,branch,generator\n" + "".join(
        f"{each},{4 * each},{each if each % 2 else ''}\n" for each in range(1, 28)
    )
    path, case = written(tmp_path / "list.csv", listed), case_named("case118")
    out = tmp_path / "out"
    batch("case118", out, "--regions", 3, "--outages", path, "--voltages", "--q-limits")
    cases = [changed(case, [4 * each], [each] * (each % 2)) for each in range(1, 28)]
    assert_matches(out, cases, within_limits)
    base = within_limits(case)["branch"]
    assert summary(out)["base_case"]["loss_mw"] == pytest.approx(base[:, [13, 15]].sum(), abs=1e-5)


def test_each_violation_is_listed_once_by_its_region(tmp_path):
    batch("case30", tmp_path, "--outages", "all", "--voltages")
    case = case_named("case30")
    numbers, cases = single_outages(case)
    area = {bus: f"area-{area:.0f}" for bus, area in case.bus[:, [Bus.ID, Bus.AREA]]}
    expected = {}
    for number, solved in zip(numbers, assert_matches(tmp_path, cases), strict=True):
        if solved is None:
            continue
        live = solved["bus"][solved["bus"][:, Bus.TYPE] != 4]
        for bus, vm, upper, lower in live[:, [Bus.ID, Bus.VM, Bus.VM_MAX, Bus.VM_MIN]]:
            if not lower <= vm <= upper:
                kind = "low_voltage" if vm < lower else "high_voltage"
                expected[area[bus], number, kind, bus] = vm, vm.clip(lower, upper)
        for row, loading in enumerate(loadings(solved)):
            if loading > 1:
                start, rate = case.branch[row, [Branch.FROM_BUS, Branch.RATE_A]]
                expected[area[start], number, "overload", row + 1] = loading * rate, rate
    listed = [
        (
            (path.stem, int(row["scenario"]), row["violation"], int(row["bus"] or row["branch"])),
            (float(row["value"]), float(row["limit"])),
        )
        for path in tmp_path.glob("violations/*.csv")
        for row in table(path)
    ]
    assert sorted(key for key, _ in listed) == sorted(expected)
    assert {key[2] for key in expected} == {"low_voltage", "overload"}
    for key, values in listed:
        assert values == pytest.approx(expected[key], abs=1e-5)
    counts = (row[key] for row in rows(tmp_path) for key in ("voltage_violations", "overloads"))
    assert sum(int(count or 0) for count in counts) == len(expected)


def test_all_outages_of_a_study_have_its_regions_and_ties_in_their_names(tmp_path):
    batch(EXAMPLES, tmp_path, "--outages", "all", "--voltages")
    names = [row["scenario"] for row in rows(tmp_path)]
    assert names == [
        *(f"north/branch-{row}" for row in range(1, 42)),
        *(f"south/branch-{row}" for row in range(1, 10)),
        *("tie-1", "tie-2"),
    ]
    cases = single_outages(merge_regions(regions_of(EXAMPLES)))[1]
    assert_matches(tmp_path, cases, voltages=study_voltages(tmp_path))
    with h5py.File(tmp_path / "voltages" / "south.h5") as file:
        assert file["scenario"].asstr()[:].tolist() == names
        assert (file.attrs["kind"], file.attrs["format_version"]) == (b"tieflow voltages", 1)


def test_the_regions_own_lists_are_joined_by_name(tmp_path):
    batch(EXAMPLES, tmp_path, "--outages", "study", "--voltages")
    names = [row["scenario"] for row in rows(tmp_path)]
    assert names == ["line 2-6", "west tie", "storm", "unit 3", "both ties"]
    regions = regions_of(EXAMPLES)
    north, south = merged_rows(regions)
    outages = [
        (north.branch[[5]], []),
        (north.tie[[0]], []),
        ([north.branch[0], south.branch[4]], north.gen[[1]]),
        ([], south.gen[[2]]),
        (south.tie, []),
    ]
    cases = [changed(merge_regions(regions), *(np.add(each, 1) for each in two)) for two in outages]
    assert_matches(tmp_path, cases, voltages=study_voltages(tmp_path))


def test_a_split_folder_keeps_the_row_numbers_of_its_case(tmp_path):
    command("split", "case30", "--out", tmp_path / "parts")
    for grid, out in (("case30", "whole"), (tmp_path / "parts", "split")):
        batch(grid, tmp_path / out, "--outages", "all")
    assert rows(tmp_path / "split") == rows(tmp_path / "whole")


def test_the_summary_ranks_the_worst(tmp_path, capsys):
    batch("case30", tmp_path, "--outages", "all")
    solved = [row for row in rows(tmp_path) if row["vm_min"]]
    worst = summary(tmp_path)["worst"]
    for ranking, sign in (("vm_min", 1), ("max_loading", -1)):
        figures = {row["scenario"]: float(row[ranking]) for row in solved}
        expected = sorted(figures.values(), key=lambda figure: sign * figure)[:10]
        ranked = [figures[row["scenario"]] for row in worst[ranking]]
        assert ranked == pytest.approx(expected, abs=1e-7)  # closer ones keep their order
    printed = capsys.readouterr().out
    assert "41 scenarios: 38 converged, 0 diverged, 3 islanded." in printed
    assert f"Lowest voltage\n  branch {worst['vm_min'][0]['scenario']} " in printed
