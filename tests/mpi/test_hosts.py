"""Ranks on three hosts, each with its own name, network and shared memory."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import launch
from tests.batch.running import batch, contents
from tests.marks import slow
from tests.mpi.launcher import finish, launcher, messages
from tests.mpi.test_ranks import assert_stored
from tests.mpi.test_world import is_open_mpi

SCRIPT = Path(__file__).with_name("three-hosts.sh")
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
THREE = "-hosts node1,node2,node3"
BATCH = "case118", "--regions", 2, "--outages", "all", "--voltages", "--progress", "none"


@pytest.fixture(scope="module", autouse=True)
def _can_make_hosts():
    if not (shutil.which("ip", path=PATH) and os.geteuid() == 0) or is_open_mpi(launcher()):
        pytest.skip("needs root, iproute2 and MPICH's mpirun")
    if subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("this system allows no namespaces")


def on_hosts(placement, *words, setup=":"):
    command = f"$MPIRUN {placement} {sys.executable} -m launch {' '.join(map(str, words))}"
    job = subprocess.Popen(
        ["bash", SCRIPT, command],
        env=os.environ | {"PATH": PATH, "NODE_SETUP": setup, "PYTHONPATH": str(SCRIPT.parents[2])},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    return finish(job)


@pytest.mark.parametrize(
    ("placement", "ranks"),
    [
        (f"{THREE} -n 3", 3),
        slow("-hosts node1:5,node2:5,node3:4 -n 14", 14),
        slow(f"-pmi-port {THREE} -n 3", 3),
        ("-pmi-port -hosts node1:2,node2:1,node3:1 -n 4", 4),
    ],
)
def test_a_solve_gives_the_bits_of_one_process(tmp_path, placement, ranks):
    job = on_hosts(placement, "solve", "mesh-10224", "--out", tmp_path, "--json")
    assert job.returncode == 0, job.stderr
    assert len(json.loads(job.stdout)["per_rank"]) == ranks
    assert_stored(tmp_path, launch.solve("mesh-10224"))


@pytest.mark.parametrize(("ranks", "groups"), [(3, 3), (6, 2)])
def test_a_batch_gives_the_files_of_one_process(tmp_path, ranks, groups):
    words = "--groups", groups, "--out", tmp_path / "hosts"
    job = on_hosts(f"{THREE} -n {ranks}", "batch", *BATCH, *words)
    assert job.returncode == 0, job.stderr
    assert contents(tmp_path / "hosts") == contents(batch(BATCH[0], tmp_path / "one", *BATCH[1:]))


@pytest.mark.parametrize("words", [("solve", "case30"), ("batch", *BATCH, "--groups", 1)])
def test_a_folder_that_the_hosts_do_not_share_is_refused(tmp_path, words):
    own_disk = f"mount -t tmpfs none {tmp_path}"
    job = on_hosts(f"{THREE} -n 3", *words, "--out", tmp_path / "out", setup=own_disk)
    assert job.returncode == 2
    (message,) = messages(job)
    assert "rank 1 on node2 does not see the folder" in message
