"""A region that holds its scheduled export T with its own participants.

Its unknown is d, the sum of their changes. With I its interchange, less any leftover at its
reference bus, d + T − I is the sum that T needs. The region gives as much of that as is within
its room, and then its part σ of what the island lacks:

    d = within_room(within_room(d + T − I) + σ)

Away from all limits, that is I = T + σ.
"""

import math

import numpy as np

from agents.equations.schedule import UNKNOWN, P, Q, Schedule
from agents.equations.terms.balance_nodes import BalanceNodes, Island
from agents.equations.terms.participants import Participants
from common.arrays import Flags, Floats
from common.errors import InputError

_ROUNDING = 1e-12


def over_ties_mw(schedule: Schedule) -> float:
    """The scheduled export, less what the DC links carry."""
    links = schedule.network.region.model.generators.column("dc_export_mw")
    return schedule.export_mw - float(np.nansum(links[schedule.online]))


def ties_of_export(schedule: Schedule, closed: Flags | None) -> Flags | None:
    """`closed`, less the lines of a part that is balanced apart."""
    if closed is None or schedule.remains is None or schedule.remains.apart is None:
        return closed
    near = schedule.network.ends.min(axis=1)
    counted: Flags = closed & ~schedule.remains.apart[near]
    return counted


class _OneWay:
    """Divides a sum, upwards or downwards, by weight and within each participant's room."""

    def __init__(self, weight: Floats, room: Floats) -> None:
        self._weight, self._room, self._stops = weight, room, room / weight
        order = self._stops.argsort()
        #: As one after another stops: its level, the weight that still moves, and what is given.
        self._levels, self._moving = self._stops[order], weight[order][::-1].cumsum()[::-1]
        self._given = np.concatenate([[0], room[order].cumsum()])
        self._totals = self._given[:-1] + self._levels * self._moving
        self.most = float(self._given[-1])

    def divide(self, total: float) -> tuple[Floats, Floats]:
        """Each one's part, and its share of the last bit of the total."""
        stop = min(int(self._totals.searchsorted(total)), len(self._totals) - 1)
        level = (total - self._given[stop]) / self._moving[stop]
        moving = self._weight * (self._stops >= self._levels[stop])
        return np.minimum(level * self._weight, self._room), moving / moving.sum()


class HeldExport:
    """`members` are the participants in the island of the region's ties."""

    def __init__(
        self,
        nodes: BalanceNodes,
        island: Island,
        schedule: Schedule,
        closed: Flags | None,
        who: Participants,
        members: Flags,
    ) -> None:
        network, self._nodes, self.members = schedule.network, nodes, members.nonzero()[0]
        if nodes.tie_islands > 1:
            raise InputError(
                f"{network.region.model.source}: region {network.region.name} has ties in several "
                "islands, so one export cannot be held. Make a region of each island's part."
            )
        assert nodes.interchange is not None
        self._interchange, self._ties = nodes.interchange, nodes.interchange.equations(closed)
        contacts = nodes.interchange.contacts
        self._row, self._diagonal = (
            network.entries(nodes.own, contacts),
            network.pattern.indptr[nodes.own],
        )
        self._free_voltages = UNKNOWN[schedule.equation_types[contacts], :P]
        self._target = over_ties_mw(schedule) / network.base_mva
        self._island = island
        self._has_reference = float(self._island.reference >= 0)
        self._to_leftover = network.entries(nodes.own, self._island.leftover)
        weight, (down, up) = who.weight[members], who.room
        self._shares = weight / weight.sum() if len(weight) else weight
        self._down, self._up = _OneWay(weight, -down[members]), _OneWay(weight, up[members])

    def _within_room(self, total: float) -> float:
        return min(max(total, -self._down.most), self._up.most)

    def changes(self, state: Floats) -> tuple[Floats, Floats]:
        """Per member: what it injects more, and the slope of that in d."""
        if not len(self.members):
            return np.empty(0), np.empty(0)
        total = float(state[self._nodes.own, Q])
        within = self._within_room(total)
        change, slope = (self._down if total < 0 else self._up).divide(abs(within))
        if abs(total - within) > _ROUNDING:  # all bear a step's excess, until the next undoes it
            slope = self._shares
        return math.copysign(1, total) * change + (total - within) * slope, slope

    def _needed(self, state: Floats, export: float) -> float:
        """d + T − I, where the ties carry `export`."""
        leftover = self._has_reference * state[self._island.leftover, P]
        return float(state[self._nodes.own, Q] + self._target - export + leftover)

    def add(self, state: Floats, residual: Floats, jacobian: Floats | None) -> bool:
        """Write the equation. True if the region follows σ."""
        own, island = self._nodes.own, self._nodes.own_island
        export, slopes = self._interchange.evaluate(self._ties, state)
        needed = self._needed(state, export)
        wanted = self._within_room(needed) + float(state[island, Q])
        follows = len(self.members) > 0 and self._within_room(wanted) == wanted
        residual[own, 1] = state[own, Q] - self._within_room(wanted)
        if jacobian is not None and follows:
            jacobian[self._nodes.to_own_island, 1, 1] = -1
            if self._within_room(needed) == needed:
                jacobian[self._row, 1] = slopes * self._free_voltages
                jacobian[self._diagonal, 1, 1] = 0
                jacobian[self._to_leftover, 1, 0] = -self._has_reference
        return follows

    def is_at_limit(self, state: Floats) -> int:
        """1 if d is at the end of the room, 2 if beyond it, and else 0."""
        total = float(state[self._nodes.own, Q])
        beyond = abs(total) - (self._down if total < 0 else self._up).most
        return int(beyond > -_ROUNDING) + int(beyond > _ROUNDING)

    def shortfall(self, state: Floats) -> tuple[float, float]:
        """The export less the interchange, and how much of what it needs is beyond the room."""
        export = self._interchange.evaluate(self._ties, state)[0]
        needed = self._needed(state, export)
        return self._target - export, needed - self._within_room(needed)
