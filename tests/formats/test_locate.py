import subprocess
import sys

import pytest

from agents.formats import locate_case
from common.errors import InputError


def test_a_file_goes_before_a_matpower_case(tmp_path):
    assert locate_case("case9", tmp_path).parts[-3:] == ("matpower", "data", "case9.m")
    (tmp_path / "case9.m").touch()
    assert locate_case("case9", tmp_path) == tmp_path / "case9.m"


def test_a_windows_path_is_found(tmp_path):
    (tmp_path / "grids").mkdir()
    (tmp_path / "grids" / "north.m").touch()
    assert locate_case("grids\\north.m", tmp_path) == tmp_path / "grids" / "north.m"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("case1354pegas", "Did you mean case1354pegase"),
        ("Case118", r"Did you mean case118\?"),
        ("case118.m", r"no such file. Did you mean case118\?"),
        ("nort.m", "Did you mean north.m"),
        ("elsewhere/grid.mat", "no such file"),
        ("", "folder"),
        ("a\0b", "no such file"),
        ("x" * 5000, "no such file"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_an_unknown_name_gets_advice(tmp_path, name, message):
    (tmp_path / "north.m").touch()
    with pytest.raises(InputError, match=message):
        locate_case(name, tmp_path)


def test_reading_an_m_file_imports_nothing_heavy(pytestconfig):
    code = (
        "import sys; from agents.formats import locate_case, read_grid;"
        "read_grid(locate_case('case141'));"
        "print(*{'scipy', 'h5py', 'matpower'} & sys.modules.keys())"
    )
    run = [sys.executable, "-c", code]
    assert subprocess.check_output(run, cwd=pytestconfig.rootpath, text=True).strip() == ""
