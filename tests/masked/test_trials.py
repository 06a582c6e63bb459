"""Masked trials over TLS and on ranks."""

import json
import re
import shutil

import pytest

from common.errors import InputError, NotConvergedError
from common.files.storage import region_path
from common.protocol.masked import MaskedIterate
from common.protocol.messages import Finish
from launch.audit.inspection import audit
from launch.audit.log import read_log
from tests.batch.running import batch, rows
from tests.trial.parties import EXAMPLE, NAMES, PATIENCE, TIEFLOW, Puppet, assert_right, tieflow
from tests.trial.test_batches import Parties
from tests.trial.test_ranks import job

MASKED = {"exchange": "masked"}


def test_an_agent_that_asks_for_masks_refuses_less(files, hub, tmp_path):
    address, run = hub()
    north = files.join(address, "north", log=tmp_path / "log", settings=MASKED)
    for party in (run, north, *files.join_all(address, NAMES[1:])):
        with pytest.raises(
            InputError, match="--exchange is condensed for the coordinator and masked"
        ):
            party.result(PATIENCE)
    assert set(audit(read_log(tmp_path / "log")).sent) == {"Knock", "Poll", "Failed", "Leave"}


@pytest.mark.parametrize(("kind", "count"), [(MaskedIterate, 2), (Finish, 1)])
def test_after_a_restart_all_begin_again_with_new_keys(files, hub, notices, tmp_path, kind, count):
    address, run = hub(settings=MASKED)
    agents = [
        files.join(address, name, log=tmp_path / f"{name}.log", out=tmp_path) for name in NAMES[:2]
    ]
    Puppet(files, address, "east").until(kind, count)
    agents.append(files.join(address, "east"))
    run.result(PATIENCE)
    for agent in agents:
        assert_right(agent.result(PATIENCE))
    assert "The solve begins again, with new keys." in notices
    assert not audit(read_log(tmp_path / "north.log")).faults
    sent = [record for _, record in read_log(tmp_path / "north.log") if record and record.sent]
    keys = [bytes(each.fields["key"]) for each in sent if each.message == "KeyOffer"]
    masks = [each.fields["flags"][0] for each in sent if each.message == "MaskedShare"]
    assert len(set(keys)) == 2
    assert len(set(masks)) == len(masks) > 6


def test_each_operator_hears_of_its_own_worst_bus(files, hub):
    address, run = hub(settings=MASKED | {"max_iterations": 1})
    for name, agent in zip(NAMES, files.join_all(address), strict=True):
        with pytest.raises(NotConvergedError, match=f"The largest in region {name} is .* at bus"):
            agent.result(PATIENCE)
    with pytest.raises(NotConvergedError, match=r"The masks hide where\.$"):
        run.result(PATIENCE)


def test_a_batch(files, start, tmp_path):
    parties, terms = Parties(files, start, tmp_path), ("--outages", "all", "--exchange", "masked")
    programs = [parties.hub(*terms, "--balance", "shared")] + [
        parties.agent(name, *terms, "--share-names", "--audit", tmp_path / f"{name}.log")
        for name in NAMES
    ]
    alone = rows(batch(EXAMPLE, tmp_path / "alone", "--outages", "all", "--balance", "shared"))
    for program in programs:
        program.ends(0, f"{len(alone)} scenarios:")
    for summed, whole, *own in zip(
        rows(tmp_path / "hub"), alone, *(rows(tmp_path / name) for name in NAMES), strict=True
    ):
        assert (summed["scenario"], summed["status"]) == (whole["scenario"], whole["status"])
        assert float(summed["loss_mw"]) == pytest.approx(float(whole["loss_mw"]), abs=1e-5)
        lowest = min(float(each["vm_min"]) for each in own)
        assert lowest == pytest.approx(float(whole["vm_min"]), abs=1e-8)
    findings = audit(read_log(tmp_path / "south.log"))
    assert not findings.faults
    assert not {"Report", "Residuals", "ScenarioTotals", "Digest"} & set(findings.sent)


@pytest.mark.parametrize("is_right", [True, False])
def test_on_ranks_with_certificates(files, start, tmp_path, capsys, is_right):
    assert not tieflow("certify", "all", files.boundary, "--out", tmp_path / "keys")
    fingerprint = re.search(r"fingerprint is (\S+)\.", capsys.readouterr().out)[1]
    ranks = [(*TIEFLOW, "solve", files.boundary, "--exchange", "masked", "--out", tmp_path / "hub")]
    for name in NAMES:
        given = fingerprint.upper() if is_right or name != "east" else "a" * 32
        own = "--keys", tmp_path / "keys/regions" / name, "--fingerprint", given
        words = "solve", files.region(name), "--exchange", "masked", "--out", tmp_path / name
        ranks.append((*TIEFLOW, *words, *own, "--audit", tmp_path / "audit"))
    program = start(*job(*ranks))
    if not is_right:
        program.ends(2, "A key has been swapped")
        return
    program.ends(0, "The coordinator was not told the totals")
    assert program.output.count(f"have the fingerprint {fingerprint}.") == 3
    assert "rehearses" not in program.output
    for name in NAMES:
        assert_right(region_path(tmp_path / name, name))
        assert not tieflow("audit", tmp_path / "audit" / f"{name}.jsonl")
    summary = json.loads((tmp_path / "hub/summary.json").read_text())
    assert summary["buses"] == 22
    for region in summary["per_region"]:
        told = {key for key, value in region.items() if value not in (None, {})}
        assert told == {"name", "rank", "bytes_to_coordinator", "bytes_to_agent"}
    assert not tieflow("report", tmp_path / "hub", "--out", tmp_path / "hub.html")
    assert "cover 0 of 3 regions" in (tmp_path / "hub.html").read_text(encoding="utf-8")
    shutil.copytree(tmp_path / "north/regions", tmp_path / "hub/regions")
    assert not tieflow("report", tmp_path / "hub", "--out", tmp_path / "north.html")
    assert "cover 1 of 3 regions" in (tmp_path / "north.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("message", "change", "fault"),
    [
        ("MaskedShare", {"flags": [0] * 9}, "MaskedShare.flags has the shape"),
        ("Layout", {"voltages": [[0.1, 1.0]] * 4}, "Layout.voltages is not blank"),
        ("SealedStart", {"message": "Restarted"}, "Restarted is not masked"),
    ],
)
def test_the_audit_finds_what_is_not_masked(tmp_path, message, change, fault):
    assert not tieflow("solve", EXAMPLE, "--exchange", "masked", "--audit", tmp_path)
    entries = list(map(json.loads, (tmp_path / "north.jsonl").read_text().splitlines()))
    entry = next(each for each in entries if each.get("message") == message)
    (entry if "message" in change else entry["fields"]).update(change)
    (tmp_path / "north.jsonl").write_text("".join(json.dumps(each) + "\n" for each in entries))
    assert any(fault in each for each in audit(read_log(tmp_path / "north.jsonl")).faults)
