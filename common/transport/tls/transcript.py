"""What the coordinator has said to one region and heard from it, so that its agent can come back.

An agent is deterministic. A new process that is given the old requests reaches the old state, and
proves it by giving the old replies.
"""

import hashlib
import math
from time import monotonic

import numpy as np

from common.errors import ProtocolError
from common.protocol.codec import Message, encode
from common.protocol.messages import Digest, Finish, Stop

#: How often an agent may go through all requests again before it must give a new reply.
_REPLAYS_PER_ROUND = 5


class Transcript:
    """One region's turns, and its deadline. The caller holds the lock.

    Without `replays`, it keeps only the last two turns, which a broken link may ask for again.
    """

    def __init__(self, timeout: float, *, replays: bool = True) -> None:
        self._timeout, self._replays = timeout, replays
        #: Both are by turn, from 0.
        self._requests: dict[int, bytes] = {}
        self._fingerprints: dict[int, bytes] = {}
        self._asked = self._answered = 0
        self._calls_left = 0
        self.deadline = -math.inf  #: when the region counts as lost, once it has joined
        self.reply: tuple[Message, int] = (), 0  #: the latest, with its size
        self.run = ""
        self.stop: Stop | None = None
        self.heard = -math.inf  #: when its agent last polled
        self.gone = False  #: the agent knows that the run is over

    @property
    def joined(self) -> bool:
        """Whether it has ever replied."""
        return self._answered > 0

    @property
    def owes_reply(self) -> bool:
        """Whether the latest request is still open."""
        return self._answered < self._asked

    def post(self, request: Message) -> int:
        """Add a request or the `Stop`, and return its size."""
        frame = encode([request])[0]
        if isinstance(request, Stop):
            self.stop = request
        else:
            self._requests[self._asked], self._asked = frame, self._asked + 1
            for kept in (self._requests, self._fingerprints) * (not self._replays):
                kept.pop(self._asked - 3, None)
        if isinstance(request, Finish):
            self.run = request.run
        self._calls_left = _REPLAYS_PER_ROUND * (len(self._requests) + 1)
        return len(frame)

    def frame_for(self, turn: int) -> bytes | None:
        """What an agent that has had so many requests gets next, if that is known yet."""
        if self.stop is not None and (self.stop.exit_code or turn == self._asked):
            return encode([self.stop])[0]
        return self._requests.get(turn)

    def hear(self, turn: int, reply: Message | None, size: int) -> bool:
        """Take a poll. False if its reply is not the one that the region gave before."""
        known, earliest = self._answered, next(iter(self._requests), 0) + (reply is not None)
        if reply is not None and turn == known + 1 and self.owes_reply:
            self._fingerprints[known], self._answered = _fingerprint(reply), turn
            self.reply = reply, size
        elif not earliest <= turn <= known:
            raise ProtocolError("it spoke out of turn")
        elif reply is not None and _fingerprint(reply) != self._fingerprints[turn - 1]:
            return False
        self.heard = monotonic()
        self._renew_deadline()
        return True

    def forget_agent(self) -> None:
        """For one that is gone while the first request is open. Another may reply as it likes."""
        self._answered, self._calls_left = 0, 2 * _REPLAYS_PER_ROUND
        self._fingerprints.clear()

    def _renew_deadline(self) -> None:
        # An agent that keeps calling, or keeps crashing at one request, must not hold up the rest.
        if self.owes_reply or self.stop is not None:
            self._calls_left -= 1
            if self._calls_left < 0:
                return
        if self.joined:
            self.deadline = monotonic() + self._timeout


def _fingerprint(reply: Message) -> bytes:
    if isinstance(reply, Digest):  # times are all that two runs of an agent differ in
        reply = reply._replace(phase_seconds=np.empty(0), round_seconds=np.empty(0))
    return hashlib.sha256(encode([reply])[0]).digest()
