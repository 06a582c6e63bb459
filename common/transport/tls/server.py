"""The coordinator's end: it listens, admits each agent as one region, and watches the time."""

import os
import socket
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import Any

import grpc

from common.errors import InputError, PeerLostError, ProtocolError
from common.files.names import name_key
from common.protocol.codec import Message, encode
from common.protocol.messages import Stop
from common.transport.tls import frames
from common.transport.tls.address import Address
from common.transport.tls.arrivals import Arrivals
from common.transport.tls.credentials import Admission, Identity, certificates_pem, key_pem
from common.transport.tls.frames import HEARTBEAT_SECONDS, Knock, Leave, Poll, Wait, Welcome
from common.transport.tls.transcript import Transcript

_WAIT = encode([Wait()])[0]
#: A call that a broken link has orphaned keeps its thread for one heartbeat.
_THREADS_PER_REGION = 4
_WINDOW_BYTES = 2**24
#: An agent that only waits polls at every heartbeat. One that is silent so long has left.
_LEFT_SECONDS = 5.0

_REPLACED = Stop(InputError.exit_code, "Another agent has taken this one's place.", False, -1)
_OTHER_REPLY = Stop(
    InputError.exit_code,
    "This agent cannot rejoin: its replies differ from those that its region gave earlier in the "
    "run. Start it with the same region file and release, on the same kind of machine.",
    True,
    -1,
)


class TlsAgentLinks:
    """`AgentLinks` to agents that dial in. Use it as a context manager.

    Agents may come and go for `wait` seconds, until all are there. From then on, a region is lost
    if it is silent for `timeout`.
    `notify` takes a line for the user about who has come or been turned away. An agent that is
    started again is given all requests again, with `replays`. Without, as a batch or masks need,
    the round ends with `NewSessionError`, and the links await all agents as if they were new.
    """

    def __init__(
        self,
        names: Sequence[str],
        admission: Admission,
        *,
        timeout: float,
        wait: float,
        notify: Callable[[str], None],
        replays: bool = True,
    ) -> None:
        self._admission, self._timeout, self._wait = admission, timeout, wait
        self._notify, self._replays = notify, replays
        self._begin(names)
        self._restart: frames.NewSessionError | None = None
        self._changed = threading.Condition()
        self._violation: ProtocolError | None = None
        self._arrivals = Arrivals(notify)
        self._pool = ThreadPoolExecutor(_THREADS_PER_REGION * (len(names) + 1))
        self._server = grpc.server(
            self._pool,
            handlers=[
                grpc.method_handlers_generic_handler(
                    frames.SERVICE,
                    # As a stream, so that the certificate is checked before the frame is read.
                    {frames.METHOD: grpc.stream_unary_rpc_method_handler(self._handle)},
                )
            ],
            options=[
                ("grpc.max_receive_message_length", frames.MAX_FRAME_BYTES),
                # A window that must first grow would cost a masked share several round trips.
                ("grpc.http2.lookahead_bytes", _WINDOW_BYTES),
                ("grpc.http2.bdp_probe", 0),
                ("grpc.so_reuseport", 0),  # or a second coordinator would share the port
                ("grpc.http2.max_ping_strikes", 0),  # agents find a dead link by pinging
                ("grpc.server_handshake_timeout_ms", int(1000 * timeout)),
            ],
        )

    def _begin(self, names: Iterable[str]) -> None:
        self._transcripts = {
            name: Transcript(self._timeout, replays=self._replays) for name in names
        }
        self._session = os.urandom(8).hex()
        #: Per region: the mark that its agent polls with. A successor gets a new one.
        self._marks = dict.fromkeys(self._transcripts, self._session)
        self._gathering_until: float | None = monotonic() + self._wait
        self._present: set[str] = set()

    def listen(self, address: Address, identity: Identity) -> Address:
        """Start to take calls, and return the address with the port that it got."""
        certificates = grpc.ssl_server_certificate_configuration(
            [(key_pem(identity.key), certificates_pem(identity.chain))],
            certificates_pem(self._admission.authorities),
        )
        # gRPC asks for new certificates before each handshake, which is its only sign of one.
        credentials = grpc.dynamic_ssl_server_credentials(
            certificates, self._arrivals.connected, require_client_authentication=True
        )
        try:
            # As a number, since gRPC takes some host names for other kinds of socket.
            host = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0][4][0]
            port = self._server.add_secure_port(str(address._replace(host=str(host))), credentials)
        except (OSError, RuntimeError, UnicodeError):
            raise InputError(
                f"Cannot listen on {address}. Check that the host is this machine, and that no "
                "other coordinator or program has the port."
            ) from None
        self._server.start()
        return address._replace(port=port)

    def __enter__(self) -> "TlsAgentLinks":
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop(grace=HEARTBEAT_SECONDS).wait()  # for the last answers to leave
        self._pool.shutdown()

    def send(self, requests: Sequence[Message]) -> list[int]:
        """Put the requests where the agents' polls find them."""
        with self._changed:
            if self._restart is not None:
                raise self._restart
            self._changed.notify_all()
            pairs = zip(self._transcripts.values(), requests, strict=True)
            return [transcript.post(request) for transcript, request in pairs]

    def receive(self) -> tuple[list[Message], list[int]]:
        """Wait for every region's reply."""
        with self._changed:
            self._gather()
            transcripts = self._transcripts.values()
            while not (self._violation or self._restart) and any(
                each.owes_reply for each in transcripts
            ):
                left = min(each.deadline for each in transcripts) - monotonic()
                if left <= 0:
                    raise self._loss()
                self._changed.wait(min(left, HEARTBEAT_SECONDS))
            if error := self._violation or self._restart:
                raise error
            return [each.reply[0] for each in transcripts], [each.reply[1] for each in transcripts]

    def _gather(self) -> None:
        """Wait until all agents are there at once. Until then, one that leaves loses nothing."""
        while self._gathering_until is not None and not (self._violation or self._restart):
            for name in sorted(self._present):
                if monotonic() > self._transcripts[name].heard + min(self._timeout, _LEFT_SECONDS):
                    self._present.remove(name)
                    self._notify(f"Region {name} has left. Waiting for it to come back.")
            if not (awaited := self._awaited()):
                self._gathering_until = None
            elif monotonic() > self._gathering_until:
                raise self._absence(awaited)
            else:
                self._arrivals.look_for_failures()
                self._changed.wait(HEARTBEAT_SECONDS)

    def _awaited(self) -> list[str]:
        return [name for name in self._transcripts if name not in self._present]

    def stop(self, stops: Sequence[Stop]) -> None:
        """Stay until each agent that has joined has had its `Stop`, or is lost."""
        with self._changed:
            if self._restart is not None:  # the others find out by their old session's mark
                self._restart = None
                if stops[0].exit_code == PeerLostError.exit_code:
                    return
            self.send(stops)
            while any(
                each.joined and not each.gone and each.deadline > monotonic()
                for each in self._transcripts.values()
            ):
                self._changed.wait(HEARTBEAT_SECONDS / 5)

    def _loss(self) -> PeerLostError:
        # Regions that one fault cut off fall due within a heartbeat of each other.
        soon = monotonic() + HEARTBEAT_SECONDS
        silent = [name for name, each in self._transcripts.items() if each.deadline < soon]
        return PeerLostError(
            f"No word from {_regions(silent)} for {self._timeout:g} s: the agent has died, frozen "
            "or been cut off. If it only needs longer, raise --timeout."
        )

    def _absence(self, names: Sequence[str]) -> PeerLostError:
        return PeerLostError(
            f"No agent came for {_regions(names)} within {self._wait:g} s. An agent's own output "
            "tells of a fault in its files, address or certificate. If it only needs longer, raise "
            "the coordinator's --wait."
        )

    def _handle(self, stream: Iterator[bytes], context: Any) -> bytes:
        """Answer one call, on a thread of the pool."""
        with self._changed:
            self._arrivals.called(context.peer())
        try:
            name = self._admission.admitted(context.auth_context().get("x509_pem_cert", [b""])[0])
        except InputError as refusal:
            self._turn_away(context, str(refusal))
        # A call that is cut off, or refused for its size, may end without a frame. It said nothing.
        if (frame := next(stream, None)) is None:
            return _WAIT
        try:
            messages, sizes = frames.unpack(frame)
            frames.screen(messages, frames.MAX_MAGNITUDE)
            match messages:
                case [Knock(region)] if name_key(region) != name_key(name):
                    cause = f"it has the certificate of region {name[:80]}, but another's file"
                    self._turn_away(context, cause)
                case [Knock()] if self._has_running_agent(name):
                    self._turn_away(context, f"region {name[:80]} has an agent here already")
                case [Knock()]:
                    return self._welcome(name)
                case [Poll(session) | Leave(session), *_] if session != self._marks[name]:
                    return self._dismissal(session)
                case [Poll(session, turn)]:
                    return self._poll(name, session, turn, None, 0)
                case [Poll(session, turn), reply]:
                    return self._poll(name, session, turn, reply, sizes[1])
                case [Leave()]:
                    return self._leave(name)
            raise ProtocolError("a call is malformed")
        except ProtocolError as fault:
            return self._break_off(name, fault)

    def _turn_away(self, context: Any, cause: str) -> None:
        with self._changed:
            self._arrivals.turned_away(context.peer(), cause)
        context.abort(grpc.StatusCode.PERMISSION_DENIED, cause)

    def _has_running_agent(self, name: str) -> bool:
        """Whether its agent goes on polling. Two would start each other again without end."""
        with self._changed:
            transcript, now = self._transcripts[name], monotonic()
            seconds = transcript.heard + 3 * HEARTBEAT_SECONDS - now
            return self._changed.wait_for(lambda: transcript.heard > now, max(seconds, 0))

    def _welcome(self, name: str) -> bytes:
        with self._changed:
            transcript = self._transcripts[name]
            if transcript.joined:
                self._notify(f"Region {name} is back.")
            if self._gathering_until is not None:
                transcript.forget_agent()
                self._present.discard(name)
                self._marks[name] = self._session + os.urandom(4).hex()
            if transcript.joined and not self._replays and transcript.stop is None:
                self._restart = frames.NewSessionError(
                    f"Region {name}'s agent keeps starting again."
                )
                self._wait = self._timeout
                self._begin(self._transcripts)
                self._changed.notify_all()
            return encode([Welcome(self._marks[name], transcript.run)])[0]

    def _poll(self, name: str, session: str, turn: int, reply: Message | None, size: int) -> bytes:
        with self._changed:
            if session != self._marks[name]:  # it has changed while this call waited for the lock
                return self._dismissal(session)
            transcript = self._transcripts[name]
            if not transcript.hear(turn, reply, size):
                self._notify(f"Turned away an agent for region {name}: its replies have changed.")
                return encode([_OTHER_REPLY])[0]
            if transcript.joined and name not in self._present:
                self._present.add(name)
                self._arrivals.joined(name, self._awaited())
            self._changed.notify_all()
            frame = self._changed.wait_for(lambda: transcript.frame_for(turn), HEARTBEAT_SECONDS)
            return frame or _WAIT

    def _dismissal(self, mark: str) -> bytes:
        return encode([_REPLACED if mark.startswith(self._session) else frames.OTHER_SESSION])[0]

    def _leave(self, name: str) -> bytes:
        with self._changed:
            # An agent that was refused on its return leaves too, but its region has not.
            self._transcripts[name].gone |= self._transcripts[name].stop is not None
            self._changed.notify_all()
        return _WAIT

    def _break_off(self, name: str, fault: ProtocolError) -> bytes:
        error = ProtocolError(f"Region {name} broke the protocol: {fault}.")
        with self._changed:
            self._violation = self._violation or error
            self._transcripts[name].gone = True
            self._changed.notify_all()
        return encode([Stop(error.exit_code, str(error), False, -1)])[0]


def _regions(names: Sequence[str]) -> str:
    return f"region{'s' * (len(names) > 1)} {', '.join(names)}"
