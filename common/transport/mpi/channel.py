"""Lists of messages between ranks, with no call that could block for ever."""

from collections.abc import Callable, Collection, Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from common.errors import PeerLostError
from common.protocol.codec import Message, decode, encode
from common.transport.mpi.waiting import Waiter

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Parcel = tuple[list[Message], list[int]]


class SilentRankError(PeerLostError):
    """A rank did not answer in time. MPI cannot be closed without it."""

    needs_abort = True


class Channel:
    """One rank's end. `describe` names a rank in messages, and `waiter` is how this one waits."""

    def __init__(self, comm: "Intracomm", timeout: float, tag: int = 0) -> None:
        from mpi4py import MPI

        self.comm, self.timeout, self._tag = comm, timeout, tag
        self._status, self._any_source = MPI.Status(), MPI.ANY_SOURCE
        self._sending: list[tuple[int, Any]] = []
        self._rung = False
        self.waiter = Waiter(spin=False)
        self.describe: Callable[[int], str] = "rank {}".format

    def send(self, rank: int, messages: Sequence[Message]) -> list[int]:
        """Start sending, and return the size of each message."""
        return self.scatter({rank: messages})[rank]

    def scatter(self, messages: Mapping[int, Sequence[Message]]) -> dict[int, list[int]]:
        """As `send`, to several ranks. None is woken before all have their messages."""
        sizes = {}
        for rank, own in messages.items():
            data, sizes[rank] = encode(own)
            self._sending.append((rank, self.comm.Isend(data, rank, self._tag)))
        self.waiter.wake(messages)
        self._rung = False
        return sizes

    def receive(self, ranks: Collection[int], timeout: float | None = None) -> dict[int, Parcel]:
        """Wait for one list of messages from each of the ranks."""
        parcels: dict[int, Parcel] = {}
        began, waiting = perf_counter(), set(ranks)
        while True:
            before = len(waiting)
            for rank in self._worth_polling(waiting):
                if (parcel := self.poll(rank)) is not None:
                    parcels[rank] = parcel
                    waiting.remove(rank)
            if not waiting:
                return parcels
            if len(waiting) == before:
                self._pause(began, waiting, timeout)

    def _worth_polling(self, ranks: set[int]) -> list[int]:
        """One probe for any sender spares a probe for each."""
        if len(ranks) > 1:
            if not self.comm.Iprobe(self._any_source, self._tag, self._status):
                return []
            if self._status.source in ranks:
                return [self._status.source]
        return list(ranks)

    def poll(self, rank: int) -> Parcel | None:
        """The next list of messages from a rank, if one has begun to arrive."""
        # A probe that finds nothing still moves MPI's queues on: first the acknowledgement of what
        # this rank sent last, then the message, which the third probe finds.
        for _ in range(3):
            if (found := self.comm.Improbe(rank, self._tag, self._status)) is not None:
                break
        else:
            return None
        data = np.empty(self._status.count, dtype=np.uint8)
        request, sender, began = found.Irecv(data), self._status.source, perf_counter()
        while not request.Test():
            self.waiter.wake([sender])
            self._pause(began, [sender], None, moving=True)
        self.waiter.found()
        return decode(data)

    def duplicate(self) -> "Intracomm":
        """A communicator of the same ranks. All must ask for it within the time-out."""
        (duplicate, request), began = self.comm.Idup(), perf_counter()
        while not request.Test():
            if (waited := perf_counter() - began) > self.timeout:
                raise SilentRankError(
                    f"Not all ranks of the communicator have made the call after {self.timeout:g} "
                    "s. If one only needs longer, raise the timeout."
                )
            self.waiter.pause(waited, moving=True)
        return duplicate

    def flush(self) -> None:
        """Wait until all that was sent has left."""
        began = perf_counter()
        while self._sending:
            self._pause(began, [rank for rank, _ in self._sending], None)

    def _pause(
        self, began: float, ranks: Collection[int], timeout: float | None, *, moving: bool = False
    ) -> None:
        receivers = [rank for rank, _ in self._sending]
        self._sending = [each for each in self._sending if not each[1].Test()]
        if self._rung:  # a receiver may have asked for the next piece of a long message
            self.waiter.wake(receivers)
        waited, limit = perf_counter() - began, self.timeout if timeout is None else timeout
        if waited > limit:
            raise SilentRankError(
                f"No word from {self.describe(min(ranks))} for {limit:g} s: it has died or frozen. "
                "If it only needs longer, raise --timeout."
            )
        self._rung = self.waiter.pause(waited, moving=moving or bool(self._sending))
