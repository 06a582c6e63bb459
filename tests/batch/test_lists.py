"""Outages and profiles as people keep them."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

import tieflow
from agents.formats import locate_case
from agents.formats.matpower.case import Bus, Gen
from common.errors import InputError
from tests.batch.reference import assert_matches, case_named, changed
from tests.batch.running import batch, rows, summary, table, voltages, written
from tests.batch.test_profiles import scaled
from tests.operators.raw_files import RICH
from tests.solver.grids import phasors


def taken_out(folder):
    found = {}
    for row in (each for path in sorted(folder.glob("outages/*")) for each in table(path)):
        found.setdefault(row["outage"], []).append(row["element"])
    return found


def workbook(path, *lines, other=None):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    if other:
        book.create_sheet(other).append([1])
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("wide_profile.csv", "--profile {} --profile-columns area"),
        ("ignored_column.csv", "--profile {}"),
        ("change_table.m", "--outages {}"),
    ],
)
def test_the_field_cases(tmp_path, field_cases, name, words):
    grid, path = field_cases / "grid3.m", field_cases / name
    batch(
        grid, tmp_path, "--regions", 2, "--voltages", *(each.format(path) for each in words.split())
    )
    expected = np.loadtxt(path.with_suffix(".expected.csv"), delimiter=",", skiprows=1)
    assert np.abs(voltages(tmp_path, case_named(grid))[0] - phasors(*expected.T[1:])).max() < 1e-7


def test_matpowers_contingency_table_runs_as_it_is(tmp_path):
    batch(
        "case_ACTIVSg200",
        tmp_path,
        "--regions",
        3,
        "--outages",
        locate_case("case9").with_name("contab_ACTIVSg200.m"),
    )
    assert [row["scenario"] for row in rows(tmp_path) if row["vm_min"]] == list(
        map(str, range(1, 246))
    )


def test_branches_by_their_buses_and_circuit(tmp_path):
    text = "Contingency;From;To;CKT\na;2;1;\nb;49;42;2\nc;42;49;1\nc;69;68;1\n"
    words = "--regions", 9, "--outages", written(tmp_path / "t.csv", text), "--voltages"
    out = batch("case118", tmp_path / "out", *words)
    assert_matches(out, [changed(case_named("case118"), each) for each in ([1], [67], [66, 107])])


CON = """COM a list from PSS/E
CONTINGENCY 'LINE 1-2'  / the long one
 OPEN LINE FROM BUS 2 TO BUS 1 CKT 1
END
contingency AUTO
 disconnect branch from bus 7 to bus 2 to bus 6 circuit '1 '
 remove machine W from bus 3
end
CONTINGENCY "loads"
 REMOVE LOAD 1 FROM BUS 4
 TRIP SHUNT 1 FROM BUS 5
 DISCONNECT BUS 'LOW'
END
END
"""


def test_a_contingency_file(tmp_path):
    grid = written(tmp_path / "grid.raw", RICH)
    out = batch(
        grid, tmp_path / "out", "--outages", written(tmp_path / "n-1.con", CON), "--voltages"
    )
    heads = {
        name: sorted(each.split(" (")[0] for each in found)
        for name, found in taken_out(out).items()
    }
    windings = [f"branch 2-6-7-1 winding {k}" for k in (1, 2, 3)]
    assert heads == {
        "LINE 1-2": ["branch 1-2-1"],
        "AUTO": [*windings, "generator 3-W"],
        "loads": ["bus 7", "load 4-1", "shunt 5-1"],
    }
    edited = RICH.replace("4,'1',1,1,1,60", "4,'1',0,1,1,60").replace(
        "5,'1',1,0,12", "5,'1',0,0,12"
    )
    buses = tieflow.solve(
        written(tmp_path / "edited.raw", edited.replace("'LOW',20,1", "'LOW',20,4"))
    ).buses
    last = rows(out)[-1]
    assert float(last["vm_max"]) == pytest.approx(
        buses["vm"][(buses["type"] != 4) & (buses["bus"] < 7)].max(), abs=1e-7
    )
    assert float(last["lost_load_mw"]) == 100


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "t.csv",
            "scenario,from,to\na,42,49",
            r"line 2: more than one branch from bus 42 to bus 49 .* 66 and 67",
        ),
        (
            "t.csv",
            "scenario,from,to,ckt\na,42,49,3",
            "line 2: the grid has no branch from bus 42 to bus 49 with circuit 3",
        ),
        ("t.csv", "scenario,from,to\na,42,", "line 2: a branch needs both"),
        ("t.csv", "scenario,from,to,branch\na,1,2,2", r"branch 2 \(1-3\) does not run from bus 1"),
        ("t.csv", "scenario,load\na,999", "line 2: the grid has no load 999"),
        (
            "t.con",
            "CONTINGENCY a\nOPEN BUS 1\nSET BUS 2 LOAD TO 5 MW\nEND",
            "line 3: 'SET BUS 2 .* is not read",
        ),
        ("t.con", "SINGLE BRANCH IN SUBSYSTEM 'x'\nEND", "line 1: .* --outages all"),
        ("t.con", "CONTINGENCY a\nOPEN BUS 1", "line 1: the file ends within"),
        ("t.con", "CONTINGENCY a\nEND", "line 1: contingency 'a' takes nothing out"),
        ("t.con", "CONTINGENCY a\nOPEN BUS 1\nEND\n" * 2, "line 4: line 1 has this label too"),
        (
            "t.m",
            "define_constants;\nchgtab = [\n1 0 CT_TBUS 1 PD CT_REP 0];",
            "line 3: this change is no outage",
        ),
        ("t.m", "chgtab = [1 0 3 1000 11 1 0];", "the grid has no branch 1000"),
        ("t.m", "x = 1;", "is no change table"),
        ("t.xlsx", "scenario,branch\na,1", "cannot be read as a workbook"),
        ("t.xls", "", "Save it as .xlsx"),
    ],
)
def test_a_bad_list_names_its_place(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        batch("case118", tmp_path / "out", "--outages", written(tmp_path / name, text))


@pytest.mark.parametrize("regions", ["area", 4])
def test_a_wide_profile_in_a_workbook(tmp_path, regions):
    header = (
        "Time",
        "total factor",
        "Area 2",
        "bus_7 [MW]",
        "bus 8 pd_mw",
        "bus 8 Mvar",
        "gen 2",
        "generator 4 vg",
        "area 3 gen_factor",
        "note",
    )
    values = (
        (datetime(2026, 3, 1, 5), 0.9, 60, 30.5, 20, 5, 50, 1.02, 1.1, "cold"),
        (datetime(2026, 3, 1, 6), 1.05),
    )
    path = workbook(tmp_path / "day.xlsx", ["A title"], header, *values, other="Old")
    out = batch("case30", tmp_path / "out", "--regions", regions, "--profile", path, "--voltages")
    base = case_named("case30")
    area = base.bus[:, Bus.AREA]
    first = scaled(
        base,
        np.where(area == 2, 60 / base.bus[area == 2, 2].sum(), 0.9),
        np.where(area == 3, 1.1, 1),
    )
    first.bus[6, 2:4], first.bus[7, 2:4] = base.bus[6, 2:4] * 30.5 / base.bus[6, 2], (20, 5)
    first.gen[1, Gen.P_MW], first.gen[3, Gen.VM] = 50, 1.02
    assert_matches(out, [first, scaled(base, 1.05, 1)])
    assert [row["scenario"] for row in rows(out)] == ["2026-03-01 05:00", "2026-03-01 06:00"]
    assert ["'Old'" in each or "'note'" in each for each in summary(out)["warnings"]] == [True] * 2


@pytest.mark.parametrize(
    ("text", "words", "load", "name"),
    [
        (
            "Year;Month;Day;Hour;area-1;area-2;area-3\n2026;1;5;7;0,9;0,9;0,9",
            "--profile-unit factor",
            0.9,
            "2026-01-05 7",
        ),
        (",total\n2026-01-05 07:00,170.28", "", 0.9, "2026-01-05 07:00"),
        ("step,pd_mw\nh,170.28", "", 0.9, "h"),
        ("step,area,load_factor\nh,1,0.9\nh,2,0.9\nh,3,0.9", "", 0.9, "h"),
    ],
)
def test_other_ways_to_say_the_same(tmp_path, text, words, load, name):
    out = batch(
        "case30",
        tmp_path / "out",
        "--profile",
        written(tmp_path / "t.csv", text),
        "--voltages",
        *words.split(),
    )
    assert_matches(out, [scaled(case_named("case30"), load, 1)])
    assert rows(out)[0]["scenario"] == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time,2\nh,50",
            "column '2': the grid has more than one bus or area 2. .* --profile-columns",
        ),
        ("time,7\nh,1.1", "could be factors or MW. Say which with --profile-unit"),
        ("time,Leeds\nh,50", "column 'Leeds': the grid has no region, bus or generator 'Leeds'"),
        ("time,Bus 8 (kW)\nh,5000", r"column 'Bus 8 \(kW\)' is in kW. Give it in MW"),
        ("time,7,7\nh,50,50", "has the column 7 twice"),
        ("time,7,bus 7\nh,50,50", "line 2: step 'h' has this value already"),
        ("time,7\nh,50\nh,51", "line 3: step 'h' has this value already"),
        ("time,area 1 factor,area 1 mw\nh,1,50", "has this value already"),
        ("time,bus 7 vg\nh,1.02", "is for a bus that holds no voltage"),
        ("time,gen 2 vg\nh,138", "is no set point in p.u."),
        ("time,7\nh,5O", "line 2: '5O' in column 7"),
        ("step,bus,generator,pg_mw\nh,2,1,5", "both a bus and a generator"),
    ],
)
def test_a_bad_profile_names_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        batch("case30", tmp_path / "out", "--profile", written(tmp_path / "t.csv", text))


@pytest.mark.parametrize("regions", ["area", 2])
@pytest.mark.parametrize(
    ("header", "overruled"),
    [
        ("total MW,area 2 MW", ["total MW"]),
        ("area 1 MW,bus 8 MW,area 2 MW", ["area 1 MW"]),
        ("total pg_mw,generator 2 MW", ["total pg_mw"]),
        ("total MW,generator 2 MW", []),
        ("area 2 MW,area 1 MW", []),
    ],
)
def test_a_sum_that_other_values_overrule_is_named(tmp_path, regions, header, overruled):
    text = f"time,{header}\nh{',60' * (header.count(',') + 1)}"
    path = written(tmp_path / "t.csv", text)
    out = batch("case30", tmp_path / "out", "--regions", regions, "--profile", path)
    warnings = [each for each in summary(out)["warnings"] if "go before" in each]
    assert [each.split("column ")[1].split(":")[0] for each in warnings] == overruled


@pytest.mark.parametrize(("unit", "balance"), [(1, "reference"), (2, "reference"), (1, "shared")])
def test_the_reference_units_output_is_named_where_it_is_idle(tmp_path, unit, balance):
    path = written(tmp_path / "t.csv", f"time,generator {unit} MW\nh,30")
    out = batch("case30", tmp_path / "out", "--profile", path, "--balance", balance)
    is_named = "no effect without --balance" in str(summary(out)["warnings"])
    assert is_named == ((unit, balance) == (1, "reference"))


def test_workbooks_serve_wherever_tables_do(tmp_path):
    regions = workbook(
        tmp_path / "r.xlsx", ("bus", "region"), *((k, "ab"[k > 4]) for k in range(1, 10))
    )
    outages = workbook(tmp_path / "o.xlsx", ("scenario", "branch"), ("x", 2.0))
    out = batch("case9", tmp_path / "out", "--regions", regions, "--outages", outages, "--voltages")
    assert_matches(out, [changed(case_named("case9"), [2])])
    workbook(outages, ("scenario", "branch"), ("x", 2), ("x", "=1+2"))
    with pytest.raises(InputError, match="line 3: a formula has no stored value"):
        batch("case9", tmp_path / "other", "--outages", outages)
