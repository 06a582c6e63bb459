"""A batch from the coordinator's side: the base case, and then scenarios in blocks.

A block is a stretch of scenarios that one team solves. Its results depend on nothing that the team
did before, so any team may take any block, in this run or in one that resumes it.
"""

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from common.arrays import Flags, Indices, Numbers
from common.errors import NotConvergedError
from common.protocol import batch_messages as batch
from common.protocol.batch_messages import (
    CONVERGED,
    DIVERGED,
    IMPLAUSIBLE,
    ISLANDED,
    STATUSES,
    Progressed,
    ScenarioTotals,
)
from common.protocol.messages import NO_ENTRY, Keep, Kept, Update
from coordinator.batch.catalogue import Catalogue
from coordinator.batch.lanes import Lanes
from coordinator.batch.listings import check_listings, omitted_ties, outline
from coordinator.batch.parts import Parts
from coordinator.batch.sweeps import Sweeps, allows_sweeps
from coordinator.iteration.attempts import Outcome
from coordinator.session import Session
from coordinator.totals import Totals, scenario_totals

#: A block has so many scenarios, or fewer if their buses would add up to more.
_BLOCK_SCENARIOS, _BLOCK_BUSES = batch.MAX_LANES, 1_000_000
#: So many steps follow each other, each from the solution of the one before.
_CHAIN = 12
#: A further anchor among a profile's steps is worth its solve if the last one served so many.
_WORTH_AN_ANCHOR = 4
#: Limits on all lanes together: of their buses, and of the blocks in their condensed matrices.
_LANE_BUSES, _LANE_ENTRIES = 250_000, 1_000_000


class Outcomes(NamedTuple):
    """How the scenarios of a block went."""

    statuses: Indices  #: positions in `STATUSES`
    solved: Flags
    iterations: Numbers
    totals: Totals[ScenarioTotals] = Totals([], {})

    @classmethod
    def of(cls, count: int, status: str, iterations: int = 0) -> "Outcomes":
        """All alike."""
        statuses = np.full(count, STATUSES.index(status), dtype=np.int32)
        return cls(statuses, np.full(count, status == CONVERGED), np.full(count, iterations))


class Scenarios:
    """Lists them and solves the base case, in a session that has just been opened.

    `block_size` is that of a batch that is resumed. `far` says that a round trip is slow.
    """

    def __init__(
        self,
        session: Session,
        survey: batch.Survey,
        block_size: int | None = None,
        *,
        disclose: bool = False,
        far: bool = False,
    ) -> None:
        self._session, self._team = session, (team := session.team)
        self.listings = listings = team.ask_all(survey, batch.Listing)
        check_listings(listings, team)
        self.survey, self.options = survey, session.options
        self.names = Catalogue(listings, session.boundary, survey)
        if not any(listing.sets_exports for listing in listings):
            session.require_exports()
        #: On the scenario files, each once.
        self.warnings = list(
            dict.fromkeys(text for listing in listings for text in json.loads(listing.warnings))
        )
        self.omissions = omitted_ties(listings, session.boundary)  #: warnings for all regions
        self._parts = Parts(team, session.consensus, outline(listings))
        outcome = self._solve_base()
        self.base_run = session.finish(outcome, disclose=disclose)
        totals = scenario_totals(team, batch.Compare(), 1)
        self.base = Outcomes.of(1, CONVERGED, len(outcome.history))._replace(totals=totals)
        #: None if some region does not tell its own.
        self.buses: int | None = None
        if totals.of_all or totals.sums:
            told = self.base_run.totals.sums.get("buses", [each.buses for each in listings])
            self.buses = int(sum(told))
        buses = self.buses or sum(listing.buses for listing in listings)
        fitting = _BLOCK_BUSES // max(buses, 1)
        self.block_size = block_size or max(min(_BLOCK_SCENARIOS, fitting), 1)
        self.blocks = -(-len(self.names) // self.block_size)
        entries = sum(len(layout.indices) for layout in session.layouts)
        if team.is_masked:
            entries = len(listings) * len(session.consensus.originals) ** 2
        lanes = min(_BLOCK_SCENARIOS, _LANE_BUSES // (buses + 1), _LANE_ENTRIES // (entries + 1))
        self._lanes = Lanes(session, max(lanes * far, 1))
        self._sweeps: Sweeps | None = None
        if (
            allows_sweeps(self.options)
            and outcome.solution
            and not outcome.solution.at_rounding_limit
        ):
            self._sweeps = Sweeps(session)
            if not self._sweeps.anchor(NO_ENTRY):
                self._sweeps = None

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

    def solve_block(self, block: int, attend: Callable[[], None]) -> Outcomes:
        """Once this returns, the agents have stored the block. It calls `attend` now and then."""
        scenarios, self._attend = self.of_block(block), attend
        self._team.rounds.clear()
        requests, steps = self.names.pose(scenarios)
        self._outcomes = outcomes = Outcomes.of(len(requests[0].steps), ISLANDED)
        cutting = self._parts.pose(requests)
        hopeless = {at for at, is_solvable in cutting.items() if not is_solvable}
        if steps:
            for step, outages in steps.items():
                self._solve_outages_of(step, [at for at in outages if at not in hopeless])
        elif self.survey.has_steps:
            self._solve_steps(list(range(len(scenarios))))
        else:
            self._solve_each(
                self._sweep([at for at in range(len(scenarios)) if at not in hopeless])
            )
        outcomes.statuses[[at for at in cutting if outcomes.solved[at]]] = STATUSES.index(ISLANDED)
        step_names, outage_names = map(json.dumps, self.names.parts_of(scenarios))
        count = len(scenarios)
        own = outcomes.statuses[:count], outcomes.solved[:count], outcomes.iterations[:count]
        request = batch.Store(block, step_names, outage_names, *own)
        return Outcomes(*own, scenario_totals(self._team, request, count))

    def _solve_outages_of(self, step: int, outages: list[int]) -> None:
        """From the step's own solution, and against that. Without one, the base case serves."""
        if solved := self._solve_chain(self._session, [step]):
            self._team.ask_all(Keep(), Kept)
        scenario_totals(self._team, batch.Compare(base_case=not solved), 1)
        if solved and self._sweeps and self._sweeps.anchor(step):
            outages = self._sweep(outages)
        self._solve_each(outages)

    def _solve_steps(self, steps: list[int]) -> None:
        """Sweep from their mean, and then from the middle one of the rest while that pays."""
        mean = len(steps)
        while self._sweeps and len(steps) > _WORTH_AN_ANCHOR:
            anchor, before = mean or steps.pop(len(steps) // 2), len(steps)
            is_first, mean = bool(mean), 0
            if not self._solve_chain(self._session, [anchor]):
                continue
            self._team.ask_all(Keep(), Kept)
            if self._sweeps.anchor(anchor):
                steps = self._sweep(steps)
            if before - len(steps) < _WORTH_AN_ANCHOR and not is_first:
                break
        # Controls act anew in each step, from a start at which they have not.
        length = 1 if self.options.controls else _CHAIN
        self._lanes.run(
            [steps[at : at + length] for at in range(0, len(steps), length)], self._solve_chain
        )

    def _sweep(self, positions: list[int]) -> list[int]:
        """Gives those that it has not solved."""
        if self._sweeps is None or not positions:
            return positions
        converged, iterations = self._sweeps.solve(positions, self._attend)
        every, (statuses, solved, spent, _) = np.array(positions), self._outcomes
        spent[every] += iterations
        statuses[every[converged]], solved[every[converged]] = STATUSES.index(CONVERGED), True
        return list(every[~converged].tolist())

    def _solve_each(self, positions: list[int]) -> None:
        self._lanes.run([[each] for each in positions], self._solve_chain)

    def _solve_chain(self, session: Session, positions: list[int]) -> bool:
        """The ordinary way, each from the one before. True if the last one has converged."""
        follows, status, regions = False, DIVERGED, len(self._team.names)
        for position in positions:
            outcome = session.solve_update(
                lambda follows, at=position: [Update(at, follows)] * regions,  # type: ignore[misc]
                follows=follows,
                same_matrix=follows,
                local_steps=session.options.takes_local_steps,
            )
            status = self._status(outcome)
            if status == CONVERGED:
                session.team.ask_all(batch.Assess(position), batch.Assessed)
            follows = status == CONVERGED and outcome is not None and not outcome.discarded
            statuses, solved, spent, _ = self._outcomes
            statuses[position], solved[position] = STATUSES.index(status), status == CONVERGED
            spent[position] += outcome.discarded + len(outcome.history) if outcome else 0
            self._attend()
        return status == CONVERGED

    def _status(self, outcome: Outcome | None) -> str:
        if outcome is None or outcome.solution is None:
            return DIVERGED if outcome else ISLANDED
        # A scenario's row shows a collapsed voltage. Nothing in it would show a line's angle.
        shows = outcome.solution.collapsed
        return CONVERGED if shows or self._session.will_do(outcome) else IMPLAUSIBLE

    def stored_blocks(self, inputs: str) -> int:
        """How many blocks, from the first on, all regions have on disk for this hash of inputs."""
        request = batch.Recall(
            len(self.names), self.block_size, inputs, int(self.base.iterations[0])
        )
        return max(min(self._team.ask_all(request, Progressed)).blocks, 0)

    def compile(self) -> None:
        """Have the agents join their blocks, in rounds short enough for the time-out."""
        while min(self._team.ask_all(batch.Compile(), Progressed)).blocks < self.blocks:
            self._team.rounds.clear()
