import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import read_table
from common.files.csv_writer import write_csv


def read(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    table = read_table(folder / "t.csv", Columns(("name", "bus_id", "x")))
    columns = table.texts("name"), table.whole_numbers("bus_id").tolist(), table.numbers("x")
    return list(zip(*columns, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "name,bus_id,x\nSüd,1001,1.025\nb,2,-0.5\n",
        "name;bus_id;x\r\nSüd;1001;1,025\r\nb;2;-0,5\r\n",
        "name;bus_id;x\rSüd;1.001;1,025\rb;2,00;-5,0E-1",
        "name;bus_id;x\nSüd;1 001;1.025\nb;2;-.5\n",
        "name\tbus_id\tx\nSüd\t1001\t1.025\nb\t2\t-5e-1\n",
        "sep=:\nname:bus_id:x\nSüd:1001:1.025\nb:2:-0.5\n",
        "name  bus_id x\nSüd   1001   1.025\nb     2      -0.5\n",
        'Ties, 5" pipe; draft\n\n X , Bus ID ,NAME,,\n,,,,\n1.025, 1001.0, "Süd" ,,\n-0.5,2,b\n\n',
        '"name","bus_id","x"\n"Süd","1,001",1.025\n# a remark\nname,bus_id,x\n"b","2","-0.5"\n',
        ',name,note,bus_id,x\n0,Süd,"two\nlines",1001,"1,025"\n1,b,,2,"-0,5"\n',
    ],
)
def test_a_saved_table_reads_like_a_clean_one(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [("Süd", 1001, 1.025), ("b", 2, -0.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "t.csv is empty"),
        ("a,1,2\n", "t.csv has no header"),
        ("title\nname,bus,x\n", "line 2: the header lacks bus_id"),
        ("name,bus_id,x,X\n", "line 1: the header has the column x twice"),
        ("name;bus_id;x\na;1;1,025\n", "line 2: '1,025' .* may mean 1.025 or 1025"),
        ("name;bus_id;x\na;1;0,5\nb;2;1.025\n", "line 3: '1.025' in column x is ambiguous"),
        ("name;bus_id;x\na;1.000;0,5\n", "line 2: '1.000' in column bus_id is ambiguous"),
        ("name,bus_id,x\n\na,1,0,5\n", "line 3: the row has 4 cells and the header 3"),
        ("name,bus_id,x\na,1,1_0\n", "'1_0' in column x is not a finite number"),
        ("name,bus_id,x\na,1,1e999\n", "not a finite number"),
        ("name,bus_id,x\na,1,#DIV/0!\n", "not a finite number"),
        ("name,bus_id,x\n,1,1\n", "line 2: column name is empty"),
        ('name,bus_id,x,note\na,1,1,"oops\nb,2,2,\n', "line 2: a quote is never closed"),
        ('name,bus_id,x,note\na,1,1,"two\nlines"\nb,2,?\n', "line 4"),
    ],
)
def test_a_doubtful_table_names_line_and_value(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.text(alphabet='ab1.,;"\t\n -e#', max_size=30))
def test_any_rows_are_read_or_refused(tmp_path_factory, rows):
    try:
        read_rows = read(tmp_path_factory.mktemp("csv"), "name,bus_id,x\nfirst,1,2\n" + rows)
    except InputError as error:
        read_rows = [("first", 1, 2)] if "t.csv, line" in str(error) else []
    assert read_rows[0] == ("first", 1, 2)


def test_written_text_stays_text(tmp_path):
    cells = ["=1+1", " @SUM(A1)", "-north", 'a,"b"\rc', "Süd", -0.1 - 0.2, 7, None]
    write_csv(tmp_path / "t.csv", ["+x"], [cells])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'+x"],
            ["'=1+1", "' @SUM(A1)", "'-north", 'a,"b"\nc', "Süd", "-0.30000000000000004", "7", ""],
        ]
