"""A batch from the coordinator's side: the base case, and then scenarios in blocks.

A block is a stretch of scenarios that one team solves in turn. Its results depend on nothing that
the team did before, so any team may take any block, in this run or in one that resumes it.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from common import batch_messages as batch
from common.batch_messages import Assessment, Posed, Progressed
from common.boundary import Boundary
from common.errors import NotConvergedError
from common.options import Options
from coordinator.aladin import Solution
from coordinator.catalogue import UNTOUCHED, Outages, TimeSteps, check_mentions
from coordinator.islands import unanchored_island
from coordinator.run import conclude, divergence, greet, prepare
from coordinator.safeguard import Chord
from coordinator.solver import Outcome, Solver
from coordinator.starts import STORED
from coordinator.team import Team

STATUSES = "converged", "diverged", "islanded", "implausible"
CONVERGED, DIVERGED, ISLANDED, IMPLAUSIBLE = STATUSES

#: A block has so many scenarios, or fewer if their buses would add up to more than a second's work.
_BLOCK_SCENARIOS, _BLOCK_BUSES = 24, 1_000_000
#: A step that takes more shows that the series has drifted too far from its factors.
_ITERATIONS_ON_GOOD_FACTORS = 5


class Verdict(NamedTuple):
    """How a scenario went."""

    status: str
    iterations: int
    regions: list[Assessment]  #: empty unless it converged


class Sweep:
    """Prepares the agents and solves the base case. Make and use it inside `with team`."""

    def __init__(
        self,
        team: Team,
        boundary: Boundary,
        options: Options,
        *,
        series: bool,
        disclose: bool = False,
    ) -> None:
        self._team, self._options = team, options
        self._consensus, self._steps = prepare(team, boundary, greet(team, options), options)
        listings = team.ask_all(batch.Survey(), batch.Listing)
        check_mentions(listings, team.names)
        self._catalogue = TimeSteps(listings, team.names) if series else Outages(listings)
        self.names = self._catalogue.names
        self.hashes = [(listing.case_hash, listing.list_hash) for listing in listings]
        self.buses = sum(listing.buses for listing in listings)
        self.block_size = max(min(_BLOCK_SCENARIOS, _BLOCK_BUSES // max(self.buses, 1)), 1)
        self.blocks = -(-len(self.names) // self.block_size)
        #: On the scenario files, each once.
        self.warnings = list(
            dict.fromkeys(text for listing in listings for text in json.loads(listing.warnings))
        )

        self._solver = Solver(team, self._steps, options)
        outcome = self._solve_base()
        self.base_run = conclude(team, self._steps, outcome, 0.0, disclose=disclose)
        regions = team.ask_all(batch.Assess(batch.NO_ENTRY), Assessment)
        self.base = Verdict(CONVERGED, len(outcome.history), regions)
        # Each scenario finds its own reactive limits, from a start that has none.
        self._chained = series and not options.q_limits
        #: What the next scenario may take from the last: its solution, and its factors too.
        self._follows = self._factorized = False

    def _solve_base(self) -> Outcome:
        unlimited = Solver(self._team, self._steps, replace(self._options, q_limits=False))
        outcome = unlimited.solve(self._options.start)
        if outcome.converged:
            self._team.ask_all(batch.Keep(), batch.Kept)
            if self._options.q_limits:  # for figures that compare with the scenarios'
                self._pose([UNTOUCHED] * len(self._team.names))
                outcome = replace(self._solver.solve_nearby(), start=outcome.start)
        if not outcome.converged:
            raise NotConvergedError(
                "The scenarios start from the base case, which does not converge. "
                f"{divergence(self._team, outcome)} Try it with the solve command."
            )
        return outcome

    def scenarios_of(self, block: int) -> range:
        """A block's positions in `names`."""
        return range(block * self.block_size, min((block + 1) * self.block_size, len(self.names)))

    def solve_block(self, block: int) -> Iterator[Verdict]:
        """Each scenario's verdict. Once the iterator ends, the agents have stored the block."""
        scenarios, self._follows = self.scenarios_of(block), False
        for position, scenario in enumerate(scenarios):
            status, iterations = self.solve(scenario)
            regions = []
            if status == CONVERGED:
                regions = self._team.ask_all(batch.Assess(position), Assessment)
            yield Verdict(status, iterations, regions)
        names = json.dumps(self.names[scenarios.start : scenarios.stop])
        self._team.ask_all(batch.Store(block, names), Progressed)

    def solve(self, scenario: int) -> tuple[str, int]:
        """Solve one scenario, and return its status and the iterations that it took.

        The first attempt saves on factorizations. Only the second, which is a single solve's
        from the base case's solution, can find a scenario diverged. If that ends implausibly, a
        third tries flat starts too.
        """
        self._team.rounds.clear()
        follows, self._follows = self._follows, False
        if not self._pose(self._catalogue.requests(scenario, follows=follows)):
            return ISLANDED, 0
        guard = Chord(
            self._options.tol,
            local_steps=self._options.takes_local_steps,
            factorized=follows and self._factorized,
        )
        outcome = self._solver.solve_quickly(guard)
        iterations = len(outcome.history)
        if outcome.solution and self._will_do(outcome.solution) and not outcome.solution.unsure:
            self._follows = self._chained
            # A last iteration that factorized has left the coupled system's factors behind.
            self._factorized = guard.may_reuse and iterations <= _ITERATIONS_ON_GOOD_FACTORS
            return CONVERGED, iterations
        for attempt in (self._solver.solve_nearby, partial(self._solver.solve, STORED)):
            self._pose(self._catalogue.requests(scenario, follows=False))
            outcome = attempt()
            iterations += len(outcome.history)
            if (solution := outcome.solution) is None:
                return DIVERGED, iterations
            if self._will_do(solution):
                return CONVERGED, iterations
        # A scenario's row shows a collapsed voltage. Nothing in it would show a line's angle.
        return CONVERGED if solution and solution.collapsed else IMPLAUSIBLE, iterations

    def _will_do(self, solution: Solution) -> bool:
        """A scenario need be no more plausible than the base case, of which the batch warns."""
        base = self.base_run.outcome.solution
        return solution.plausible or not (base and base.plausible)

    def _pose(self, requests: list[batch.Pose]) -> bool:
        """False if the scenario leaves an island without a reference bus."""
        self._team.send(requests)
        stranded, regrouped, groups, anchored, voltages = zip(
            *self._team.receive(Posed), strict=True
        )
        if any(stranded) or (
            any(regrouped) and unanchored_island(self._consensus, groups, anchored).any()
        ):
            return False
        self._steps.start(voltages)
        return True

    def stored_blocks(self) -> int:
        """How many blocks, from the first on, all regions have on disk."""
        return min(self._team.ask_all(batch.Recall(self.blocks), Progressed)).blocks

    def compile(self) -> None:
        """Have the agents join their blocks, in rounds short enough for the time-out."""
        request = batch.Compile(self.blocks, len(self.names))
        while min(self._team.ask_all(request, Progressed)).blocks < self.blocks:
            self._team.rounds.clear()
