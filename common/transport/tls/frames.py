"""What travels in the one gRPC method, and the checks on all that arrives.

Only agents make calls. Each call and each answer is a frame of `common.protocol.codec` messages:

    Knock            → Welcome
    Poll [+ reply]   → the next request, or Wait after `HEARTBEAT_SECONDS`
    Leave            → Wait

A call can be repeated without harm, so an agent that gets no answer dials again and repeats it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.errors import PeerLostError, ProtocolError
from common.protocol.codec import Message, decode, message
from common.protocol.messages import Stop

SERVICE, METHOD = "tieflow.Trial", "Exchange"
MAX_FRAME_BYTES = 2**28
MAX_TEXT_LENGTH = 2**24
#: The coordinator holds a poll this long at most, so that each side knows the other is alive.
HEARTBEAT_SECONDS = 0.5
#: No quantity of a grid comes near this, and sums and products of a few such stay finite.
MAX_MAGNITUDE = 1e100
#: The answer to a poll with another session's mark.
OTHER_SESSION = Stop(
    PeerLostError.exit_code,
    "The coordinator was restarted, so the run is lost. Start this agent again.",
    False,
    -1,
)


class NewSessionError(PeerLostError):
    """A party has been started again. A batch or a masked solve goes on, if all open it anew."""


@message(50)
class Knock(NamedTuple):
    """An agent's first word."""

    region: str


@message(51)
class Welcome(NamedTuple):
    """The certificate admits its holder as that region."""

    session: str  #: a mark of this opening of the run, and of this agent in it
    run: str  #: that of `Finish` if the region has been sent it, else empty


@message(52)
class Poll(NamedTuple):
    """Asks for a request. The reply to the one before follows, until a poll has been answered."""

    session: str
    turn: int  #: how many requests this agent process has had


@message(53)
class Wait(NamedTuple):
    """There is no request yet."""


@message(54)
class Leave(NamedTuple):
    """The agent has had its `Stop`."""

    session: str


def unpack(frame: bytes) -> tuple[list[Message], list[int]]:
    """The messages in a frame from another party, and the size of each."""
    # A copy, since the kernels want arrays that are aligned and writable.
    return decode(np.frombuffer(frame, np.uint8).copy())


def screen(messages: Sequence[Message], largest: float = np.finfo(float).max) -> None:
    """Refuse values that no party sends, whatever the message means."""
    for each in messages:
        for value in each:
            if type(value) is list:
                screen(value, largest)
            elif fault := _fault(value, largest):
                raise ProtocolError(f"its {type(each).__name__} holds {fault}")


def _fault(value: object, largest: float) -> str | None:
    if isinstance(value, str):
        return "too long a text" if len(value) > MAX_TEXT_LENGTH else None
    array = np.asarray(value)
    if array.dtype.kind == "f" and not (np.abs(array) <= largest).all():
        return "a number that is not finite, or far too large"
    if array.dtype.kind == "b" and (array.view(np.uint8) > 1).any():
        return "a flag that is neither true nor false"
    return None
