"""RAW files as they are saved, typed and damaged."""

import json
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieflow
from agents.formats import read_grid
from agents.kernels.fields import field_numbers, field_texts, split_fields
from agents.storage.model_arrays import model_to_arrays
from common.errors import InputError
from tests.operators.raw_files import RICH, exported_as_rawx
from tests.solver.grids import tables


@pytest.fixture
def read(tmp_path):
    def read(text, name="grid.raw"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_grid(tmp_path / name)

    return read


def outside_quotes(old, new):
    return re.sub(rf"('.*?'(?=,|$))|{old}", lambda found: found[1] or new, RICH, flags=re.M)


SAVED = {
    "utf-8 with a mark": RICH.encode("utf-8-sig"),
    "utf-16": RICH.encode("utf-16"),
    "windows": RICH.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "classic mac": RICH.replace("\n", "\r"),
    "blanks": outside_quotes(",", "  "),
    "tabs": outside_quotes(",", "\t"),
    "padded": outside_quotes(",", " ,  ").replace("\n", " \n "),
    "semicolons": outside_quotes(",", ";"),
    "decimal commas": re.sub(r"(?<=\d)\.(?=\d)", ",", outside_quotes(",", ";")),
    "trailing commas": RICH.replace("\n", ",,,\n"),
    "double quotes": re.sub(r"'(.*?)'(?=,|$)", r'"\1"', RICH, flags=re.M),
    "fortran": RICH.replace("0.004,0.04", "4.D-3,+.4E-1"),
    "comments": RICH.replace("0.006,0.07,0.1", "0.006,0.07,0.1/ it's 1,2"),
    "no Q": RICH.removesuffix("\nQ\n"),
    "early Q": RICH.partition("0 / END OF gne")[0] + "Q\nanything",
}


@pytest.mark.parametrize("form", SAVED)
def test_each_way_to_save_a_file_reads_alike(read, form):
    expected, found = model_to_arrays(read(RICH)), model_to_arrays(read(SAVED[form]))
    assert expected.keys() == found.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, name)
    assert found["buses/name"][1].decode() == "Évry, l''est"


def test_a_file_that_is_cut_anywhere_says_so(read):
    whole = RICH.index("0 / END OF swshunt")
    for length in [*range(40, whole, 7), *(each.end() for each in re.finditer("\n", RICH[:whole]))]:
        with pytest.raises(InputError, match=r"grid\.raw, line \d+: ") as caught:
            read(RICH[:length])
        line = int(re.search(r"line (\d+)", str(caught.value))[1])
        assert 0 <= RICH[:length].count("\n") + 1 - line <= 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0.006,0.07",
            "0.006,O.07",
            "line 26: XPU of the branch record is 'O.07'. That is not a number",
        ),
        ("0.002,0.12", "0.002,0.1.2", "line 34: X3_1 of the transformer record is '0.1.2'"),
        ("1,4,'1',0.006,0.07,0.1", "1,4,'1',0.006", "line 26: XPU of the branch record is missing"),
        (
            "1,4,'1'",
            "1,44,'1'",
            "line 26: JBUS of the branch record is '44'. The file has no such bus",
        ),
        (
            "5,'WEST B'",
            "4,'WEST B'",
            "line 10: IBUS of the bus record is '4'. Another bus has that",
        ),
        ("5,'WEST B',400,1", "5,'WEST B,400,1", "line 10: a quote in the bus record is not closed"),
        ("'LOW',20,1", "'LOW',20,5", "line 12: IDE of the bus record is '5'. It must be one of"),
        (
            "'LOW',20,1",
            "'LOW',20,1.5",
            "line 12: IDE of the bus record is '1.5'. It must be a whole",
        ),
        (
            "1.1,1.05",
            "1.1,1.05,1,1,1",
            "line 11: the bus record has 14 fields, and the others have 9",
        ),
        (
            "33,1\n",
            "33,2\n",
            "line 35: TAB1 of the transformer record is '2'. The file has no such",
        ),
        ("100, 35,", "100, 26,", "line 1: the file has revision 26, and tieflow reads 29 to 35"),
        ("0, 100, 35", "0, 0, 35", "line 1: SBASE"),
        ("0, 100, 35", "function mpc", "line 1: a RAW file starts with 0 or 1"),
        (
            "0 / END OF sub\n",
            "0\n1,2,3\n",
            "revision 35 ends with the substation data, and more follows",
        ),
        ("1,5,40,250", "1,5,40000,250", "SETVL of the two-terminal DC record"),
        ("300,-300,1.02", "300,-300,0", "line 21: generator 1-1 has the voltage set point 0"),
    ],
)
def test_a_fault_names_its_line(read, old, new, message):
    assert RICH.count(old) == 1
    with pytest.raises(InputError, match=re.escape(message)):
        read(RICH.replace(old, new))


def test_faults_in_rawx(read):
    text = exported_as_rawx(tables("case9"))
    with pytest.raises(
        InputError, match=r"line 30: this is not valid JSON \(the file ends too early"
    ):
        read("\n".join(text.split("\n")[:30]), "grid.rawx")
    content = json.loads(text)
    content["network"]["load"]["data"][4][1] = "9O"
    with pytest.raises(InputError, match="load row 5: PL of the load record is '9O'"):
        read(json.dumps(content), "grid.rawx")
    content["network"]["droop"] = {"fields": ["name"], "data": [["a"]]}
    with pytest.raises(InputError, match="the table 'droop', which tieflow does not know"):
        read(json.dumps(content), "grid.rawx")


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.5f}", "{:.4E}"])
)
def test_the_kernel_reads_numbers_as_python_does(value, form):
    text = form.format(value)
    if len(text) <= 60:
        data = f"'a b' ,, {text} /9\n".encode()
        ranges, first, _ = split_fields(data, ord(","))
        assert (first.tolist(), field_texts(data, ranges)) == ([0, 3], ["a b", "", text])
        np.testing.assert_array_equal(field_numbers(data, ranges), [np.inf, np.nan, float(text)])


ODD = [
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "''",
    "'",
    "Q",
    "",
    "99999999999999999999",
    "2",
    "3",
    "4",
    "/",
    "é",
]


def damaged(text, random):
    lines = [line.split(",") for line in text.split("\n")]
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(lines))
        field, kind = random.randrange(len(lines[at])), random.random()
        if kind < 0.75:
            lines[at][field] = random.choice(ODD)
        elif kind < 0.85:
            lines[at].insert(field, random.choice(ODD))
        else:
            lines[at : at + 1] = [list(random.choice(lines)), lines[at]] * (kind < 0.93)
    return "\n".join(map(",".join, lines))


@pytest.mark.parametrize("count", [200, pytest.param(20_000, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_gives_a_solution_or_a_message(tmp_path, count):
    station = "1,'S'\n1,'A',4,1\n2,'B',4,1\n0\n1,2,'1','',2,1\n0\n4,1,'L','1'\n4,2,'B',3,'1'\n0\n"
    others = {
        "sub": station,
        "indmach": "7,'1',0\n",
        "facts": "'F',6,0,1,0,0,1,50\n",
        "ntermdc": "'M',1,0,0,0\n1,1\n",
    }
    text = re.sub(r"0 / END OF (\w+)", lambda found: others.get(found[1], "") + "0", RICH)
    texts, outcomes = [text] * 4 + [exported_as_rawx(tables("case9")).replace(",\n", ",")], set()
    for seed in range(count):
        (tmp_path / "grid.raw").write_text(damaged(texts[seed % 5], random.Random(seed)), "utf-8")
        try:
            outcomes.add(len(tieflow.solve(tmp_path / "grid.raw", max_iterations=8).violations) > 0)
        except (tieflow.InputError, tieflow.NotConvergedError) as error:
            outcomes.add(type(error))
    assert {True, tieflow.InputError} <= outcomes
