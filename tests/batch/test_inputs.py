import shutil

import pytest

import launch
from common.errors import InputError, NotConvergedError
from tests.batch.running import EXAMPLES, batch, contents, rows, summary, written
from tests.grids.reference import command


@pytest.mark.parametrize(
    ("grid", "kind", "text", "message"),
    [
        ("case30", "outages", "scenario,branch\na,42\n", "line 2: the grid has no branch 42"),
        ("case30", "outages", "scenario,branch\na,0\n", "line 2: the grid has no branch 0"),
        ("case30", "outages", "scenario,generator\na,1\nb,7\n", "line 3: .* no generator 7"),
        ("case30", "outages", "scenario,region,branch\na,area-2,1\n", "1 in region 'area-2'"),
        ("case30", "outages", "scenario,branch\na,1.5\n", "line 2: '1.5' .* not a whole number"),
        ("case30", "outages", "scenario,branch,note\na,,x\n", "line 2: .* takes nothing out"),
        ("case30", "outages", "scenario,branch\n,1\n", "line 2: column scenario is empty"),
        ("case30", "outages", 'scenario,branch\n"a\nb",1\n', "line 2: .* must be one line"),
        ("case30", "outages", "scenario,branch\n", "no row below its header"),
        ("case30", "outages", "branch\n1\n", "columns scenario"),
        (EXAMPLES, "outages", "scenario,branch\na,1\n", "north and south both have a branch 1"),
        (EXAMPLES, "outages", "scenario,tie\na,3\n", "line 2: the grid has no tie 3"),
        (EXAMPLES, "profile", "step,bus,pd_mw\n1,5,1\n", "north and south both have a bus 5"),
        ("case30", "profile", "step,bus,pd_mw\n1,31,5\n", "line 2: the grid has no bus 31"),
        ("case30", "profile", "step,region,load_factor\n1,x,1\n", "no region 'x'.* area-1, area-2"),
        ("case30", "profile", "step,qd_mvar\n1,5\n", "line 2: '5' in column qd_mvar needs a bus"),
        ("case30", "profile", "step,bus,pg_mw\n1,3,5\n", "line 2: .* no generator in service"),
        ("case30", "profile", "step,load_factor\n1,nan\n", "line 2: .* not a finite number"),
        ("case30", "profile", "step,load_factor\n1,1\n2,\n", "line 3: the row sets nothing"),
        ("case30", "profile", "step,load_factr\n1,1\n", "Did you mean load_factor"),
        ("case30", "profile", "step,load_factor\n2,1\n3,1\n2,1\n", "line 4: step '2' .* line 2"),
        ("case30", "profile", "step,bus,load_factor,pd_mw\n1,7,1,1\n", "has this value already"),
    ],
)
def test_a_bad_table_is_refused_by_line_before_any_result(tmp_path, grid, kind, text, message):
    path = written(tmp_path / "table.csv", text)
    with pytest.raises(InputError, match=message) as raised:
        batch(grid, tmp_path / "out", f"--{kind}", path)
    assert str(path) in str(raised.value)
    assert contents(tmp_path / "out") == {}


def test_names_that_only_look_alike_are_refused(tmp_path):
    path = written(tmp_path / "list.csv", "scenario,branch\nbig storm,1\nBig\u00a0storm,2\n")
    with pytest.raises(InputError, match="differ only in case or in how a character is encoded"):
        batch("case30", tmp_path / "out", "--outages", path)


def test_a_fault_far_down_a_long_file_has_its_own_line(tmp_path):
    lines = "".join(f"step number {step},0.9\n" for step in range(9000))
    path = written(tmp_path / "year.csv", f"A year\n\nstep,load_factor\n{lines}last,x\n")
    with pytest.raises(InputError, match="line 9004: 'x'"):
        batch("case30", tmp_path / "out", "--profile", path)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("outages", "scenario,branch\na,10\n", "line 2: .* region south, which has no branch 10"),
        ("outages", "scenario,region,branch\na,north,1\n", "no branch 1 in region 'north'"),
        ("profile", "step,gen_factor\nnight,1\n", "2 is 'noon' .* north, and missing .* south"),
        ("profile", None, "profile.csv: no such file"),
    ],
)
def test_a_fault_in_a_regions_own_file(tmp_path, file, text, message):
    study = shutil.copytree(EXAMPLES, tmp_path / "study")
    path = study / "south" / f"{file}.csv"
    written(path, text) if text else path.unlink()
    with pytest.raises(InputError, match=message):
        batch(study, tmp_path / "out", f"--{file}", "study")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--outages study", "case30 names none"),
        ("--profile all", "all: no such file"),
        ("--outages all --groups 2", "needs a rank for each group"),
        ("--outages all --groups 0", "whole number from 1"),
        ("--outages all --algorithm centralized", "A batch cannot go with"),
        ("--outages all --algorithm standard", "A batch cannot go with"),
    ],
)
def test_bad_usage(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        batch("case30", tmp_path, *words.split())


def test_a_base_case_without_a_solution(tmp_path):
    with pytest.raises(NotConvergedError, match="base case, which does not converge"):
        batch("case30", tmp_path, "--outages", "all", "--max-iterations", 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spreadsheets_way_of_saving_gives_the_same_results(tmp_path, encoding):
    text = (EXAMPLES / "profile.csv").read_text().replace("00:00", "März")
    batch("case30", tmp_path / "plain", "--profile", written(tmp_path / "plain.csv", text))
    saved = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").replace("step", "Step")
    (tmp_path / "saved.csv").write_bytes(saved.encode(encoding))
    batch("case30", tmp_path / "saved", "--profile", tmp_path / "saved.csv")
    assert rows(tmp_path / "saved") == rows(tmp_path / "plain")


def test_names_stay_text(tmp_path):
    path = written(tmp_path / "list.csv", 'scenario,branch\n=1+1,10\n"a, ""b""",1\n')
    out = batch("case30", tmp_path / "out", "--outages", path)
    assert [row["scenario"] for row in rows(out)] == ["'=1+1", 'a, "b"']
    assert "\n'=1+1,overload" in (out / "violations" / "area-1.csv").read_text()
    assert summary(out)["worst"]["max_loading"][0]["scenario"] == "=1+1"
    before = contents(out)
    assert contents(batch("case30", out, "--outages", path, "--resume")) == before


def test_a_folder_with_other_results_is_left_alone(tmp_path):
    written(tmp_path / "scenarios.csv", "scenario,branch\nmine,1\n")
    for flag in ("--overwrite", "--resume"):
        with pytest.raises(InputError, match="is not part of a batch"):
            batch("case30", tmp_path, "--outages", tmp_path / "scenarios.csv", flag)
    assert list(contents(tmp_path)) == ["scenarios.csv"]


def test_only_overwrite_replaces_a_batch_and_leaves_nothing_of_it(tmp_path):
    out = batch("case30", tmp_path / "out", "--regions", 4, "--outages", "all", "--voltages")
    before = contents(out)
    with pytest.raises(InputError, match="holds a batch already"):
        batch("case30", out, "--outages", "all")
    with pytest.raises(InputError, match="no such file"):
        batch("case30", out, "--outages", "missing.csv", "--overwrite")
    with pytest.raises(InputError, match="holds a batch"):
        command("export", out, "--out", tmp_path / "tables")
    with pytest.raises(InputError, match="holds a batch"):
        launch.solve("case30", out=out, overwrite=True)
    assert contents(out) == before
    batch("case30", out, "--outages", "all", "--overwrite")
    assert contents(out) == contents(batch("case30", tmp_path / "new", "--outages", "all"))
