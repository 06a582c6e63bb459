"""The starts that a solve may take, by the names that its summary gives them."""

import math
from collections.abc import Iterator

from common.protocol.messages import Move, Stage
from coordinator.iteration.steps import Steps

STORED = "stored"  #: the agents' own voltages: the file's, or those of the solve before
FLAT = "flat"  #: the reference angles and phase shifts spread, and three fast-decoupled iterations
ANGLES = "flat-angles"  #: the same without those iterations, which fail on resistive lines
LEVEL = "flat-level"  #: without the phase shifts too, which is MATPOWER's flat start
KEPT = "kept"  #: a solution that an earlier attempt found

_STAGES = {
    FLAT: (Stage.ANGLES, *(Stage.ACTIVE, Stage.REACTIVE) * 3),
    ANGLES: (Stage.ANGLES,),
    LEVEL: (Stage.LEVEL,),
}


def warm_up(steps: Steps, start: str) -> float:
    """Lead from the flat voltages that are pending to one of the flat starts.

    Returns a measure of what the angles had to make up for.
    """
    flat, measures = steps.pending, []
    for number, stage in enumerate(_STAGES[start]):
        measures.append(steps.local(stage, 0, mark=number == 1, reuse=number > 0))
        if measures[-1].mismatch == math.inf or not steps.coupled():
            steps.pending = flat
            return measures[0].objective
    # If either half of the last decoupled iteration is worse than the first, keep only the angles.
    halves = zip(measures[1:3], measures[-2:], strict=False)
    if any(last.mismatch > first.mismatch for first, last in halves):
        steps.hold(Move.RETURN)
    return measures[0].objective


def further_starts(steps: Steps, first: str) -> Iterator[str]:
    """Set each flat start in turn that differs from the first start, and from the one before."""
    spread = {}
    for start in _STAGES:
        if start != first:
            steps.restart(flat=True)
            spread[start] = warm_up(steps, start)
            # Without phase shifts, those two are the same.
            if start != LEVEL or not math.isclose(spread[LEVEL], spread[ANGLES], rel_tol=1e-14):
                yield start
