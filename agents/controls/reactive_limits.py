"""Reactive limits as MATPOWER enforces them, but for a reference bus, which stays unlimited."""

import numpy as np
from numpy.typing import NDArray

from agents.controls.solved import Solved
from agents.equations.generators import beyond
from agents.equations.schedule import Schedule
from agents.model import BusType
from common.arrays import Flags, Floats


def enforce_reactive_limits(schedule: Schedule, solved: Solved) -> Schedule | None:
    """Fix all violators at their limits, and turn their buses PQ for good."""
    (q_min, q_max), q_mvar = schedule.q_limits(solved.state), solved.q_mvar
    below, above = beyond(q_mvar, q_min, q_max)
    # Crossed limits can never be met, so a generator is fixed only once.
    free = (schedule.limit == 0) & (schedule.types[schedule.node] != BusType.REFERENCE)
    violating = (below | above) & free
    if not violating.any():
        return following_limits(schedule, (q_min, q_max))
    types, limit, q_mvar = at_limits(schedule, violating, below, (q_min, q_max), q_mvar)
    return schedule.changed(types=types, q_mvar=q_mvar, limit=limit)


def following_limits(schedule: Schedule, limits: tuple[Floats, Floats]) -> Schedule | None:
    """Keep a compensator at its limit, which moves with its voltage."""
    if schedule.network.region.model.generators.q_limit_exponent is None:
        return None
    q_mvar = np.select([schedule.limit < 0, schedule.limit > 0], limits, schedule.q_mvar)
    return (
        schedule.changed(q_mvar=q_mvar) if np.any(beyond(schedule.q_mvar, q_mvar, q_mvar)) else None
    )


def at_limits(
    schedule: Schedule, units: Flags, below: Flags, limits: tuple[Floats, Floats], q_mvar: Floats
) -> tuple[NDArray[np.int8], NDArray[np.int8], Floats]:
    """New `types`, `limit` and `q_mvar`, with these units at Qmin if `below`, and else at Qmax."""
    types, limit = schedule.types.copy(), schedule.limit.copy()
    if schedule.fixed is not None:
        units = units & ~schedule.fixed
    types[schedule.node[units]] = BusType.PQ
    limit[units] = np.where(below, -1, 1)[units]
    return types, limit, np.where(units, np.where(below, *limits), q_mvar)
