"""Read a CSV table by column names, however a spreadsheet or an editor saved it."""

import csv
import difflib
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, tee
from pathlib import Path

import numpy as np

from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from common.text import read_text
from launch.grids.numerals import decimal_mark_in, read_number, read_plain_numbers

_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER = 100
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_INVISIBLE = "\ufeff\u200b\x1a"  # a stray byte-order mark, a zero-width space, DOS's end of file
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_LARGEST_WHOLE = 2**53


@dataclass(frozen=True)
class Table:
    """The cells of the columns that were asked for, trimmed, with each row's line in the file."""

    source: str
    separator: str
    cells: dict[str, list[str]]  #: an optional column that the file lacks is absent
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """Where a row (from 0) stands, as the opening of a message."""
        return f"{self.source}, line {self.lines[row]}"

    def texts(self, column: str) -> list[str]:
        """A column of text, with no empty cell."""
        cells = self.cells[column]
        if "" in cells:
            raise self._empty(column, cells.index(""))
        return cells

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """A column of finite numbers. `default` stands for an empty cell or an absent column."""
        return self._read(column, default, whole=False)

    def whole_numbers(self, column: str, default: int | None = None) -> Numbers:
        """A column of whole numbers, such as bus numbers."""
        values = self._read(column, default, whole=True)
        wrong = (values != np.round(values)) | (np.abs(values) > _LARGEST_WHOLE)
        self.refuse(wrong, column, "is not a whole number of at most 15 digits.")
        return values.astype(np.int64)

    def flags(self, column: str, default: bool) -> Flags:
        """A column of 1 and 0, true and false, or yes and no."""
        values = np.full(len(self), default)
        for row, cell in enumerate(self.cells.get(column, ())):
            if cell:
                word = re.sub(r"(?<=\d)[.,]0+$", "", cell.lower())
                if word not in _FLAGS:
                    raise self._wrong(column, row, "is neither 1 nor 0.")
                values[row] = _FLAGS[word]
        return values

    def refuse(self, wrong: Flags, column: str, cause: str) -> None:
        """Raise for the first row marked wrong; `cause` continues a sentence about its cell."""
        if wrong.any():
            raise self._wrong(column, int(wrong.argmax()), cause)

    def _read(self, column: str, default: float | None, whole: bool) -> Floats:
        cells = self.cells.get(column, [""] * len(self))
        values = read_plain_numbers(cells, points=self.separator == ",")
        if values is not None:
            return values
        values = np.empty(len(self))
        for row, cell in enumerate(cells):
            if cell:
                try:
                    values[row] = read_number(cell, self._decimal_mark, self.separator, whole)
                except ValueError as cause:
                    raise self._wrong(column, row, str(cause)) from None
            elif default is None:
                raise self._empty(column, row)
            else:
                values[row] = default
        return values

    @cached_property
    def _decimal_mark(self) -> str | None:
        return decimal_mark_in(chain.from_iterable(self.cells.values()))

    def _wrong(self, column: str, row: int, cause: str) -> InputError:
        cell = self.cells[column][row]
        shown = cell if len(cell) <= 60 else cell[:60] + "..."
        return InputError(f"{self.place(row)}: {shown!r} in column {column} {cause}")

    def _empty(self, column: str, row: int) -> InputError:
        return InputError(f"{self.place(row)}: column {column} is empty. Fill it in.")


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read the named columns. The header is the first line that has all the required ones.

    Names match whatever their case, spaces and punctuation. Other columns are ignored, unless one
    looks like a misspelt optional column, whose values would otherwise be dropped in silence.
    """
    return next(read_tables(path, io.StringIO(read_text(path), newline=None), required, optional))


def read_tables(
    path: Path,
    lines: Iterator[str],
    required: Sequence[str],
    optional: Sequence[str],
    size: int | None = None,
) -> Iterator[Table]:
    """What `read_table` makes of a file with these lines, in tables of at most `size` rows."""
    head = list(islice(lines, _LINES_ABOVE_HEADER))
    start, separator = _find_header(path, head, required)
    rows = _rows(path, chain(head[start:], lines), start, separator)
    _, header = next(rows)
    position = _find_columns(f"{path}, line {start + 1}", header, required, optional)
    table = Table(str(path), separator, {column: [] for column in position}, [])
    for line, row in rows:
        is_comment = len(row) < len(header) and row[0].startswith("#")
        if is_comment or row == header:
            continue
        if len(row) > len(header):
            raise InputError(
                f"{path}, line {line}: the row has {len(row)} cells and the header {len(header)}. "
                f"Remove the extra cells, or put quotes around a cell that holds {separator!r}."
            )
        table.lines.append(line)
        for column, index in position.items():
            table.cells[column].append(row[index] if index < len(row) else "")
        if len(table.lines) == size:
            yield table
            table = Table(str(path), separator, {column: [] for column in position}, [])
    yield table


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _rows(
    path: Path, lines: Iterator[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, after its line number and without its trailing empty cells."""
    lines, again = tee(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            last_line = start + reader.line_num
            # An unclosed quote in a column that nobody reads would swallow the rows below it.
            if last_line == line:
                next(again)
            elif "".join(islice(again, last_line + 1 - line)).count('"') % 2:
                raise InputError(f"{path}, line {line}: a quote is never closed. Close it.")
            row = [cell.strip().strip(_INVISIBLE) for cell in cells]
            while row and not row[-1]:
                row.pop()
            if row:
                yield line, row
            line = last_line + 1
    except csv.Error as cause:
        raise InputError(f"{path}, line {line}: {cause}. Check the row's quotes.") from None


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str]:
    """The header's line, from 0, and the separator."""
    declared = _DECLARED_SEPARATOR.match(lines[0].rstrip("\n")) if lines else None
    separators = (declared[1].replace('"', "") if declared else "") + _SEPARATORS
    nearest_line, fewest_missing = 0, list(required)
    # A title such as "bus, region and owner" must not pass for a header split at its spaces.
    for group in (separators[:-1], separators[-1]):
        for start, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
            for separator in group:
                keys = {_key(cell) for cell in line.split(separator)}
                missing = [column for column in required if _key(column) not in keys]
                if not missing:
                    return start, separator
                if len(missing) < len(fewest_missing):
                    nearest_line, fewest_missing = start, missing
    needed = f"The table needs a header with the columns {', '.join(required)}."
    if len(fewest_missing) == len(required):
        cause = "has no header" if any(line.strip() for line in lines) else "is empty"
        raise InputError(f"{path} {cause}. {needed}")
    raise InputError(
        f"{path}, line {nearest_line + 1}: the header lacks {', '.join(fewest_missing)}. {needed}"
    )


def _find_columns(
    place: str, header: list[str], required: Sequence[str], optional: Sequence[str]
) -> dict[str, int]:
    wanted = {_key(column): column for column in (*required, *optional)}
    position: dict[str, int] = {}
    for index, cell in enumerate(header):
        if column := wanted.get(_key(cell)):
            if column in position:
                raise InputError(f"{place}: the header has the column {column} twice. Remove one.")
            position[column] = index
    for column in required:
        if column not in position:
            raise InputError(f"{place}: the header lacks {column}. Check its quotes.")
    absent = [key for key, column in wanted.items() if column not in position]
    for cell in header:
        near = difflib.get_close_matches(_key(cell), absent, n=1, cutoff=0.81)
        if near and _key(cell) not in wanted:
            raise InputError(f"{place}: unknown column {cell!r}. Did you mean {wanted[near[0]]}?")
    return position
