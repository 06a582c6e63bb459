"""The solve on real ranks."""

import json
import sys

import pytest
from numpy.testing import assert_array_equal

import launch
from agents.storage.result_file import read_result
from common.transport.mpi.shared_cores import ANY_CORE, share_cores
from launch.audit.log import read_log
from launch.ranks.placement import deal
from tests.mpi.launcher import finish, messages, mpirun, start


def assert_stored(folder, expected):
    """The files hold exactly what one process finds."""
    for name, part in expected.regions.items():
        stored = read_result(folder / "regions" / f"{name}.h5")
        for table in ("bus", "gen", "branch", "tie"):
            for column, values in vars(getattr(part, table)).items():
                assert_array_equal(getattr(getattr(stored, table), column), values)


@pytest.mark.parametrize("ranks", [1, 2, 3, 14])
def test_any_count_of_ranks_gives_the_same_answer(tmp_path, ranks):
    job = mpirun(ranks, "--out", tmp_path)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("Converged in") == 1
    expected = launch.solve("mesh-10224")
    assert_stored(tmp_path, expected)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["history"] == expected.summary["history"]
    assert summary["bytes_to_coordinator"] == expected.summary["bytes_to_coordinator"]
    assert {region["rank"] for region in summary["per_region"]} == (set(range(1, ranks)) or {0})


@pytest.mark.parametrize(
    ("ranks", "words", "settings"),
    [
        (3, ["--q-limits", "--start", "flat"], {"q_limits": True, "start": "flat"}),
        (4, ["--exchange", "full"], {"exchange": "full"}),
        (3, ["--algorithm", "standard", "--deviation"], {"algorithm": "standard"}),
        (3, ["--algorithm", "centralized"], {"algorithm": "centralized"}),
    ],
)
def test_rank_0_hands_out_a_whole_grid(tmp_path, ranks, words, settings):
    job = mpirun(ranks, "solve", "case118", "--regions", 3, "--json", "--out", tmp_path, *words)
    assert job.returncode == 0, job.stderr
    assert json.loads(job.stdout)["converged"]
    assert_stored(tmp_path, launch.solve("case118", regions=3, **settings))


PROGRAM = """
import sys
from mpi4py import MPI
import launch

comm = MPI.COMM_WORLD
stray = comm.isend("the caller's own", (comm.rank + 1) % comm.size)
result = launch.solve("mesh-53", comm=comm, local_step="newton")
assert comm.recv() == "the caller's own"
stray.wait()
try:
    launch.solve("mesh-53", comm=comm, max_iterations=1)
except launch.NotConvergedError:
    everything = comm.gather((result.iterations, sorted(result.regions)))
    if comm.rank == 0:
        print(everything)
"""


def test_the_python_api_takes_a_communicator():
    job = finish(start("-n", 3, sys.executable, "-c", PROGRAM))
    count = launch.solve("mesh-53", local_step="newton").iterations
    assert job.stdout.strip() == str([(count, []), (count, ["R2"]), (count, ["R1", "R3"])])


REPEATED = """
import os
from mpi4py import MPI
import launch

def state():
    return os.sched_getaffinity(0), os.sched_getscheduler(0)

world = MPI.COMM_WORLD
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])  # so that the host is crowded
before, endings = state(), []
for comm, options in [
    (world.Split(0, -world.rank), {}),
    (world, {"tolerance": 1} if world.rank == 1 else {}),
    (world, {"max_iterations": 1}),
    (world.Split(world.rank // 2), {}),
]:
    try:
        endings.append(launch.solve("mesh-53", comm=comm, **options).converged)
    except launch.TieflowError as error:
        endings.append(error.exit_code)
    endings.append(state() == before)
everything = world.gather(endings)
if world.rank == 0:
    print(everything)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these settings")
def test_calls_on_any_communicator_leave_the_process_as_it_was():
    job = finish(start("-n", 3, sys.executable, "-c", REPEATED))
    assert job.stdout.strip() == str([[True, True, 2, True, 3, True, True, True]] * 3), job.stderr


@pytest.fixture
def study(tmp_path, small_cases):
    for name in ("north", "south"):
        (tmp_path / f"{name}.m").write_text((small_cases / "two_areas.m").read_text())
    (tmp_path / "ties.csv").write_text(
        "from_region,from_bus,to_region,to_bus,r,x,b,ratio,angle\nnorth,4,south,2,0,0.1,0,0,0\n"
    )
    (tmp_path / "study.toml").write_text(
        'ties = "ties.csv"\n[[region]]\nname = "north"\ncase = "north.m"\n'
        '[[region]]\nname = "south"\ncase = "south.m"\n'
    )
    return tmp_path / "study.toml"


@pytest.mark.parametrize(
    ("file", "old", "new", "texts"),
    [
        ("south.m", None, None, ["south.m"]),
        ("ties.csv", None, None, ["ties.csv"]),
        ("south.m", "\t45\t12", "\t45", ["south.m, line 7"]),
        ("ties.csv", "0.1", "O.1", ["ties.csv, line 2", "O.1"]),
        ("ties.csv", "south,2", "south,99", ["ties.csv, line 2", "99"]),
        (
            "ties.csv",
            "angle\nnorth,4,south,2,0,0.1,0,0,0",
            "angle,status\nnorth,4,south,2,0,1,0,0,0,0",
            ["south.m", "no reference bus"],
        ),
    ],
)
def test_bad_input_ends_all_ranks_with_one_message(study, file, old, new, texts):
    path = study.with_name(file)
    if old is None:
        path.unlink()
    else:
        path.write_text(path.read_text().replace(old, new))
    job = mpirun(4, "solve", study, timeout=60)
    assert job.returncode == 2
    (message,) = messages(job)
    assert all(text in message for text in texts), message


@pytest.mark.parametrize(
    ("words", "code", "text"),
    [
        (["--no-such-flag"], 2, "--no-such-flag"),
        (["solve", "nowhere.m"], 2, "nowhere.m"),
        (["solve", "mesh-53", "--max-iterations", 2], 3, "That mismatch is at bus"),
        (["solve", "mesh-53", "--max-iterations", 2, "--algorithm", "centralized"], 3, "at bus"),
    ],
)
def test_other_failures_give_one_message_too(words, code, text):
    job = mpirun(3, *words, timeout=60)
    assert job.returncode == code
    (message,) = messages(job)
    assert text in message


BUG = """
import sys
from agents.equations.subproblem import Subproblem
from launch.cli import main

Subproblem.iterate = lambda *_: 1 / 0
sys.exit(main(["solve", "mesh-53"]))
"""


def test_an_internal_error_on_every_agent_ends_the_job_with_one_traceback():
    job = finish(start("-n", 4, sys.executable, "-c", BUG), timeout=60)
    assert job.returncode == 1
    assert job.stderr.count("ZeroDivisionError") == 1


def test_regions_are_dealt_by_size():
    assert deal({0: 1, 1: 9, 2: 4, 3: 5}, [1, 2]) == {1: [0, 1], 2: [2, 3]}
    assert deal({0: 1, 1: 9}, [1, 2, 3]) == {1: [0], 2: [1], 3: []}


@pytest.mark.parametrize(("exchange", "code"), [("condensed", 0), ("full", 2)])
def test_agents_keep_an_audit_log_on_request(tmp_path, exchange, code):
    job = mpirun(3, "solve", "mesh-53", "--json", "--exchange", exchange, "--audit", tmp_path)
    for region in json.loads(job.stdout)["per_region"]:
        log = tmp_path / f"{region['name']}.jsonl"
        records = [record for _, record in read_log(log) if record]
        assert sum(each.size for each in records if each.sent) == region["bytes_to_coordinator"]
        assert records[-1].message == "Stop"
    assert mpirun(1, "audit", log).returncode == code


def test_only_a_crowded_host_shares_out_its_cores():
    hosts, usable = ["a"] * 4 + ["b"] * 2, [[0, 1]] * 6
    assert share_cores(hosts, usable, [0, 9, 4, 3, 9, 9]) == [1, 0, 1, 1, ANY_CORE, ANY_CORE]


@pytest.mark.parametrize(("ranks", "regions"), [(2, 1), (4, 3)])
def test_a_case_with_one_area_is_split_to_suit_the_ranks(tmp_path, ranks, regions):
    job = mpirun(ranks, "solve", "case14", "--deviation", "--json", "--out", tmp_path)
    expected = launch.solve("case14", regions=regions)
    assert_stored(tmp_path, expected)
    for key in ("regions", "warnings", "references"):
        assert json.loads(job.stdout)[key] == expected.summary[key]


def test_a_batch_of_it_resumes_on_other_ranks(tmp_path):
    words = "batch", "case14", "--outages", "all", "--out", tmp_path, "--resume", "--json"
    for job in (mpirun(3, *words, "--groups", 1), mpirun(2, *words)):
        assert json.loads(job.stdout)["regions"] == 2, job.stderr


def test_a_rank_that_opens_its_own_case_names_its_own_buses(study):
    north = study.with_name("north.m")
    north.write_text(north.read_text() + "mpc.gen(1, 9) = 10;\n")
    job = mpirun(3, "solve", study, "--json")
    summary = json.loads(job.stdout)
    (warning,) = summary["warnings"]
    assert "Region north has generators at a reference bus that are beyond" in warning
    assert [each["bus"] for each in summary["references"]] == [None]
    assert job.stderr.count("reference bus 1 gives") == 1


LATE = """
import sys, time
from mpi4py import MPI
import launch

if MPI.COMM_WORLD.rank:
    time.sleep(600)
try:
    launch.solve("case30", comm=MPI.COMM_WORLD, timeout=1)
except launch.PeerLostError as error:
    print(error, flush=True)
    time.sleep(1)
    MPI.COMM_WORLD.Abort(4)
"""


def test_the_python_api_does_not_wait_for_a_rank_that_never_calls():
    job = finish(start("-n", 2, sys.executable, "-c", LATE), timeout=60)
    assert "Not all ranks of the communicator have made the call after 1 s" in job.stdout


CORES = """
import os
from mpi4py import MPI
import launch
from agents.equations.subproblem import Subproblem

os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])  # so that the host is crowded
seen, iterate = [os.sched_getaffinity(0)], Subproblem.iterate
Subproblem.iterate = lambda *given: seen.append(os.sched_getaffinity(0)) or iterate(*given)
launch.solve("mesh-53", comm=MPI.COMM_WORLD)
print(all(cores == seen[0] for cores in seen), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these settings")
def test_the_python_api_keeps_the_cores_that_a_blas_would_count():
    """SciPy may be loaded in the middle of a solve, and then fixes its number of threads."""
    job = finish(start("-n", 3, sys.executable, "-c", CORES))
    assert job.stdout.count("True") == 3, job.stderr
