"""A file with names of its own works wherever a MATPOWER case does."""

import shutil
import sys

import h5py
import numpy as np
import pytest

import tieflow
from agents.formats.matpower import read_case
from agents.storage.region_file import read_region
from agents.storage.result_file import read_result
from tests.mpi.launcher import mpirun
from tests.operators.raw_files import RICH
from tests.operators.solving import (
    by_id,
    command,
    error,
    pypower,
    rows_of,
    voltages_in,
    voltages_of,
)

#: Without what MATPOWER does not read: remote regulation, and loads that depend on the voltage.
PLAIN = RICH.replace("1.01,4,0", "1.01,0,0").replace("60,10,20,5,10,-4", "60,10")


@pytest.fixture
def written(tmp_path):
    def written(text, name="grid.raw"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


def test_results_and_messages_have_the_files_names(written, tmp_path, capsys):
    assert not command("solve", written(RICH), "--out", tmp_path / "results")
    output = capsys.readouterr().out
    for text in (
        "bus 6 (=MID, 220 kV) in area-1",
        "branch 4-5-@1 (COUPLER, 400 kV)",
        "at bus 1 (NORTH, 400 kV)",
    ):
        assert text in output
    assert output.count("stay as stored") == 1
    assert not command("export", tmp_path / "results", "--out", tmp_path / "tables")
    buses = {row["source_id"]: row for row in rows_of(tmp_path / "tables" / "buses.csv")}
    assert buses.keys() == {*"1234567", "2-6-7-1 star"}
    assert (buses["6"]["name"], buses["5"]["vm"]) == ("'=MID", buses["4"]["vm"])
    remarks = [row["element"] for row in rows_of(tmp_path / "tables" / "remarks.csv")]
    assert "transformer 2-6-7-1 (line 33)" in remarks
    assert not command(
        "report", tmp_path / "results/regions/area-1.h5", "--out", tmp_path / "a.html"
    )
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "1-2-1 (NORTH-EVRY, 400 kV)" in page
    assert "stay as stored" in page


def test_a_split_ranks_and_one_solver_all_agree(written, tmp_path):
    path = written(RICH)
    whole = tieflow.solve(path, balance="interchange")
    assert whole.balance["interchange_mw"] == pytest.approx([-30, 30])
    assert not command("split", path, "--out", tmp_path / "parts")
    parts = tieflow.solve(tmp_path / "parts", balance="interchange")
    assert by_id(parts) == by_id(whole)
    assert parts.summary["warnings"] == whole.summary["warnings"]
    assert (
        mpirun(3, "solve", path, "--balance", "interchange", "--out", tmp_path / "out").returncode
        == 0
    )
    stored = read_result(tmp_path / "out/regions/area-2.h5")
    assert stored.bus.vm.tolist() == whole.regions["area-2"].bus.vm.tolist()
    central = tieflow.solve(path, algorithm="centralized")
    assert error(by_id(central), by_id(tieflow.solve(path))) < 1e-8


def test_a_region_table_names_buses_and_needs_no_star_point(written):
    table = written("bus,region\nNORTH,a\n2,a\nsouth,b\n4,b\nWEST B,b\n6,c\n7,c\n", "regions.csv")
    result = tieflow.solve(written(RICH), regions=table)
    assert error(by_id(result), by_id(tieflow.solve(written(RICH), regions=1))) < 1e-8
    assert result.buses["region"][result.buses["source_id"] == "2-6-7-1 star"] == "a"


@pytest.mark.parametrize("way", ["merge", "export"])
def test_a_written_case_has_the_same_solution_and_says_what_it_lacks(
    written, tmp_path, capsys, way
):
    path, case_file = written(PLAIN), tmp_path / "plain.m"
    result = tieflow.solve(path, out=tmp_path / "results")
    assert not command(way, path if way == "merge" else tmp_path / "results", "--out", case_file)
    output = capsys.readouterr().out
    for text in ("shunts at the ends of branches", "star points", "are isolated", "equal limits"):
        assert text in output
    case = read_case(case_file)
    solved = pypower({"baseMVA": 100, "bus": case.bus, "gen": case.gen, "branch": case.branch})
    expected = voltages_of(solved)
    del expected[5]
    assert error(by_id(result, "bus"), expected) < 1e-8
    assert case.extras["bus_name"][1] == ["Évry, l''est"]
    if way == "export":
        np.testing.assert_allclose(case.branch[:, 13:17], solved["branch"][:, 13:17], atol=1e-5)


def test_outages_and_profiles_go_by_name(written, tmp_path):
    path = written(RICH)
    outages = written("scenario,branch,generator\na,north-evry,\nb,2-3-1,3-W\n", "outages.csv")
    profile = written("step,bus,pd_mw\n1,WEST B,30\n2,6,70\n", "profile.csv")
    edits = [
        [("-0.05,0,-0.02,1", "-0.05,0,-0.02,0")],
        [("0.002,0.01,1", "0.002,0.01,0"), ("30,0,1,0,0,1,1", "30,0,1,0,0,1,0")],
        [("5,'1',1,1,1,80", "5,'1',1,1,1,30")],
        [("6,'1',1,1,1,90", "6,'1',1,1,1,70")],
    ]
    updates = [{"branch": "NORTH-EVRY"}, {"branch": ["2-3-1"], "generator": "3-W"}]
    updates += [{"bus": "west b", "pd_mw": 30}, {"bus": 6, "pd_mw": 70}]
    for kind, table in (("outages", outages), ("profile", profile)):
        assert not command(
            "batch", path, f"--{kind}", table, "--voltages", "--out", tmp_path / kind
        )
    for number, (changes, update) in enumerate(zip(edits, updates, strict=True)):
        text = RICH
        for old, new in changes:
            assert text.count(old) == 1
            text = text.replace(old, new)
        expected = tieflow.solve(written(text, "edited.raw"))
        found = voltages_in(tmp_path / ("outages", "profile")[number // 2], number % 2)
        assert error(found, by_id(expected, "bus")) < 1e-7
        with tieflow.Solver(path) as solver:
            solver.update(**update)
            result = solver.solve()
        assert error(by_id(result), by_id(expected)) < 1e-7
        np.testing.assert_allclose(
            result.branches["p_from_mw"], expected.branches["p_from_mw"], atol=1e-4
        )
    found = rows_of(next((tmp_path / "outages").rglob("area-1*.csv")))
    assert "6 (=MID, 220 kV)" in {row["element"] for row in found}


def test_a_list_may_name_a_load_that_is_off(written, tmp_path):
    path = written(RICH.replace("5,'1',1,1,1,80", "5,'1',0,1,1,80"))
    outages = written("scenario,load\na,5-1\n", "outages.csv")
    assert not command("batch", path, "--outages", outages, "--voltages", "--out", tmp_path / "o")
    assert error(voltages_in(tmp_path / "o", 0), by_id(tieflow.solve(path), "bus")) < 1e-7


def test_no_outage_passes_over_a_closed_switch(written, tmp_path, capsys):
    path = written(RICH)
    assert not command("batch", path, "--outages", "all", "--out", tmp_path / "all")
    assert "takes none of them out" in "".join(capsys.readouterr())
    names = [row["scenario"] for row in rows_of(tmp_path / "all" / "scenarios.csv")]
    assert (len(names), names[0]) == (8, "1-2-1")
    table = written("scenario,branch\na,COUPLER\n", "outages.csv")
    assert command("batch", path, "--outages", table, "--out", tmp_path / "one") == 2
    assert "line 2: branch COUPLER has no impedance" in capsys.readouterr().err
    with tieflow.Solver(path) as solver, pytest.raises(tieflow.InputError, match="no impedance"):
        solver.update(branch="4-5-@1")


@pytest.mark.parametrize(("name", "extra"), [("grid.xiidm", "powsybl"), ("net.json", "pandapower")])
def test_a_missing_extra_says_what_to_install(written, monkeypatch, name, extra):
    for module in ("pypowsybl", "pandapower"):
        monkeypatch.setitem(sys.modules, module, None)
    text = "<network/>" if extra == "powsybl" else '{"_class": "pandapowerNet", "_object": {}}'
    with pytest.raises(tieflow.InputError, match=rf'{name}: .* pip install "\.\[{extra}\]"'):
        tieflow.solve(written(text, name))


def test_files_of_format_3_keep_opening(small_cases, written):
    folder = small_cases.parent / "format-3"
    assert error(by_id(tieflow.solve(folder / "split")), by_id(tieflow.solve(written(RICH)))) < 1e-8
    stored = read_result(folder / "result.h5")
    assert stored.region.tie_branches.source_id.tolist() == ["south at X_A", "south at X_B"]
    assert stored.converged
    assert read_region(folder / "open-ends.h5").has_open_ends


@pytest.mark.parametrize(
    ("dataset", "value"),
    [
        ("model/loads/bus", 99),
        ("model/buses/joined_to", 99),
        ("tie_branches/bus", 99),
        ("model/branches/parameters", np.nan),
    ],
)
def test_an_edited_region_file_is_refused(small_cases, tmp_path, dataset, value):
    path = shutil.copy(small_cases.parent / "format-3/split/regions/area-2.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file[dataset][...] = value
    with pytest.raises(tieflow.InputError, match=r"area-2\.h5"):
        read_region(tmp_path / "area-2.h5")
