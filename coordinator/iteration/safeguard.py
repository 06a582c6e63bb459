"""Decides how the iteration goes on, so that it converges wherever Newton-Raphson does.

Without local steps, the coupled step is exactly Newton-Raphson's on the whole grid. So when local
steps stop paying, or may have strayed, the agents return to their start and go on without them.
That follows MATPOWER's own path, and ends at its solution and not at another.
"""

import math

from common.protocol.messages import ROUNDING_CAP
from coordinator.iteration.progress import Progress

#: With local steps, the mismatch must fall to this fraction of its best in so many iterations.
_PROGRESS, _STALLS_WITH_LOCAL_STEPS = 0.5, 2
#: Between two solutions that lie close together, the mismatch falls only to about a quarter in
#: each iteration. So many iterations that are no brisker than this are a sign of that.
_SLOW_ITERATIONS, _BRISK = 3, 0.2
#: Newton-Raphson may overshoot for a while. MATPOWER gives it ten iterations in all.
_STALLS_OF_NEWTON = 10
#: A mismatch that comes of a participant's limit says nothing of the course, so many times.
_SWITCHES = 8
#: Below this mismatch, in p.u., the step is too small to change the Jacobian much ...
_REUSE_BELOW = 1e-3
#: ... as long as the mismatch keeps falling at least this fast.
_REUSE_RATE = 0.05
#: From here on, old factors cost an iteration or two.
_EARLY_REUSE_BELOW = 0.05
#: `Chord` takes its second step on the first one's factors from below this mismatch, in p.u., and
#: further ones if, at the last one's rate, so many would reach the tolerance.
_CHORD_BELOW, _CHORD_STEPS = 0.3, 6
_STALLS_OF_CHORD = 3


class Safeguard:
    """Watches one attempt. With `reuses_early`, it spends iterations to save factorizations."""

    def __init__(self, *, local_steps: bool, reuses_early: bool = False) -> None:
        self.local_steps, self._reuses_early = local_steps, reuses_early
        self._best = self._last = math.inf
        self._iterations = self._slow = self._stalled = self._switches = 0
        self.hesitated = False  #: whether the mismatch failed to halve, or was often slow to fall
        self._has_reused = False  # in the step that led to the next mismatch
        self.may_reuse = False  #: whether the next iteration can do with this one's factors

    @property
    def is_advancing(self) -> bool:
        """Whether the last iteration made progress."""
        return self._stalled == 0

    def suspects_rounding(self, progress: Progress) -> bool:
        """Whether the mismatch has stopped falling at a size that may be rounding error."""
        return _PROGRESS * self._last <= progress.mismatch < ROUNDING_CAP

    def accepts(self, progress: Progress) -> bool:
        """False once the present course has broken down or stopped making progress."""
        mismatch = progress.mismatch
        self.may_reuse = self._allows_reuse(mismatch)
        self._switches += progress.switched
        if progress.switched and self._switches <= _SWITCHES:
            self._best = math.inf
        elif mismatch > ROUNDING_CAP:
            self._slow += mismatch > _BRISK * self._last
            # The first step may well leave the mismatch as it is, and move it to other buses.
            stalls = self._iterations > 1 and mismatch > _PROGRESS * self._last
            self.hesitated |= stalls or self._slow >= _SLOW_ITERATIONS
        self._iterations += 1
        self._last = mismatch
        self._stalled += 1
        if mismatch < _PROGRESS * self._best:
            self._best, self._stalled = mismatch, 0
        allowed = _STALLS_WITH_LOCAL_STEPS if self.local_steps else _STALLS_OF_NEWTON
        return mismatch < math.inf and self._stalled < allowed

    def _allows_reuse(self, mismatch: float) -> bool:
        is_fast = mismatch < _REUSE_RATE * self._last
        if not self._reuses_early:
            return is_fast and mismatch < _REUSE_BELOW
        # A mismatch is that of the step before. The first after new factors says nothing of reuse.
        is_untried, self._has_reused = self.may_reuse and not self._has_reused, self.may_reuse
        goes_on = is_fast or (is_untried and mismatch < self._last)
        return goes_on and mismatch < _EARLY_REUSE_BELOW


class Chord(Safeguard):
    """For a start near the solution: keeps the factors for as long as they pay, and gives up early.

    An iteration on old factors costs less than half of one that factorizes. `factorized` says that
    the factors of the solve before are at hand.
    """

    def __init__(self, tol: float, *, local_steps: bool, factorized: bool = False) -> None:
        super().__init__(local_steps=local_steps)
        self._tol, self.may_reuse = tol, factorized

    def accepts(self, progress: Progress) -> bool:
        """False once the mismatch has stopped falling."""
        last, mismatch = self._last, progress.mismatch
        accepted = super().accepts(progress) and self._stalled < _STALLS_OF_CHORD
        if last == math.inf:
            self.may_reuse = mismatch < _CHORD_BELOW
        else:
            rate = mismatch / last if mismatch < last else 1
            self.may_reuse = mismatch * rate**_CHORD_STEPS < self._tol
        return accepted
