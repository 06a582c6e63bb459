"""The two halves of an iteration, as the coordinator orders them from the agents."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from common.arrays import Floats
from common.protocol.messages import (
    NO_PAIRS,
    Breakdown,
    FullReport,
    Iterate,
    Layout,
    Move,
    Report,
    Restart,
    Restarted,
    Stage,
    Updated,
)
from common.protocol.options import Options
from common.sparse import SingularError
from coordinator.iteration.consensus import Consensus
from coordinator.iteration.coupled import CondensedSystem, FullSystem, is_costly
from coordinator.iteration.progress import Progress
from coordinator.team import Team


class Steps:
    """`local` has the agents make the pending move and step from there; the rest set that move."""

    #: The replies that bring start values.
    restarted: ClassVar[type[Any]] = Restarted
    updated: ClassVar[type[Any]] = Updated

    def __init__(
        self, team: Team, consensus: Consensus, layouts: Sequence[Layout], options: Options
    ) -> None:
        self._team, self._consensus, self._layouts, self._options = (
            team,
            consensus,
            layouts,
            options,
        )
        self._report_kind = FullReport if options.exchange == "full" else Report
        self.has_costly_factors = is_costly(layouts)
        #: λ per contact, zero but at copies. Algorithm 2 has none.
        self.multipliers: Floats | None = None
        if options.algorithm == "standard":
            self.multipliers = np.zeros((len(consensus.owner), 2))
        self.start([layout.voltages for layout in layouts])

    @cached_property
    def system(self) -> Any:
        """The coupled one."""
        kind = FullSystem if self._options.exchange == "full" else CondensedSystem
        return kind(self._team, self._consensus, self._layouts, self._options)

    def start(self, voltages: Sequence[Floats]) -> None:
        """Begin at the agents' start values, whose (θ, v) per contact these are."""
        if list(map(len, voltages)) != (counts := self._consensus.counts):
            region = next(k for k, count in enumerate(counts) if len(voltages[k]) != count)
            raise self._team.violation(region, "its start does not fit its layout")
        agreed = np.concatenate(voltages).take(self._consensus.owner, axis=0)
        self.pending: tuple[Move, list[Any]] = Move.START, self._consensus.split(agreed)

    def restart(self, *, flat: bool) -> None:
        """Begin at a flat start, or at the solution that the agents have kept."""
        self.start([each.voltages for each in self._team.ask_all(Restart(flat), self.restarted)])

    def hold(self, move: Move) -> None:
        """Stay at the last z, or return to the marked one."""
        self.pending = move, [NO_PAIRS] * len(self._layouts)

    def local(
        self, stage: Stage, iteration: int, *, mark: bool, reuse: bool, start: str = ""
    ) -> Progress:
        """Step (i), and the measures for step (ii)."""
        (move, values), consensus = self.pending, self._consensus
        pulls = [NO_PAIRS] * len(values)
        if self.multipliers is not None:
            pulls = consensus.split(consensus.transposed(self.multipliers))
        self._team.send(
            [Iterate(move, stage, mark, reuse, *each) for each in zip(values, pulls, strict=True)]
        )
        self.system  # noqa: B018 (the first time, it is analysed while the agents work)
        reports: list[Any] = self._team.receive(self._report_kind, Breakdown)
        self._reports, self._stage, self._reuse = reports, stage, reuse
        local_steps = stage == Stage.LOCAL_STEP
        for region, (report, count) in enumerate(zip(reports, consensus.counts, strict=True)):
            if type(report) is Breakdown:
                return Progress(iteration, local_steps, start, worst_region=region)
            if len(report.voltages) != count or len(report.free) != (0 if reuse else count):
                raise self._team.violation(region, "its report does not fit its layout")
        if not reuse:
            free = np.concatenate([report.free for report in reports])
            self._free = free.take(consensus.owner, axis=0)
        self._gap = consensus.gap(np.concatenate([report.voltages for report in reports]))
        mismatches, duals, objectives, deviations, *_ = zip(*reports, strict=True)
        return Progress(
            iteration=iteration,
            local_steps=local_steps,
            start=start,
            mismatch=max(mismatches),
            worst_region=mismatches.index(max(mismatches)),
            primal=float(np.abs(self._gap).max(initial=0)),
            dual=max(duals),
            objective=sum(objectives),
            deviation=max(deviations),
            switched=self._options.balance != "reference" and any(r.switched for r in reports),
        )

    def coupled(self) -> bool:
        """Step (iii), with (12) in place of (16) where there are multipliers. False if singular.

        In (12), λᵀs + μ/2 ‖s‖² is μ/2 ‖s + λ/μ‖² but for a constant: (16), with b moved by −λ/μ.
        """
        gap, mu = self._gap, self._options.mu
        if self.multipliers is not None:
            gap = gap - self.multipliers / mu
        try:
            steps, step = self.system.solve(
                self._reports, gap, self._free, self._stage, reuse=self._reuse
            )
        except SingularError:
            return False
        if not math.isfinite(step.sum()):
            return False
        if self.multipliers is not None:
            slack = step - step[self._consensus.owner] * self._free - self._gap
            self.multipliers += mu * slack * self._consensus.is_copy[:, None]  # (13b)
        self.pending = Move.ADVANCE, steps
        return True
