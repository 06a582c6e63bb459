"""Attempts at the problem that is posed, until one gives a plausible solution."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from common.protocol.messages import Move, Settle, Settled
from common.protocol.options import Options
from coordinator.iteration import starts
from coordinator.iteration.aladin import Aladin, OutOfIterationsError, Solution, is_newton
from coordinator.iteration.progress import Progress
from coordinator.iteration.safeguard import Chord, Safeguard
from coordinator.iteration.steps import Steps
from coordinator.team import Team

#: The name of a start that `Steps` has pending, and the safeguard to leave it under.
Attempt = tuple[str, Safeguard]


@dataclass
class Outcome:
    """How a solve went."""

    start: str  #: the one that led to the solution, or else the first
    solution: Solution | None = None
    fell_back: bool = False  #: the safeguard dropped the local steps
    history: list[Progress] = field(default_factory=list)
    last_pass: int = 0  #: where in `history` the solve after the last control's change begins
    discarded: int = 0  #: the iterations of earlier tries at the same update
    restless_control: str = ""  #: the one that was still acting when the outer loop gave up

    @property
    def converged(self) -> bool:
        """Whether there is a solution, plausible or not."""
        return self.solution is not None

    @property
    def closest(self) -> Progress:
        """The solution, or else the iteration that came nearest to one."""
        if self.converged:
            return self.history[-1]
        return min(self.history[self.last_pass :], key=lambda progress: progress.mismatch)


class Attempts:
    """Each method solves from the start that `steps` has pending. `watch` sees each iteration."""

    def __init__(
        self,
        team: Team,
        steps: Steps,
        options: Options,
        watch: Callable[[Progress], None] | None = None,
    ) -> None:
        self._team, self._steps, self._options, self._watch = team, steps, options, watch
        self._aladin = Aladin(team, steps, options, self._record)

    def from_any_start(self, first: str) -> Outcome:
        """From a stored or a flat start, and from further flat ones if that does not do."""
        if first == starts.FLAT:
            starts.warm_up(self._steps, first)

        def attempts() -> Iterator[Attempt]:
            yield from self._with_and_without_local_steps(first)
            for start in starts.further_starts(self._steps, first):
                yield start, Safeguard(local_steps=False)

        return self._begin(first, attempts())

    def nearby(self) -> Outcome:
        """From the solution of a problem much like this one, and from nowhere else."""
        return self._begin(starts.STORED, self._with_and_without_local_steps(starts.STORED))

    def quickly(self, guard: Chord) -> Outcome:
        """As `nearby`, in one attempt that saves on factorizations and gives up early."""
        return self._begin(starts.STORED, [(starts.STORED, guard)])

    def go_on(self, like: Chord | None = None) -> None:
        """Add to the last outcome, after a control has acted. `like` is that of `quickly`."""
        outcome = self._outcome
        self._steps.hold(Move.STAY)
        outcome.last_pass = len(outcome.history)
        attempts: Iterable[Attempt] = self._with_and_without_local_steps(outcome.start)
        if like is not None:  # new bus types need new factors
            attempts = [(outcome.start, Chord(self._options.tol, local_steps=like.local_steps))]
        outcome.solution = self._search(attempts)

    def start_again(self) -> None:
        """Add to the last outcome, after the agents have answered `NO_SOLUTION` with a change."""
        outcome = self._outcome
        self._steps.restart(flat=False)
        outcome.last_pass = len(outcome.history)
        outcome.solution = self._search(self._with_and_without_local_steps(outcome.start))

    def _begin(self, start: str, attempts: Iterable[Attempt]) -> Outcome:
        self._outcome = outcome = Outcome(start)
        outcome.solution = self._search(attempts)
        if outcome.solution:
            outcome.start = outcome.solution.start
        return outcome

    def _with_and_without_local_steps(self, start: str) -> Iterator[Attempt]:
        if self._options.takes_local_steps:
            yield start, Safeguard(local_steps=True, reuses_early=self._steps.has_costly_factors)
            self._outcome.fell_back = True
            self._steps.hold(Move.RETURN)
        yield start, Safeguard(local_steps=False)

    def _search(self, attempts: Iterable[Attempt]) -> Solution | None:
        """The first plausible solution, or else the first that Newton-Raphson finds.

        An unsure one counts only once Newton-Raphson has had its turn.
        """
        kept: Solution | None = None
        with suppress(OutOfIterationsError):
            for start, guard in attempts:
                found = self._attempt(start, guard)
                if found and found.plausible and not found.unsure:
                    return found
                if found and kept is None and (found.plausible or not guard.local_steps):
                    kept = found
                    self._team.ask_whether_any(Settle(set_aside=True), Settled)
                if kept and kept.plausible and is_newton(start, guard):
                    break
        return kept and self._return_to(kept)

    def _return_to(self, kept: Solution) -> Solution | None:
        self._steps.restart(flat=False)
        with suppress(OutOfIterationsError):
            if found := self._attempt(starts.KEPT, Safeguard(local_steps=False)):
                return found._replace(start=kept.start)
        return None

    def _attempt(self, start: str, guard: Safeguard) -> Solution | None:
        return self._aladin.iterate(guard, start, len(self._outcome.history) + 1)

    def _record(self, progress: Progress) -> None:
        if 0 < self._outcome.last_pass == len(self._outcome.history):
            progress = replace(progress, after_control=True)
        self._outcome.history.append(progress)
        if self._watch is not None:
            self._watch(progress)
