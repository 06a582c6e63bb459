"""Whole, partial, unconverged and damaged results."""

import json
import shutil
import sys

import numpy as np
import pytest

import launch
from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Branch, Bus
from common.errors import InputError, NotConvergedError
from launch.cli import main
from tests.grids.reference import command
from tests.report.reading import drawn, report, sections, tables, text


def case30_tables():
    case = read_case(locate_case("case30"))
    return {"baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}


def test_a_regions_file_shows_that_region_alone(case30, tmp_path):
    page = report(case30 / "regions/area-2.h5", tmp_path)
    assert sections(page) == ["regions", "voltages", "loading", "convergence"]
    for section in ("regions", "voltages", "loading"):
        assert {row["Region"] for row in tables(page, section)[0]} == {"area-2"}
    assert {"area-1", "area-3"} <= set(drawn(page, "Graph of regions", "title"))
    summary = json.loads((case30 / "summary.json").read_text())
    assert len(tables(page, "convergence")[0]) == summary["iterations"]


def test_both_operators_see_the_overload_of_their_tie(tmp_path):
    grid = case30_tables()
    branch = grid["branch"]
    branch[:, Branch.RATE_A] = np.where((branch[:, :2] == (4, 12)).all(axis=1), 1, 0)
    launch.solve(grid, out=tmp_path / "results", start="flat")
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    (tmp_path / "results/summary.json").unlink()
    for source in ("regions/area-1.h5", "regions/area-2.h5", ""):
        page = report(tmp_path / "results" / source, tmp_path)
        assert sum(int(row["Overloads"]) for row in tables(page, "regions")[0]) == 1
        assert len(tables(page, "convergence")[0]) == summary["iterations"]


@pytest.mark.parametrize(("with_summary", "inside"), [(True, ""), (False, ""), (False, "regions")])
def test_a_folder_with_some_regions_says_so(results, tmp_path, with_summary, inside):
    (results / "regions/area-1.h5").rename(results / "regions/._area-1.h5")
    if not with_summary:
        (results / "summary.json").unlink()
    page = report(results / inside, tmp_path)
    assert "2 " in text(page.find(".//p[@class='banner note']"))
    assert len(tables(page, "regions")[0]) == 2 + with_summary
    assert [label for label in drawn(page, "Voltages") if "area" in label] == ["area-2", "area-3"]
    assert ("time-and-traffic" in sections(page)) == with_summary


def test_the_coordinators_folder_shows_totals(results, tmp_path):
    shutil.rmtree(results / "regions")
    page = report(results, tmp_path)
    assert sections(page) == ["regions", "convergence", "time-and-traffic"]
    assert {"area-1", "area-2", "area-3"} <= set(drawn(page, "Net exports"))


@pytest.mark.parametrize(("load", "iterations"), [(1, 1), (20, 50), (1e200, 50)])
def test_a_run_that_did_not_converge_shows_no_solution(tmp_path, capsys, load, iterations):
    grid = case30_tables()
    grid["bus"][:, Bus.PD_MW] *= load
    with pytest.raises(NotConvergedError):
        launch.solve(grid, out=tmp_path / "results", max_iterations=iterations)
    for source in ("results", "results/regions/area-1.h5"):
        page = report(tmp_path / source, tmp_path)
        assert text(page.find(".//p[@class='banner bad']")).startswith("Did not converge.")
        assert set(sections(page)) - {"time-and-traffic"} == {"convergence"}
        assert page.find(".//dl") is None
        assert "did not converge" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"format_version": 99}, "Upgrade tieflow"),
        ({"run": "another"}, "area-1.h5 is from another run"),
        ({"converged": "yes"}, "does not say whether the run converged"),
        ({"seconds": {}}, r"summary.json is damaged \(seconds.solve is missing"),
        ({"history": [3]}, r"history\[0\] is not the kind of value"),
        ({"max_mismatch": float("nan")}, "max_mismatch is not the kind of value"),
    ],
)
def test_a_doubtful_summary_is_refused(results, tmp_path, fault, message):
    summary = json.loads((results / "summary.json").read_text())
    (results / "summary.json").write_text(json.dumps(summary | fault))
    with pytest.raises(InputError, match=message):
        report(results, tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_region_files_that_do_not_belong_together_are_refused(results, tmp_path):
    (results / "summary.json").unlink()
    shutil.copy(results / "regions/area-1.h5", results / "regions/copy.h5")
    with pytest.raises(InputError, match="both hold the region area-1"):
        report(results, tmp_path)
    launch.solve("case30", out=tmp_path / "other")
    shutil.copy(tmp_path / "other/regions/area-2.h5", results / "regions")
    with pytest.raises(InputError, match=r"area-2\.h5 is from another run"):
        report(results, tmp_path)


def test_what_is_not_results_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        report(tmp_path, tmp_path)
    command("split", "case30", "--out", tmp_path / "split")
    with pytest.raises(InputError, match="a split grid, not results"):
        report(tmp_path / "split", tmp_path)


def test_no_file_is_replaced_unasked(case30, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        command("report", case30, "--out", tmp_path / "mine.html")
    with pytest.raises(InputError, match=r"End its name in \.html"):
        command("report", case30, "--out", tmp_path / "summary.json", "--overwrite")
    assert (tmp_path / "mine.html").read_text() == "mine"


@pytest.mark.parametrize("name", ["report", "reproduce"])
def test_missing_matplotlib_gets_a_message(case30, tmp_path, monkeypatch, capsys, name):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main([name, str(case30), "--out", str(tmp_path / "report.html")]) == 2
    assert 'pip install ".[report]"' in capsys.readouterr().err
