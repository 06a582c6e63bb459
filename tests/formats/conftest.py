import shutil
import subprocess

import pytest

from agents.formats import locate_case, read_case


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
    folders = [
        root / name for name in ("lib", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib")
    ]

    def run(code, folder):
        paths = [f"--path={path}" for path in folders]
        command = ["octave-cli", "--norc", "--no-history", "--quiet", *paths, "--eval", code]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
