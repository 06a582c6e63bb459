import re

import numpy as np
import pytest

from agents.formats import locate_case
from agents.formats.matpower import read_case
from agents.formats.matpower.case import Branch, Bus
from common.errors import InputError
from tests.formats.compare import assert_same_tables


def each_row(text, change):
    return re.sub(r"(?m)^\t(.*);$", lambda row: change(row[1].split("\t")), text)


def as_version_1(text):
    text = text.replace("function mpc", "function [baseMVA, bus, gen, branch]")
    return text.replace("mpc.", "").replace("\t-360\t360", "")


RESPELLINGS = {
    "commas": lambda text: each_row(text, lambda cells: ", ".join(cells) + ";"),
    "trailing commas": lambda text: each_row(text, lambda cells: ",".join(cells) + ","),
    "no semicolons": lambda text: text.replace(";", ""),
    "one line": lambda text: text.replace(";\n\t", "; ").replace(";\n]", "]"),
    "row comments": lambda text: each_row(text, lambda cells: " ".join(cells) + "; % 1 2]; it's"),
    "hash comments": lambda text: each_row(text, lambda cells: " ".join(cells) + " # 3\n# 4 5;"),
    "block comments": lambda text: each_row(text, lambda c: " ".join(c) + "\n%{\n1 2 ];\n%}"),
    "continued rows": lambda text: each_row(text, lambda cells: " ... 9\n".join(cells) + "; ..."),
    "formulas": lambda text: text.replace("\t45\t", "\t90/2\t").replace("\t220", "\t2*110"),
    "spaced formulas": lambda text: text.replace("\t45\t12", "\t50 - 5\t(14 -2)"),
    "signs": lambda text: text.replace("\t0\t", "\t+0.\t").replace("0.07\t", "7E-2\t"),
    "no-break spaces": lambda text: text.replace("\t", "\xa0"),
    "other output": lambda text: text.replace("mpc", "grid"),
    "bracketed output": lambda text: text.replace("mpc = two_areas", "[mpc] = two_areas()") + "end",
    "odd function name": lambda text: text.replace("two_areas", "6-bus.m") + "endfunction\n",
    "script": lambda text: "clear all; clc\nclose all\n" + text.partition("\n")[2],
    "loose script": lambda text: text.partition("\n")[2].replace("mpc.", ""),
    "double quotes": lambda text: text.replace("'2'", '"2"'),
    "messages": lambda text: text + "fprintf('%d buses\\n', size(mpc.bus, 1)); disp('done')\n",
    "after return": lambda text: text + "return;\nmpc = scale_load(2, mpc);\n",
    "unused function": lambda text: text + "function mpc = other\nmpc.baseMVA = 1;\n",
    "untaken branch": lambda text: text + "if 0\n  mpc = scale_load(2, mpc);\nend\n",
    "windows": lambda text: text.replace("Two", "Zwölf").replace("\n", "\r\n").encode("cp1252"),
    "utf-16": lambda text: text.encode("utf-16"),
    "chinese comment": lambda text: text.replace("Two", "两个区域").encode("gbk"),
}


@pytest.mark.parametrize("respell", RESPELLINGS.values(), ids=RESPELLINGS)
def test_spelling_does_not_change_the_case(read, two_areas, plain, respell):
    assert_same_tables(read(respell(two_areas)), plain)


def test_plain_tables_and_their_lines(plain):
    assert plain.bus[2].tolist() == [3, 1, 60, 20, 0, 5, 1, 1, 0, 220, 1, 1.1, 0.9]
    assert plain.lines["bus"].tolist() == [6, 7, 8, 9, 10, 11]
    assert plain.lines["gen"].tolist() == [14, 15]
    assert plain.extras == {}


def test_rows_that_share_a_line(read, two_areas):
    case = read(two_areas.replace("0.9;\n\t3", "0.9;; 3").replace("0.9;\n\t5", "0.9; \n\n\t5"))
    assert case.lines["bus"].tolist() == [6, 7, 7, 8, 10, 11]


def test_version_1(read, two_areas, plain):
    case = read(as_version_1(two_areas))
    np.testing.assert_array_equal(case.branch, plain.branch)
    np.testing.assert_array_equal(case.gen, np.pad(plain.gen, [(0, 0), (0, 11)]))


def test_units_are_converted(small_cases, plain):
    assert_same_tables(read_case(small_cases / "loads_in_kw.m"), plain)
    feeder = read_case(locate_case("case33bw"))  # 3715 kW, and 0.0922 ohm at 12.66 kV and 10 MVA
    assert feeder.bus[:, Bus.PD_MW].sum() == pytest.approx(3.715)
    assert feeder.branch[0, Branch.R] == pytest.approx(0.0922 * 10 / 12.66**2)


def test_names_keep_their_punctuation(small_cases):
    names = read_case(small_cases / "awkward_names.m").extras["bus_name"]
    assert names == [["N;1 %a"], ["L'Isle"], ["C]"], ["D"], ["E"], ["F"]]


@pytest.mark.parametrize(
    ("code", "loads"),
    [
        ("mpc.bus(mpc.bus(:, 7) == 2, 3) = 1;", [0, 45, 60, 1, 1, 1]),
        (
            "k = find(mpc.bus(:, 1) == 3); mpc.bus(k, 3) = mpc.bus(k, 3) -10;",
            [0, 45, 50, 35, 10, 55],
        ),
        ("for k = 2:2:size(mpc.bus, 1)\n mpc.bus(k, 3) = -k^2;\nend", [0, -4, 60, -16, 10, -36]),
        ("old = mpc; mpc.bus(:, 3) = 0; mpc.bus(end, :) = old.bus(end, :);", [0, 0, 0, 0, 0, 55]),
        ("mpc.bus(end+1, :) = [7 4 8 mpc.bus(1, 4:end)];", [0, 45, 60, 35, 10, 55, 8]),
        ("m = false(6, 1); m(2) = 1; mpc.bus(m, 3) += 1;", [0, 46, 60, 35, 10, 55]),
        ("mpc = f(mpc);\nfunction c = f(c)\nc.bus(:, 3) = 1:6;", [1, 2, 3, 4, 5, 6]),
    ],
)
def test_statements_edit_the_case(read, two_areas, code, loads):
    assert read(two_areas + code).bus[:, Bus.PD_MW].tolist() == loads


def test_rows_keep_their_lines_through_edits(read, two_areas):
    case = read(
        two_areas + "mpc.branch([1 3], :) = [];\n"
        "mpc.branch(end + 1, :) = mpc.branch(1, :);\n"
        "mpc.branch = [mpc.branch(2:end, :);\n 1 2 0 0.1 0 0 0 0 0 0 1 -360 360];\n"
    )
    assert case.lines["branch"].tolist() == [21, 22, 23, 24, 27, 29]


@pytest.mark.parametrize("call", ["loadcase('base')", "loadcase('base.m')", "base", "base()"])
def test_a_case_builds_on_another(read, tmp_path, two_areas, plain, call):
    (tmp_path / "base.m").write_text(two_areas + "mpc.bus_name = {'a'; 'b'};")
    case = read(f"function mpc = peak\nmpc = {call};\nmpc.bus(:, 3) = 2 * mpc.bus(:, 3);")
    np.testing.assert_array_equal(case.bus[:, Bus.PD_MW], 2 * plain.bus[:, Bus.PD_MW])
    assert case.extras == {"bus_name": [["a"], ["b"]]}


def test_a_loop_over_a_large_case_is_within_the_limits(read):
    loop = "for k = 1:size(mpc.bus, 1), mpc.bus(k, 3) = 2 * mpc.bus(k, 3); end"
    base = read_case(locate_case("case2869pegase"))
    case = read(f"mpc = case2869pegase;\n{loop}")
    np.testing.assert_array_equal(case.bus[:, Bus.PD_MW], 2 * base.bus[:, Bus.PD_MW])


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc = ext2int(mpc);", "call to ext2int"),
        ("eval('mpc.baseMVA = 1');", "call to eval"),
        ("disp(evalc('mpc.baseMVA = 1'));", "call to evalc"),
        ("adjust_loads", "call to adjust_loads"),
        ("load loads.mat", "call to load"),
        ("mpc.bus(:, 3) = rand(6, 1);", "call to rand"),
        ("mpc.bus(:, 3) = factor * 2;", "factor is neither"),
        ("mpc.bus(:, PD) = 0;", "define_constants"),
        ("global mpc", "'global'"),
        ("try, mpc.baseMVA = 1; end", "'try'"),
        ("f = @(x) x;", "function handle"),
        ("mpc(2).bus = 1;", "array of structs"),
        ("k = 1; ++k;", r"\+\+"),
        ("Inf = 9999;", "Inf is a number"),
        ("mpc.bus(9, :) = [];", "row 9 is used, but the array has 6 rows"),
        ("mpc.bus(:, 3) = [1 2];", "1 by 2 array is assigned to 6 by 1"),
        ("mpc.bus(:, 3) = 1 / mpc.bus(:, 3);", "write './'"),
        ("mpc.baseMVA = 100 MVA;", "expected the end of the statement"),
        ("mpc.baseMVA = \u2212100;", r"U\+2212"),
        ("mpc.name = 'north;", "closing quote"),
        ("mpc.gencost = [\n2 0 0;\n", "not closed before the end of the file"),
        ("mpc.gencost = [\n2 0 0;\nmpc.areas = [1 1];", "not closed before .* line 28"),
        ("if 1\nmpc.baseMVA = 1;", "no matching 'end'"),
        ("end, mpc.baseMVA = 1;", "after the end of the function"),
        ("error('out of date')", "out of date"),
        ("mpc = loadcase('absent');", "no case 'absent'"),
        ("mpc = grid;", "loads itself"),
    ],
)
def test_what_is_not_evaluated_is_refused_by_line(read, two_areas, code, cause):
    with pytest.raises(InputError, match=rf"grid\.m, line 26: .*{cause}"):
        read(two_areas + code)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t1\t2\t0.01\t", "\t1\t2\t", "line 18: this row has 12 values where others .* 13"),
        ("0.018", "0,018", "line 23: this row has 14 values"),
        ("0.018", "0.0.18", "line 23: expected a separator"),
        ("0.018", "O.018", "line 23: expected"),
        ("mpc.gen =", "mpc.gens =", "has no gen"),
        ("baseMVA", "BaseMVA", "Rename BaseMVA to baseMVA"),
        ("function mpc", "function grid", "returns grid but never sets it"),
    ],
)
def test_a_damaged_file_is_refused(read, two_areas, old, new, message):
    with pytest.raises(InputError, match=message):
        read(two_areas.replace(old, new))


@pytest.mark.parametrize("text", ["", "% nothing\n", "x = 1;"])
def test_a_file_without_a_case_is_refused(read, text):
    with pytest.raises(InputError, match="has no baseMVA, no bus"):
        read(text)
