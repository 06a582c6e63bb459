"""A whole run from the coordinator's side: handshake, preparation, solve and totals."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from common.boundary import Boundary
from common.errors import NotConvergedError, TieflowError
from common.messages import (
    PHASES,
    PROTOCOL_VERSION,
    Digest,
    Disclose,
    Finish,
    Hello,
    Introduction,
    Layout,
    Notes,
    Prepare,
)
from common.options import Options
from common.wording import counted
from coordinator.consensus import Consensus
from coordinator.handshake import Handshake
from coordinator.islands import check_islands, joined_references
from coordinator.progress import Progress
from coordinator.solver import Outcome, Solver
from coordinator.steps import Steps
from coordinator.team import Round, Team


@dataclass(frozen=True)
class Run:
    """All that the coordinator knows at the end."""

    id: str
    outcome: Outcome
    digests: list[Digest]
    notes: list[Notes] | None  #: None where the regions keep them to themselves
    joined_references: list[list[int]]  #: the regions of each island in which ties join some
    rounds: list[Round]  #: those within `seconds_solve`
    bytes_to_coordinator: list[int]  #: per region, over all rounds
    bytes_to_agents: list[int]
    seconds_solve: float


def greet(team: Team, options: Options) -> list[Introduction]:
    """Open a run. When this returns, every agent has its tables in memory."""
    return team.ask_all(Hello(PROTOCOL_VERSION, options.to_json()), Introduction)


def prepare(
    team: Team, boundary: Boundary, views: list[Introduction], options: Options
) -> tuple[Consensus, Steps]:
    """Check the ties, have the agents build their networks, and check the islands."""
    handshake = Handshake(team, boundary, views)
    team.send([Prepare(in_service) for in_service in handshake.in_service])
    layouts = team.receive(Layout)
    consensus = Consensus(team, layouts, handshake.regions)
    check_islands(team, consensus, layouts)
    return consensus, Steps(team, consensus, layouts, options)


@np.errstate(all="ignore")  # an overflow ends as divergence, which has its own message
def coordinate(
    team: Team,
    boundary: Boundary,
    options: Options,
    watch: Callable[[Progress], None] | None = None,
    *,
    disclose: bool = False,
) -> Run:
    """Solve one power flow, converged or not. Call it inside `with team`."""
    views = greet(team, options)
    began = perf_counter()
    _, steps = prepare(team, boundary, views, options)
    outcome = Solver(team, steps, options, watch).solve(options.start)
    run = conclude(team, steps, outcome, perf_counter() - began, disclose=disclose)
    for region, digest in enumerate(run.digests):
        if len(digest.round_seconds) != len(run.rounds) or len(digest.phase_seconds) != len(PHASES):
            raise team.violation(region, "its digest is malformed")
    return run


def conclude(team: Team, steps: Steps, outcome: Outcome, seconds: float, *, disclose: bool) -> Run:
    """Have the agents work out their results. `disclose` asks for their notes too."""
    run_id = os.urandom(8).hex()
    digests = team.ask_all(Finish(run_id, outcome.converged, outcome.closest.iteration), Digest)
    rounds = team.rounds.copy()  # the notes are no part of a solve, and do not count
    return Run(
        id=run_id,
        outcome=outcome,
        digests=digests,
        notes=team.ask_all(Disclose(), Notes) if disclose else None,
        joined_references=joined_references(steps.consensus, steps.layouts),
        rounds=rounds[1:-1],
        bytes_to_coordinator=_totals([each.bytes_to_coordinator for each in rounds]),
        bytes_to_agents=_totals([each.bytes_to_agents for each in rounds]),
        seconds_solve=seconds,
    )


def _totals(per_round: list[list[int]]) -> list[int]:
    return list(map(sum, zip(*per_round, strict=True)))


def divergence(team: Team, outcome: Outcome) -> TieflowError:
    """The error for a run that did not converge. The worst region's agent adds the bus."""
    region = outcome.closest.worst_region
    return team.blame(NotConvergedError(failure(outcome, team.names[region])), region)


def failure(outcome: Outcome, worst_region: str) -> str:
    """How a run that did not converge went."""
    closest, starts = outcome.closest, len({each.start for each in outcome.history})
    return (
        f"No solution after {counted(len(outcome.history), 'iteration')}"
        f"{f', from {starts} starts' * (starts > 1)}. Iteration {closest.iteration} came closest, "
        f"and its largest mismatch is {closest.mismatch:.3g} p.u., in region {worst_region}."
    )
