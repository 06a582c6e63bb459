"""Sharing an island's imbalance within Newton's step.

Three unknowns take it up, one after the other:

    λ   the level that the participants follow, in all regions that have no export to hold
    σ   the shift of the other regions' exports; see `agents.equations.terms.held_export`
    ρ   the leftover at the reference bus, whose equation is p − planned − ρ = 0

Each is zero as long as somebody before it can move. With F = 1 for a region that can, and else 0:

    Σ F σ = 0 over the regions without an export,     Σ F ρ = 0 over all regions.

Where all F of a row are 0, a speck in the Jacobian keeps λ (or σ) as it is, and frees the next. So
a region tells of its units only sums and that flag. Another speck keeps ρ in an island that has
gone dark.

An island has the nodes (λ, σ) and (ρ, nothing). With `--balance interchange`, a region also has one
of its own, with a copy of λ and the d of its export, as any update may give it one.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.equations.schedule import PD_MW, PG_MW, P, Q, Schedule
from agents.equations.terms.balance_nodes import BalanceNodes
from agents.equations.terms.held_export import HeldExport, over_ties_mw, ties_of_export
from agents.equations.terms.loads import VoltageDependentLoads
from agents.equations.terms.participants import participants
from common.arrays import Flags, Floats

#: A smaller difference from a schedule or a plan is none.
TOLERANCE_MW = 1e-4
_SPECK = 1e-30
#: A smaller σ or ρ, in p.u., is rounding error.
_NOTHING = 1e-11


class Standing(NamedTuple):
    """How a region stands in its balance, in MW. See `Digest`."""

    schedule_mw: float = math.nan
    load_change_mw: float = 0.0
    shortfall_mw: float = 0.0
    lacking_mw: float = 0.0
    unbalanced_mw: float = 0.0


class Balance:
    """The equations above, for the participants and the export of one schedule."""

    def __init__(self, nodes: BalanceNodes, schedule: Schedule, closed: Flags | None) -> None:
        self._nodes, self._schedule = nodes, schedule
        self._network = network = schedule.network
        self._who = who = participants(schedule, nodes.participation)
        follows, self._entries = nodes.posed(schedule)
        self._follows, self._islands = follows[who.bus], [each for each, _ in self._entries]
        self._columns = network.entries(who.bus, self._follows)
        self._slot = np.zeros(len(who.bus), dtype=np.int64)  # of the unknown that each follows
        self.is_by_load = who.q_per_p is not None
        by_voltage = self.is_by_load and network.load_parts is not None
        self._loads = VoltageDependentLoads(schedule) if by_voltage else None
        self._last: tuple[bytes, tuple[Floats, Floats]] = b"", (who.weight, who.weight)
        self._export = None
        if nodes.own >= 0 and not math.isnan(schedule.export_mw):
            closed = ties_of_export(schedule, closed)
            if closed is None or closed[len(network.branch_rows) :].any():
                island = next(each for each in self._islands if each.node == nodes.own_island)
                members = self._follows == nodes.own
                self._export = HeldExport(nodes, island, schedule, closed, who, members)
                self._slot[self._export.members] = 1

    def _changes(self, state: Floats) -> tuple[Floats, Floats]:
        """Per participant: what it injects more, and the slope of that, which is 0 at a limit."""
        # An iteration asks four times or more, and only the coupled step changes the answer.
        key, who = state[self._network.buses :].tobytes(), self._who
        if key == self._last[0]:
            return self._last[1]
        wanted = state[self._follows, P] * who.weight
        change = np.minimum(np.maximum(wanted, who.room[0]), who.room[1])
        slope = who.weight * (change == wanted)
        if export := self._export:
            change[export.members], slope[export.members] = export.changes(state)
        self._last = key, (change, slope)
        return change, slope

    def add(self, state: Floats, residual: Floats, jacobian: Floats | None) -> None:
        """See `Terms`."""
        change, slope = self._changes(state)
        self._add_participants(state, change, slope, residual, jacobian)
        network, own, own_island = self._network, self._nodes.own, self._nodes.own_island
        diagonal = network.pattern.indptr
        movable = np.bincount(self._follows - network.buses, slope, len(state) - network.buses) > 0
        shifts = False
        if own >= 0:
            movable[own_island - network.buses] = movable[own - network.buses] and not self._export
            residual[own] = state[own, P] - state[own_island, P], state[own, Q]
            if jacobian is not None:
                jacobian[diagonal[own]] = (1, 0), (0, 1)
                jacobian[self._nodes.to_own_island, 0, 0] = -1
            shifts = self._export is not None and self._export.add(state, residual, jacobian)
        for (node, leftover, reference), entries in self._entries:
            shares = bool(movable[node - network.buses])
            anybody = shares or (shifts and node == own_island)
            residual[node, 1] = shares * state[node, Q]
            residual[leftover, 0] = anybody * state[leftover, P]
            if reference >= 0:
                power = self._schedule.power[reference]
                planned = (power[PG_MW] - power[PD_MW]) / network.base_mva
                residual[node, 0] = state[reference, P] - planned - state[leftover, P]
            if jacobian is not None:
                jacobian[diagonal[node], 1] = _SPECK, shares
                jacobian[diagonal[leftover]] = (anybody, 0), (0, 1)
                jacobian[entries[0], 0, 1] = jacobian[entries[2], 0, 0] = _SPECK
                if reference >= 0:
                    jacobian[entries[1], 0, 0], jacobian[entries[2], 0, 0] = 1, -1

    def _add_participants(
        self,
        state: Floats,
        change: Floats,
        slope: Floats,
        residual: Floats,
        jacobian: Floats | None,
    ) -> None:
        bus, q_per_p = self._who.bus, self._who.q_per_p
        if q_per_p is None:
            np.subtract.at(residual[:, 0], bus, change)
            if jacobian is not None:
                np.subtract.at(jacobian.reshape(-1), 4 * self._columns + self._slot, slope)
            return
        direction = np.column_stack([np.ones(len(bus)), q_per_p])
        if self._loads:
            factor, by_vm = (each[bus] for each in self._loads.factors(state))
            if jacobian is not None:
                diagonal = self._network.pattern.indptr[bus]
                jacobian[diagonal, :, 1] -= change[:, None] * direction * by_vm
            direction *= factor
        residual[bus] -= change[:, None] * direction
        if jacobian is not None:
            jacobian[self._columns, :, self._slot] = -slope[:, None] * direction

    def after_step(self, before: Floats, state: Floats) -> bool:
        """Restrain the unknowns in `state`. True if that or a limit has undone some of the step.

        On either side of 0, the response to λ or σ flattens as limits are met. From 0, Newton's
        steps so approach the solution from one side, but from beyond it they may swing for ever.
        Each therefore goes back to 0 if it has passed that, or opposes what comes after it.
        """
        restrained = False
        for node, leftover, _ in self._islands:
            following = 0.0
            for place in ((leftover, P), (node, Q), (node, P)):
                value = float(state[place])
                if value * following < 0 or (place[0] == node and value * before[place] < 0):
                    restrained |= abs(value) > _NOTHING
                    state[place] = value = 0.0
                elif place != (node, P) and abs(value) < _NOTHING:
                    state[place] = value = 0.0
                following = following or value
        if (own := self._nodes.own) >= 0:
            state[own, P] = state[self._nodes.own_island, P]
        if self._export:
            restrained |= self._export.is_at_limit(before) != self._export.is_at_limit(state)
        was_free, is_free = (self._changes(each)[1] > 0 for each in (before, state))
        return restrained or bool((was_free != is_free).any())

    def of_generators(self, state: Floats) -> Floats:
        """What each online unit gives more than was planned, but for the leftover."""
        changes = np.zeros(len(self._schedule.online))
        if not self.is_by_load:
            changes[self._who.rows] = self._changes(state)[0]
        return changes

    def of_loads(self, state: Floats) -> Floats:
        """Per core bus: by how much P and Q its load is less."""
        changes = np.zeros((self._network.core, 2))
        if self._who.q_per_p is not None:
            change = self._changes(state)[0]
            changes[self._who.bus] = np.column_stack([change, change * self._who.q_per_p])
        return changes

    def standing(self, state: Floats) -> Standing:
        """At a solution."""
        base_mva, schedule_mw = self._network.base_mva, self._schedule.export_mw
        if self._export:
            missed = [base_mva * each for each in self._export.shortfall(state)]
        else:  # if it has an export, no tie leads out of it
            missed = [0.0 if math.isnan(schedule_mw) else over_ties_mw(self._schedule)] * 2
        left = [state[each.leftover, P] for each in self._islands if each.reference >= 0]
        missed.append(base_mva * math.fsum(left))
        load_change_mw = 0.0 - base_mva * float(self.of_loads(state)[:, 0].sum())
        return Standing(
            schedule_mw, load_change_mw, *(mw if abs(mw) > TOLERANCE_MW else 0.0 for mw in missed)
        )

    def totals(self, state: Floats) -> tuple[float, float]:
        """The last two fields of `ScenarioTotals`."""
        standing, taken = self.standing(state), math.fsum(self._changes(state)[0].tolist())
        missed = max(standing.shortfall_mw, standing.unbalanced_mw, key=abs)
        return taken * self._network.base_mva + standing.unbalanced_mw, missed
