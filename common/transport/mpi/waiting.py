"""How a rank waits. MPI itself spins, which starves working ranks where cores are short."""

import os
import time
from collections.abc import Iterable

#: A wait this long is not part of an iteration, and gains nothing from spinning.
SPIN_SECONDS = 0.05
NAP_SECONDS, LONG_NAP_SECONDS = 2e-4, 5e-3


class Waiter:
    """Passes the time between two looks for a message, by sleeping or by spinning."""

    def __init__(self, *, spin: bool) -> None:
        self._spin_seconds = SPIN_SECONDS if spin else 0

    def pause(self, waited: float, *, moving: bool = False) -> bool:
        """Let a little time go by, after so many seconds of waiting. True if woken by a rank.

        `moving` says that a long message is under way, which needs both ends to call MPI.
        """
        if waited < (SPIN_SECONDS if moving else self._spin_seconds):
            os.sched_yield()
        else:
            time.sleep(min(max(NAP_SECONDS, waited / 50), LONG_NAP_SECONDS))
        return False

    def found(self) -> None:
        """Note that a message has come."""

    def wake(self, ranks: Iterable[int]) -> None:
        """Tell ranks that a message needs them."""

    def close(self) -> None:
        """Give back what waiting needed."""
