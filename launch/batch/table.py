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

import numpy as np

from common.arrays import Flags, Floats, Indices, Numbers
from common.errors import InputError
from common.files.csv_writer import FORMULA_STARTS, Cell, write_rows
from common.files.named_arrays import damage_reported
from common.protocol.batch_messages import CONVERGED, STATUSES, ScenarioTotals, scenario_names
from common.protocol.masked import SCENARIO_SUMS
from coordinator.totals import Totals
from launch.batch.disk import resumable_writes

_SYNC_SECONDS = 5
#: The ranks of a job whose launcher was killed may hold the lock a little longer.
_LOCK_SECONDS = 5


class Row(NamedTuple):
    """The figures from `vm_min` to `worse_violations` are written only if it has a solution."""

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
    lost_buses: int = 0  #: a folder of format version 1 lacks all from here on
    lost_load_mw: float = 0.0
    lost_generation_mw: float = 0.0
    worse_violations: int = 0
    step: str = ""  #: only outages that are crossed with steps have these two
    outage: str = ""
    #: These two only where the regions keep their totals to themselves. 1 if it has a solution.
    solved: int = 0
    regions_short: int = 0  #: how many have a shortfall

    @property
    def is_solved(self) -> bool:
        """An islanded scenario has the figures of the rest, if any is left."""
        return bool(self.solved) or not math.isnan(self.vm_min)

    def line(self, columns: Sequence[str]) -> str:
        """The row as a file with these columns has it."""
        filled = Row._fields if self.is_solved else _ALWAYS_FILLED
        return _line([getattr(self, name) if name in filled else None for name in columns])

    def entry(self, columns: Sequence[str]) -> dict[str, Any]:
        """The same for a JSON file."""
        return {name: getattr(self, name) for name in columns}


_FIRST, _BALANCING, _LOSSES, _CROSSED = (
    Row._fields[Row._fields.index(first) : Row._fields.index(last) + 1]
    for first, last in (
        ("scenario", "max_loading_region"),
        ("balancing_mw", "shortfall_region"),
        ("lost_buses", "worse_violations"),
        ("step", "outage"),
    )
)
_ALWAYS_FILLED = {*_FIRST[:3], *_LOSSES[:3], *_CROSSED, "solved"}
#: In a manifest, the `batch` that has both.
CROSSED = "outages over a profile"
#: A manifest's `totals`, which it has only if the regions do not each tell their own.
SUMMED, WITHHELD = "summed", "withheld"


def columns_for(manifest: Mapping[str, Any]) -> tuple[str, ...]:
    """Those that a batch has."""
    balances = manifest["options"].get("balance", "reference") != "reference"
    is_later, is_crossed = manifest["format_version"] > 1, manifest["batch"] == CROSSED
    if totals := manifest.get("totals"):
        sums = [name for name in SCENARIO_SUMS if balances or name != "regions_short"]
        return (*_FIRST[:3], "solved", *sums * (totals == SUMMED), *_CROSSED * is_crossed)
    return (*_FIRST, *_BALANCING * balances, *_LOSSES * is_later, *_CROSSED * is_crossed)


def rows_of(
    names: tuple[Sequence[str], Sequence[str]],
    statuses: Indices,
    solved: Flags,
    iterations: Numbers,
    totals: Totals[ScenarioTotals],
    regions: Sequence[str],
) -> list[Row]:
    """From the scenarios' steps and outages, and what the regions know of them.

    Where these regions are all dark, a row has no figures.
    """
    heads = (
        scenario_names(*names),
        [STATUSES[each] for each in statuses.tolist()],
        iterations.tolist(),
    )
    if (told := totals.of_all) is None:
        known = dict(zip(Row._fields, heads, strict=False), solved=solved.astype(int).tolist())
        known |= {name: values.tolist() for name, values in totals.sums.items()}
        known |= dict(zip(_CROSSED, names, strict=True)) if all(names) else {}
        cells = zip(*known.values(), strict=True)
        return [Row(**dict(zip(known, each, strict=True))) for each in cells]
    of = ScenarioTotals._make(np.array(column).T for column in zip(*told, strict=True))
    lows = np.where(of.vm_max > 0, of.vm_min, np.inf)
    places = lows.argmin(axis=1), of.vm_max.argmax(axis=1), of.max_loading.argmax(axis=1)
    named, solved = np.array(regions, dtype=object), solved & of.vm_max.any(axis=1)

    def sums(column: Floats) -> list[float]:
        return list(map(math.fsum, column.tolist()))

    def if_solved(values: Any) -> Any:
        return np.where(solved, values, np.nan).tolist()

    short = np.abs(of.shortfall_mw).argmax(axis=1)
    missed, loading = of.shortfall_mw[np.arange(len(short)), short], of.max_loading.max(axis=1)
    columns = (
        *heads,
        if_solved(lows.min(axis=1)),
        if_solved(of.vm_max.max(axis=1)),
        if_solved(loading),
        of.voltage_violations.sum(axis=1).tolist(),
        of.overloads.sum(axis=1).tolist(),
        if_solved(sums(of.loss_mw)),
        named[places[0]],
        named[places[1]],
        np.where(loading > 0, named[places[2]], ""),
        sums(of.balancing_mw),
        missed.tolist(),
        np.where(missed != 0, named[short], ""),
        of.lost_buses.sum(axis=1).tolist(),
        sums(of.lost_load_mw),
        sums(of.lost_generation_mw),
        of.worse_violations.sum(axis=1).tolist(),
        *(names if all(names) else ()),
    )
    return [Row(*cells) for cells in zip(*columns, strict=True)]


def _line(cells: Sequence[Cell]) -> str:
    text = io.StringIO(newline="")
    write_rows(text, [cells])
    return text.getvalue()


@lru_cache(maxsize=256)  # each region asks for the names of a block
def text_cell(text: str) -> str:
    """A user's text as a cell of any of a batch's CSV files."""
    return _line([text])[:-1]


def text_of(cell: str) -> str:
    """A cell's text without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(FORMULA_STARTS) else cell


_READERS: dict[str, Any] = {
    name: text_of if kind is str else kind for name, kind in Row.__annotations__.items()
}


def _parse(line: bytes, columns: Sequence[str]) -> Row:
    """Raises ValueError for a line that `Row.line` cannot have written."""
    (cells,) = csv.reader([line.decode()])
    if (
        len(cells) != len(columns)
        or cells[1] not in STATUSES
        or not cells[2]
        or (cells[1] == CONVERGED and not cells[3])
    ):
        raise ValueError("a row is malformed")
    return Row(
        **{name: _READERS[name](cell) for name, cell in zip(columns, cells, strict=True) if cell}
    )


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
    columns = tuple(next(lines, b"").decode().rstrip().split(","))
    if columns != ("",) and not (
        (columns[: len(_FIRST)] == _FIRST or columns[:4] == (*_FIRST[:3], "solved"))
        and set(columns) <= set(Row._fields)
    ):
        raise ValueError("its header has been changed")
    yield from (_parse(line, columns) for line in lines)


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
                    f"Another job is running in {path.parent}, or another rank of this one keeps "
                    "its results there. Wait for that job to end, or choose another --out."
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

    def take_up(self, names: Sequence[str] | None, columns: Sequence[str]) -> None:
        """Count the rows that are there, and cut off an unfinished one. They have these names."""
        size, header = 0, _line(columns).encode()
        with resumable_writes(self._path), self._reader() as file:
            for number, line in enumerate(_whole_lines(file)):
                if not (_fits(line, columns, names, number - 1) if number else line == header):
                    raise InputError(
                        f"{self._path}, line {number + 1}: this is not what the batch wrote. "
                        "If a party has added or dropped --share-names, undo that. Otherwise "
                        "delete the file from this line on, and --resume solves those again."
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


def _fits(line: bytes, columns: Sequence[str], names: Sequence[str] | None, row: int) -> bool:
    try:
        _parse(line, columns)
        return names is None or line.startswith(
            f"{text_cell(names[row])},".encode(errors="replace")
        )
    except (ValueError, TypeError, IndexError, csv.Error):
        return False
