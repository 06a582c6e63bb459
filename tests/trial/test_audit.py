import ast
import json
from pathlib import Path

import pytest

from agents.agent import Agent
from agents.storage.region_file import read_region
from common.errors import InputError, ProtocolError, RefusalError
from common.protocol import batch_messages, masked, messages, sweep, x_nodes
from common.protocol.codec import encode
from common.transport.tls import frames
from common.transport.tls.address import Address
from launch.audit.inspection import audit
from launch.audit.log import AuditLog, read_log
from launch.audit.permitted import PERMITTED, REASONS
from tests.trial.parties import EXAMPLE, PATIENCE, edited, tieflow

#: South's log of the example, as the first release wrote it.
STORED = Path(__file__).parent / "audit-format-1.jsonl"


@pytest.fixture
def logged(files, hub, tmp_path):
    def run(**settings):
        address, run = hub(settings=settings, out=tmp_path / "hub")
        log = tmp_path / "south.jsonl"
        files.join_all(address, ("north", "east"), settings=settings)
        files.join(address, "south", log=log, settings=settings).result(PATIENCE)
        run.result(PATIENCE)
        return log

    return run


@pytest.mark.parametrize(
    "settings",
    [{}, {"model": "original", "start": "flat", "q_limits": True}, {"algorithm": "standard"}],
)
def test_the_log_has_every_byte_and_passes(logged, tmp_path, settings):
    findings = audit(read_log(logged(**settings)))
    assert not findings.faults
    assert findings.buses == {("south", 2), ("south", 7), ("north", 6), ("east", 470)}
    counted = json.loads((tmp_path / "hub/summary.json").read_text())["per_region"][1]
    for tallies, key in (
        (findings.sent, "bytes_to_coordinator"),
        (findings.received, "bytes_to_agent"),
    ):
        sizes = [
            tally.size
            for name, tally in tallies.items()
            if name == "Stop" or not hasattr(frames, name)
        ]
        stop = findings.received["Stop"].size * (key == "bytes_to_agent")
        assert sum(sizes) == counted[key] + stop


def test_what_cannot_be_logged_is_not_sent(files, tmp_path, monkeypatch):
    def full_disk(*_):
        raise InputError("No space left on device")

    monkeypatch.setattr(AuditLog, "sent", full_disk)
    monkeypatch.delattr("common.transport.tls.client.Line.call")
    with pytest.raises(InputError, match="No space left"):
        files.join(Address("127.0.0.1", 1), "south", log=tmp_path / "log").result(PATIENCE)


def test_a_full_exchange_fails(logged, capsys):
    assert tieflow("audit", logged(exchange="full")) == 2
    out, error = capsys.readouterr()
    assert "FullReport is the full exchange" in error
    assert "NOT PERMITTED" in out
    assert "Passed" not in out


def test_a_log_of_the_first_format_passes_and_shows_what_left(files, capsys):
    for ties in ([], ["--ties", EXAMPLE / "ties.csv"], ["--ties", files.boundary]):
        assert not tieflow("audit", STORED, *ties)
        out = capsys.readouterr().out
        assert "Buses named\n  east: 470\n  north: 6\n  south: 2, 7\n" in out
        assert "whole region: losses" in out
        assert "ends before" not in out


def test_the_agreed_ties_overrule_the_logs_own(tmp_path, capsys):
    ties = edited(EXAMPLE / "ties.csv", tmp_path / "ties.csv", "south,2", "south,3")
    assert tieflow("audit", STORED, "--ties", ties) == 2
    assert "names bus 2 of south, which is not the end of a tie" in capsys.readouterr().err


def test_a_log_that_is_cut_short_says_so(tmp_path, capsys):
    (tmp_path / "log").write_bytes(STORED.read_bytes()[:3000])
    assert not tieflow("audit", tmp_path / "log")
    assert "The log ends before its run does" in capsys.readouterr().out


def test_every_permitted_field_exists():
    for name, fields in PERMITTED.items():
        (module,) = (
            each
            for each in (messages, x_nodes, frames, batch_messages, sweep, masked)
            if hasattr(each, name)
        )
        assert tuple(fields) == getattr(module, name)._fields[: 1 if name == "Bundle" else None]


def with_fields(**changes):
    return lambda entry: entry["fields"].update(changes)


def lengthened(name):
    return lambda entry: entry["fields"][name].append(entry["fields"][name][0])


def as_failure(reason):
    return lambda entry: entry.update(message="Failed", fields={"exit_code": 2, "reason": reason})


LEAKS = [
    ("Layout", with_fields(boundary_buses=[2, 4]), "Layout names bus 4 of south"),
    ("Layout", with_fields(copy_buses=[6, 350]), "Layout names bus 350 of east"),
    ("Layout", with_fields(boundary_buses=[2, 2]), "lists a bus twice"),
    ("Layout", with_fields(group=[0, 0, 0, 5]), "Layout.group points beyond"),
    ("Layout", with_fields(indices=[0] * 50), "Layout.indices has the shape [50]"),
    ("Layout", with_fields(nodes=[1, 6, 7, 8]), "Layout.nodes has the shape [4]"),
    ("Layout", with_fields(copy_regions=[1, 9]), "of region number 9"),
    ("Introduction", with_fields(bus=[[6, 2], [470, 5]]), "Introduction names bus 5 of south"),
    ("Introduction", lengthened("parameters"), "Introduction.parameters has the shape [3, 5]"),
    ("Introduction", with_fields(names='["south", "north", "east", "Main St"]'), "free text"),
    ("Report", lengthened("voltages"), "Report.voltages has the shape [5, 2]"),
    ("Report", lengthened("matrix"), "Report.matrix has the shape [7, 2, 2]"),
    ("Report", lengthened("residual"), "Report.residual has the shape [3, 2]"),
    ("Report", with_fields(mismatch=[1.0, 2.0]), "Report.mismatch has the shape [2]"),
    ("Report", with_fields(dual="bus 4"), "holds something other than numbers"),
    ("Report", with_fields(worst_bus=4), "Report has the unknown field worst_bus"),
    ("Layout", lambda entry: entry["fields"].pop("copy_buses"), "lacks the field copy_buses"),
    ("Digest", lengthened("round_seconds"), "Digest.round_seconds has the shape"),
    ("Digest", lambda entry: entry.update(message="Loads"), "Loads is not a message that may"),
    ("Digest", as_failure("Bus 4 has no load."), "Failed.reason is free text"),
    ("Digest", as_failure("It met an internal error. At Main St."), "Failed.reason is free text"),
    ("Poll", with_fields(session="bus 4"), "Poll.session is free text"),
    ("Knock", with_fields(region="south, bus 4"), "Knock.region is free text"),
]


def rewritten(tmp_path, message, change):
    entries = [json.loads(line) for line in STORED.read_text().splitlines()]
    change(next(entry for entry in entries if entry.get("message") == message))
    (tmp_path / "log").write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    return tmp_path / "log"


@pytest.mark.parametrize(("message", "change", "fault"), LEAKS, ids=[each[2] for each in LEAKS])
def test_a_leak_fails(tmp_path, capsys, message, change, fault):
    assert tieflow("audit", rewritten(tmp_path, message, change)) == 2
    assert fault in capsys.readouterr().err


@pytest.mark.parametrize("value", [None, {"a": 1}, [[1], [1, 2]], "text", [[[["x"]]]]])
def test_no_field_of_the_wrong_type_passes_or_crashes(tmp_path, value):
    for message in ("Introduction", "Layout", "Report", "Digest", "Poll"):
        for name in PERMITTED[message]:
            assert audit(
                read_log(rewritten(tmp_path, message, with_fields(**{name: value})))
            ).faults


def test_a_log_from_before_a_field_was_added_passes(tmp_path):
    log = rewritten(tmp_path, "Digest", lambda entry: entry["fields"].pop("dc_lines"))
    assert not audit(read_log(log)).faults


def test_a_log_goes_on_after_a_kill_in_mid_line(files, tmp_path):
    log = tmp_path / "log"
    log.write_bytes(STORED.read_bytes()[:-40])
    with AuditLog(log, read_region(files.region("south"))) as second:
        second.sent(encode([frames.Knock("south")])[0])
        second.received(b"noise")
    findings = audit(read_log(log))
    assert not findings.faults
    assert (findings.sent["Knock"].count, findings.received["(malformed)"].size) == (2, 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "has format version 2.* Upgrade"),
        ('"tieflow audit log"', '"other"', "is not an audit log"),
        ('"message": "Layout"', '"message": Layout', r"is damaged \(line \d+ is not a record"),
        ('"message": "Layout", ', "\n", r"is damaged \(line \d+ is not a record"),
        ('"direction": "sent"', '"direction": "aside"', "is damaged"),
        ('"ties": [', '"ties": [1, ', "is damaged"),
    ],
)
def test_a_log_that_cannot_be_trusted_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        list(read_log(edited(STORED, tmp_path / "log", old, new)))


def test_every_reply_of_a_batch_is_permitted_and_no_request_is():
    replies = {"Bundle", "Listing", "Pieces", "Nominee", "Remained", "Assessed", "ScenarioTotals"}
    replies |= {"Progressed", "Linearized", "Corrections", "Residuals", "Accepted"}
    assert {*vars(batch_messages), *vars(sweep)} & PERMITTED.keys() == replies


def test_every_fixed_sentence_that_an_agent_fails_with_is_permitted(pytestconfig):
    kinds = {each.__name__: each for each in (ProtocolError, RefusalError)}
    raised = [
        kinds[node.exc.func.id](node.exc.args[0].value)
        for folder in ("agents", "common/protocol", "launch/batch")
        for path in (pytestconfig.rootpath / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call)
        if getattr(node.exc.func, "id", None) in kinds
        if isinstance(node.exc.args[0], ast.Constant)
    ]
    reasons = [Agent(lambda: None).fail(each).reason for each in raised]
    assert len(reasons) > 40
    assert [each for each in reasons if not REASONS.fullmatch(each)] == []
