"""An agent that stays for a whole batch of scenarios."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from agents.agent import Agent
from agents.assessment import Findings, Limits
from agents.network import Network
from agents.region import Region
from agents.scenarios import Outage, ScenarioList, Variations
from common import batch_messages as batch
from common import messages
from common.codec import Message

_NO_CHANGE = Outage()


class Archive(Protocol):
    """Where a region's findings go, block by block."""

    def store(self, block: int, names: Sequence[str], findings: Mapping[int, Findings]) -> None:
        """Put a block on disk. `findings` lacks the positions that have no solution."""

    def recall(self, blocks: int) -> int:
        """How many of so many blocks are on disk, from the first on."""

    def compile(self, blocks: int, scenarios: int) -> int:
        """Go on joining the blocks for a moment, and return how many are done."""


class BatchAgent(Agent):
    """`scenarios` gives the region's list, once all agents of the process have their regions."""

    def __init__(
        self,
        load: Callable[[], Region],
        scenarios: Callable[[], ScenarioList],
        archive: Callable[[Network], Archive],
        required: Mapping[str, Any] | None = None,
        *,
        secret: bool = True,
    ) -> None:
        super().__init__(load, required=required, secret=secret)
        self._open_list, self._open_archive = scenarios, archive
        self._findings: dict[int, Findings] = {}

    def respond(self, request: Message) -> Message:
        """The reply to a request, or `Failed`. A batch keeps no record of each round's time."""
        return self._answer(request)

    def verdict(self, stop: messages.Stop) -> BaseException | None:
        """A batch that ends well has its results on disk, and none here."""
        return super().verdict(stop) if stop.exit_code else self._failure

    def _prepare(self, request: messages.Prepare) -> messages.Layout:
        layout = super()._prepare(request)
        self.problem.timed = False
        self.expected[batch.Survey] = self._survey
        return layout

    def _finish(self, request: messages.Finish) -> messages.Digest:
        """Of the base case, after which the batch goes on."""
        expected = self.expected
        totals = super()._finish(request)
        self.expected |= expected
        return totals

    def _survey(self, _: batch.Survey) -> batch.Listing:
        listing, self._change = self._open_list()
        self.expected[batch.Keep] = self._keep
        return listing

    def _keep(self, _: batch.Keep) -> batch.Kept:
        network = self.problem.network
        self._variations, self._limits = Variations(self.problem, self.groups), Limits(network)
        archive = self._archive = self._open_archive(network)
        del self.expected[batch.Keep]
        self.expected |= {
            batch.Pose: self._pose,
            batch.Assess: self._assess,
            batch.Store: self._store_block,
            batch.Recall: lambda request: batch.Progressed(archive.recall(*request)),
            batch.Compile: lambda request: batch.Progressed(archive.compile(*request)),
        }
        return batch.Kept()

    def _pose(self, request: batch.Pose) -> batch.Posed:
        self.problem.mismatches.clear()  # they would grow without bound
        change = _NO_CHANGE if request.entry == batch.NO_ENTRY else self._change(request.entry)
        posed = self._variations.pose(change, request.open_ties, follows=request.follows)
        if self.options.q_limits:  # enforcing them changes the schedule
            self.problem.schedule = self.problem.schedule.copy()
        return posed

    def _assess(self, request: batch.Assess) -> batch.Assessment:
        totals, findings = self._limits.assess(self.problem.z, self._variations.two_ports)
        if request.position != batch.NO_ENTRY:
            self._findings[request.position] = findings
        return totals

    def _store_block(self, request: batch.Store) -> batch.Progressed:
        self._archive.store(request.block, json.loads(request.names), self._findings)
        self._findings = {}
        return batch.Progressed(1)
