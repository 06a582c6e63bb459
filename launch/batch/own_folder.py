"""An operator's folder in a trial: a whole batch folder, with the figures of its region alone."""

import json

import numpy as np

from agents.batch_agent import Archive, BatchAgent
from agents.block import Findings
from agents.results.notes import RegionNotes
from agents.results.scenario_limits import ScenarioLimits
from common.errors import ProtocolError
from common.protocol import batch_messages as messages
from common.protocol.batch_messages import CONVERGED, STATUSES, ScenarioTotals
from common.protocol.messages import NO_ENTRY
from coordinator.totals import Totals
from launch.batch import folder
from launch.batch.job import Batch
from launch.batch.progress import ProgressMeter
from launch.batch.summary import summarize, write_summary
from launch.batch.table import ScenarioTable, columns_for, rows_of
from launch.output.warnings import own_warnings


class OwnFolder:
    """An `agents.batch_agent.Archive` that adds the table and the summary to another one.

    Its `listing` has the region's real names, which take the place of those that come back.
    """

    def __init__(
        self,
        batch: Batch,
        agent: BatchAgent,
        archive: Archive,
        listing: messages.Listing,
        limits: ScenarioLimits,
        survey: messages.Survey,
    ) -> None:
        self._batch, self._agent, self._archive, self._listing = batch, agent, archive, listing
        self._limits, self._survey, self.keeps_voltages = limits, survey, archive.keeps_voltages
        self._steps, self._outages = (
            json.loads(listing.step_names),
            json.loads(listing.outage_names),
        )
        self._table: ScenarioTable | None = None
        self._open = agent.closing

    def recall(self, request: messages.Recall, base: ScenarioTotals) -> int:
        """See `Archive`."""
        batch, name, agent = self._batch, self._agent.region.name, self._agent
        if self._table is not None:
            raise ProtocolError("its batch is malformed")
        assert agent.result is not None
        outcome = (
            np.array([STATUSES.index(CONVERGED)]),
            np.ones(1, bool),
            np.array([request.iterations]),
        )
        self._manifest = manifest = folder.manifest_of(
            self._survey,
            grid=name,
            scenarios=request.scenarios,
            block_size=request.block_size,
            buses=self._listing.buses,
            voltages=batch.voltages,
            options=vars(agent.problem.options),
            regions={name: [self._listing.case_hash, self._listing.list_hash]},
            base=rows_of((["base case"], []), *outcome, Totals([base], {}), [name])[0],
            warnings=[
                *json.loads(self._listing.warnings),
                *own_warnings(RegionNotes(agent.result)),
            ],
        ) | {"trial": request.batch}
        earlier = {"resume": batch.resume, "overwrite": batch.overwrite}
        self._table = table = self._open.enter_context(
            folder.open_table(batch.out, manifest, None, **earlier)
        )
        self._request, self._columns = request, columns_for(manifest)
        in_table = (
            request.blocks if table.rows == request.scenarios else table.rows // request.block_size
        )
        self._meter = ProgressMeter(batch.progress, table.rows, request.scenarios)
        self._open.callback(self._meter.close)
        return min(in_table, self._archive.recall(request, base))

    def store(
        self, pose: messages.Pose, request: messages.Store, totals: ScenarioTotals, found: Findings
    ) -> None:
        """See `Archive`."""
        table, count = self._table, len(request.solved)
        if table is None or not 0 <= request.block * self._request.block_size <= table.rows:
            raise ProtocolError("its blocks are out of order")
        given = request.names()
        steps, outages = (
            [
                name if entry == NO_ENTRY else own[entry]
                for name, entry in zip(names, entries.tolist(), strict=False)
            ]
            for names, entries, own in zip(
                given, pose[:2], (self._steps, self._outages), strict=True
            )
        )
        request = request._replace(step_names=json.dumps(steps), outage_names=json.dumps(outages))
        self._archive.store(pose, request, totals, found)
        totals = self._with_all_ties(totals, found, count)
        rows = rows_of(
            (steps, outages), *request[3:], Totals([totals], {}), [self._agent.region.name]
        )
        lines = [row.line(self._columns) for row in rows]
        table.append(lines[table.rows - request.block * self._request.block_size :])
        self._meter.show(table.rows)

    def _with_all_ties(self, totals: ScenarioTotals, found: Findings, count: int) -> ScenarioTotals:
        """The coordinator counts a tie with its from end. An operator must miss none of its own."""
        others = found.violations.take(~self._limits.counts[found.violations.element])
        loading = totals.max_loading.copy()
        np.maximum.at(loading, others.scenario, others.value)
        worse = np.bincount(others.scenario[others.is_worse], minlength=count)
        return totals._replace(
            max_loading=loading,
            overloads=totals.overloads + np.bincount(others.scenario, minlength=count),
            worse_violations=totals.worse_violations + worse,
        )

    def compile(self) -> int:
        """See `Archive`. The summary comes last."""
        if self._table is None or self._table.rows != self._request.scenarios:
            raise ProtocolError("its blocks are out of order")
        if (done := self._archive.compile()) == self._request.blocks:
            self._table.sync()
            folder.tidy(self._batch.out)
            out = self._batch.out
            write_summary(out, summarize(out, self._manifest, self._table.read()))
        return done
