"""A launcher that does not belong to the MPI library."""

import os
import shutil
import subprocess

import pytest

from tests.mpi import launcher
from tests.mpi.launcher import LAUNCH, finish, messages, mpirun

ADVICE = "the launcher does not belong to the MPI library"


def is_open_mpi(path):
    version = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=60)
    return "open-mpi" in version.stdout


def test_the_mpirun_of_another_mpi_gets_one_message(tmp_path, monkeypatch):
    own = is_open_mpi(launcher.launcher())
    found = (shutil.which("mpirun", path=folder) for folder in os.get_exec_path())
    foreign = next((each for each in found if each and is_open_mpi(each) != own), None)
    if foreign is None:
        pytest.skip("needs both Open MPI's mpirun and MPICH's on the path")
    monkeypatch.setattr(launcher, "launcher", lambda: foreign)
    job = mpirun(3, "solve", "case30", "--out", tmp_path)
    (message,) = messages(job)
    assert ADVICE in message
    assert "started 3 ranks" in message
    assert "Warning" not in job.stderr
    assert job.returncode == 2
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("variables", "code"),
    [
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}, 2),
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"}, 0),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, 0),
    ],
    ids=["srun without an MPI plugin", "srun with one task", "the batch script itself"],
)
def test_what_slurm_tells_a_process(variables, code):
    launcher.launcher()  # skips without MPI
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | launcher.ENVIRONMENT | variables
    job = finish(subprocess.Popen([*LAUNCH, "solve", "case30"], env=environment, **pipes))
    assert job.returncode == code
    assert [ADVICE in message for message in messages(job)] == [True] * (code != 0)
