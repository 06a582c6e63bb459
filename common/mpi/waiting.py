"""How a rank waits. MPI itself spins, which starves working ranks where cores are short."""

import os
import select
import socket
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress

#: A wait this long is not part of an iteration, and gains nothing from spinning.
_SPIN_SECONDS = 0.02
_NAP_SECONDS = 2e-4
_LONG_NAP_SECONDS = 5e-3


def usable_cores() -> list[int]:
    """The cores that this process may run on."""
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def crowded_ranks(hosts: Sequence[str], cores: Sequence[Sequence[int]]) -> list[bool]:
    """Per rank, whether its host has more ranks than the cores that they may use."""
    ranks, shared = Counter(hosts), defaultdict[str, set[int]](set)
    for host, own in zip(hosts, cores, strict=True):
        shared[host].update(own)
    return [ranks[host] > len(shared[host]) for host in hosts]


class Patience:
    """Passes the time between two looks for a message, by sleeping or by spinning."""

    def __init__(self, *, spin: bool) -> None:
        self._spin_seconds = _SPIN_SECONDS if spin else 0

    def pause(self, waited: float) -> None:
        """Let a little time go by, after so many seconds of waiting."""
        if waited < self._spin_seconds:
            os.sched_yield()
        else:
            time.sleep(min(max(_NAP_SECONDS, waited / 50), _LONG_NAP_SECONDS))

    def wake(self, rank: int) -> None:
        """Tell a rank that a message is on its way to it."""

    def close(self) -> None:
        """Give back what waiting needed."""


class Doorbell(Patience):
    """Sleeps until a rank on the same host rings, through a socket that carries no data.

    A rank on another host cannot ring, and its message is found at the end of a nap.
    """

    def __init__(self, job: str, rank: int, *, all_near: bool) -> None:
        self._job, self._nap = job, _LONG_NAP_SECONDS if all_near else _NAP_SECONDS
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.bind(self._address(rank))

    def _address(self, rank: int) -> str:
        return f"\0tieflow-{self._job}-{rank}"

    def pause(self, waited: float) -> None:
        """Sleep until rung."""
        if select.select([self._socket], [], [], self._nap)[0]:
            self._socket.recv(1)

    def wake(self, rank: int) -> None:
        """Ring, if the rank has a bell here."""
        with suppress(OSError):
            self._socket.sendto(b"", self._address(rank))

    def close(self) -> None:
        """Take the bell down."""
        self._socket.close()
