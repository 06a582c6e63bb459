"""An agent that stays for a whole batch of scenarios."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from agents.agent import Agent, Handlers
from agents.change import NO_CHANGE, Change
from agents.equations.network import Network
from agents.region import Region
from agents.results.limits import Findings, ScenarioLimits
from common.protocol import batch_messages as batch
from common.protocol.messages import NO_ENTRY


class ScenarioList(NamedTuple):
    """A region's part in a batch."""

    listing: batch.Listing
    change: Callable[[int], Change] = lambda _: NO_CHANGE  #: of an entry of the listing


class Archive(Protocol):
    """Where a region's findings go, block by block."""

    def store(self, block: int, names: Sequence[str], findings: Mapping[int, Findings]) -> None:
        """Put a block on disk. `findings` lacks the positions that have no solution."""

    def recall(self, blocks: int, batch: str) -> int:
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
        self.changes = lambda entry: scenarios().change(entry)

    def _handlers(self) -> Handlers:
        state, findings = self.state, dict[int, Findings]()
        limits, archive = ScenarioLimits(state.network), self._open_archive(state.network)

        def assess(request: batch.Assess) -> batch.ScenarioTotals:
            totals, found = limits.check(state.problem.z, state.topology.two_ports)
            if balance := state.problem.terms.balance:
                balancing_mw, shortfall_mw = balance.totals(state.problem.z)
                totals = totals._replace(balancing_mw=balancing_mw, shortfall_mw=shortfall_mw)
            if request.position != NO_ENTRY:
                findings[request.position] = found
            return totals

        def store(request: batch.Store) -> batch.Progressed:
            archive.store(request.block, json.loads(request.names), findings)
            findings.clear()
            return batch.Progressed(1)

        return super()._handlers() | {
            batch.Survey: lambda _: self._open_list().listing,
            batch.Assess: assess,
            batch.Store: store,
            batch.Recall: lambda request: batch.Progressed(archive.recall(*request)),
            batch.Compile: lambda request: batch.Progressed(archive.compile(*request)),
        }
