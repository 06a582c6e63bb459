"""Slips at the command line, Ctrl-C, and standard output that goes away."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.mpi.launcher import LAUNCH, finish, messages, start


def run(line, cwd, stdout=subprocess.PIPE):
    command = [*LAUNCH, *line.split()]
    return subprocess.run(
        command, stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=120, cwd=cwd
    )


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("slove case30", "Did you mean solve?"),
        ("case30", "tieflow solve case30"),
        ("solve case30 --qlimits", "Did you mean --q-limits?"),
        ("solve case30 --max=3", "Did you mean --max-iterations or --max-rounds?"),
        ("--json solve case30", "Put the command first"),
        ("solve grid.RAW", "line 1: the file ends here"),
        ("solve grid.xlsx", "which tieflow does not read"),
    ],
)
def test_a_slip_gets_advice(tmp_path, line, advice):
    (tmp_path / "grid.RAW").write_text("0, 100.00, 33, 0, 1, 60.00 / PSS(R)E 33 RAW\n")
    (tmp_path / "grid.xlsx").write_bytes(b"PK\x03\x04" + bytes(range(100)))
    job = run(line, tmp_path)
    (message,) = messages(job)
    assert (job.returncode, job.stdout) == (2, "")
    assert advice in message


def test_help_is_a_command(tmp_path):
    job = run("help split", tmp_path)
    assert job.returncode == 0
    assert job.stdout.startswith("usage: tieflow split")


def test_the_general_help_offers_no_grid_without_a_command(tmp_path):
    assert "GRID" not in run("--help", tmp_path).stdout
    assert "GRID" in run("solve --help", tmp_path).stdout


def test_counts_of_one_are_singular(tmp_path):
    assert "1 region, 0 ties" in run("split case9 --regions 1 --out one", tmp_path).stdout
    assert "33 buses, 1 generator, 37 branches" in run("merge case33bw --out a.m", tmp_path).stdout


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("solve case30", "summary.json"),
        ("batch case30 --outages all --progress none", "summary.json"),
        ("split case30", "boundary.h5"),
    ],
)
def test_a_reader_that_leaves_costs_no_result(tmp_path, line, written):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        job = run(f"{line} --out results", tmp_path, pipe)
    assert (job.returncode, job.stderr) == (0, "")
    assert (tmp_path / "results" / written).exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_output_to_a_full_disk_is_reported_once_the_results_are_stored(tmp_path):
    with Path("/dev/full").open("w") as full:
        job = run("solve case30 --out results", tmp_path, full)
    (message,) = messages(job)
    assert job.returncode == 2
    assert "Cannot write to standard output" in message
    assert json.loads((tmp_path / "results" / "summary.json").read_text())["converged"]


#: Both ranks get Ctrl-C, rank 0 inside MPI_Init and rank 1 before it gets there.
INTERRUPTED_START = """
import os, signal, sys, time
from pathlib import Path
from launch.cli import entry as cli

def late_world():
    if cli.launched_as()[0] == 0:
        import mpi4py
        mpi4py.rc.initialize = False
        import mpi4py.MPI
        Path("pid.tmp").write_text(str(os.getpid()))
        Path("pid.tmp").rename("pid")
        return world()
    while not Path("pid").exists():
        time.sleep(0.05)
    time.sleep(1)
    os.kill(int(Path("pid").read_text()), signal.SIGINT)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
world, cli.launched_world = cli.launched_world, late_world
sys.exit(cli.main(["solve", "case30"]))
"""


def test_ctrl_c_while_ranks_start_ends_the_job(tmp_path):
    job = finish(start("-n", 2, sys.executable, "-c", INTERRUPTED_START, cwd=tmp_path), 60)
    assert job.returncode != 0
    assert (tmp_path / "pid").exists()
    assert messages(job) == []
