"""An agent that stays for a whole batch of scenarios."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from agents.agent import Agent, Handlers, refuse_other_run
from agents.block import Block, Findings, ScenarioLists
from agents.change import NO_CHANGE
from agents.equations.plausibility import is_solved
from agents.equations.schedule import VA, VM
from agents.parts import Connections
from agents.privacy import Privacy
from agents.region import Region
from agents.results.scenario_limits import ScenarioLimits
from agents.state import RegionState, Start
from agents.sweep import RegionSweep
from common.arrays import Floats
from common.errors import ProtocolError, RefusalError
from common.protocol import batch_messages as batch
from common.protocol import messages, sweep
from common.protocol.codec import Message
from common.protocol.messages import NO_ENTRY

_NOTHING = np.empty(0, dtype=np.int64)
_BASE_CASE = batch.Pose(np.array([NO_ENTRY]), np.array([NO_ENTRY]), _NOTHING, _NOTHING)


class Archive(Protocol):
    """Where a region's findings go, block by block."""

    keeps_voltages: bool

    def recall(self, request: batch.Recall, base: batch.ScenarioTotals) -> int:
        """How many blocks are on disk, from the first on."""

    def store(
        self, pose: batch.Pose, request: batch.Store, totals: batch.ScenarioTotals, found: Findings
    ) -> None:
        """Put a block on disk."""

    def compile(self) -> int:
        """Go on joining the blocks for a moment, and return how many are done."""


class BatchAgent(Agent):
    """`open_batch` gives the region's lists and its archive, or refuses that kind of batch.

    It is called once all agents of the process have their regions.
    """

    def __init__(
        self,
        load: Callable[[], Region],
        open_batch: Callable[[batch.Survey, ScenarioLimits], tuple[ScenarioLists, Archive]],
        required: Mapping[str, Any] | None = None,
        *,
        secret: bool = True,
        privacy: Privacy | None = None,
    ) -> None:
        super().__init__(load, required=required, secret=secret, privacy=privacy)
        self._open_batch = open_batch
        self.closing = ExitStack()  #: for what its archive keeps open. Whoever made it closes that
        self.is_done = False  #: its files are complete
        self._posed: Block | None = None
        self._base: tuple[Start, batch.ScenarioTotals] | None = None
        self._lanes: dict[int, tuple[RegionState, Handlers]] = {}
        self._anchor, self._base_z = NO_ENTRY, np.empty((0, 4))
        self.changes = lambda position: self._block.change(position)

    def _handlers(self) -> Handlers:
        return {batch.Survey: self._survey, messages.Iterate: refuse_other_run}

    def _survey(self, request: batch.Survey) -> batch.Listing:
        if request.rating not in batch.RATINGS:
            raise ProtocolError("it names no rating")
        state = self.state
        self._limits = ScenarioLimits(state.network, request.rating)
        self._lists, self._archive = self._open_batch(request, self._limits)
        self._connections = Connections(
            state.intact.schedule, state.layout.regulators, tells_counts=not self.keeps_totals
        )
        self._expected = super()._handlers() | {
            batch.Outline: self._outline,
            batch.Compare: self._compare,
            batch.Recall: self._recall,
            batch.Pose: self._pose,
            batch.Bundle: self._answer_each,
            batch.Store: self._store_block,
            batch.Compile: self._compile,
            sweep.Linearize: self._linearize,
            sweep.Sweep: lambda request: self._sweep.start(
                request.positions, self._block.differing(request.positions, self._anchor)
            ),
            sweep.Step: lambda request: self._sweep.step(request),
            sweep.Accept: lambda request: sweep.Accepted(
                self._block.assess(
                    request.positions.tolist(), self._sweep.voltages(request.positions)
                )
            ),
        }
        listing = self._lists.listing
        if self.keeps_totals and listing.base_mw.any():
            raise RefusalError(
                "A profile that gives the MW of an area or of the grid needs each region's total, "
                "which this one keeps to itself. Use factors, or give each region its own file."
            )
        return listing._replace(buses=batch.UNTOLD_BUSES) if self.keeps_totals else listing

    def _outline(self, request: batch.Outline) -> batch.Pieces:
        if len(request.base_mw) != len(self._lists.listing.base_mw):
            raise ProtocolError("its totals do not fit the profile")
        self._lists.take_totals(request.base_mw)
        return self._connections.intact.pieces()

    def _solving(self, state: RegionState) -> Handlers:
        def assess(request: batch.Assess) -> batch.Assessed:
            self._assess(self._block, state, request.position)
            return batch.Assessed()

        return super()._solving(state) | {batch.Assess: assess}

    def _assess(self, block: Block, state: RegionState, position: int) -> None:
        z = self._solution_of(state)
        block.assess([block.known(position)], [z[:, VM] * np.exp(1j * z[:, VA])])
        if balance := state.problem.terms.balance:
            block.record_balance(position, *balance.totals(z))

    def _solution_of(self, state: RegionState) -> Floats:
        if not is_solved(state.problem):
            raise ProtocolError("it calls a scenario solved that is not")
        return state.problem.z

    @property
    def _block(self) -> Block:
        if self._posed is None:
            raise ProtocolError("it names a scenario that is not in the block")
        return self._posed

    @property
    def _solved_base(self) -> tuple[Start, batch.ScenarioTotals]:
        if self._base is None:
            raise ProtocolError("it skips the base case")
        return self._base

    @cached_property
    def _sweep(self) -> RegionSweep:
        return RegionSweep(self.state)

    def _compare(self, request: batch.Compare) -> batch.ScenarioTotals:
        """The first time, that is the base case. Its own totals go by the normal rating."""
        state = self.state
        if request.base_case:
            state.start = self._solved_base[0]
        self._limits.compare_with(
            z := self._base_z if request.base_case else self._solution_of(state)
        )
        if self._base is None:
            (normal := ScenarioLimits(state.network, batch.RATINGS[0])).compare_with(z)
            block = Block(_BASE_CASE, self._lists, self._connections, normal, keeps_voltages=False)
            self._assess(block, state, 0)
            self._base, self._base_z = (state.start, block.conclude(np.ones(1, dtype=bool))[0]), z
        return self._base[1]

    def _recall(self, request: batch.Recall) -> batch.Progressed:
        if min(request.scenarios, request.block_size) < 1:
            raise ProtocolError("its batch is malformed")
        self._blocks = request.blocks
        return batch.Progressed(self._archive.recall(request, self._solved_base[1]))

    def _compile(self, _: batch.Compile) -> batch.Progressed:
        self.is_done = (done := self._archive.compile()) == self._blocks
        return batch.Progressed(done)

    def _pose(self, request: batch.Pose) -> batch.Bundle:
        # Each scenario may bring its step. With more, a few rounds could probe without end.
        if self._max_rounds < math.inf and len(request.steps) > 2 * batch.MAX_LANES:
            raise ProtocolError("its block is too large")
        self.state.start, self._request = self._solved_base[0], request
        keeps = self._archive.keeps_voltages
        self._posed = Block(
            request, self._lists, self._connections, self._limits, keeps_voltages=keeps
        )
        return self._posed.pieces()

    def _linearize(self, request: sweep.Linearize) -> sweep.Linearized:
        self._anchor = request.position
        is_base = request.position == NO_ENTRY
        return self._sweep.linearize(NO_CHANGE if is_base else self._block.change(request.position))

    def _answer_each(self, bundle: batch.Bundle) -> batch.Bundle:
        bundle.check()
        return bundle._replace(
            messages=list(map(self._answer_in_slot, bundle.slots.tolist(), bundle.messages))
        )

    def _answer_in_slot(self, slot: int, request: Message) -> Message:
        if isinstance(request, batch.Nominate):
            return self._block.nominate(slot, request)
        if isinstance(request, batch.Remain):
            return self._block.remain(slot, request, self._solved_base[0].state)
        if slot not in self._lanes and 0 <= slot < batch.MAX_LANES:
            self._lanes[slot] = (twin := self.state.twin()), self._solving(twin)
        if slot not in self._lanes or type(request) not in self._lanes[slot][1]:
            raise ProtocolError(f"{type(request).__name__} came out of turn")
        state, handlers = self._lanes[slot]
        state.start = self.state.start
        return handlers[type(request)](request)

    def _store_block(self, request: batch.Store) -> batch.ScenarioTotals:
        totals, found = self._block.conclude(request.solved)
        self._archive.store(self._request, request, totals, found)
        self._posed = None
        return totals
