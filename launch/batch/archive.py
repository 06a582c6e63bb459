"""A region's violations and voltages: in its journal while a batch runs, and then in its files."""

from collections.abc import Iterator
from contextlib import ExitStack
from time import monotonic

import numpy as np

from agents.block import Findings
from agents.equations.schedule import polar
from agents.results.joined_buses import standing_nodes
from common.errors import ProtocolError
from common.files.csv_writer import write_csv
from common.files.storage import atomic_path
from common.protocol import batch_messages as messages
from launch.batch.disk import resumable_writes
from launch.batch.folder import claim_own_folder, region_paths, tidy
from launch.batch.inputs.listing import Outages
from launch.batch.job import Batch
from launch.batch.journal import Journal, Record
from launch.batch.table import text_cell
from launch.batch.violation_rows import ViolationRows
from launch.batch.voltage_file import VoltageFile

#: How long a region works on one request to compile.
_COMPILE_SECONDS = 0.2


class RegionArchive:
    """An `agents.batch_agent.Archive` in a batch's folder."""

    def __init__(
        self,
        batch: Batch,
        writing: set["RegionArchive"],
        rows: ViolationRows,
        survey: messages.Survey,
        outages: Outages,
    ) -> None:
        """A process's archives share `writing` to take turns, as open files cost memory."""
        self._batch, self._writing, self._rows, self._name = batch, writing, rows, rows.region.name
        self._outages = outages if survey.version > 1 else Outages()
        self._paths, self.keeps_voltages = region_paths(batch.out, self._name), batch.voltages
        self._journal = Journal(self._paths.journal)
        self._size: messages.Recall | None = None
        self._compiling: Iterator[int] | None = None

    def store(
        self,
        pose: messages.Pose,
        request: messages.Store,
        totals: messages.ScenarioTotals,
        found: Findings,
    ) -> None:
        """Append a block to the journal."""
        names, rows = messages.scenario_names(*request.names()), ""
        if len(found.violations.scenario):
            rows = self._rows.text(list(map(text_cell, names)), found.violations)
        voltages = self._voltage_bytes(len(names), found) if self.keeps_voltages else b""
        names_bytes, row_bytes = (
            text.encode(errors="replace") for text in ("\n".join(names), rows)
        )
        self._journal.append(request.block, Record(names_bytes, row_bytes, voltages))

    def _voltage_bytes(self, scenarios: int, found: Findings) -> bytes:
        """Magnitudes and angles within ±180°, both NaN where there is no solution."""
        nodes = standing_nodes(self._rows.network)
        values = np.full((2, scenarios, len(nodes)), np.nan, "<f8")
        for position, voltages in found.voltages.items():
            values[:, position] = polar(voltages.take(nodes, axis=0))
        values[:, :, nodes < 0] = np.nan
        return values.tobytes()

    def _complete(self) -> bool:
        paths = self._paths
        return paths.violations.exists() and (paths.voltages.exists() or not self.keeps_voltages)

    def recall(self, request: messages.Recall, base: messages.ScenarioTotals) -> int:
        """How many blocks are on disk, from the first on. It also writes what each outage is."""
        self._size, blocks, outages = request, request.blocks, self._outages
        if self._batch.own_folder:
            claim_own_folder(
                self._batch.out, self._name, request.batch, overwrite=self._batch.overwrite
            )
        if outages.names:
            rows = (
                (name, each)
                for entry, name in enumerate(outages.names)
                for each in outages.elements(entry)
            )
            write_csv(self._paths.outages, ("outage", "element"), rows)
        if self._complete():
            return blocks
        places = self._journal.places()
        return next((block for block in range(blocks) if block not in places), blocks)

    def compile(self) -> int:
        """Go on writing the region's files for a moment, and return how many blocks are in them."""
        if self._size is None:
            raise ProtocolError("its blocks are out of order")
        blocks, scenarios = self._size.blocks, self._size.scenarios
        self._writing.discard(self)
        if self._writing and self._compiling is None:
            return 0
        self._compiling = self._compiling or self._compile(blocks, scenarios)
        deadline = monotonic() + _COMPILE_SECONDS
        done = next((done for done in self._compiling if monotonic() > deadline), blocks)
        if done < blocks:
            self._writing.add(self)
        return done

    def _compile(self, blocks: int, scenarios: int) -> Iterator[int]:
        if not self._complete():
            places, paths = self._journal.places(), self._paths
            with ExitStack() as files:
                temporary = files.enter_context(atomic_path(paths.violations))
                files.enter_context(resumable_writes(paths.violations))
                violations, voltages = files.enter_context(temporary.open("wb")), None
                violations.write(self._rows.header)
                if self.keeps_voltages:
                    bus = self._rows.region.model.buses.number
                    file = VoltageFile(paths.voltages, self._name, bus, scenarios)
                    voltages = files.enter_context(file.opened())
                for block in range(blocks):
                    if block not in places:
                        raise self._journal.incomplete()
                    record = self._journal.read(*places[block])
                    violations.write(record.violations)
                    if voltages is not None:
                        voltages.append(record.names.split(b"\n"), record.voltages)
                    yield block
        self._journal.remove()
        if self._batch.own_folder:
            tidy(self._batch.out)
