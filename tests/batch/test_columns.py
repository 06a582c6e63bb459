"""No column of a table is left out in silence, and a batch warns as a solve does."""

import builtins
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from agents.formats.matpower import write_case
from agents.formats.matpower.case import Branch, Bus, Gen
from agents.model import BusType
from common.errors import InputError
from launch.grids.ties import read_ties
from tests.batch.reference import assert_matches, case_named, changed
from tests.batch.running import batch, contents, rows, summary, written

DATA = Path(__file__).parents[1] / "data"


def test_a_generator_column_by_its_short_name(tmp_path, field_cases):
    batch("case30", tmp_path, "--outages", field_cases / "gen_column.csv", "--voltages")
    assert_matches(tmp_path, [changed(case_named("case30"), [29], [3])])
    assert summary(tmp_path)["warnings"] == []


@pytest.mark.parametrize(
    ("kind", "plain", "respelt"),
    [
        ("outages", "scenario,branch,generator\na,29,3", "Contingency;Line;Unit\na;29;3"),
        ("profile", "step,bus,pd_mw,qd_mvar\n1,8,40,9", "Time,Bus ID,Pd,QD\n1,8,40,9"),
        ("profile", "step,bus,pg_mw\n1,2,40", "hour,node,Pg (MW)\n1,2,40"),
        (
            "profile",
            "step,load_factor,gen_factor\n1,1.1,1",
            "snapshot,LoadScale,gen_scale\n1,1.1,1",
        ),
    ],
)
def test_usual_spellings(tmp_path, kind, plain, respelt):
    one, other = (
        rows(batch("case30", tmp_path / name, f"--{kind}", written(tmp_path / "t.csv", text)))
        for name, text in (("a", plain), ("b", respelt))
    )
    assert one == other


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (
            "profile",
            "step,zone,bus,load_factor\n1,1,8,1.1\n1,1,,1.1",
            "line 3: '1' in column 'zone'",
        ),
        ("profile", "step,bus_name,load_factor\n1,Roanoke,1.1", "'bus_name'"),
        ("profile", "step,load_factor,WindScale\n1,1.1,0.5", "'WindScale'"),
        ("profile", "step,bus,pd_mw,Q [MVAr]\n1,8,40,9", r"'Q \[MVAr\]'"),
        ("profile", "step,load_factor,7,8\n1,1,20,30", "column '7'"),
        ("outages", "scenario,branch,branch2\na,1,2", "'branch2'"),
        ("outages", "scenario,branch,bus\na,1,7", "'bus'"),
        ("outages", "scenario,branch,status\na,1,1", "'status'"),
        ("outages", "scenario,generator,unit\na,2,3", "'unit'"),
        ("outages", "scenario,branch,gen_name\na,1,G3", "'gen_name'"),
    ],
)
def test_a_column_that_should_change_the_answer_is_refused(
    tmp_path, field_cases, kind, text, message
):
    path = written(tmp_path / "t.csv", text) if "\n" in text else field_cases / text
    with pytest.raises(InputError, match=message):
        batch("case30", tmp_path / "out", f"--{kind}", path)
    assert not (tmp_path / "out" / "scenarios.csv").exists()


@pytest.mark.parametrize(
    ("kind", "text", "names"),
    [
        (
            "profile",
            ",step,date,load_factor,tap\n0,1,May,1.1,",
            "1 (no name), 'date' and 'tap' are",
        ),
        ("profile", "step,bus,zone,bus_name,pd_mw\n1,8,1,Reusens,40", "'zone' and 'bus_name' are"),
        ("outages", "scenario,branch,from_name,to_name\na,1,A,B", "'from_name' and 'to_name' are"),
        ("outages", "scenario,branch,load note\na,1,heavy", "'load note' is"),
    ],
)
def test_any_other_is_named_once(tmp_path, capsys, kind, text, names):
    out = batch("case30", tmp_path / "out", f"--{kind}", written(tmp_path / "t.csv", text))
    (warning,) = summary(out)["warnings"]
    assert f"{names} not read" in warning
    assert capsys.readouterr().err.count(warning) == 1


def test_a_tie_tables_columns(tmp_path):
    header = "from_region,f_bus,to_region,t_bus,br_r,br_x,br_b,tap,shift,in_service,rating"
    path = written(tmp_path / "t.csv", f"{header}\na,1,b,2,0.1,0.2,0.3,1.1,5,no,80\n")
    ties = read_ties(path, None, 100).boundary
    assert [*ties.parameters[0], *ties.closed, *ties.rate_mva] == [0.1, 0.2, 0.3, 1.1, 5, False, 80]
    with pytest.raises(InputError, match="line 2: '2' in column 'parallel'"):
        read_ties(written(path, f"{header},parallel\na,1,b,2,0,1,0,0,0,1,0,2\n"), None, 100)


def test_a_batch_warns_of_its_base_case(tmp_path, capsys):
    case = changed(case_named("case_RTS_GMLC"))
    case.bus[0, Bus.TYPE] = BusType.REFERENCE
    case.gen[0, Gen.VM] = 1.01
    write_case(case, tmp_path / "c.m")
    listed = written(tmp_path / "t.csv", "scenario,branch\na,1\n")
    out = batch(tmp_path / "c.m", tmp_path / "out", "--outages", listed, "--json")
    warnings, printed = " ".join(summary(out)["warnings"]), capsys.readouterr().err
    for words in ("DC lines (1)", "buses 101 and 113 are reference", "bus 101 have different"):
        assert words in warnings
        assert words in printed


def test_a_scenario_that_has_only_an_implausible_solution(tmp_path):
    """Without the direct branch, 170 MW would have to turn a resistive line by 45°."""
    case = changed(case_named("case9"))
    bus, gen, branch = case.bus[:2], case.gen[:2], case.branch[:2]
    branch[:, : Branch.B + 1] = [[1, 2, 0, 0.05, 0], [1, 2, 0.3, 0.1, 0]]
    write_case(type(case)("", 100.0, bus, gen, branch), tmp_path / "c.m")
    out = batch(tmp_path / "c.m", tmp_path / "out", "--outages", "all")
    assert [row["status"] for row in rows(out)] == ["implausible", "converged"]
    assert summary(out)["unsolved"]["implausible"] == ["1"]


@pytest.mark.parametrize("regions", ["area", 1, 2, 3, 7])
def test_all_outages_do_not_depend_on_the_split(tmp_path, small_cases, regions):
    path = small_cases / "isolated_bus.m"
    batch(path, tmp_path, "--regions", regions, "--outages", "all")
    closed = np.flatnonzero(case_named(path).branch[:, Branch.STATUS]) + 1
    assert [row["scenario"] for row in rows(tmp_path)] == list(map(str, closed))


def test_a_batch_of_format_1_without_its_dead_tie_resumes(tmp_path, small_cases):
    out = shutil.copytree(DATA / "format-1" / "batch-without-dead-tie", tmp_path / "out")
    before = rows(out)
    words = "--regions", 7, "--outages", "all", "--resume"
    assert rows(batch(small_cases / "isolated_bus.m", out, *words)) == before
    assert len(before) == json.loads((out / "batch.json").read_text())["scenarios"] == 7


def test_the_locked_table_is_opened_once(tmp_path, monkeypatch):
    """Under SMB, flock is mandatory, and shuts out the holder's own other descriptors."""
    opened, real = [], io.open

    def spy(file, *arguments, **keywords):
        opened.append(file)
        return real(file, *arguments, **keywords)

    expected = contents(batch("case9", tmp_path / "a", "--outages", "all"))
    for module in (io, builtins):
        monkeypatch.setattr(module, "open", spy)
    out = batch("case9", tmp_path / "b", "--outages", "all")
    names = [os.fspath(file) for file in opened if not isinstance(file, int)]
    assert names.count(str(out / "scenarios.csv")) == 1
    assert contents(out) == expected
