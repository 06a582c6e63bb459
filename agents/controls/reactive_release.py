"""Reactive limits from which a bus can return.

At the end, each regulating bus holds its set point within its limits, or sits at a limit with its
voltage on the side that the limit explains. A reference bus stays unlimited.
"""

import numpy as np

from agents.controls.reactive_limits import at_limits, following_limits
from agents.controls.solved import Solved
from agents.equations.generators import beyond
from agents.equations.schedule import Schedule
from agents.model import BusType
from common.arrays import Flags, Floats, Numbers

#: By how much, in p.u., a voltage must be on the wrong side of its set point to count.
_VOLTAGE_TOLERANCE = 1e-7
#: Neighbours that switch at once can chase each other for ever. So after the first number of
#: returns, a bus lets every other turn pass, by lot. After the second it is locked at its limit:
#: where more reactive power lowers the voltage, no state may suit it.
_FREE_RELEASES, _MAX_RELEASES = 3, 10
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


def limit_and_release(schedule: Schedule, solved: Solved) -> Schedule | None:
    """Switch all buses at once that are beyond a limit, or need no longer be at one."""
    q_min, q_max = _limits(schedule, solved)
    least, greatest, total = (_at_bus(schedule, each) for each in (q_min, q_max, solved.q_mvar))
    below, above = beyond(total, least, greatest)
    regulating = schedule.types[schedule.node] == BusType.PV
    limited = regulating & (below | above | (greatest <= least))
    released = wants_release(schedule, solved) & (schedule.releases < _MAX_RELEASES)
    if not (limited | released).any():
        return following_limits(schedule, (q_min, q_max))
    requests = schedule.requests + (limited | released)
    may_switch = (schedule.releases < _FREE_RELEASES) | _lots(schedule, requests)
    limited, released = limited & may_switch, released & may_switch
    types, limit, q_mvar = at_limits(schedule, limited, below, (q_min, q_max), schedule.q_mvar)
    types[schedule.node[released]], limit[released] = BusType.PV, 0
    counts = {"releases": schedule.releases + released, "requests": requests}
    return schedule.changed(types=types, q_mvar=q_mvar, limit=limit, **counts)


def limit_regulators(schedule: Schedule, guess: Solved) -> Schedule | None:
    """Limit the buses of remote regulators by a state that is no solution. They may return.

    If none is beyond a limit, let those return that this state has no need of at theirs.
    """
    q_min, q_max = _limits(schedule, guess)
    below, above = beyond(*(_at_bus(schedule, each) for each in (guess.share_mvar, q_min, q_max)))
    limited = (schedule.types[schedule.node] == BusType.PV) & (below | above)
    if not limited.any():
        released = wants_release(schedule, guess) & (schedule.releases < _MAX_RELEASES)
        types, limit = schedule.types.copy(), schedule.limit.copy()
        types[schedule.node[released]], limit[released] = BusType.PV, 0
        changes = {"types": types, "limit": limit, "releases": schedule.releases + released}
        return schedule.changed(**changes) if released.any() else None
    # A unit with hardly any hold on its voltage may be sent to the limit that it has just left.
    left = (schedule.releases > 0) & (schedule.q_mvar == np.where(below, q_min, q_max))
    if schedule.fixed is not None:
        left |= schedule.fixed
    below ^= (_at_bus(schedule, ~left) == 0) & np.isfinite(_at_bus(schedule, q_max - q_min))
    types, limit, q_mvar = at_limits(schedule, limited, below, (q_min, q_max), schedule.q_mvar)
    return schedule.changed(types=types, q_mvar=q_mvar, limit=limit)


def _lots(schedule: Schedule, turn: Numbers) -> Flags:
    """A hash of each bus's number and its turn, so that no split changes the draw."""
    draw = schedule.network.region.model.buses.number[schedule.node].astype(np.uint64)
    for mixed_in in (turn.astype(np.uint64), np.uint64(0)):
        draw = (draw ^ (draw >> np.uint64(29)) ^ mixed_in << np.uint64(40)) * _GOLDEN
    won: Flags = draw >> np.uint64(63) == 1
    return won


def wants_release(schedule: Schedule, solved: Solved) -> Flags:
    """Per online generator: whether its bus is at a limit that the solution does not explain."""
    q_min, q_max = _limits(schedule, solved)
    # A bus whose limits are equal never regulates.
    at_limit = (schedule.limit != 0) & (_at_bus(schedule, q_max) > _at_bus(schedule, q_min))
    excess = schedule.limit * (solved.regulated_vm - schedule.set_points)
    # While other units of its regulator hold the voltage, its share tells.
    asked = schedule.limit * _at_bus(schedule, solved.share_mvar - schedule.q_mvar)
    relieved = beyond(asked, np.zeros(1), np.zeros(1))[0] & (excess > -_VOLTAGE_TOLERANCE)
    wants: Flags = at_limit & ((excess > _VOLTAGE_TOLERANCE) | relieved)
    return wants


def _limits(schedule: Schedule, solved: Solved) -> tuple[Floats, Floats]:
    """A limit that is not a number is none."""
    q_min, q_max = schedule.q_limits(solved.state)
    return np.fmax(q_min, -np.inf), np.fmin(q_max, np.inf)


def _at_bus(schedule: Schedule, values: Floats) -> Floats:
    return schedule.per_bus(values)[schedule.node]
