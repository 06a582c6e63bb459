"""The one loop: Algorithm 2, Algorithm 1, and Newton-Raphson, over any transport."""

from collections.abc import Callable
from typing import NamedTuple

from common.protocol.messages import Settle, Settled, Stage
from common.protocol.options import Options
from coordinator.iteration.progress import Progress
from coordinator.iteration.safeguard import Safeguard
from coordinator.iteration.starts import FLAT
from coordinator.iteration.steps import Steps
from coordinator.team import Team


class Solution(NamedTuple):
    """What the agents say of a z that solves the equations."""

    start: str
    collapsed: bool  #: some voltage is implausibly low
    strained: bool  #: some voltage is implausibly high, or some angle implausibly large
    unsure: bool  #: Newton-Raphson did not find it, and may find another
    at_rounding_limit: bool  #: the mismatch is above the tolerance, and can get no smaller

    @property
    def plausible(self) -> bool:
        """Whether a grid could run at it."""
        return not (self.collapsed or self.strained)


def is_newton(start: str, guard: Safeguard) -> bool:
    """Whether an attempt is Newton-Raphson alone, with no local steps or decoupled iterations."""
    return not guard.local_steps and start != FLAT


class Aladin:
    """Drives prepared agents towards a solution. `record` sees each iteration as it happens."""

    def __init__(
        self, team: Team, steps: Steps, options: Options, record: Callable[[Progress], None]
    ) -> None:
        self._team, self._steps, self._options, self._record = team, steps, options, record

    def iterate(self, guard: Safeguard, start: str, first: int) -> Solution | None:
        """One attempt, from the move that `steps` has pending. Iterations count from `first`."""
        steps, options = self._steps, self._options
        stage = Stage.LOCAL_STEP if guard.local_steps else Stage.NEWTON
        for iteration in range(first, first + options.max_iterations):
            progress = steps.local(  # (14), (15)
                stage, iteration, mark=iteration == first, reuse=guard.may_reuse, start=start
            )
            self._record(progress)
            done = progress.within(options.tol) or guard.suspects_rounding(progress)  # (9)
            if done and (solution := self._judge(progress, guard)):
                return solution
            if not (guard.accepts(progress) and steps.coupled()):  # (16), (17)
                return None
        if guard.is_advancing:
            raise OutOfIterationsError
        return None

    def _judge(self, progress: Progress, guard: Safeguard) -> Solution | None:
        anywhere = self._team.ask_whether_any(Settle(set_aside=False), Settled)
        rounding = progress.mismatch > self._options.tol
        if anywhere.unsolved or not (rounding or progress.within(self._options.tol)):
            return None
        unsure = not is_newton(progress.start, guard) and (guard.hesitated or anywhere.near_peak)
        return Solution(progress.start, anywhere.collapsed, anywhere.strained, unsure, rounding)


class OutOfIterationsError(Exception):
    """An attempt that was making progress has met the user's limit. No other start would help."""
