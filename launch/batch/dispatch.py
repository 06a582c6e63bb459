"""Between rank 0 and the other ranks: blocks for the groups as they become free, and the end.

Rank 0 leads a group like any other, and attends to its messages between two scenarios. So that no
group waits for that, each is given its next block while it still works on the last.

    Ready    → Work ...         a group has solved the base case
    Rows     → Work             a block is done
    Ended    → Stop             every rank's last word, answered once all have said theirs
"""

import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import Any, NamedTuple

from common.errors import InputError, TieflowError, error_for
from common.protocol.codec import Message, message
from common.protocol.messages import Stop
from common.transport.mpi.channel import Channel, SilentRankError
from launch.batch.folder import difference

#: In `Work`: the group is to stop. In `Rows`: it has nothing yet, but is alive.
_NO_BLOCK = -1
_BLOCKS_AHEAD = 2
_HEARTBEATS_PER_TIMEOUT = 10


@message(42)
class Ready(NamedTuple):
    """A group asks for work."""

    rank: int
    manifest: str  #: as JSON, to show that it has read the same inputs


@message(43)
class Work(NamedTuple):
    """A group's next block."""

    block: int


@message(44)
class Rows(NamedTuple):
    """A block that the group's agents have stored."""

    rank: int
    block: int
    lines: str  #: its rows of scenarios.csv, as a JSON list


@message(45)
class Ended(NamedTuple):
    """A rank has done its part, or failed."""

    rank: int
    exit_code: int
    knows_why: bool  #: it has the full message


def _ended(rank: int, error: TieflowError | None) -> Ended:
    return Ended(rank, error.exit_code if error else 0, error is not None and not error.relayed)


class Dispatcher:
    """Rank 0's end. Without a channel, its group is the only one."""

    def __init__(self, channel: Channel | None, groups: Sequence[range]) -> None:
        self._channel, self._ranks = channel, channel.comm.size if channel else 1
        self._ended: dict[int, Ended] = {}
        #: Of each other group that has not been told to stop, by its leader: blocks in hand ...
        self._in_hand = {group[0]: 0 for group in groups[1:]}
        self._heard: dict[int, float] = {}  # ... and when its last word came

    def open(
        self, manifest: dict[str, Any], blocks: range, deliver: Callable[[int, list[str]], None]
    ) -> Iterator[int]:
        """Rank 0's own blocks. It ends when those of the others have been delivered too."""
        self._manifest, self._waiting, self._deliver = manifest, deque(blocks), deliver
        self._heard = dict.fromkeys(self._in_hand, monotonic())
        while self._waiting:
            yield self._waiting.popleft()
            self.attend()
        self._wait(lambda: bool(self._in_hand), self.attend)

    def attend(self) -> None:
        """Answer what has come. Raises if another rank has failed or fallen silent."""
        for word in self._words():
            if isinstance(word, Ready):
                if changed := difference(self._manifest, json.loads(word.manifest)):
                    raise InputError(
                        f"Ranks 0 and {word.rank} have different inputs: {changed}. Give all "
                        "nodes the same files and the same command."
                    )
                self._supply(word.rank)
            elif isinstance(word, Rows) and word.block != _NO_BLOCK:
                self._in_hand[word.rank] -= 1
                self._supply(word.rank)
                self._deliver(word.block, json.loads(word.lines))
            elif isinstance(word, Ended) and word.exit_code:
                raise error_for(word.exit_code, f"Rank {word.rank} failed.", relayed=True)
        self._check_silence(list(self._in_hand))

    def _supply(self, rank: int) -> None:
        # The last few blocks wait for whichever group is free first.
        while self._waiting and self._in_hand[rank] < (
            _BLOCKS_AHEAD if len(self._waiting) > len(self._in_hand) else 1
        ):
            self._in_hand[rank] += 1
            self._send(rank, Work(self._waiting.popleft()))
        if not self._in_hand[rank]:
            del self._in_hand[rank]
            self._send(rank, Work(_NO_BLOCK))

    def close(self, error: TieflowError | None) -> None:
        """End all ranks, and raise any error: in full on one rank, and as relayed on the others."""
        for rank in self._in_hand:
            self._send(rank, Work(_NO_BLOCK))
        self._ended[0] = _ended(0, error)
        self._heard = dict.fromkeys(range(self._ranks), monotonic())

        def listen() -> None:
            for _ in self._words():  # a group that is still heard from vouches for its agents
                self._heard = dict.fromkeys(self._heard, monotonic())
            self._check_silence([rank for rank in self._heard if rank not in self._ended])

        self._wait(lambda: len(self._ended) < self._ranks, listen)
        failed = sorted(each for each in self._ended.values() if each.exit_code)
        speaker = min(failed, key=lambda each: not each.knows_why, default=self._ended[0])
        for rank in range(1, self._ranks):
            self._send(rank, Stop(speaker.exit_code, "", rank == speaker.rank, -1))
        _conclude(Stop(speaker.exit_code, "", speaker.rank == 0, -1), error)

    def _words(self) -> Iterator[Message]:
        if self._channel is None:
            return
        from mpi4py import MPI

        while parcel := self._channel.poll(MPI.ANY_SOURCE):
            (word,), _ = parcel
            self._heard[word[0]] = monotonic()
            if isinstance(word, Ended):
                self._ended[word.rank] = word
            yield word

    def _send(self, rank: int, word: Message) -> None:
        assert self._channel is not None
        self._channel.send(rank, [word])
        self._channel.flush()

    def _wait(self, pending: Callable[[], bool], look: Callable[[], None]) -> None:
        began = monotonic()
        while self._channel is not None and pending():
            self._channel.waiter.pause(monotonic() - began)
            look()

    def _check_silence(self, ranks: Sequence[int]) -> None:
        if self._channel is None or not ranks:
            return
        rank, timeout = min(ranks, key=self._heard.__getitem__), self._channel.timeout
        if monotonic() > self._heard[rank] + timeout:
            raise SilentRankError(
                f"No word from rank {rank} for {timeout:g} s: it has died or frozen. If it only "
                "needs longer, raise --timeout. Go on with --resume."
            )


class Worker:
    """The end of any other rank."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._rank = channel, channel.comm.rank
        self._blocks: deque[int] = deque()
        self._spoke = monotonic()

    def open(self, manifest: dict[str, Any]) -> Iterator[int]:
        """This group's blocks. Deliver each before taking the next."""
        self._send(Ready(self._rank, json.dumps(manifest)))
        while True:
            if not self._blocks:
                (work,), _ = self._channel.receive([0], 2 * self._channel.timeout)[0]
                self._blocks.append(work[0])
            if _NO_BLOCK in self._blocks:
                return
            yield self._blocks.popleft()

    def attend(self) -> None:
        """Take in what has come, which also lets MPI move what is on its way out."""
        while parcel := self._channel.poll(0):
            self._blocks.append(parcel[0][0][0])
        if monotonic() > self._spoke + self._channel.timeout / _HEARTBEATS_PER_TIMEOUT:
            self.deliver(_NO_BLOCK, [])

    def deliver(self, block: int, lines: list[str]) -> None:
        """Hand in a block's rows."""
        self._send(Rows(self._rank, block, json.dumps(lines)))

    def close(self, error: TieflowError | None) -> None:
        """Wait for the job's end, whose time rank 0 watches, and raise as `Dispatcher` does."""
        self._channel.send(0, [_ended(self._rank, error)])
        while not isinstance(word := self._channel.receive([0], math.inf)[0][0][0], Stop):
            pass
        self._channel.flush()
        _conclude(word, error)

    def _send(self, word: Message) -> None:
        self._channel.flush()  # only the word before, which has had time to leave
        self._channel.send(0, [word])
        self._spoke = monotonic()


def _conclude(stop: Stop, error: TieflowError | None) -> None:
    if stop.yours and error is not None:
        error.relayed = False
        raise error
    if stop.exit_code:
        raise error_for(stop.exit_code, "Another rank failed.", relayed=True)
