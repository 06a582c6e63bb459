"""A batch in which each rank has its own region file, and perhaps its own folder and scenarios."""

import pytest

from launch.audit.inspection import audit
from launch.audit.log import read_log
from tests.batch.running import batch, contents, rows, written
from tests.mpi.launcher import LAUNCH, finish, messages, start
from tests.trial.parties import EXAMPLE, NAMES, prepare_region, tieflow
from tests.trial.test_handshake import SOUTHS_OWN_TIES


@pytest.fixture
def run(tmp_path):
    """South numbers its ties in its own way. Runs a job from each party's words."""
    tieflow("prepare", "boundary", EXAMPLE / "ties.csv", "--out", tmp_path / "hub.h5")
    for name in NAMES:
        own = written(tmp_path / "ties.csv", SOUTHS_OWN_TIES)
        prepare_region(
            name, tmp_path / f"{name}.h5", own if name == "south" else EXAMPLE / "ties.csv"
        )

    def run(words_of):
        parties = (
            (":", "-n", 1, *LAUNCH, "batch", tmp_path / f"{name}.h5", *words_of(name))
            for name in ("hub", *reversed(NAMES))
        )
        return finish(start(*[word for party in parties for word in party][1:]))

    return run


def test_all_outages_are_the_studys(run, tmp_path):
    job = run(lambda _: ("--outages", "all", "--voltages", "--out", tmp_path / "out"))
    assert job.returncode == 0, job.stderr
    expected = batch(EXAMPLE, tmp_path / "study", "--outages", "all", "--voltages")
    assert [row["scenario"] for row in rows(tmp_path / "out")] == [
        row["scenario"] for row in rows(expected)
    ]
    for found, row in zip(rows(tmp_path / "out"), rows(expected), strict=True):
        assert found["status"] == row["status"]
        assert float(found["loss_mw"] or 0) == pytest.approx(float(row["loss_mw"] or 0), abs=1e-8)
    assert contents(tmp_path / "out").keys() == contents(expected).keys()


def test_own_scenarios_and_own_folders(run, tmp_path):
    lists = {
        "north": "scenario,branch\nboth,2\n",
        "south": "scenario,branch,tie\nboth,1,\ntie,,3\n",
    }

    def words_of(name, *more):
        source = written(tmp_path / f"{name}.csv", lists[name]) if name in lists else "study"
        return "--outages", source, "--voltages", "--out", tmp_path / name, *more

    job = run(words_of)
    assert job.returncode == 0, job.stderr
    joint = "scenario,region,branch,tie\nboth,north,2,\nboth,south,1,\ntie,,,3\n"
    expected = batch(EXAMPLE, tmp_path / "study", "--outages", written(tmp_path / "j.csv", joint))
    losses = (
        [float(row["loss_mw"]) for row in rows(each)] for each in (tmp_path / "hub", expected)
    )
    assert next(losses) == pytest.approx(next(losses), abs=1e-8)
    assert not (tmp_path / "hub" / "violations").exists()
    assert [path.name for path in (tmp_path / "south" / "voltages").iterdir()] == ["south.h5"]

    # Results of other scenarios in a folder that the hub cannot see must not pass for new ones.
    before, lists["south"] = contents(tmp_path / "south"), "scenario,branch\nboth,3\ntie,4\n"
    job = run(lambda name: words_of(name, *["--overwrite"] * (name != "south")))
    assert ["holds results of region south from another" in each for each in messages(job)] == [
        True
    ]
    assert run(lambda name: words_of(name, "--overwrite")).returncode == 0
    assert contents(tmp_path / "south")["voltages/south.h5"] != before["voltages/south.h5"]


def masked(tmp_path, name, *words):
    own = "--out", tmp_path / name, "--audit", tmp_path / "logs"
    return "--exchange", "masked", *own, *words


def test_under_masks_a_rank_keeps_its_names_and_a_whole_folder(run, tmp_path, capsys):
    def words_of(name):
        shares = ["--share-names"] * (name == "east")
        return masked(tmp_path, name, "--outages", "all", "--resume", *shares)

    job = run(words_of)
    assert job.returncode == 0, job.stderr
    assert not audit(read_log(tmp_path / "logs/north.jsonl")).scenarios
    heard = (tmp_path / "logs/south.jsonl").read_text()
    assert "north #1" in heard
    assert "north/branch" not in heard
    assert "east/branch-1" in heard
    assert not tieflow("audit", tmp_path / "logs/east.jsonl")
    assert "were not checked for buses" in capsys.readouterr().out
    expected = {
        row["scenario"]: row for row in rows(batch(EXAMPLE, tmp_path / "s", "--outages", "all"))
    }
    own = zip(*(rows(tmp_path / name) for name in NAMES), strict=True)
    for summed, parts in zip(rows(tmp_path / "hub"), own, strict=True):
        (name,) = {each["scenario"] for each in parts} & expected.keys()
        row = expected.pop(name)
        assert float(summed["loss_mw"]) == pytest.approx(float(row["loss_mw"]), abs=1e-5)
        lowest = min(float(each["vm_min"]) for each in parts)
        assert lowest == pytest.approx(float(row["vm_min"]), abs=1e-8)
    assert not expected
    before = rows(tmp_path / "north")
    assert "Resuming after" in run(words_of).stdout
    assert rows(tmp_path / "north") == before


def test_under_masks_a_file_is_private_even_if_rank_0_names_it_too(run, tmp_path):
    outages = written(tmp_path / "o.csv", "scenario,branch\nsecret,2\n")
    profile = written(tmp_path / "p.csv", "step,load_factor\nstrike,0.9\n")

    def words_of(name):
        more = {"hub": ["--voltages"], "north": ["--profile-unit", "factor"]}.get(name, [])
        return masked(tmp_path, name, "--outages", outages, "--profile", profile, *more)

    job = run(words_of)
    assert job.returncode == 0, job.stderr
    names = [f"step 1 / {name} #1" for name in NAMES]
    assert [row["scenario"] for row in rows(tmp_path / "hub")] == names
    assert rows(tmp_path / "north")[0]["scenario"] == "strike / secret"
    assert job.stderr.count("have no effect") == 1
    assert job.stderr.count("Rank 0's --voltages does not hold for") == 3
    findings = audit(read_log(tmp_path / "logs/north.jsonl"))
    assert not findings.scenarios
    assert not findings.quotes_files


def test_under_masks_a_tie_is_still_a_row_of_rank_0s_table(run, tmp_path):
    outages = written(tmp_path / "o.csv", "scenario,tie\nopen,3\n")
    job = run(
        lambda name: masked(tmp_path, name, "--outages", outages if name == "south" else "study")
    )
    assert job.returncode == 0, job.stderr
    (found,) = rows(tmp_path / "hub")
    (expected,) = rows(batch(EXAMPLE, tmp_path / "study", "--outages", outages))
    assert float(found["loss_mw"]) == pytest.approx(float(expected["loss_mw"]), abs=1e-5)


def test_the_audit_says_that_a_common_file_was_quoted(tmp_path):
    outages = written(tmp_path / "o.csv", "scenario,region,branch\na,north,2\n")
    batch(EXAMPLE, tmp_path / "out", "--outages", outages, "--audit", tmp_path / "logs")
    assert audit(read_log(tmp_path / "logs/south.jsonl")).quotes_files
