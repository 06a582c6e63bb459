"""Lists of messages between ranks, with no call that could block for ever."""

from collections.abc import Callable, Collection, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from common.codec import Message, decode, encode
from common.errors import PeerLostError
from common.mpi.waiting import Patience

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Parcel = tuple[list[Message], list[int]]


class SilentRankError(PeerLostError):
    """A rank did not answer in time. MPI cannot be closed without it."""

    needs_abort = True


class Channel:
    """One rank's end. `describe` names a rank in messages, and `patience` is how this one waits."""

    def __init__(self, comm: "Intracomm", timeout: float, tag: int = 0) -> None:
        from mpi4py import MPI

        self.comm, self.timeout, self._tag = comm, timeout, tag
        self._status, self._any_source = MPI.Status(), MPI.ANY_SOURCE
        self._sending: list[tuple[int, Any]] = []
        self.patience = Patience(spin=False)
        self.describe: Callable[[int], str] = "rank {}".format

    def send(self, rank: int, messages: Sequence[Message]) -> list[int]:
        """Start sending, and return the size of each message."""
        data, sizes = encode(messages)
        self._sending.append((rank, self.comm.Isend(data, rank, self._tag)))
        self.patience.wake(rank)
        return sizes

    def receive(self, ranks: Collection[int], timeout: float | None = None) -> dict[int, Parcel]:
        """Wait for one list of messages from each of the ranks."""
        parcels: dict[int, Parcel] = {}
        began, waiting = perf_counter(), set(ranks)
        while True:
            for rank in list(waiting):
                if (parcel := self.poll(rank)) is not None:
                    parcels[rank] = parcel
                    waiting.remove(rank)
            if not waiting:
                return parcels
            self._pause(began, waiting, timeout)

    def poll(self, rank: int) -> Parcel | None:
        """The next list of messages from a rank, if one has begun to arrive."""
        # A probe that finds nothing still moves MPI's queues on, so a second one may.
        found = self.comm.Improbe(rank, self._tag, self._status) or self.comm.Improbe(
            rank, self._tag, self._status
        )
        if found is None:
            return None
        data = np.empty(self._status.count, dtype=np.uint8)
        request, began = found.Irecv(data), perf_counter()
        while not request.Test():
            self.patience.wake(rank)
            self._pause(began, [rank], None, busy=True)
        return decode(data)

    def flush(self) -> None:
        """Wait until all that was sent has left."""
        began = perf_counter()
        while self._sending:
            self._pause(began, [rank for rank, _ in self._sending], None)

    def _pause(
        self, began: float, ranks: Collection[int], timeout: float | None, *, busy: bool = False
    ) -> None:
        self._sending = [each for each in self._sending if not each[1].Test()]
        waited, limit = perf_counter() - began, self.timeout if timeout is None else timeout
        if waited > limit:
            raise SilentRankError(
                f"No word from {self.describe(min(ranks))} for {limit:g} s: it has died or frozen. "
                "If it only needs longer, raise --timeout."
            )
        if busy or self._sending:  # a long message moves only while both ends call MPI
            _SPIN.pause(waited)
        else:
            self.patience.pause(waited)


_SPIN = Patience(spin=True)
