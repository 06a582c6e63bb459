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
    Finish,
    Hello,
    Introduction,
    Layout,
    Prepare,
)
from common.options import Options
from coordinator.aladin import Aladin, Outcome
from coordinator.consensus import Consensus
from coordinator.handshake import Handshake
from coordinator.islands import island_error, unanchored_island
from coordinator.progress import Progress
from coordinator.steps import Steps
from coordinator.team import Round, Team


@dataclass(frozen=True)
class Run:
    """All that the coordinator knows at the end."""

    id: str
    outcome: Outcome
    digests: list[Digest]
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
    groups, anchored = [each.group for each in layouts], [each.anchored for each in layouts]
    island = unanchored_island(consensus, groups, anchored)
    if island.any():
        raise island_error(team, consensus, island)
    return consensus, Steps(team, consensus, layouts, options)


@np.errstate(all="ignore")  # an overflow ends as divergence, which has its own message
def coordinate(
    team: Team,
    boundary: Boundary,
    options: Options,
    watch: Callable[[Progress], None] | None = None,
) -> Run:
    """Solve one power flow, converged or not. Call it inside `with team`."""
    views = greet(team, options)
    began = perf_counter()
    _, steps = prepare(team, boundary, views, options)
    outcome = Aladin(team, steps, options, watch).solve(flat=options.start == "flat")
    seconds = perf_counter() - began
    rounds, run_id = team.rounds[1:], os.urandom(8).hex()
    digests = team.ask_all(Finish(run_id, outcome.converged, outcome.closest.iteration), Digest)
    for region, digest in enumerate(digests):
        if len(digest.round_seconds) != len(rounds) or len(digest.phase_seconds) != len(PHASES):
            raise team.violation(region, "its digest is malformed")
    return Run(
        id=run_id,
        outcome=outcome,
        digests=digests,
        rounds=rounds,
        bytes_to_coordinator=_totals([each.bytes_to_coordinator for each in team.rounds]),
        bytes_to_agents=_totals([each.bytes_to_agents for each in team.rounds]),
        seconds_solve=seconds,
    )


def _totals(per_round: list[list[int]]) -> list[int]:
    return list(map(sum, zip(*per_round, strict=True)))


def divergence(team: Team, outcome: Outcome) -> TieflowError:
    """The error for a run that did not converge. The worst region's agent adds the bus."""
    closest, count = outcome.closest, len(outcome.history)
    error = NotConvergedError(
        f"No solution after {count} iteration{'s' * (count != 1)}. Iteration {closest.iteration} "
        f"came closest, and its largest mismatch is {closest.mismatch:.3g} p.u., "
        f"in region {team.names[closest.worst_region]}."
    )
    return team.blame(error, closest.worst_region)
