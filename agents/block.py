"""One block of scenarios in a region: what each one changes, and what was found in it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agents.change import NO_CHANGE, Change, mean_of
from agents.parts import Connections, Cut
from agents.results.scenario_limits import Checked, ScenarioLimits, Violations
from common.arrays import Complexes, Flags, Floats, Indices, Numbers
from common.errors import ProtocolError
from common.protocol import batch_messages as batch
from common.protocol.batch_messages import ScenarioTotals
from common.protocol.messages import HIGHEST_VM, LOWEST_VM, NO_ENTRY

_NONE: Numbers = np.empty(0, dtype=np.int64)
_NO_VIOLATIONS = Violations(_NONE, _NONE, np.empty(0), np.empty(0), np.empty(0, dtype=bool))


class ScenarioLists(NamedTuple):
    """A region's part in a batch."""

    listing: batch.Listing
    outages: int  #: how many entries it has
    step: Callable[[int], Change]  #: from an entry of its profile
    outage: Callable[[int], Change]  #: and from one of its outages
    take_totals: Callable[[Floats], None]  #: `Outline.base_mw`, before any step is asked for


class Findings(NamedTuple):
    """What stays in the region of a block. Scenarios go by their positions."""

    violations: Violations  #: in the order of the scenarios, and then of the elements
    voltages: dict[int, Floats]  #: (θ, v) per node, which is NaN where it is dark


class Block:
    """With `keeps_voltages`, the findings have them."""

    def __init__(
        self,
        request: batch.Pose,
        lists: ScenarioLists,
        connections: Connections,
        limits: ScenarioLimits,
        *,
        keeps_voltages: bool,
    ) -> None:
        self._lists, self._connections, self._limits = lists, connections, limits
        self._keeps_voltages, self.size = keeps_voltages, len(request.steps)
        if not (
            len(request.outages) == self.size
            and len(request.tie_positions) == len(request.tie_rows)
            and _within(request.steps, batch.MEAN_STEP, lists.listing.steps)
            and _within(request.outages, NO_ENTRY, lists.outages)
            and _within(request.tie_positions, 0, self.size)
        ):
            raise ProtocolError("its scenarios are not those of the region")
        self._steps: list[int] = request.steps.tolist()
        own = (request.outages != NO_ENTRY).nonzero()[0].tolist()
        self._outages = {at: lists.outage(int(request.outages[at])) for at in own}
        ties = connections.network.tie_lines
        for at, row in zip(request.tie_positions.tolist(), request.tie_rows.tolist(), strict=True):
            if row in ties:
                outage = self._outages.get(at, NO_CHANGE)
                self._outages[at] = outage._replace(ties=(*outage.ties, row))
        self._cuts = {at: Cut(connections, outage) for at, outage in self._outages.items()}
        self._totals = ScenarioTotals._make(
            np.zeros(self.size, float if kind is Floats else np.int64)
            for kind in ScenarioTotals.__annotations__.values()
        )
        self._violations = [_NO_VIOLATIONS]
        self._latest = np.zeros(self.size, dtype=np.int64)  # per position: where in those
        self._voltages: dict[int, Floats] = {}

    def pieces(self) -> batch.Bundle:
        """The answer to `Pose`."""
        cuts = {at: cut for at, cut in sorted(self._cuts.items()) if not cut.changes_nothing}
        return batch.Bundle(np.fromiter(cuts, np.int32), [cut.pieces() for cut in cuts.values()])

    def known(self, position: int) -> int:
        """Raises unless it is in the block."""
        if not 0 <= position < self.size:
            raise ProtocolError("it names a scenario that is not in the block")
        return position

    def nominate(self, position: int, request: batch.Nominate) -> batch.Nominee:
        """See `Cut`."""
        if self.known(position) not in self._cuts:
            self._cuts[position] = Cut(self._connections, NO_CHANGE)
        return self._cuts[position].nominate(request)

    def remain(self, position: int, request: batch.Remain, solution: Floats) -> batch.Remained:
        """`solution` is the base case's."""
        cut = self._cuts.get(self.known(position), self._connections.intact)
        if (remains := cut.remains(request, solution)) is None:
            return batch.Remained(0, 0.0)
        self._outages[position] = self._outages.get(position, NO_CHANGE)._replace(remains=remains)
        return self._connections.remained(remains)

    def _step(self, position: int) -> Change:
        entry = self._steps[self.known(position)]
        if entry == batch.MEAN_STEP:
            return self._mean_step
        return NO_CHANGE if entry == NO_ENTRY else self._lists.step(entry)

    @cached_property
    def _mean_step(self) -> Change:
        steps = [self._lists.step(entry) for entry in self._steps if entry >= 0]
        return mean_of(steps or [NO_CHANGE], self._connections.schedule)

    def change(self, position: int) -> Change:
        """A whole scenario."""
        step, outage = self._step(position), self._outages.get(position)
        return step if outage is None else step.with_outage(outage, self._connections.schedule)

    def differing(self, positions: Indices, anchor: int) -> dict[int, tuple[Change, bool]]:
        """The argument of `RegionSweep.start`. `anchor` is a position, or `NO_ENTRY`."""
        if not _within(positions, 0, self.size):
            raise ProtocolError("it names a scenario that is not in the block")
        its_step = NO_ENTRY if anchor == NO_ENTRY else self._steps[self.known(anchor)]
        return {
            at: (self.change(at), self._steps[at] != its_step)
            for at in positions.tolist()
            if at in self._outages or self._steps[at] != its_step
        }

    def assess(self, positions: Sequence[int], voltages: Sequence[Complexes]) -> Flags:
        """Take their solutions, in the place of any earlier ones. Gives which are plausible."""
        outages = [self._outages.get(at) for at in positions]
        checked = self._limits.check(
            voltages, [each and self._limits.absent(each) for each in outages]
        )
        self._record(np.array(positions, dtype=np.int64), checked)
        for at, outage, own in (
            zip(positions, outages, voltages, strict=True) if self._keeps_voltages else ()
        ):
            self._voltages[at] = state = np.column_stack([np.angle(own), np.abs(own).round(13)])
            if outage and outage.remains:
                state[~outage.remains.live] = np.nan
        is_low = (checked.vm_min < LOWEST_VM) & (checked.vm_max > 0)
        return ~(checked.is_strained | is_low | (checked.vm_max > HIGHEST_VM))

    def _record(self, positions: Numbers, checked: Checked) -> None:
        for column, values in zip(self._totals, checked[:4], strict=False):
            column[positions] = values
        self._latest[positions] = len(self._violations)
        found = checked.violations
        self._violations.append(found._replace(scenario=positions[found.scenario]))

    def record_balance(self, position: int, balancing_mw: float, shortfall_mw: float) -> None:
        """Of a scenario that has been assessed."""
        self._totals.balancing_mw[position] = balancing_mw
        self._totals.shortfall_mw[position] = shortfall_mw

    def conclude(self, solved: Flags) -> tuple[ScenarioTotals, Findings]:
        """Of the first so many positions, which are those of the block's own scenarios."""
        count, totals = len(solved), self._totals
        if count > self.size or (self._latest[:count][solved] == 0).any():
            raise ProtocolError("it calls a scenario solved that is not")
        latest = np.zeros_like(self._latest)
        latest[:count] = self._latest[:count] * solved
        parts = (each.take(latest[each.scenario] == at) for at, each in enumerate(self._violations))
        found = Violations._make(map(np.concatenate, zip(*parts, strict=True)))
        found = found.take(found.scenario.argsort(kind="stable"))
        totals = ScenarioTotals._make(column[:count] for column in totals)
        for column in () if solved.all() else totals:
            column[~solved] = 0
        counted, is_bus = (
            self._limits.counts[found.element],
            found.element < len(self._limits.buses),
        )
        for column, rows in (
            (totals.voltage_violations, is_bus),
            (totals.overloads, counted & ~is_bus),
            (totals.worse_violations, counted & found.is_worse),
        ):
            column += np.bincount(found.scenario[rows], minlength=count)
        for at, outage in self._outages.items():
            if outage.remains or outage.loads or outage.generators:
                schedule = self._step(at).scheduled(self._connections.schedule)
                lost = self._connections.losses(schedule, outage)
                totals.lost_buses[at], totals.lost_load_mw[at], totals.lost_generation_mw[at] = lost
        voltages = {at: each for at, each in self._voltages.items() if latest[at]}
        return totals, Findings(found, voltages)


def _within(values: Numbers | Indices, least: int, stop: int) -> bool:
    return bool(((values >= least) & (values < stop)).all())
