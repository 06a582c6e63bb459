"""--withhold-totals and --max-rounds."""

import json

import numpy as np
import pytest

from agents.privacy import Privacy
from common.errors import InputError, ProtocolError
from common.protocol.batch_messages import UNTOLD_BUSES, Bundle
from common.protocol.masked import MaskedIterate
from common.protocol.messages import Keep
from launch.audit.inspection import audit
from launch.audit.log import read_log
from tests.batch.running import batch, rows, summary, written
from tests.trial.parties import EXAMPLE, NAMES, PATIENCE, TIEFLOW, Puppet, assert_right, tieflow
from tests.trial.test_batches import Parties
from tests.trial.test_ranks import job


@pytest.mark.parametrize("exchange", ["condensed", "full", "masked"])
def test_one_region_withholds_its_totals(files, hub, tmp_path, exchange):
    settings, privacy = {"exchange": exchange}, Privacy(withhold_totals=True)
    address, run = hub(settings=settings, out=tmp_path)
    agents = files.join_all(address, NAMES[:2], settings=settings)
    agents.append(
        files.join(address, "east", settings=settings, privacy=privacy, log=tmp_path / "log")
    )
    run.result(PATIENCE)
    for agent in agents:
        assert_right(agent.result(PATIENCE))
    found = json.loads((tmp_path / "summary.json").read_text())
    assert [found[key] for key in ("buses", "loss_mw", "vm_min")] == [None] * 3
    has_told = [each["loss_mw"] is not None for each in found["per_region"]]
    assert has_told == [exchange != "masked"] * 2 + [False]
    findings = audit(read_log(tmp_path / "log"))
    assert "Digest" not in findings.sent
    assert bool(findings.faults) == (exchange == "full")
    assert not tieflow("report", tmp_path, "--out", tmp_path / "report.html")


def test_it_is_then_the_agent_that_warns(capsys):
    assert not tieflow("solve", "case_RTS_GMLC", "--withhold-totals")
    out, errors = capsys.readouterr()
    assert "The coordinator was not told the totals of area-1, area-2 and area-3." in out
    assert "has DC lines (1) in service, which are left out" in errors


@pytest.mark.parametrize("words", [("--withhold-totals",), ("--exchange", "masked")])
def test_and_so_it_is_in_a_batch(tmp_path, capsys, words):
    batch(
        "case_RTS_GMLC",
        tmp_path / "out",
        "--outages",
        written(tmp_path / "list.csv", "scenario,branch\na,1"),
        *words,
    )
    errors = capsys.readouterr().err
    assert errors.count("has DC lines (1) in service, which are left out") == 1
    assert "line 154: the generator at reference bus 113" in errors


def test_in_a_batch_no_count_of_buses_leaves_either(files, start, tmp_path):
    parties, terms = Parties(files, start, tmp_path), ("--outages", "all")
    programs = [parties.hub(*terms), *(parties.agent(name, *terms) for name in NAMES[:2])]
    programs.append(parties.agent("east", *terms, "--withhold-totals", "--audit", tmp_path / "log"))
    alone = batch(EXAMPLE, tmp_path / "alone", *terms)
    for program in programs:
        program.ends(0)
    assert list(rows(tmp_path / "hub")[0]) == ["scenario", "status", "iterations", "solved"]
    assert summary(tmp_path / "hub")["counts"] == summary(alone)["counts"]
    assert summary(tmp_path / "hub")["with_violations"] is None
    assert all(row["vm_min"] for row in rows(tmp_path / "east"))
    sent = [record for _, record in read_log(tmp_path / "log") if record and record.sent]
    counts = np.hstack([each.fields["buses"] for each in sent if "buses" in each.fields])
    assert set(counts) <= {0, 1, UNTOLD_BUSES}
    assert "ScenarioTotals" not in {each.message for each in sent}
    assert not tieflow("report", tmp_path / "hub", "--out", tmp_path / "report.html")


def test_a_batch_does_not_resume_with_other_columns(tmp_path):
    batch("case30", tmp_path, "--outages", "generators")
    with pytest.raises(InputError, match="--withhold-totals"):
        batch("case30", tmp_path, "--outages", "generators", "--resume", "--withhold-totals")


@pytest.mark.parametrize(("exchange", "needed"), [("condensed", 8), ("masked", 11)])
def test_an_agent_answers_so_many_rounds_and_no_more(tmp_path, capsys, exchange, needed):
    words = "solve", EXAMPLE, "--exchange", exchange, "--audit"
    assert not tieflow(*words, tmp_path / "a", "--max-rounds", needed)
    assert tieflow(*words, tmp_path / "b", "--max-rounds", needed - 1) == 2
    assert f"has answered the {needed - 1} rounds that its --max-rounds" in capsys.readouterr().err
    findings = audit(read_log(tmp_path / "b/north.jsonl"))
    assert not findings.faults
    assert sum(each.count for each in findings.sent.values()) == needed  # with its refusal


def test_beginning_again_gains_the_coordinator_no_rounds(files, hub):
    address, run = hub(settings={"exchange": "masked"})
    north = files.join(address, "north", privacy=Privacy(max_rounds=12))
    files.join(address, "south")
    Puppet(files, address, "east").until(MaskedIterate, 2)
    files.join(address, "east")
    for party in (north, run):
        with pytest.raises(InputError, match="has answered the 12 rounds"):
            party.result(PATIENCE)


def test_a_round_holds_one_request_for_each_scenario():
    with pytest.raises(ProtocolError):
        Bundle(np.zeros(2, np.int32), [Keep(), Keep()]).check()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--max-rounds", 0), "from 1"),
        (("--withhold-totals", "--algorithm", "centralized"), "it sends no message"),
        (("--fingerprint", "a" * 32), "Add --keys"),
        (("--fingerprint", "abc"), "is not a trial's fingerprint"),
        (("--keys", "."), "Add --exchange masked"),
    ],
)
def test_a_flag_that_would_be_idle_is_refused(capsys, words, message):
    assert tieflow("solve", "case30", *words) == 2
    assert message in capsys.readouterr().err


def test_on_rank_0_alone_they_are_refused(files, start):
    ranks = [(*TIEFLOW, "solve", files.region(name)) for name in NAMES]
    start(*job((*TIEFLOW, "solve", files.boundary, "--withhold-totals"), *ranks)).ends(
        2, "only rank 0"
    )


def test_a_capped_agent_refuses_a_block_of_any_size(tmp_path, monkeypatch):
    monkeypatch.setattr("coordinator.batch.blocks._BLOCK_SCENARIOS", 500)
    with pytest.raises(ProtocolError, match="its block is too large"):
        batch("case300", tmp_path, "--regions", 2, "--outages", "all", "--max-rounds", 30)
