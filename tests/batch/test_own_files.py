"""A batch in which each rank has its own region file, and perhaps its own folder and scenarios."""

import pytest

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
