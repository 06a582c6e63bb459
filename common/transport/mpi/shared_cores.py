"""Waiting on a Linux host with more ranks than cores.

Each rank keeps to one core. It sleeps while another rank has work there, and is woken through a
socket that carries no data. The last one to finish on a core spins instead: a virtual machine can
take milliseconds to get an idle core back from its host. Ranks read who has work from a board in
shared memory. None of this carries a message, so a signal that is lost costs a nap and no more.
"""

import mmap
import os
import select
import socket
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from common.transport.mpi.waiting import LONG_NAP_SECONDS, NAP_SECONDS, SPIN_SECONDS, Waiter

ANY_CORE = -1
_ABSENT, _ASLEEP, _AWAKE = range(3)
#: MPI may move its queues on by one packet per call, so a message can take several looks to show.
_LOOKS_PER_RING = 3
#: How long to sleep with no ring unanswered.
_SLEEP_SECONDS = 0.05


def usable_cores() -> list[int]:
    """The cores that this process may run on."""
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def share_cores(
    hosts: Sequence[str], usable: Sequence[Sequence[int]], work: Sequence[int]
) -> list[int]:
    """Per rank: its core if its host is crowded, the busiest ranks choosing first, or ANY_CORE."""
    ranks, cores = Counter(hosts), defaultdict[str, set[int]](set)
    for host, own in zip(hosts, usable, strict=True):
        cores[host].update(own)
    load, chosen = Counter[tuple[str, int]](), [ANY_CORE] * len(hosts)
    for rank in sorted(range(len(hosts)), key=lambda rank: -work[rank]):
        if ranks[host := hosts[rank]] > len(cores[host]):
            chosen[rank] = min((load[host, core], core) for core in usable[rank])[1]
            load[host, chosen[rank]] += work[rank] + 1
    return chosen


class Doorbell(Waiter):
    """`cores` has the core of each rank on this host, and ANY_CORE for ranks on other hosts.

    Those cannot ring, so their messages are found at the end of a nap. Raises OSError where the
    system forbids some part of this.

    Without `pin`, the rank keeps all its cores. A library that is loaded in the meantime, such as
    SciPy's BLAS, counts them once and for all.
    """

    def __init__(self, job: str, rank: int, cores: Sequence[int], *, pin: bool) -> None:
        self._name, self._rank = f"tieflow-{job}", rank
        self._near = {each for each, core in enumerate(cores) if core != ANY_CORE}
        self._mates = [
            each for each in self._near - {rank} if cores[each] == cores[rank] or not pin
        ]
        self._all_can_ring = len(self._near) == len(cores)
        self._looks: int | None = None  # left before sleeping, while a ring lacks its message
        with ExitStack() as undo:
            self._bell = undo.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            self._bell.setblocking(False)
            self._bell.bind(self._address(rank))
            self._ringing = select.poll()
            self._ringing.register(self._bell, select.POLLIN)
            self._board = self._open_board(len(cores), undo)
            if pin:
                self._keep_to(cores[rank], undo)
            self._undo = undo.pop_all()

    def _address(self, rank: int) -> str:
        return f"\0{self._name}-{rank}"

    def _open_board(self, ranks: int, undo: ExitStack) -> mmap.mmap:
        """The last rank to arrive removes the file's name, so a killed job leaves nothing."""
        path = Path("/dev/shm", self._name)
        file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        undo.callback(os.close, file)
        undo.callback(path.unlink, missing_ok=True)
        os.posix_fallocate(file, 0, ranks)
        board = undo.enter_context(mmap.mmap(file, ranks))
        board[self._rank] = _AWAKE
        undo.callback(board.__setitem__, self._rank, _ASLEEP)
        if all(board[each] != _ABSENT for each in self._near):
            path.unlink(missing_ok=True)
        return board

    @staticmethod
    def _keep_to(core: int, undo: ExitStack) -> None:
        """Under the batch policy, a rank that is rung does not push aside the one that rings."""
        if sys.platform == "linux":
            undo.callback(os.sched_setaffinity, 0, usable_cores())
            os.sched_setaffinity(0, [core])
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                undo.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))

    def pause(self, waited: float, *, moving: bool = False) -> bool:
        """Return at once if the core is free, and otherwise sleep until rung."""
        board = self._board
        if self._looks:
            self._looks -= 1
            return False
        if waited < SPIN_SECONDS and all(board[mate] != _AWAKE for mate in self._mates):
            rung = self._ringing.poll(0)
        else:
            nap = _SLEEP_SECONDS if self._looks is None else LONG_NAP_SECONDS
            board[self._rank] = _ASLEEP
            rung = self._ringing.poll(1e3 * (nap if self._all_can_ring else NAP_SECONDS))
            board[self._rank] = _AWAKE
        if rung:
            self._bell.recv(1)
            self._looks = _LOOKS_PER_RING
        return bool(rung)

    def found(self) -> None:
        """The last ring is answered."""
        self._looks = None

    def wake(self, ranks: Iterable[int]) -> None:
        """Ring those that have a bell here; last the ones that may take this core."""
        for rank in sorted(self._near.intersection(ranks), key=self._mates.__contains__):
            if self._board[rank] != _ABSENT:
                self._board[rank] = _AWAKE
                with suppress(OSError):
                    self._bell.sendto(b"", self._address(rank))

    def close(self) -> None:
        """Leave the process as it was."""
        self._undo.close()
