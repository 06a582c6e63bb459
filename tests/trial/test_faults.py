"""Parties that die, freeze, come back or talk nonsense, over TLS."""

import signal
import socket
import sys
from contextlib import suppress

import numpy as np
import pytest

from common.errors import InputError, PeerLostError, ProtocolError
from common.files.storage import region_path
from common.protocol.codec import encode
from common.protocol.messages import Finish, Hello, Iterate, Settle, Stop
from common.transport.links import serve
from common.transport.tls import frames
from common.transport.tls.address import Address
from common.transport.tls.frames import Poll, Wait
from common.transport.tls.server import TlsAgentLinks
from common.transport.tls.transcript import Transcript
from launch.output.folder import result_writer
from tests.trial.parties import (
    EXAMPLE,
    PATIENCE,
    TIEFLOW,
    Puppet,
    assert_right,
    edited,
    in_thread,
    listening,
    prepare_region,
)

#: Long enough that a loaded machine does not lose a party that is well.
TIMEOUT = 4
#: The command line, with Ctrl-C working even where the tests run in a shell's background.
INTERRUPTIBLE = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
import launch.__main__
"""


def finish(run, agents):
    run.result(PATIENCE)
    for agent in agents:
        assert_right(agent.result(PATIENCE))


def test_a_silent_agent_ends_the_others_with_its_name(files, hub, tmp_path):
    address, run = hub(timeout=TIMEOUT, out=tmp_path / "out")
    others = files.join_all(address, ("north", "east"), out=tmp_path / "out")
    Puppet(files, address, "south").until(Iterate, 2)
    for party in (run, *others):
        with pytest.raises(PeerLostError, match=f"No word from region south for {TIMEOUT} s"):
            party.result(PATIENCE)
    assert not list((tmp_path / "out").iterdir())


def test_an_agent_that_never_comes_is_named(hub):
    with pytest.raises(PeerLostError, match="No agent came for regions north, south, east within"):
        hub(wait=0.2)[1].result(PATIENCE)


def test_a_killed_agent_rejoins(files, hub, notices, start, tmp_path):
    address, run = hub()
    log = tmp_path / "audit.jsonl"
    words = *TIEFLOW, *files.agent_words(address, "south", "--out", tmp_path, "--audit", log)
    north, south = files.join(address, "north"), start(*words)
    east = Puppet(files, address, "east")
    request = east.until(Iterate, 3)
    south.process.kill()
    east.answer(request)
    again = start(*words)
    serve(east.link, [east.agent])
    finish(run, [north])
    again.ends(0, "Converged")
    assert_right(region_path(tmp_path, "south"))
    assert "Region south is back." in notices
    assert log.read_text().count("tieflow audit log") == 2


@pytest.mark.parametrize(
    "settings",
    [
        {"exchange": "full", "model": "original", "start": "flat"},
        {"algorithm": "standard", "q_limits": True},
        {"local_step": "newton", "start": "flat"},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_an_agent_rejoins_under_other_options(files, hub, settings):
    address, run = hub(settings=settings)
    others = files.join_all(address, ("north", "east"), settings=settings)
    Puppet(files, address, "south", settings=settings).until(Settle)
    finish(run, [*others, files.join(address, "south", settings=settings)])


@pytest.mark.parametrize("kind", [Hello, Finish], ids=["before its first reply", "after writing"])
def test_an_agent_rejoins_by_the_same_command(files, hub, tmp_path, kind):
    address, run = hub()
    others = files.join_all(address, ("north", "east"))
    first = Puppet(files, address, "south", store=result_writer(tmp_path))
    first.answer(first.until(kind))
    assert region_path(tmp_path, "south").exists() == (kind is Finish)
    finish(run, [*others, files.join(address, "south", out=tmp_path)])
    assert_right(region_path(tmp_path, "south"))


def test_an_agent_that_missed_the_end_rejoins(files, hub):
    address, run = hub()
    others = files.join_all(address, ("north", "east"))
    first = Puppet(files, address, "south")
    digest = first.agent.respond(first.until(Finish))
    first.call(Poll(first.session, first.turn), digest)
    for other in others:
        other.result(PATIENCE)
    assert not run.done()
    finish(run, [files.join(address, "south")])


def test_the_result_of_another_run_is_not_replaced(files, hub, tmp_path):
    address, run = hub()
    finish(run, files.join_all(address, out=tmp_path))
    earlier = region_path(tmp_path, "south").read_bytes()
    address, run = hub()
    with pytest.raises(InputError, match=r"exists\. Add --overwrite"):
        files.join(address, "south", out=tmp_path).result(PATIENCE)
    assert region_path(tmp_path, "south").read_bytes() == earlier
    finish(run, files.join_all(address, out=tmp_path, overwrite=True))


def test_an_agent_with_a_changed_file_cannot_rejoin(files, hub, tmp_path):
    case = edited(EXAMPLE / "south/south.m", tmp_path / "s.m", "\t48\t15", "\t48.001\t15")
    changed = prepare_region("south", tmp_path / "s.h5", case=case)
    address, run = hub()
    others = files.join_all(address, ("north", "east"))
    Puppet(files, address, "south").until(Iterate, 3)
    with pytest.raises(InputError, match="cannot rejoin: its replies differ"):
        files.join(address, "south", changed, out=tmp_path).result(PATIENCE)
    assert not region_path(tmp_path, "south").exists()
    finish(run, [*others, files.join(address, "south")])


def test_an_agent_that_keeps_crashing_cannot_hold_the_run_for_ever():
    transcript = Transcript(timeout=10)
    for request in (Hello(1, ""), Settle(False)):
        transcript.post(request)
    deadlines = []
    for _ in range(20):
        assert transcript.hear(0, None, 0)
        assert transcript.hear(1, Wait(), 16)
        deadlines.append(transcript.deadline)
    assert deadlines[0] < deadlines[3] < deadlines[10] == deadlines[-1]


class Relay:
    """Passes connections on to the coordinator, until it is told to drop them."""

    def __init__(self, target):
        self._target, self.connections = target, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = Address(*self.listener.getsockname())
        in_thread(self._accept)

    def _accept(self):
        while True:
            ends = self.listener.accept()[0], socket.create_connection(self._target)
            self.connections.append(ends)
            in_thread(self._copy, *ends)
            in_thread(self._copy, *reversed(ends))

    @staticmethod
    def _copy(source, sink):
        with source:
            while data := source.recv(4096):
                sink.sendall(data)

    def drop(self):
        for end in self.connections[-1]:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def test_an_agent_resumes_over_a_link_that_keeps_dropping(files, hub, notices):
    address, run = hub()
    relay = Relay(address)
    with relay.listener:
        agents = [files.join(address, "north"), files.join(relay.address, "south")]
        east = Puppet(files, address, "east")
        for kind in (Iterate, Settle, Finish):
            request = east.until(kind)
            relay.drop()
            east.answer(request)
        serve(east.link, [east.agent])
        finish(run, agents)
    assert len(relay.connections) >= 3
    assert "Region south is back." not in notices


@pytest.mark.parametrize(
    ("how", "message"),
    [
        (signal.SIGKILL, "No word from the coordinator"),
        pytest.param(signal.SIGSTOP, "No word from the coordinator", marks=pytest.mark.slow),
        (signal.SIGINT, "The coordinator failed"),
    ],
    ids=["killed", "frozen", "interrupted"],
)
def test_a_lost_coordinator_ends_the_agents(files, start, how, message):
    words = "coordinator", files.boundary, "--listen", "127.0.0.1:0", "--keys", files.keys()
    coordinator = start(sys.executable, "-c", INTERRUPTIBLE, *words)
    address = Address("127.0.0.1", int(coordinator.says(r"127.0.0.1:(\d+) ")[1]))
    agent = files.join(address, "north", timeout=PATIENCE if how == signal.SIGINT else TIMEOUT)
    coordinator.says("north has joined")
    coordinator.process.send_signal(how)
    with pytest.raises(PeerLostError, match=message):
        agent.result(PATIENCE)


def test_an_agent_does_not_carry_on_with_another_coordinator(files, hub):
    address, run = hub()
    stale = Puppet(files, address, "south")
    assert "was restarted" in stale.call(Poll("0" * 16, 5)).reason
    finish(run, files.join_all(address))


def with_matrix(report, value):
    return report._replace(matrix=np.full_like(report.matrix, value))


def with_bad_flags(report):
    return report._replace(free=np.full(report.free.shape, 7, np.uint8).view(bool))


WRONG_CALLS = {
    "empty": (lambda poll, report: b"", "a call is malformed"),
    "noise": (lambda poll, report: bytes(range(200)), "a message is malformed"),
    "cut short": (lambda *both: encode(both)[0][:-8], "a message is malformed"),
    "two replies": (lambda poll, report: [poll, report, report], "a call is malformed"),
    "no reply": (lambda poll, report: [poll], "out of turn"),
    "early": (lambda poll, report: [poll._replace(turn=9), report], "out of turn"),
    "negative": (lambda poll, report: [poll._replace(turn=-1), report], "out of turn"),
    "other kind": (lambda poll, report: [poll, Settle(True)], "it sent Settle out of turn"),
    "NaN": (lambda poll, report: [poll, report._replace(mismatch=np.nan)], "not finite"),
    "infinite": (lambda poll, report: [poll, with_matrix(report, -np.inf)], "not finite"),
    "huge": (lambda poll, report: [poll, with_matrix(report, 1e300)], "far too large"),
    "flags": (lambda poll, report: [poll, with_bad_flags(report)], "neither true nor false"),
}


@pytest.mark.parametrize("fault", WRONG_CALLS)
def test_a_wrong_call_ends_the_run_with_the_regions_name(files, hub, fault):
    make, cause = WRONG_CALLS[fault]
    address, run = hub()
    others = files.join_all(address, ("north", "east"))
    south = Puppet(files, address, "south")
    report = south.agent.respond(south.until(Iterate))
    call = make(Poll(south.session, south.turn), report)
    south.line.call(call if isinstance(call, bytes) else encode(call)[0], PATIENCE)
    others[0].exception(PATIENCE)
    with suppress(ConnectionError):  # the coordinator need not wait for this
        south.call(frames.Leave(south.session))
    for party in (run, *others):
        with pytest.raises(PeerLostError, match=f"Region south broke the protocol: .*{cause}"):
            party.result(PATIENCE)


def test_an_oversized_call_is_refused_unread(files, hub, monkeypatch):
    monkeypatch.setattr(frames, "MAX_FRAME_BYTES", 100_000)
    address, run = hub()
    with pytest.raises(ProtocolError, match="was over 100,000 bytes"):
        files.line(address, "south").call(bytes(100_001), PATIENCE)
    finish(run, files.join_all(address))


WRONG_ANSWERS = {
    "noise": (b"\1\2\3", "a message is malformed"),
    "empty": (b"", "an answer is malformed"),
    "two": (encode([Wait(), Wait()])[0], "an answer is malformed"),
    "out of turn": (encode([Settle(True)])[0], "Settle came out of turn"),
    "NaN": (
        encode([Iterate(0, 0, False, False, *np.full((2, 4, 2), np.nan))])[0],
        "its Iterate holds a number that is not finite",
    ),
    "early success": (encode([Stop(0, "", False, -1)])[0], "stopped without a result"),
    "oversized": (bytes(100_001), "was over 100,000 bytes"),
}


@pytest.mark.parametrize("fault", WRONG_ANSWERS)
def test_an_agent_refuses_a_wrong_answer(files, monkeypatch, fault):
    answer, cause = WRONG_ANSWERS[fault]
    answers = iter([encode([frames.Welcome("0" * 16, "")])[0], answer])
    stop = encode([Stop(4, "", True, -1)])[0]
    monkeypatch.setattr(frames, "MAX_FRAME_BYTES", 100_000)
    monkeypatch.setattr(TlsAgentLinks, "_handle", lambda *_: next(answers, stop))
    with listening(files.keys()) as address, pytest.raises(PeerLostError, match=cause):
        files.join(address, "south").result(PATIENCE)


def test_a_call_that_ends_without_a_frame_does_not_end_the_run(files, hub):
    address, run = hub()
    line = files.line(address, "south")
    with line._open() as channel:
        channel.stream_unary(f"/{frames.SERVICE}/{frames.METHOD}")(iter(()), timeout=PATIENCE)
    finish(run, files.join_all(address))
