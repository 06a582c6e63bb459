"""The package as users install it: the 14-rank job runs from outside the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from agents.equations import network
from agents.kernels.admittance import two_ports
from launch import self_check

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


def test_the_check_of_the_kernels_sees_a_wrong_answer(monkeypatch):
    assert self_check.kernels_work()
    monkeypatch.setattr(network, "two_ports", lambda lines: 1.001 * two_ports(lines))
    assert not self_check.kernels_work()


def install_with(compiler, folder):
    run("git", "clone", ROOT, "clone", cwd=folder)
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    words = ["env", f"CC={compiler}", folder / "venv/bin/pip", "install", folder / "clone"]
    return subprocess.run(words, capture_output=True, text=True, timeout=800)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
def test_the_kernels_that_clang_builds_work(tmp_path):
    assert install_with("clang", tmp_path).returncode == 0
    assert "2.444 MW" in run(tmp_path / "venv/bin/tieflow", "solve", "case30", cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_kernels_that_do_not_work_are_not_installed(tmp_path):
    job = install_with("cc -fsingle-precision-constant", tmp_path)
    assert "do not work, so nothing is installed" in job.stdout + job.stderr
    assert job.returncode != 0
    assert not [*tmp_path.glob("venv/bin/tieflow"), *tmp_path.glob("clone/agents/*/*.so")]
