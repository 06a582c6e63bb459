"""What users stored or wrote with a release keeps working. See tests/data/released/make.sh."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import launch
from agents.formats.matpower import read_case
from tests.batch.running import batch, contents, region_voltages, rows, summary, table
from tests.grids.reference import assert_same_tables, command
from tests.trial.parties import EXAMPLE, assert_right, tieflow

RELEASED = Path(__file__).parent / "data" / "released"


def assert_has(found, expected, place=""):
    """All that was there before is there still, and equal."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_has(found[key], value, f"{place}/{key}")
    elif isinstance(expected, list):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_has(*pair, f"{place}/{number}")
    else:
        assert found == pytest.approx(expected, abs=2e-6), place


def cells(table_rows):
    def number(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [{key: number(cell) for key, cell in row.items()} for row in table_rows]


def test_a_program_finds_what_it_found():
    environment = os.environ | {"PYTHONPATH": str(RELEASED.parents[2])}
    output = subprocess.check_output([sys.executable, "program.py"], cwd=RELEASED, env=environment)
    assert_has(json.loads(output), json.loads((RELEASED / "program.json").read_text()))


def test_a_split_merges_to_its_case(tmp_path, small_cases):
    command("merge", RELEASED / "split", "--out", tmp_path / "whole.m")
    assert_same_tables(read_case(tmp_path / "whole.m"), read_case(small_cases / "awkward_names.m"))


def test_prepared_region_files_solve():
    for result in launch.solve(RELEASED / "prepared").regions.values():
        assert_right(result)


def test_results_export_as_they_did_and_make_a_report(tmp_path):
    command("export", RELEASED / "results", "--out", tmp_path)
    for old in (RELEASED / "tables").iterdir():
        lines = zip(
            *(path.read_text().splitlines() for path in (tmp_path / old.name, old)), strict=True
        )
        assert all(new.startswith(f"{before},") for new, before in lines)
    command("report", RELEASED / "results", "--out", tmp_path / "report.html")
    assert "Converged" in (tmp_path / "report.html").read_text()


def test_an_audit_log_passes(capsys):
    assert not tieflow("audit", RELEASED / "audit" / "south.jsonl", "--ties", EXAMPLE / "ties.csv")
    assert "NOT PERMITTED" not in capsys.readouterr().out


def test_a_finished_batch_stays_as_it_is(tmp_path):
    out = shutil.copytree(RELEASED / "finished-batch", tmp_path / "out")
    command("report", out, "--out", tmp_path / "report.html")
    before = contents(out)
    del before["summary.json"]["grid"]  # the path that it was given by
    assert_has(contents(batch(EXAMPLE, out, "--outages", "all", "--voltages", "--resume")), before)
    assert summary(out)["last_run"]["scenarios"] == 0


def test_a_killed_batch_resumes(tmp_path, small_cases):
    out = shutil.copytree(RELEASED / "killed-batch", tmp_path / "out")
    before, words = rows(out), ("--profile", RELEASED / "profile.csv", "--voltages", "--resume")
    for folder in (out, whole := tmp_path / "whole"):
        batch(small_cases / "two_areas.m", folder, *words)
    assert rows(out)[:48] == before
    assert summary(out)["last_run"]["scenarios"] == 48
    for row in (expected := cells(rows(out))):
        del row["iterations"]
    assert_has(cells(rows(whole)), expected)
    for name in ("area-1", "area-2"):
        voltages = (region_voltages(each / "voltages" / f"{name}.h5")[1] for each in (out, whole))
        assert_allclose(*voltages, rtol=0, atol=1e-8)
        violations = (cells(table(each / "violations" / f"{name}.csv")) for each in (whole, out))
        assert_has(*violations)
