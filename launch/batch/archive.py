"""A region's violations and voltages: in its journal while a batch runs, and then in its files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from time import monotonic

import numpy as np

from agents.equations.network import Network
from agents.equations.schedule import polar
from agents.model import Branches, Buses
from agents.results.joined_buses import standing_nodes
from agents.results.limits import Findings
from common.files.storage import atomic_path
from launch.batch.disk import resumable_writes
from launch.batch.folder import claim_own_folder, region_paths, tidy
from launch.batch.job import Batch
from launch.batch.journal import Journal, Record
from launch.batch.table import text_cell
from launch.batch.voltage_file import VoltageFile

_HEADER = b"scenario,violation,bus,branch,tie,from_bus,to_bus,value,limit"
#: Follows where the grid's file has names of its own.
_NAMED = b",source_id,element"
#: How long a region works on one request to compile.
_COMPILE_SECONDS = 0.2


class RegionArchive:
    """An `agents.batch_agent.Archive` in a batch's folder."""

    def __init__(self, batch: Batch, writing: set["RegionArchive"], network: Network) -> None:
        """A process's archives share `writing` to take turns, as open files cost memory."""
        self._writing = writing
        self._batch, self._network, self._buses = batch, network, network.region.model.buses
        self._paths, self._voltages = region_paths(batch.out, network.region.name), batch.voltages
        self._journal = Journal(self._paths.journal)
        self._compiling: Iterator[int] | None = None
        self._bus_cells, self._line_cells = cache(self._cells_of_bus), cache(self._cells_of_line)

    def store(self, block: int, names: Sequence[str], findings: Mapping[int, Findings]) -> None:
        """Append a block to the journal."""
        rows = [
            row
            for position, found in findings.items()
            if found.voltage_violations or found.overloads
            for row in self._violations(text_cell(names[position]), found)
        ]
        voltages = self._voltage_bytes(len(names), findings) if self._voltages else b""
        texts = "\n".join(names), "".join(rows)
        names_bytes, row_bytes = (text.encode(errors="replace") for text in texts)
        self._journal.append(block, Record(names_bytes, row_bytes, voltages))

    def _violations(self, scenario: str, found: Findings) -> Iterator[str]:
        for row, vm in found.voltage_violations:
            bus, lower, upper, names = self._bus_cells(row)
            kind, limit = ("low_voltage", lower) if vm < lower else ("high_voltage", upper)
            yield f"{scenario},{kind},{bus},,,,,{vm:.7f},{limit}{names}\n"
        for line, loading in found.overloads:
            cells, rate_mva, names = self._line_cells(line)
            yield f"{scenario},overload,,{cells},{loading * rate_mva:.5f},{rate_mva}{names}\n"

    def _cells_of_bus(self, row: int) -> tuple[int, float, float, str]:
        buses = self._buses
        limits = float(buses.vm_min[row]), float(buses.vm_max[row])
        return int(buses.number[row]), *limits, self._names(buses, row)

    def _cells_of_line(self, line: int) -> tuple[str, float, str]:
        """The columns from `branch` to `to_bus`, the rating, and the names."""
        network, region = self._network, self._network.region
        if line < len(network.branch_rows):
            row, table = network.branch_rows[line], region.model.branches
            number = f"{region.branch_rows[row]},"
        else:
            row, table = network.tie_rows[line - len(network.branch_rows)], region.tie_branches
            number = ("{}," if region.origin else ",{}").format(region.ties.row[row])
        ends = table.bus[row]
        return f"{number},{ends[0]},{ends[1]}", float(table.rate_mva[row]), self._names(table, row)

    def _names(self, elements: Buses | Branches, row: int) -> str:
        region = self._network.region
        if not region.model.has_own_names:
            return ""
        texts = str(elements.source_id[row]), region.label(elements, row)
        return "".join(f",{text_cell(text)}" for text in texts)

    def _voltage_bytes(self, scenarios: int, findings: Mapping[int, Findings]) -> bytes:
        """Magnitudes and angles within ±180°, both NaN where there is no solution."""
        nodes = standing_nodes(self._network)
        values = np.full((2, scenarios, len(nodes)), np.nan, "<f8")
        for position, found in findings.items():
            values[:, position] = polar(found.state.take(nodes, axis=0))
        values[:, :, nodes < 0] = np.nan
        return values.tobytes()

    def _complete(self) -> bool:
        paths = self._paths
        return paths.violations.exists() and (paths.voltages.exists() or not self._voltages)

    def recall(self, blocks: int, batch: str) -> int:
        """How many of so many blocks are on disk, from the first on."""
        if self._batch.own_folder:
            name, overwrite = self._network.region.name, self._batch.overwrite
            claim_own_folder(self._batch.out, name, batch, overwrite=overwrite)
        if self._complete():
            return blocks
        places = self._journal.places()
        return next((block for block in range(blocks) if block not in places), blocks)

    def compile(self, blocks: int, scenarios: int) -> int:
        """Go on writing the region's files for a moment, and return how many blocks are in them."""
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
                violations.write(
                    _HEADER + _NAMED * self._network.region.model.has_own_names + b"\n"
                )
                if self._voltages:
                    bus = self._buses.number
                    file = VoltageFile(paths.voltages, self._network.region.name, bus, scenarios)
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
