import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from common.errors import InputError
from coordinator.batch.blocks import Scenarios
from launch.batch import archive
from launch.batch.table import ScenarioTable
from tests.batch.reference import assert_matches, case_named, single_outages
from tests.batch.running import (
    EXAMPLES,
    batch,
    contents,
    descendants,
    finished_lines,
    rows,
    summary,
    wait_for_rows,
    written,
)
from tests.mpi.launcher import LAUNCH, finish, messages, start

STEPS = 1000
SHORT = ("--outages", "all", "--voltages")


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """The words of a batch whose steps follow each other, some to diverge, and its results."""
    folder, chance = tmp_path_factory.mktemp("year"), random.Random(0)
    lines = (f"{n},{chance.uniform(0.8, 1.3) if n % 97 else 9}\n" for n in range(STEPS))
    path = written(folder / "year.csv", "step,load_factor\n" + "".join(lines))
    words = ("--profile", str(path), "--voltages")
    return ("batch", "case30", *words, "--resume"), contents(
        batch("case30", folder / "out", *words)
    )


def alone(words, out, **options):
    command = [*LAUNCH, *words, "--out", out]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def test_killed_at_random_moments_and_resumed_on_other_ranks(tmp_path, year):
    (words, unbroken), chance = year, random.Random(1)
    kept = b""
    for ranks, groups, blow in [(1, 1, 9), (2, 2, 9), (4, 2, 15), (1, 1, 15)]:
        if ranks == 1:
            process = alone(words, tmp_path)
        else:
            process = start("-n", ranks, *LAUNCH, *words, "--groups", groups, "--out", tmp_path)
        wait_for_rows(process, tmp_path, kept.count(b"\n") + chance.randrange(80))
        time.sleep(chance.uniform(0, 0.02))
        victims = [process.pid] if blow == signal.SIGTERM else descendants(process.pid)
        for pid in victims or [process.pid]:
            with suppress(ProcessLookupError):
                os.kill(pid, blow)
        finish(process)
        assert finished_lines(tmp_path).startswith(kept)
        kept = finished_lines(tmp_path)
    assert finish(alone(words, tmp_path)).returncode == 0
    assert contents(tmp_path) == unbroken
    assert summary(tmp_path)["last_run"]["scenarios"] == STEPS + 1 - kept.count(b"\n") < STEPS


@pytest.mark.slow
def test_sigterm_says_how_to_go_on(tmp_path):
    process = alone(("batch", "case1354pegase", "--regions", "4", "--outages", "all"), tmp_path)
    wait_for_rows(process, tmp_path, 1)
    process.terminate()
    job = finish(process)
    assert job.returncode == -signal.SIGTERM
    assert messages(job)[0].endswith("of 1,991 scenarios. Go on with --resume.")


def test_a_disk_that_fills_up_at_each_stage(tmp_path, year):
    """A limit on the size of a file stands in for it. Each run begins journals of its own."""
    (words, unbroken), places = year, set()
    for size in (9000, 90_000, 90_000, 90_000, 150_000):

        def limit(size=size):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        job = finish(alone(words, tmp_path, preexec_fn=limit))
        (message,) = messages(job)
        assert job.returncode == 2
        assert message.endswith("with --resume.")
        places.add(Path(message.partition(": cannot write it")[0]).suffix)
    assert places == {"", ".blocks", ".csv", ".h5"}  # the first is the profile's spool
    assert finish(alone(words, tmp_path)).returncode == 0
    assert contents(tmp_path) == unbroken


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """A batch that has all its rows and journals, and the results that it should come to."""
    monkeypatch.setattr("coordinator.batch.blocks._BLOCK_SCENARIOS", 24)
    unbroken = contents(batch("case30", tmp_path / "unbroken", *SHORT))

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Scenarios, "compile", interrupt)
        with pytest.raises(KeyboardInterrupt):
            batch("case30", tmp_path / "out", *SHORT)
    return tmp_path / "out", unbroken


def test_files_that_end_anywhere_as_after_a_crash(tmp_path, unfinished):
    (folder, unbroken), chance = unfinished, random.Random(2)
    for attempt in range(15):
        out = shutil.copytree(folder, tmp_path / str(attempt))
        for path in [out / "scenarios.csv", *out.glob("journal/*/*")]:
            if chance.random() < 0.5:
                os.truncate(path, chance.randrange(path.stat().st_size))
        with (out / "scenarios.csv").open("ab") as file:
            file.write(bytes(chance.choice([0, 100])))
        (out / "violations").mkdir()
        written(out / "violations" / ".0123456789abcdef.tmp", "half")
        assert contents(batch("case30", out, *SHORT, "--resume")) == unbroken


def test_a_damaged_block_is_noticed_and_solved_again(unfinished):
    out, unbroken = unfinished
    (path,) = out.glob("journal/area-2/*")
    path.write_bytes(path.read_bytes()[:-9] + b"overwrite")
    with pytest.raises(InputError, match="missing or damaged"):
        batch("case30", out, *SHORT, "--resume")
    assert contents(batch("case30", out, *SHORT, "--resume")) == unbroken


def test_a_process_writes_one_region_at_a_time(unfinished, monkeypatch):
    (out, unbroken), order, append = unfinished, [], archive.VoltageFile.append

    def recorded(file, *block):
        order.append(file)
        append(file, *block)

    monkeypatch.setattr(archive, "_COMPILE_SECONDS", -1)
    monkeypatch.setattr(archive.VoltageFile, "append", recorded)
    assert contents(batch("case30", out, *SHORT, "--resume")) == unbroken
    assert len(order) > 3
    assert order == sorted(order, key=order.index)


def test_a_finished_batch_is_not_solved_again(unfinished, monkeypatch):
    out, unbroken = unfinished
    monkeypatch.delattr(Scenarios, "solve_block")
    for _ in range(2):
        assert contents(batch("case30", out, *SHORT, "--resume")) == unbroken


def test_an_edited_table_is_refused_and_kept(unfinished):
    out, _ = unfinished
    lines = (out / "scenarios.csv").read_text().splitlines(keepends=True)
    written(out / "scenarios.csv", "".join(lines[:5] + lines[6:]))
    with pytest.raises(InputError, match="line 6: this is not what the batch wrote"):
        batch("case30", out, *SHORT, "--resume")
    assert len(rows(out)) == 40


def test_two_jobs_cannot_share_a_folder(unfinished, monkeypatch):
    out, _ = unfinished
    monkeypatch.setattr("launch.batch.table._LOCK_SECONDS", 0.1)
    with closing(ScenarioTable(out / "scenarios.csv")):
        for flag in ("--resume", "--overwrite"):
            with pytest.raises(InputError, match="Another job is running"):
                batch("case30", out, *SHORT, flag)
    assert len(rows(out)) == 41


@pytest.mark.parametrize("version", ["format-1", "format-2"])
def test_an_unfinished_batch_of_any_format_resumes(tmp_path, small_cases, monkeypatch, version):
    path = small_cases / "two_areas.m"
    out = shutil.copytree(small_cases.parent / version / "batch", tmp_path / "out")
    monkeypatch.delattr(Scenarios, "solve_block")  # all must come from the stored journals
    batch(path, out, *SHORT, "--resume")
    assert_matches(out, single_outages(case_named(path))[1])


def test_a_later_format_is_refused(unfinished):
    out, _ = unfinished
    manifest = json.loads((out / "batch.json").read_text())
    written(out / "batch.json", json.dumps(manifest | {"format_version": 3}))
    with pytest.raises(InputError, match="format version 3"):
        batch("case30", out, *SHORT, "--resume")


@pytest.mark.parametrize(
    ("edit", "words", "message"),
    [
        (("south/profile.csv", "140", "141"), "--profile study", "scenarios of region south"),
        (("ties.csv", "0.08", "0.07"), "--profile study", "the grid of region north"),
        (("study.toml", '"case9"', '"case9Q"'), "--profile study", "the grid of region south"),
        (None, "--outages study", "the scenarios of region north"),
        (None, "--profile study --tol 1e-6", r"--tol \(1e-08, and now 1e-06\)"),
        (None, "--profile study --q-limits", "--q-limits"),
        (None, "--profile study --voltages", "--voltages"),
    ],
)
def test_changed_inputs_are_refused_and_moved_ones_are_not(tmp_path, edit, words, message):
    out = batch(EXAMPLES, tmp_path / "out", "--profile", "study")
    study, before = shutil.copytree(EXAMPLES, tmp_path / "moved"), rows(out)
    batch(study, out, "--profile", "study", "--resume")
    if edit:
        written(study / edit[0], (study / edit[0]).read_text().replace(*edit[1:]))
    with pytest.raises(InputError, match=f"an input has changed: .*{message}"):
        batch(study, out, *words.split(), "--resume")
    assert rows(out) == before
