"""scenarios.csv: a row per scenario, in order. Its length is how far the batch has come."""

import csv
import errno
import fcntl
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple

from common.errors import InputError
from common.files.csv_writer import FORMULA_STARTS, Cell, write_rows
from common.files.named_arrays import damage_reported
from coordinator.batch.blocks import CONVERGED, STATUSES, ScenarioOutcome
from launch.batch.disk import resumable_writes

_SYNC_SECONDS = 5
#: The ranks of a job whose launcher was killed may hold the lock a little longer.
_LOCK_SECONDS = 5


class Row(NamedTuple):
    """The figures mean nothing, and are not written, unless the scenario converged."""

    scenario: str
    status: str
    iterations: int
    vm_min: float = math.nan
    vm_max: float = math.nan
    max_loading: float = math.nan
    voltage_violations: int = 0
    overloads: int = 0
    loss_mw: float = math.nan
    vm_min_region: str = ""
    vm_max_region: str = ""
    max_loading_region: str = ""  #: empty where no line has a rating
    balancing_mw: float = 0.0  #: only a batch with balancing has these three columns
    shortfall_mw: float = 0.0  #: the largest, of a region or at a reference bus
    shortfall_region: str = ""

    @classmethod
    def of(cls, scenario: str, outcome: ScenarioOutcome, regions: Sequence[str]) -> "Row":
        """The row for what the coordinator knows of a scenario."""
        if outcome.status != CONVERGED:
            return cls(scenario, outcome.status, outcome.iterations)
        lows, highs, loadings, violations, overloads, losses, balancing, shortfalls = zip(
            *outcome.regions, strict=True
        )
        low, high, loading, missed = min(lows), max(highs), max(loadings), max(shortfalls, key=abs)
        return cls(
            scenario,
            outcome.status,
            outcome.iterations,
            low,
            high,
            loading,
            sum(violations),
            sum(overloads),
            math.fsum(losses),
            regions[lows.index(low)],
            regions[highs.index(high)],
            regions[loadings.index(loading)] if loading else "",
            math.fsum(balancing),
            missed,
            regions[shortfalls.index(missed)] if missed else "",
        )

    def line(self, columns: int) -> str:
        """The row as a file with so many columns has it."""
        filled = columns if self.status == CONVERGED else _ALWAYS_FILLED
        return _line([*self[:filled], *[None] * (columns - filled)])

    def entry(self, columns: int) -> dict[str, Any]:
        """The same for a JSON file."""
        return dict(zip(Row._fields[:columns], self, strict=False))


_ALWAYS_FILLED = Row._fields.index("vm_min")
_WITHOUT_BALANCING = Row._fields.index("balancing_mw")


def columns_for(options: Mapping[str, Any]) -> int:
    """How many of `Row`'s a batch has, by the options in its manifest."""
    balances = options.get("balance", "reference") != "reference"
    return len(Row._fields) if balances else _WITHOUT_BALANCING


def _line(cells: Sequence[Cell]) -> str:
    text = io.StringIO(newline="")
    write_rows(text, [cells])
    return text.getvalue()


@lru_cache(maxsize=64)  # each region asks for the names of a block
def text_cell(text: str) -> str:
    """A user's text as a cell of any of a batch's CSV files."""
    return _line([text])[:-1]


def text_of(cell: str) -> str:
    """A cell's text without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(FORMULA_STARTS) else cell


_HEADERS = {
    each: _line(Row._fields[:each]).encode() for each in (_WITHOUT_BALANCING, len(Row._fields))
}
_READERS: list[Any] = [text_of if kind is str else kind for kind in Row.__annotations__.values()]


def _parse(line: bytes) -> Row:
    """Raises ValueError for a line that `Row.line` cannot have written."""
    (cells,) = csv.reader([line.decode()])
    if len(cells) not in _HEADERS or cells[1] not in STATUSES:
        raise ValueError("a row is malformed")
    filled = cells if cells[1] == CONVERGED else cells[:_ALWAYS_FILLED]
    return Row(*(read(cell) for read, cell in zip(_READERS, filled, strict=False)))


def _whole_lines(file: io.BufferedIOBase) -> Iterator[bytes]:
    """All up to where a killed process, or a crashed machine with its zeros, left off."""
    for line in file:
        if not line.endswith(b"\n") or b"\0" in line:
            return
        yield line


def read_rows(path: Path) -> Iterator[Row]:
    """The rows so far, also while the batch runs."""
    with damage_reported(str(path)), path.open("rb") as file:
        yield from _rows_in(file)


def _rows_in(file: io.BufferedIOBase) -> Iterator[Row]:
    lines = _whole_lines(file)
    if (header := next(lines, None)) and header.rstrip() not in map(
        bytes.rstrip, _HEADERS.values()
    ):
        raise ValueError("its header has been changed")
    yield from map(_parse, lines)


class ScenarioTable:
    """The file, open for appending. While it is, no other job can run in its folder."""

    def __init__(self, path: Path) -> None:
        self._path, self.rows, self._synced = path, 0, monotonic()
        with resumable_writes(path):
            self._file = path.open("ab+", buffering=0)
        deadline = monotonic() + _LOCK_SECONDS
        while not self._lock():
            if monotonic() > deadline:
                self.close()
                raise InputError(
                    f"Another job is running in {path.parent}. Wait for it to end, or choose "
                    "another --out."
                )
            sleep(0.05)

    def _lock(self) -> bool:
        """False if another has it. A file system without locks must do without the protection."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.EAGAIN, errno.EACCES)
        return True

    def clear(self) -> None:
        """Drop all rows."""
        with resumable_writes(self._path):
            self._file.truncate(0)

    def _reader(self) -> io.BufferedIOBase:
        """On the descriptor that has the lock. Under SMB, the lock would shut out any other."""
        self._file.seek(0)
        return open(self._file.fileno(), "rb", closefd=False)

    def read(self) -> Iterator[Row]:
        """The rows so far."""
        with damage_reported(str(self._path)), self._reader() as file:
            yield from _rows_in(file)

    def take_up(self, names: Sequence[str], columns: int) -> None:
        """Count the rows of these scenarios that are there, and cut off an unfinished one."""
        size, header = 0, _HEADERS[columns]
        with resumable_writes(self._path), self._reader() as file:
            for number, line in enumerate(_whole_lines(file)):
                if not (_fits(line, names[number - 1 : number]) if number else line == header):
                    raise InputError(
                        f"{self._path}, line {number + 1}: this is not what the batch wrote. "
                        "Delete the file from this line on, and --resume solves those scenarios "
                        "again."
                    )
                size, self.rows = size + len(line), number
            self._file.truncate(size)
        if not size:
            self._write(header)

    def append(self, lines: Sequence[str]) -> None:
        """Add rows. They reach the operating system at once, and the disk within seconds."""
        self._write("".join(lines).encode(errors="replace"))
        self.rows += len(lines)
        if monotonic() > self._synced + _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        """Wait for the disk."""
        with resumable_writes(self._path):
            os.fsync(self._file.fileno())
        self._synced = monotonic()

    def _write(self, data: bytes) -> None:
        with resumable_writes(self._path):
            while data:
                data = data[self._file.write(data) :]

    def close(self) -> None:
        """Let go of the file and the lock."""
        self._file.close()


def _fits(line: bytes, name: Sequence[str]) -> bool:
    try:
        _parse(line)
    except (ValueError, csv.Error):
        return False
    return bool(name) and line.startswith(f"{text_cell(name[0])},".encode(errors="replace"))
