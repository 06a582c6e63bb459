"""An agent's end: it dials the coordinator and nobody else, and dials again if the link drops."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic, sleep
from typing import Any, Protocol

import grpc

from common.errors import InputError, PeerLostError, ProtocolError, TieflowError
from common.protocol.codec import Message, encode
from common.protocol.messages import Stop
from common.transport.tls import frames
from common.transport.tls.address import Address
from common.transport.tls.credentials import (
    AUTHORITY_FILE,
    COORDINATOR_NAME,
    Certificates,
    Identity,
    certificates_pem,
    key_pem,
)
from common.transport.tls.frames import Knock, Leave, Poll, Wait, Welcome

_REDIAL_SECONDS = 0.25
#: The longest that one attempt to connect may hang.
_DIAL_SECONDS = 5.0
#: TLS 1.3 refuses a client's certificate by hanging up. So many times in a row is no accident.
_HANG_UPS = 4

_UNTRUSTED = re.compile(
    "CERTIFICATE_VERIFY_FAILED|verification check|not in peer certificate", re.I
)
_HUNG_UP = re.compile("socket closed|reset by peer|broken pipe|end of tcp stream|alert", re.I)


class UntrustedError(ConnectionError):
    """Whoever answered has not shown the coordinator's certificate."""


class Witness(Protocol):
    """Sees every frame: one that leaves before it does, and one that arrives before it is used."""

    def sent(self, frame: bytes) -> None:
        """If this raises, the frame does not leave."""

    def received(self, frame: bytes) -> None:
        """The frame may be malformed."""


class Line:
    """Calls to one address, whose holder must show a certificate for `name` from `authority`."""

    def __init__(
        self,
        address: Address,
        identity: Identity,
        authority: Certificates,
        timeout: float,
        name: str = COORDINATOR_NAME,
    ) -> None:
        self.address, self.timeout, self._name = address, timeout, name
        self._credentials = grpc.ssl_channel_credentials(
            certificates_pem(authority), key_pem(identity.key), certificates_pem(identity.chain)
        )
        self._channel: Any = None

    def call(self, frame: bytes, seconds: float) -> bytes:
        """One attempt. Raises ConnectionError if another might succeed."""
        self._channel = self._channel or self._open()
        method = self._channel.unary_unary(f"/{frames.SERVICE}/{frames.METHOD}")
        try:
            return bytes(method(frame, timeout=seconds))
        except grpc.RpcError as error:
            self.close()  # a new connection does not wait out TCP's back-off
            raise self._explain(error.code(), error.details() or "") from None

    def close(self) -> None:
        """Hang up."""
        if self._channel is not None:
            self._channel.close()
            self._channel = None

    def _open(self) -> Any:
        patience_ms = int(1000 * min(max(self.timeout / 4, 1), _DIAL_SECONDS))
        options = {
            "grpc.ssl_target_name_override": self._name,
            "grpc.max_receive_message_length": frames.MAX_FRAME_BYTES,
            # Neither the environment nor DNS may lead to another host.
            "grpc.enable_http_proxy": 0,
            "grpc.service_config_disable_resolution": 1,
            "grpc.use_local_subchannel_pool": 1,
            "grpc.min_reconnect_backoff_ms": patience_ms,  # also limits an attempt to connect
            "grpc.keepalive_time_ms": patience_ms,
            "grpc.keepalive_timeout_ms": int(250 * max(self.timeout, 4)),
            "grpc.http2.ping_timeout_ms": int(250 * max(self.timeout, 4)),
            "grpc.http2.max_pings_without_data": 0,
        }
        target = f"dns:///{self.address}"
        return grpc.secure_channel(target, self._credentials, list(options.items()))

    def _explain(self, code: Any, details: str) -> Exception:
        """gRPC has one code for all that can go wrong in connecting, so its text must tell."""
        if code == grpc.StatusCode.PERMISSION_DENIED:
            return InputError(f"The coordinator turned this agent away: {details[:200]}.")
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
            return ProtocolError(
                f"A message to or from the coordinator was over {frames.MAX_FRAME_BYTES:,} bytes."
            )
        if code == grpc.StatusCode.UNIMPLEMENTED:
            return InputError(f"{self.address} is not a tieflow coordinator. Check --connect.")
        cause = details.rpartition(f":{self.address.port}: ")[2][:200]
        if _UNTRUSTED.search(details):
            return UntrustedError(cause)
        if _HUNG_UP.search(details) and ("handshake" not in details.lower() or "ALERT" in details):
            return ConnectionResetError(cause)
        return ConnectionError(cause.removeprefix("Failed to connect to remote host: "))


class TlsCoordinatorLink:
    """`CoordinatorLink` for one region. Use it as a context manager, and `knock` first."""

    def __init__(self, line: Line, witness: Witness | None, notify: Callable[[str], None]) -> None:
        self._line, self._witness, self._notify = line, witness, notify
        self._session, self._turn = "", 0
        self._replies: Sequence[Message] = ()

    def __enter__(self) -> "TlsCoordinatorLink":
        return self

    def __exit__(self, *_: object) -> None:
        self._line.close()

    @property
    def is_admitted(self) -> bool:
        """Whether a knock has been answered."""
        return bool(self._session)

    def knock(self, region: str, wait: float) -> Welcome:
        """Dial until the coordinator answers, for `wait` seconds; with 0, once."""
        try:
            answer = self._exchange([Knock(region)], wait)
        except ConnectionError as error:
            raise PeerLostError(
                f"No coordinator answered at {self._line.address} within {wait:g} s ({error}). "
                "Check that it runs, and its address, or raise --wait."
            ) from None
        if not isinstance(answer, Welcome):
            raise _violation(f"{type(answer).__name__} came out of turn")
        self._session = answer.session
        return answer

    def send(self, replies: Sequence[Message]) -> None:
        """Keep the reply for the next poll."""
        self._replies = replies

    def receive(self) -> list[Message]:
        """Poll until there is a request."""
        answer: Message = Wait()
        while isinstance(answer, Wait):
            poll = Poll(self._session, self._turn)
            try:
                answer = self._exchange([poll, *self._replies], self._line.timeout)
            except ConnectionError:
                raise PeerLostError(
                    f"No word from the coordinator at {self._line.address} for "
                    f"{self._line.timeout:g} s: it has died, frozen or been cut off."
                ) from None
            self._replies = ()
        self._turn += 1
        if isinstance(answer, Stop):
            with suppress(ConnectionError, TieflowError):  # the outcome is known already
                self._exchange([Leave(self._session)], 0)
        if isinstance(answer, Stop) and answer == frames.OTHER_SESSION:
            raise frames.NewSessionError(answer.reason)
        return [answer]

    def _exchange(self, messages: Sequence[Message], patience: float) -> Message:
        frame = encode(messages)[0]
        if self._witness is not None:
            self._witness.sent(frame)
        answer = self._insist(frame, patience)
        if self._witness is not None:
            self._witness.received(answer)
        try:
            found = frames.unpack(answer)[0]
            frames.screen(found)
        except ProtocolError as fault:
            raise _violation(str(fault)) from None
        if len(found) != 1:
            raise _violation("an answer is malformed")
        return found[0]

    def _insist(self, frame: bytes, patience: float) -> bytes:
        """Repeat a call until it is answered, for so many seconds; with 0, try once."""
        deadline, hang_ups, told = monotonic() + (patience or _DIAL_SECONDS), 0, False
        while True:
            try:
                return self._line.call(frame, max(deadline - monotonic(), _REDIAL_SECONDS))
            except ConnectionError as error:
                hang_ups = hang_ups + 1 if isinstance(error, ConnectionResetError) else 0
                if not self.is_admitted:
                    self._refuse_bad_certificates(error, hang_ups)
                if not patience or monotonic() > deadline:
                    raise
                if not told:
                    told = True
                    self._notify(f"Waiting for the coordinator at {self._line.address} ({error}).")
            sleep(_REDIAL_SECONDS)

    def _refuse_bad_certificates(self, error: ConnectionError, hang_ups: int) -> None:
        """Waiting mends neither. Later in a run, both only mean that the coordinator is gone."""
        if isinstance(error, UntrustedError):
            raise InputError(
                f"Whoever listens at {self._line.address} has not proved to be the coordinator. "
                f"Check the address, and that the invitation or {AUTHORITY_FILE} is this trial's "
                "latest. A coordinator with a CA of its own needs --coordinator-name."
            ) from None
        if hang_ups >= _HANG_UPS:
            raise InputError(
                f"The coordinator at {self._line.address} hangs up on this agent's certificate. "
                "Check that it is from this trial's CA, or that the coordinator has its CA as "
                "--region-ca."
            ) from None


def _violation(fault: str) -> ProtocolError:
    return ProtocolError(f"The coordinator broke the protocol: {fault}.")
