"""The package as users install it: the 14-rank job runs from outside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*words, cwd):
    job = subprocess.run(
        list(map(str, words)), cwd=cwd, capture_output=True, text=True, timeout=800
    )
    assert job.returncode == 0, job.stdout + job.stderr
    return job.stdout


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_runs_the_demo(tmp_path, source):
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    programs = tmp_path / "venv" / "bin"
    requirements = [f"git+{ROOT.as_uri()}", "mpich"]
    if source == "wheel":
        run("git", "clone", ROOT, "clone", cwd=tmp_path)
        run(programs / "pip", "install", "build", cwd=tmp_path)
        run(programs / "python", "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
        requirements = [f"{next((tmp_path / 'dist').glob('*.whl'))}[mpich]"]
    run(programs / "pip", "install", *requirements, cwd=tmp_path)
    demo = run(programs / "mpirun", "-n", 14, programs / "python", "-m", "launch", cwd=tmp_path)
    assert "13 regions, 242 ties, 14 ranks" in demo
    assert "Converged in" in demo
    assert "Converged in" in run(programs / "tieflow", "solve", "case30", cwd=tmp_path)
