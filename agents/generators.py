"""Generator outputs and reactive limits, by MATPOWER's conventions.

Arrays here have one entry per online generator of a `Schedule`, and `power` is the net injection
(p, q) per core bus in per unit.
"""

import numpy as np

from agents.case import BusType, Gen
from agents.schedule import PD_MW, QD_MVAR, Schedule
from common.arrays import Flags, Floats

#: By how much a limit may be exceeded, in MVAr or MW: MATPOWER's `opf.violation`.
_LIMIT_TOLERANCE = 5e-6


def active_output(schedule: Schedule, power: Floats) -> Floats:
    """In MW. The first generator at a reference bus takes all of its slack."""
    p_mw: Floats = schedule.gen[schedule.online, Gen.P_MW]
    nodes, first = np.unique(schedule.node, return_index=True)
    is_reference = schedule.types[nodes] == BusType.REFERENCE
    nodes, first = nodes[is_reference], first[is_reference]
    needed = power[nodes, 0] * schedule.network.base_mva + schedule.power[nodes, PD_MW]
    p_mw[first] += needed - schedule.per_bus(p_mw)[nodes]
    return p_mw


def reactive_output(schedule: Schedule, power: Floats) -> Floats:
    """In MVAr. Generators on one bus stand at the same fraction of their ranges."""
    node = schedule.node

    def at_own_bus(values: Floats) -> Floats:
        return schedule.per_bus(values)[node]

    total = power[node, 1] * schedule.network.base_mva + schedule.power[node, QD_MVAR]
    count = at_own_bus(np.ones(len(node)))
    limits = schedule.gen[schedule.online][:, [Gen.Q_MIN, Gen.Q_MAX]]
    # An infinite limit stands in as the sum of all that is finite on its bus.
    finite = np.isfinite(limits)
    stand_in = np.abs(total) + at_own_bus(np.abs(np.where(finite, limits, 0)).sum(axis=1))
    sign = np.where(np.isnan(limits), (-1, 1), np.sign(limits))
    low, high = np.where(finite, limits, sign * stand_in[:, None]).T
    span = at_own_bus(high - low)
    has_range = np.abs(span) >= 10 * np.finfo(float).eps
    share = np.divide(high - low, span, out=1 / count, where=has_range)
    shared = np.where(count > 1, low + share * (total - at_own_bus(low)), total)
    return np.where(schedule.types[node] == BusType.PQ, schedule.q_mvar, shared)


def beyond(output: Floats, least: Floats, greatest: Floats) -> tuple[Flags, Flags]:
    """Which outputs are below their limits, and which above."""
    return output < least - _LIMIT_TOLERANCE, output > greatest + _LIMIT_TOLERANCE


def enforce_limits(schedule: Schedule, power: Floats) -> bool:
    """Fix all violators at their limits and turn their buses PQ, for good. True if any were.

    Where MATPOWER would move the slack, we leave a reference bus unlimited.
    """
    gen, q_mvar = schedule.gen[schedule.online], reactive_output(schedule, power)
    below, above = beyond(q_mvar, gen[:, Gen.Q_MIN], gen[:, Gen.Q_MAX])
    bound = schedule.types[schedule.node] != BusType.REFERENCE
    # Crossed limits can never be met, so a generator is fixed only once.
    violating = (below | above) & bound & ~schedule.limited
    if not violating.any():
        return False
    limit = np.where(below, gen[:, Gen.Q_MIN], gen[:, Gen.Q_MAX])
    schedule.q_mvar = np.where(violating, limit, q_mvar)
    schedule.limited |= violating
    schedule.types[schedule.node[violating]] = BusType.PQ
    return True
