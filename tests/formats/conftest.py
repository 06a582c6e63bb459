import shutil
import subprocess

import numpy as np
import pytest

from agents.formats import locate_case
from agents.formats.matpower import read_case


@pytest.fixture(scope="session")
def two_areas(small_cases):
    """The text of a plain six-bus case. Its last line is line 25."""
    return (small_cases / "two_areas.m").read_text()


@pytest.fixture(scope="session")
def plain(small_cases):
    return read_case(small_cases / "two_areas.m")


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as the file `grid.m`."""

    def read(content):
        path = tmp_path / "grid.m"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(path)

    return read


@pytest.fixture(scope="session")
def octave():
    """Runs code in a folder under Octave, with MATPOWER on the path."""
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    root = locate_case("case9").parent.parent
    names = ("lib", "lib/t", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib")
    folders = [root / name for name in names]

    def run(code, folder):
        paths = [f"--path={path}" for path in folders]
        command = ["octave-cli", "--norc", "--no-history", "--quiet", *paths, "--eval", code]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def runpf(octave):
    """Gives MATPOWER's complex voltages for each of some case files in one folder."""

    def run(paths):
        names = ", ".join(f"'{path.name}'" for path in paths)
        octave(
            f"for name = {{{names}}},"
            "solved = runpf(name{1}, mpoption('verbose', 0, 'out.all', 0, 'pf.tol', 1e-10));"
            "assert(solved.success == 1);"
            "dlmwrite([name{1} '.csv'], solved.bus(:, 8:9), 'precision', 17); end",
            paths[0].parent,
        )
        tables = [np.loadtxt(f"{path}.csv", delimiter=",") for path in paths]
        return [vm * np.exp(1j * np.radians(va_deg)) for vm, va_deg in map(np.transpose, tables)]

    return run
