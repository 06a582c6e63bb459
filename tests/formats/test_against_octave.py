"""Octave runs the same code, and its values are the expected ones."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from agents.formats.matpower import read_case
from agents.formats.matpower.locate import matpower_cases
from common.errors import InputError
from tests.formats.compare import assert_same, assert_same_case

#: Code that sets `x`, or fails. Each has one line, in which ¶ stands for a line end.
SNIPPETS = (Path(__file__).parent / "snippets.txt").read_text(encoding="utf-8").splitlines()


def test_snippets_give_octaves_values_or_fail_as_there(octave, two_areas, tmp_path):
    for number, snippet in enumerate(SNIPPETS):
        code = snippet.replace("¶", "\n")
        text = f"{two_areas}mpc.x = snippet();\nfunction x = snippet()\n{code};\n"
        (tmp_path / f"s{number}.m").write_text(text.replace("two_areas", f"s{number}"))
    octave(
        f"for k = 0:{len(SNIPPETS) - 1}, try, mpc = feval(sprintf('s%d', k));"
        "save('-v7', sprintf('s%d.mat', k), 'mpc'); end, end",
        tmp_path,
    )
    differences = []
    for number, snippet in enumerate(SNIPPETS):
        ours, theirs = (_x_or_error(tmp_path / f"s{number}{suffix}") for suffix in (".m", ".mat"))
        try:
            assert_same(ours, theirs, rtol=1e-15)
        except (AssertionError, ValueError):
            differences.append(f"{snippet}: {ours!r}, but Octave gives {theirs!r}")
    assert not differences, "\n".join(differences)
    assert len(list(tmp_path.glob("*.mat"))) > 0.8 * len(SNIPPETS)


def _x_or_error(path):
    try:
        return read_case(path).extras["x"]
    except InputError:
        return "an error"


def _assert_reads_as_loadcase(octave, paths, folder):
    (folder / "list.txt").write_text("".join(f"{path}\n" for path in paths))
    octave(
        "files = strsplit(strtrim(fileread('list.txt')), char(10)); for k = 1:numel(files),"
        "mpc = loadcase(files{k}); save('-v6', sprintf('%d.mat', k), 'mpc'); end",
        folder,
    )
    for number, path in enumerate(paths, start=1):
        case, saved = read_case(path), folder / f"{number}.mat"
        expected = loadmat(saved)["mpc"][0, 0]
        for name in ("bus", "gen", "branch"):
            np.testing.assert_array_equal(getattr(case, name), expected[name], err_msg=path.name)
        assert_same_case(case, read_case(saved))


def test_cases_with_statements_read_as_in_matpower(octave, small_cases, tmp_path):
    cases = matpower_cases()
    paths = [cases[name] for name in ("case33bw", "case141", "case533mt_hi", "case_RTS_GMLC")]
    tests = cases["case9"].parent.parent / "lib" / "t"
    version_1 = [tests / "t_case9_pf.m", tests / "t_case9_opf.m"]
    _assert_reads_as_loadcase(octave, [*paths, *version_1, *small_cases.glob("*.m")], tmp_path)


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_every_bundled_case_reads_as_in_matpower(octave, tmp_path):
    paths = list(matpower_cases().values())
    assert len(paths) >= 78
    _assert_reads_as_loadcase(octave, paths, tmp_path)
