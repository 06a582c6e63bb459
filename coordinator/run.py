"""All that the coordinator knows of a solve once it is over."""

from dataclasses import dataclass

from common.protocol.messages import Digest, Notes
from common.wording import counted
from coordinator.controls import MAX_ADJUSTMENTS
from coordinator.iteration.attempts import Outcome
from coordinator.team import Round
from coordinator.totals import Totals


@dataclass(frozen=True)
class Run:
    """Lists are per region, unless they say otherwise."""

    id: str
    outcome: Outcome
    totals: Totals[Digest]
    notes: list[Notes] | None  #: None where the regions keep them to themselves
    joined_references: list[list[int]]  #: the regions of each island in which ties join some
    islands: list[list[int]]  #: with balancing: the regions of each island that has ties
    rounds: list[Round]  #: those within `seconds_solve`, of a session's first solve alone
    bytes_to_coordinator: list[int]
    bytes_to_agents: list[int]
    seconds_solve: float
    ties: int  #: with those at X-nodes
    first_start: str
    warnings: list[str]  #: on how the regions were joined


def failure(outcome: Outcome, worst_region: str | None) -> str:
    """How a solve that did not converge went."""
    if outcome.restless_control:
        return (
            f"No solution: the {outcome.restless_control} still change after {MAX_ADJUSTMENTS} "
            "adjustments."
        )
    closest, starts = outcome.closest, len({each.start for each in outcome.history})
    where = " The masks hide where." if worst_region is None else f", in region {worst_region}."
    return (
        f"No solution after {counted(len(outcome.history), 'iteration')}"
        f"{f', from {starts} starts' * (starts > 1)}. Iteration {closest.iteration} came closest, "
        f"and its largest mismatch is {closest.mismatch:.3g} p.u.{where}"
    )
