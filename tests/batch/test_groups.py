import json
import os
import shutil
import signal

import pytest

from launch.batch.groups import form_groups
from tests.batch.running import EXAMPLES, batch, contents, descendants, wait_for_rows, written
from tests.mpi.launcher import LAUNCH, finish, messages, mpirun, start


@pytest.mark.parametrize(
    ("ranks", "wanted", "whole", "sizes"),
    [
        (4, None, True, [1, 1, 1, 1]),
        (3, None, False, [1, 1, 1]),
        (4, None, False, [4]),
        (9, None, False, [4, 5]),
        (5, 2, True, [2, 3]),
        (4, 4, False, [1, 1, 1, 1]),
    ],
)
def test_grouping_for_three_regions(ranks, wanted, whole, sizes):
    groups = form_groups(ranks, 3, wanted, whole=whole)
    assert list(map(len, groups)) == sizes
    assert [rank for group in groups for rank in group] == list(range(ranks))


@pytest.mark.parametrize(
    ("grid", "words", "ranks", "groups"),
    [
        ("case118", "--regions 3 --outages all", 2, 2),
        ("case118", "--regions 3 --outages all --groups 2 --q-limits", 5, 2),
        (EXAMPLES, "--outages all", 7, 2),
        ("case30", f"--profile {EXAMPLES / 'profile.csv'} --groups 1", 4, 1),
    ],
    ids=["groups of one", "shared ranks", "a rank per region and an idle one", "profile"],
)
def test_results_are_the_same_to_the_last_bit(tmp_path, grid, words, ranks, groups):
    words = [*words.split(), "--voltages"]
    job = mpirun(ranks, "batch", grid, *words, "--out", tmp_path / "ranks", "--json")
    assert job.returncode == 0, job.stderr
    assert json.loads(job.stdout)["last_run"]["groups"] == groups
    alone = batch(grid, tmp_path / "alone", *words, "--groups", 1)
    assert contents(tmp_path / "ranks") == contents(alone)


@pytest.mark.parametrize("kind", [pytest.param("outages", marks=pytest.mark.slow), "profile"])
def test_each_rank_needs_only_its_own_regions_files(tmp_path, kind):
    """Each rank runs in a folder of its own, from which the other regions' files are missing."""
    words = []
    for rank, own in enumerate(("nothing", "north", "south")):
        others = shutil.ignore_patterns(*{"north", "south"} - {own})
        folder = shutil.copytree(EXAMPLES, tmp_path / own, ignore=others)
        words += [*[":"] * (rank > 0), "-n", 1, "-wdir", folder, *LAUNCH, "batch", "study.toml"]
        words += [f"--{kind}", "study", "--out", tmp_path / "out"]
    job = finish(start(*words))
    assert job.returncode == 0, job.stderr
    alone = batch(EXAMPLES, tmp_path / "alone", f"--{kind}", "study")
    for name in ("scenarios.csv", "violations/north.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (alone / name).read_bytes()


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("--outages all --groups 7", 2, "needs a rank for each group"),
        ("--outages all --no-such-flag", 2, "Unrecognized arguments"),
        ("--outages study", 2, "region south, which has no branch 10"),
        ("--outages all --max-iterations 1 --groups 3", 3, "base case"),
    ],
)
def test_a_fault_ends_all_groups_with_one_message(tmp_path, words, code, message):
    study = shutil.copytree(EXAMPLES, tmp_path / "study")
    written(study / "south" / "outages.csv", "scenario,branch\na,10\n")
    job = mpirun(6, "batch", study, *words.split(), "--out", tmp_path / "out")
    (line,) = messages(job)
    assert (job.returncode, message in line) == (code, True), job.stderr


def test_groups_that_read_different_inputs_are_refused(tmp_path):
    words = [*LAUNCH, "batch", "case30", "--outages", "all", "--out", tmp_path]
    job = finish(start("-n", 1, *words, ":", "-n", 1, *words, "--q-limits"))
    (line,) = messages(job)
    assert (job.returncode, "Ranks 0 and 1 have different inputs: --q-limits" in line) == (2, True)


@pytest.mark.slow
def test_a_frozen_group_ends_the_job(tmp_path):
    words = ["case1354pegase", "--regions", 4, "--outages", "all", "--timeout", 5]
    process = start("-n", 2, *LAUNCH, "batch", *words, "--out", tmp_path)
    wait_for_rows(process, tmp_path, 100)
    os.kill(max(descendants(process.pid)), signal.SIGSTOP)
    job = finish(process)
    assert job.returncode == 4
    assert "No word from rank 1 for 5 s" in messages(job)[0]
