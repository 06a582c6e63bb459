"""Generator outputs, by MATPOWER's conventions.

Arrays here have one entry per online generator of a `Schedule`, and `state` is as
`Terms.dispatched` gives it.
"""

import numpy as np

from agents.equations.schedule import PD_MW, QD_MVAR, P, Q, Schedule
from agents.model import NO_BUS, BusType
from common.arrays import Flags, Floats

#: By how much a limit may be exceeded, in MVAr or MW: MATPOWER's `opf.violation`.
_LIMIT_TOLERANCE = 5e-6


def active_output(schedule: Schedule, state: Floats, planned_mw: Floats) -> Floats:
    """In MW, from what each is to give. The first one at a reference bus takes its slack."""
    p_mw, order = planned_mw.copy(), np.arange(len(planned_mw))
    model = schedule.network.region.model
    if schedule.fixed is not None or model.buses.joined_to is not None:
        # The reference bus's own units go before those joined to it, and a DC link goes last.
        units = model.generators.take(schedule.online)
        is_joined = model.buses.type[model.rows_of(units.bus)] != BusType.REFERENCE
        order = np.lexsort((units.column("fixed_q"), is_joined, units.is_converter))
    nodes, first = np.unique(schedule.node[order], return_index=True)
    is_reference = schedule.types[nodes] == BusType.REFERENCE
    nodes, first = nodes[is_reference], order[first[is_reference]]
    needed = state[nodes, P] * schedule.network.base_mva + schedule.power[nodes, PD_MW]
    p_mw[first] += needed - schedule.per_bus(p_mw)[nodes]
    return p_mw


def reactive_output(schedule: Schedule, state: Floats) -> Floats:
    """In MVAr. Those on a bus stand at one fraction of their ranges, or in a regulator by key."""
    node = schedule.node

    def at_own_bus(values: Floats | Flags) -> Floats:
        return schedule.per_bus(values)[node]

    total = state[node, Q] * schedule.network.base_mva + schedule.power[node, QD_MVAR]
    count = at_own_bus(np.ones(len(node)))
    units = schedule.network.region.model.generators
    limits = np.column_stack(schedule.q_limits(state))
    free = np.ones(len(node), dtype=bool) if schedule.fixed is None else ~schedule.fixed
    # An infinite limit stands in as the sum of all that is finite on its bus.
    finite = np.isfinite(limits)
    stand_in = np.abs(total) + at_own_bus(np.abs(np.where(finite, limits, 0)).sum(axis=1))
    sign = np.where(np.isnan(limits), (-1, 1), np.sign(limits))
    low, high = np.where(finite, limits, sign * stand_in[:, None]).T
    span = at_own_bus(high - low)
    has_range = np.abs(span) >= 10 * np.finfo(float).eps
    share = np.divide(high - low, span, out=free / np.maximum(at_own_bus(free), 1), where=has_range)
    shared = np.where(count > 1, low + share * (total - at_own_bus(low)), total)
    if units.regulated_bus is not None:
        keys = units.column("q_key")[schedule.online]
        for bus in set(node[(units.regulated_bus[schedule.online] != NO_BUS) & (count > 1)]):
            here, kept = (node == bus) & free, low[(node == bus) & ~free].sum()
            shared[here] = _by_key(total[here][0] - kept, keys[here], low[here], high[here])
    return np.where((schedule.types[node] != BusType.PQ) & free, shared, schedule.q_mvar)


def _by_key(total: float, keys: Floats, low: Floats, high: Floats) -> Floats:
    """A unit stops at its limit if the others on its bus can make up for that."""
    if not low.sum() <= total <= high.sum():
        return keys * float(total / keys.sum())
    levels = np.sort(np.concatenate([low / keys, high / keys]))
    totals = np.clip(levels[:, None] * keys, low, high).sum(axis=1)
    outputs: Floats = np.clip(np.interp(total, totals, levels) * keys, low, high)
    return outputs


def beyond(output: Floats, least: Floats, greatest: Floats) -> tuple[Flags, Flags]:
    """Which outputs are below their limits, and which above."""
    return output < least - _LIMIT_TOLERANCE, output > greatest + _LIMIT_TOLERANCE
