"""A launcher that does not belong to the MPI library."""

import os
import shutil
import subprocess

import pytest

from common.transport.mpi.world import launched_as
from tests.mpi import launcher
from tests.mpi.launcher import LAUNCH, finish, messages, mpirun

ADVICE = "the launcher does not belong to the MPI library"
#: What `srun -n 2 --pty bash` leaves in the shell.
IN_A_SHELL = {
    "SLURM_PROCID": "0",
    "SLURM_STEP_NUM_TASKS": "2",
    "SLURM_PTY_PORT": "40001",
    "SLURM_TASK_PID": "99999999",
}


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
    job = alone(variables, "solve", "case30")
    assert job.returncode == code
    assert [ADVICE in message for message in messages(job)] == [True] * (code != 0)


def alone(variables, *words):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | launcher.ENVIRONMENT | variables
    return finish(subprocess.Popen([*LAUNCH, *map(str, words)], env=environment, **pipes))


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"PMI_ID": "0", "MPI_LOCALNRANKS": "1"}, (0, None, False)),
        ({"PMI_ID": "2", "MPI_LOCALNRANKS": "1"}, (2, None, True)),
        ({"PALS_RANKID": "1", "PALS_LOCAL_SIZE": "1"}, (1, None, True)),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, (0, None, True)),
        (IN_A_SHELL, None),
        (IN_A_SHELL | {"PMI_RANK": "0", "PMI_SIZE": "2"}, None),
        (IN_A_SHELL | {"PMI_RANK": "0", "PMI_SIZE": "3", "MPI_LOCALRANKID": "0"}, (0, 3, True)),
        (IN_A_SHELL | {"SLURM_TASK_PID": str(os.getpgrp())}, (0, 2, True)),
        (IN_A_SHELL | {"SLURM_PROCID": "1"}, (1, 2, True)),
    ],
)
def test_a_count_of_one_hosts_ranks_is_not_the_jobs(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_as() == expected


def test_a_solve_that_is_typed_into_a_shell_of_srun():
    job = alone(IN_A_SHELL, "solve", "case30")
    assert (job.returncode, job.stderr) == (0, "")
    assert "1 rank" in job.stdout


def test_a_rank_says_that_it_leaves_a_command_to_rank_0(tmp_path):
    job = mpirun(2, "merge", "case30", "--out", tmp_path / "a.m")
    assert (job.returncode, job.stdout.count("Wrote")) == (0, 1)
    assert "Rank 1 has not run merge" in job.stderr
    variables = {"PMI_RANK": "1", "PMI_SIZE": "2", "TIEFLOW_ALONE": "1"}
    assert alone(variables, "merge", "case30", "--out", tmp_path / "b.m").stderr == ""
    assert (tmp_path / "b.m").exists()
