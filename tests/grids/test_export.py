import csv
import json

import numpy as np
import pytest

import launch
from agents.formats.matpower import case_from_dict, read_case
from agents.formats.matpower.case import Bus, Gen
from common.errors import InputError, NotConvergedError
from launch.output.tables import write_tables
from launch.report.findings import tie_flows
from tests.grids.reference import assert_same, command, newton, regions_of


@pytest.fixture
def results(tmp_path, rich_case):
    launch.solve(rich_case, out=tmp_path / "results")
    return tmp_path / "results"


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_solved_case_has_the_solution_and_all_other_fields(results, rich_case, tmp_path, suffix):
    command("export", results, "--out", tmp_path / f"solved{suffix}")
    case, original = read_case(tmp_path / f"solved{suffix}"), case_from_dict(rich_case)
    expected = newton(original)
    for name in ("bus", "gen", "branch"):
        np.testing.assert_allclose(getattr(case, name), expected[name], atol=1e-6)
    assert_same(case.extras, original.extras)


def test_tables_list_every_element_once(results, rich_case, tmp_path):
    command("export", results, "--out", tmp_path / "tables")
    expected = newton(case_from_dict(rich_case))
    buses = sorted(table(tmp_path / "tables/buses.csv"), key=lambda row: int(row["bus"]))
    assert [float(row["vm"]) for row in buses] == pytest.approx(expected["bus"][:, Bus.VM])
    assert (buses[29]["region"], buses[29]["name"]) == ("area-3", "Bus '30' Süd")
    generators = table(tmp_path / "tables/generators.csv")
    branches = table(tmp_path / "tables/branches.csv") + table(tmp_path / "tables/tie_flows.csv")
    for rows, column, values in (
        (generators, "q_mvar", expected["gen"][:, Gen.Q_MVAR]),
        (branches, "p_to_mw", expected["branch"][:, 15]),
    ):
        rows.sort(key=lambda row: int(row["row"]))
        assert [float(row[column]) for row in rows] == pytest.approx(values, abs=1e-6)
    with pytest.raises(InputError, match="--overwrite"):
        command("export", results, "--out", tmp_path / "tables")


def test_one_regions_file_gives_tables_but_no_case(results, tmp_path):
    command("export", results / "regions/area-2.h5", "--out", tmp_path / "tables")
    assert {row["region"] for row in table(tmp_path / "tables/buses.csv")} == {"area-2"}
    assert len(table(tmp_path / "tables/tie_flows.csv")) == len(regions_of("case30")[1].ties)
    with pytest.raises(InputError, match="holds one region, and a case needs all"):
        command("export", results / "regions/area-2.h5", "--out", tmp_path / "solved.m")


@pytest.mark.parametrize("out", ["tables", "solved.m"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"converged": False}, "did not converge"),
        ({"run": "another"}, "area-1.h5 is from another run"),
        ({"format_version": 99}, "Upgrade tieflow"),
        ({"per_region": [{"name": "area-4"}]}, "area-4.h5 is missing"),
        ({"per_region": 3}, "summary.json is damaged"),
    ],
)
def test_doubtful_results_are_refused(results, tmp_path, fault, message, out):
    summary = json.loads((results / "summary.json").read_text())
    (results / "summary.json").write_text(json.dumps(summary | fault))
    with pytest.raises(InputError, match=message):
        command("export", results, "--out", tmp_path / out)
    assert not (tmp_path / out).exists()


@pytest.mark.parametrize("source", ["", "regions/area-1.h5"])
def test_unconverged_results_are_refused(tmp_path, source):
    with pytest.raises(NotConvergedError):
        launch.solve("case30", out=tmp_path / "results", max_iterations=1)
    with pytest.raises(InputError, match="did not converge"):
        command("export", tmp_path / "results" / source, "--out", tmp_path / "tables")


def test_a_folder_without_its_summary_is_refused(results, tmp_path):
    (results / "summary.json").unlink()
    with pytest.raises(InputError, match="holds no finished run"):
        command("export", results, "--out", tmp_path / "tables")


def test_each_tie_is_listed_once_where_operators_number_their_own(tmp_path):
    results = list(launch.solve("mesh-53").regions.values())
    for result in results:
        result.region.ties.row[:] = np.arange(len(result.region.ties)) + 1
    write_tables(results, tmp_path)
    ends = {(row["from_region"], row["from_bus"]) for row in table(tmp_path / "tie_flows.csv")}
    assert len(ends) == len(table(tmp_path / "tie_flows.csv")) == len(tie_flows(results)) == 5
