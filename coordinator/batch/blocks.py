"""A batch from the coordinator's side: the base case, and then scenarios in blocks.

A block is a stretch of scenarios that one team solves in turn. Its results depend on nothing that
the team did before, so any team may take any block, in this run or in one that resumes it.
"""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from common.errors import NotConvergedError
from common.protocol import batch_messages as batch
from common.protocol.batch_messages import Progressed, ScenarioTotals
from common.protocol.messages import NO_ENTRY
from coordinator.batch.catalogue import Outages, TimeSteps, check_mentions
from coordinator.iteration.attempts import Outcome
from coordinator.session import Session

STATUSES = "converged", "diverged", "islanded", "implausible"
CONVERGED, DIVERGED, ISLANDED, IMPLAUSIBLE = STATUSES

#: A block has so many scenarios, or fewer if their buses would add up to more than a second's work.
_BLOCK_SCENARIOS, _BLOCK_BUSES = 24, 1_000_000


class ScenarioOutcome(NamedTuple):
    """How a scenario went."""

    status: str
    iterations: int
    regions: Sequence[ScenarioTotals] = ()  #: if it converged


class Scenarios:
    """Lists them and solves the base case, in a session that has just been opened."""

    def __init__(self, session: Session, *, series: bool, disclose: bool = False) -> None:
        self._session, self._team = session, (team := session.team)
        listings = team.ask_all(batch.Survey(), batch.Listing)
        check_mentions(listings, team.names)
        self.options = session.options
        if not any(listing.sets_exports for listing in listings):
            session.require_exports()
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
        outcome = self._solve_base()
        self.base_run = session.finish(outcome, disclose=disclose)
        totals = team.ask_all(batch.Assess(NO_ENTRY), ScenarioTotals)
        self.base = ScenarioOutcome(CONVERGED, len(outcome.history), totals)
        # Controls act anew in each scenario, from a start at which they have not.
        self._chained = series and not session.options.controls

    def _solve_base(self) -> Outcome:
        session = self._session
        outcome = session.solve(controls=False)
        if outcome.converged:
            session.keep(outcome)
            session.apply_controls(outcome)  # for figures that compare with the scenarios'
        if not outcome.converged:
            raise NotConvergedError(
                "The scenarios start from the base case, which does not converge. "
                f"{session.divergence(outcome)} Try it with the solve command."
            )
        return outcome

    def of_block(self, block: int) -> range:
        """A block's positions in `names`."""
        return range(block * self.block_size, min((block + 1) * self.block_size, len(self.names)))

    def solve_block(self, block: int) -> Iterator[ScenarioOutcome]:
        """Each scenario's outcome. Once the iterator ends, the agents have stored the block."""
        session, scenarios, follows = self._session, self.of_block(block), False
        for position, scenario in enumerate(scenarios):
            self._team.rounds.clear()
            outcome = session.solve_update(
                partial(self._catalogue.requests, scenario),
                follows=follows,
                same_matrix=follows,
                local_steps=session.options.takes_local_steps,
            )
            status, follows = self._status(outcome), False
            if outcome is None:
                yield ScenarioOutcome(status, 0)
                continue
            follows = self._chained and status == CONVERGED and not outcome.discarded
            totals = []
            if status == CONVERGED:
                totals = self._team.ask_all(batch.Assess(position), ScenarioTotals)
            yield ScenarioOutcome(status, outcome.discarded + len(outcome.history), totals)
        names = json.dumps(self.names[scenarios.start : scenarios.stop])
        self._team.ask_all(batch.Store(block, names), Progressed)

    def _status(self, outcome: Outcome | None) -> str:
        if outcome is None or outcome.solution is None:
            return DIVERGED if outcome else ISLANDED
        # A scenario's row shows a collapsed voltage. Nothing in it would show a line's angle.
        shows = outcome.solution.collapsed
        return CONVERGED if shows or self._session.will_do(outcome) else IMPLAUSIBLE

    def stored_blocks(self, inputs: str) -> int:
        """How many blocks, from the first on, all regions have on disk for this hash of inputs."""
        return min(self._team.ask_all(batch.Recall(self.blocks, inputs), Progressed)).blocks

    def compile(self) -> None:
        """Have the agents join their blocks, in rounds short enough for the time-out."""
        request = batch.Compile(self.blocks, len(self.names))
        while min(self._team.ask_all(request, Progressed)).blocks < self.blocks:
            self._team.rounds.clear()
