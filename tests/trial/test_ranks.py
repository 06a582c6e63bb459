"""Private folders under MPI, and ranks that die or freeze."""

import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from common.files.storage import region_path
from tests.mpi.launcher import launcher
from tests.trial.parties import EXAMPLE, NAMES, PATIENCE, TIEFLOW, assert_right, tieflow, until

needs_strace = pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")

#: The command line, in a process that signals itself in its fourth round.
DOOMED = """
import itertools, os, sys
from pathlib import Path
from common.transport.mpi import links
from launch.cli import main

def doom(end, rounds=itertools.count(1)):
    receive = end.receive
    def doomed(self):
        if next(rounds) == 4:
            Path(sys.argv[2]).write_text(str(os.getpid()))
            os.kill(os.getpid(), int(sys.argv[1]))
        return receive(self)
    end.receive = doomed

doom(links.MpiAgentLinks)
doom(links.MpiCoordinatorLink)
sys.exit(main(sys.argv[3:]))
"""


def job(*ranks):
    return [launcher(), *[word for rank in ranks for word in (":", "-n", 1, *rank)][1:]]


def traced(trace):
    return "strace", "-f", "--seccomp-bpf", "-e", "trace=/^(open|creat)", "-o", trace


def opened(trace):
    """Every path that a process tried to open."""
    return {Path(path) for path in re.findall(r'open\w*\((?:\w+, )?"([^"]+)"', trace.read_text())}


@needs_strace
def test_each_rank_opens_its_own_folder_and_no_other(files, start, tmp_path):
    work, ranks = tmp_path / "work", []
    # The ranks are not in the order of the regions.
    for name in ("boundary", "east", "north", "south"):
        (work / name).mkdir(parents=True)
        file = shutil.copy(files.region(name), work / name)
        words = *TIEFLOW, "solve", file, "--out", work / name / "results"
        ranks.append((*traced(tmp_path / f"{name}.trace"), *words))
    start(*job(*ranks)).ends(0, "Converged in")

    for name in ("boundary", *NAMES):
        paths = {path for path in opened(tmp_path / f"{name}.trace") if work in path.parents}
        assert work / name / f"{name}.h5" in paths
        assert {path.relative_to(work).parts[0] for path in paths} == {name}
    for name in NAMES:
        assert_right(region_path(work / name / "results", name))
    assert [path.name for path in (work / "boundary/results").iterdir()] == ["summary.json"]


@needs_strace
@pytest.mark.parametrize("kind", ["study", pytest.param("split", marks=pytest.mark.slow)])
def test_in_a_shared_folder_each_agent_opens_its_region_alone(start, tmp_path, kind):
    grid = shutil.copytree(EXAMPLE, tmp_path / "study")
    if kind == "split":
        assert not tieflow("split", grid, "--out", tmp_path / "parts")
        grid = tmp_path / "parts"
    traces = [tmp_path / f"{rank}.trace" for rank in range(4)]
    start(*job(*[(*traced(trace), *TIEFLOW, "solve", grid) for trace in traces])).ends(0)
    regions = [[path.stem for path in opened(trace) if path.stem in NAMES] for trace in traces]
    assert regions == [[], ["north"], ["south"], ["east"]]


def test_a_rank_warns_of_its_own_small_region_and_a_missing_one_is_named(
    small_cases, start, tmp_path
):
    assert not tieflow("split", small_cases / "two_areas.m", "--out", tmp_path)
    grids = tmp_path / "boundary.h5", region_path(tmp_path, "area-2")
    program = start(*job(*[(*TIEFLOW, "solve", grid) for grid in grids]))
    program.ends(2, "No rank has region area-1")
    assert program.output.count("Warning: Region area-2 has little to hide behind") == 1


def is_gone(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize(
    ("victim", "how", "message"),
    [
        ("south", signal.SIGKILL, None),
        ("south", signal.SIGSTOP, "No word from rank 2 (region south) for"),
        pytest.param("boundary", signal.SIGKILL, None, marks=pytest.mark.slow),
        pytest.param(
            "boundary", signal.SIGSTOP, "No word from the coordinator", marks=pytest.mark.slow
        ),
    ],
    ids=["agent killed", "agent frozen", "coordinator killed", "coordinator frozen"],
)
def test_a_lost_rank_ends_the_job(files, start, tmp_path, victim, how, message):
    mark, out = tmp_path / "victim", tmp_path / "out"
    (tmp_path / "doomed.py").write_text(DOOMED)
    doomed = sys.executable, tmp_path / "doomed.py", int(how), mark
    flags = "--out", out, "--timeout", 4 if message else PATIENCE
    program = start(
        *job(
            *[
                (*(doomed if name == victim else TIEFLOW), "solve", files.region(name), *flags)
                for name in ("boundary", *NAMES)
            ]
        )
    )
    if message:
        program.ends(4, message)
    else:  # the launcher ends the job, with an exit code of its own
        assert program.process.wait(PATIENCE) != 0
    until(lambda: is_gone(int(mark.read_text())))
    assert not [path for path in out.rglob("*") if path.is_file()]
