"""Starts real ranks, under a time-out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

#: Open MPI refuses root, and more ranks than cores, unless it is told, and is kept to this host.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
LAUNCH = (sys.executable, "-m", "launch")


def launcher():
    """TIEFLOW_MPIRUN, or the mpirun that the mpich wheel puts beside Python, or the site's."""
    beside = shutil.which("mpirun", path=Path(sys.executable).parent)
    found = os.environ.get("TIEFLOW_MPIRUN") or beside or shutil.which("mpirun")
    return found or pytest.skip("there is no mpirun")


def start(*words, cwd=None):
    """Start mpirun with these words after it."""
    return subprocess.Popen(
        [launcher(), *map(str, words)],
        env=os.environ | ENVIRONMENT,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, timeout=120):
    """Wait for a job. One that hangs is ended, and fails the test."""
    try:
        output, errors = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # the launcher passes this on to its ranks
        output, errors = process.communicate(timeout=30)
        pytest.fail(f"the job hung for {timeout} s:\n{output}\n{errors}")
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def mpirun(ranks, *arguments, timeout=120, cwd=None):
    """Run `mpirun -n RANKS python -m launch ARGUMENTS` to its end."""
    return finish(start("-n", ranks, *LAUNCH, *arguments, cwd=cwd), timeout)


def messages(job):
    """Our lines on standard error, without the launcher's own."""
    assert "Traceback" not in job.stderr
    return [line for line in job.stderr.splitlines() if line.startswith("tieflow: ")]
