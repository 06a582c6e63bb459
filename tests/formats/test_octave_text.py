"""Octave's text format. The expected values are those of the same variables in a MAT-file."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from agents.formats.matpower import read_case, write_case
from common.errors import InputError
from tests.formats.compare import assert_same, assert_same_case
from tests.solver.grids import solved

#: A case with a value of every type that a MAT-file can hold too.
VALUES = r"""
mpc = struct('version', '2', 'baseMVA', 100);
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 40 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 Inf -Inf 1.02 100 1 999 0]; mpc.branch = [1 2 0.01 0.05 0 0 0 0 0 0 1 -360 360];
mpc.bus_name = {['S' char([195 188]) 'd']; "a\n# name: b"};
mpc.dcline = [1 2 1 30 0 0 0 1.02 1 0 100 -50 50 -50 50 1 0.01]; mpc.userfcn.status.dcline = 1;
mpc.x.ranges = {1:3, 0:0.1:0.3, 5:-2:0, 1:0};
mpc.x.classes = {true, [true false], int32(-5), uint8([1 2; 3 4]), single(1.1), single([1 2.2])};
mpc.x.special = {1 + 2i, [1i NaN; Inf NA], find([1 0 1]), reshape(1:8, 2, 2, 2)};
mpc.x.sparse = {sparse([0 2; 3 0]), sparse([1i 0]), sparse(2, 3)};
mpc.x.diagonal = {eye(2, 3), 1i * eye(2), eye(3)(:, [2 3 1])};
mpc.x.empty = {[], zeros(0, 3), zeros(2, 0), '', "", cell(0, 0), struct()};
mpc.x.rows = ['ab '; 'cde']; mpc.x.structs = struct('a', {1, 2}, 'b', {'x', {3}});
"""
#: What Octave cannot put into a MAT-file, or puts there wrongly.
MORE_VALUES = """
k = 3; mpc.x.code = {@sin, @(x) x + k, @(x) x}; mpc = toggle_dcline(mpc, 'on');
mpc.mask = sparse([true false]); mpc.pages = cat(3, 'ab', 'cd');
"""
#: Written by Octave 7.3 from `VALUES` and `MORE_VALUES`.
SAVED = Path(__file__).parent / "octave_text.txt"


@pytest.fixture
def read_saved(tmp_path):
    def read(content, name="grid.mat"):
        (tmp_path / name).write_bytes(content)
        return read_case(tmp_path / name)

    return read


def test_every_type_reads_as_from_a_mat_file(octave, tmp_path):
    octave(
        f"{VALUES} save -v7 binary.mat mpc; save text.mat mpc; save -z zipped.mat mpc;"
        "save loose.mat -struct mpc; global other; other = 1; save -append text.mat other;"
        f"save_header_format_string(''); save bare.txt mpc; {MORE_VALUES} save more.mat mpc",
        tmp_path,
    )
    expected = read_case(tmp_path / "binary.mat")
    for name in ("text.mat", "zipped.mat", "loose.mat", "bare.txt"):
        assert_same_case(read_case(tmp_path / name), expected)
    expected.extras["x"]["code"] = [3 * [np.zeros((0, 0))]]
    expected.extras.update(mask=np.array([[1.0, 0]]), pages="abcd")
    for path in (tmp_path / "more.mat", SAVED):
        assert_same_case(read_case(path), expected)


def test_saved_and_solved_cases_solve_as_in_matpower(octave, runpf, tmp_path):
    octave(
        "mpc = toggle_dcline(loadcase('case_RTS_GMLC'), 'on'); mpc.dcline(4) = 80;"
        "savecase('input.mat', mpc); results = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));"
        "savecase('solved.mat', rmfield(results, {'om', 'task'}));"
        "try, savecase('cut.mat', results); end, savecase('plain.m', mpc);",
        tmp_path,
    )
    with (tmp_path / "plain.m").open("a") as file:
        file.write("mpc = toggle_dcline(mpc, 'on');\n")
    write_case(read_case(tmp_path / "solved.mat"), tmp_path / "again.m")
    expected, again = runpf([tmp_path / "plain.m", tmp_path / "again.m"])
    np.testing.assert_allclose(again, expected, rtol=0, atol=1e-8)
    for name in ("input.mat", "solved.mat"):
        found = solved(tmp_path / name, tol=1e-10).voltage
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    with pytest.raises(InputError, match=r"cut\.mat, line \d+: .*the object 'task'.* rmfield"):
        read_case(tmp_path / "cut.mat")


@pytest.mark.parametrize("option", ["-binary", "-hdf5", "-binary -z"])
def test_other_formats_are_refused_with_a_remedy_that_works(octave, tmp_path, option):
    octave(
        f"mpc = case9; save {option} other.mat mpc; clear; load other.mat; save -text text.mat mpc",
        tmp_path,
    )
    with pytest.raises(InputError, match="save -text"):
        read_case(tmp_path / "other.mat")
    assert len(read_case(tmp_path / "text.mat").bus) == 9


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.decode().encode("utf-8-sig"),
        lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
        lambda data: data.decode().encode("cp1252"),
        lambda data: re.sub(rb"(\d)\n", rb"\1 \t\n", data),
        gzip.compress,
    ],
)
@pytest.mark.parametrize("name", ["grid.mat", "grid"])
def test_line_ends_encodings_and_names(read_saved, change, name):
    case, expected = read_saved(change(SAVED.read_bytes()), name), read_case(SAVED)
    assert_same_case(case, expected)
    assert_same(case.lines, expected.lines)


def test_a_program_may_open_with_comments_like_a_variables(read, two_areas):
    assert len(read("# name: north\n# type: transmission\n" + two_areas).bus) == 6


def test_a_file_that_is_cut_anywhere_is_refused_by_line(read_saved):
    whole = SAVED.read_bytes().rstrip()
    for size in range(whole.index(b"# name") + 1, len(whole), 7):
        with pytest.raises(InputError, match=r"grid\.mat, line \d+: .*damaged"):
            read_saved(whole[:size])
    with pytest.raises(InputError, match=r"grid\.mat: .*damaged"):
        read_saved(gzip.compress(whole)[:-20])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b" 2 1 40 10 ", b" 2 1 40 ", "expected a row of numbers, 13 in all"),
        (b" 2 1 40 10 ", b" 2 1 4O 10 ", "found '2 1 4O"),
        (b" 2 1 40 10 ", b" 2 7 40 10 ", "bus 2 has type 7"),
        (b" 1 2 1 30 ", b" 1 5 1 30 ", "DC line 1-5 uses bus 5"),
        (b"# columns: 13", b"# columns: -13", "expected a size"),
        (b"# columns: 13", b"# columns: 999999999999", "far more data"),
        (b"# columns: 13", b"# columns: 99999", "ends before the 199,998 numbers"),
        (b"# type: bool\n", b"# type: java\n", "the type 'java'"),
        (b"# length: 4\nS", b"# length: 2\nS", "a text of 2 bytes"),
        (b"\n1 3 1\n", b"\n1 1e15 1\n", "far more data"),
        (b"\n1 3 1\n", b"\n1 Inf 1\n", "range has no end"),
        (b"\n1 2 2\n", b"\n1 3 2\n", "entry outside its size"),
    ],
)
def test_damage_is_named_with_its_line(read_saved, old, new, cause):
    whole = SAVED.read_bytes()
    line = whole.count(b"\n", 0, whole.index(old) + 1) + 1
    with pytest.raises(InputError, match=rf"grid\.mat, line {line}: .*{re.escape(cause)}"):
        read_saved(whole.replace(old, new, 1))


def test_the_limits_hold(read_saved):
    with pytest.raises(InputError, match=r"line \d+: structs or cell arrays nest more than"):
        read_saved(5000 * b"# name: c\n# type: cell\n# rows: 1\n# columns: 1\n")
    hollow = b"# name: bus\n# type: sparse matrix\n# nnz: 0\n# rows: 99999999\n# columns: 13\n"
    others = (b"# name: %s\n# type: scalar\n1\n" % name for name in (b"baseMVA", b"gen", b"branch"))
    with pytest.raises(InputError, match="bus is not a table"):
        read_saved(hollow + b"".join(others))


def test_a_compressed_file_is_measured_unpacked(read_saved, monkeypatch):
    monkeypatch.setattr("agents.formats.matpower.mat_file.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked, the file is over the limit of 1,000 bytes"):
        read_saved(gzip.compress(SAVED.read_bytes()))
