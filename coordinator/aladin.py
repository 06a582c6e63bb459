"""The one loop: Algorithm 2, Algorithm 1, and Newton-Raphson, over any transport."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from common.messages import Move, Settle, Settled, Stage
from common.options import Options
from coordinator.progress import Progress
from coordinator.safeguard import Safeguard
from coordinator.steps import Steps
from coordinator.team import Team

#: From a flat start: the angles, and then three fast-decoupled iterations.
_WARM_UP = (Stage.ANGLES, *(Stage.ACTIVE, Stage.REACTIVE) * 3)


@dataclass
class Outcome:
    """How a solve went."""

    converged: bool = False
    collapsed: bool = False  #: the solution has implausibly low voltages
    fell_back: bool = False  #: the safeguard dropped the local steps
    history: list[Progress] = field(default_factory=list)
    last_pass: int = 0  #: where in `history` the solve under the final reactive limits begins

    @property
    def closest(self) -> Progress:
        """The solution, or else the iteration that came nearest to one."""
        if self.converged:
            return self.history[-1]
        return min(self.history[self.last_pass :], key=lambda progress: progress.mismatch)


class Aladin:
    """Drives prepared agents to a solution. `watch` sees each iteration as it happens."""

    def __init__(
        self,
        team: Team,
        steps: Steps,
        options: Options,
        watch: Callable[[Progress], None] | None = None,
    ) -> None:
        self._team, self._steps, self._options, self._watch = team, steps, options, watch

    def solve(self, *, flat: bool, guard: Safeguard | None = None) -> Outcome:
        """Solve from the start that `steps` has pending, under the usual safeguard or another."""
        self._outcome = outcome = Outcome()
        if flat:
            self._warm_up()
        while self._iterate(guard or Safeguard(local_steps=self._options.takes_local_steps)):
            if not self._options.q_limits or not self._settle(enforce_limits=True).limited:
                outcome.converged = True
                break
            self._steps.hold(Move.STAY)
            guard = guard and guard.renewed()
        return outcome

    def _iterate(self, guard: Safeguard) -> bool:
        options, steps, outcome = self._options, self._steps, self._outcome
        outcome.last_pass = done = len(outcome.history)
        for iteration in range(done + 1, done + options.max_iterations + 1):
            stage = Stage.LOCAL_STEP if guard.local_steps else Stage.NEWTON
            progress = steps.local(  # (14), (15)
                stage, iteration, mark=iteration == done + 1, reuse=guard.may_reuse
            )
            self._record(progress)
            if progress.within(options.tol):  # (9), and the mismatch
                outcome.collapsed = self._settle(enforce_limits=False).collapsed
                if not (outcome.collapsed and guard.local_steps):
                    return True
            elif guard.accepts(progress) and steps.coupled():  # (16), (17)
                continue
            if not guard.fall_back():
                break
            outcome.fell_back = True
            steps.hold(Move.RETURN)
        outcome.collapsed = False
        return False

    def _warm_up(self) -> None:
        steps = self._steps
        start, mismatches = steps.pending, []
        for number, stage in enumerate(_WARM_UP):
            mismatches.append(steps.local(stage, 0, mark=number == 1, reuse=number > 0).mismatch)
            if mismatches[-1] == math.inf or not steps.coupled():
                steps.pending = start
                return
        # The decoupled iterations diverge where lines are mostly resistive. If the last one is the
        # worst, only the angles are kept.
        if max(mismatches[-2:]) > max(mismatches[1:-2]):
            steps.hold(Move.RETURN)

    def _settle(self, *, enforce_limits: bool) -> Settled:
        replies = self._team.ask_all(Settle(enforce_limits), Settled)
        return Settled(*map(any, zip(*replies, strict=True)))

    def _record(self, progress: Progress) -> None:
        self._outcome.history.append(progress)
        if self._watch is not None:
            self._watch(progress)
