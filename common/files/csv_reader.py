"""Read a CSV table or a workbook by column names, however a spreadsheet or an editor saved it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, product, tee
from pathlib import Path

import numpy as np

from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from common.files.csv_columns import Columns, Header
from common.files.numerals import decimal_mark_in, read_number, read_plain_numbers
from common.files.text import read_text
from common.files.workbook import is_workbook, workbook_lines

_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER = 100
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_NAME_AND_NUMBERS = re.compile(r"[^,;\t|]*[,;\t|][-+.\d,;\t| ]*")
_NUMERAL = re.compile(r"[-+\u2212=\"']*\d[\d\s.,'\u2019]*([eE][-+]?\d{1,2})?\"?")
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
    warnings: list[str]  #: on the columns that were left out
    respelt: list[str]  #: the columns that the file has under another name
    header_line: int = 1

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """Where a row (from 0) stands, as the opening of a message."""
        return f"{self.source}, line {self.lines[row]}"

    @property
    def header_place(self) -> str:
        """As `place`."""
        return f"{self.source}, line {self.header_line}"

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

    def keys(self, column: str) -> list[int | str | None]:
        """A column that names things, by whole numbers or by text. None is an empty cell."""
        cells = self.cells.get(column, [""] * len(self))
        numerals = [cell if _NUMERAL.fullmatch(cell) else "" for cell in cells]
        numbers = (
            replace(self, cells=self.cells | {column: numerals}).whole_numbers(column, 0).tolist()
        )
        return [
            number if numeral else cell or None
            for cell, numeral, number in zip(cells, numerals, numbers, strict=True)
        ]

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


def read_table(path: Path, columns: Columns) -> Table:
    """Read some columns. The header is the first line that has all the required ones."""
    warnings: list[str] = []
    is_sheet = is_workbook(path)
    lines = (
        workbook_lines(path, warnings) if is_sheet else io.StringIO(read_text(path), newline=None)
    )
    table = next(read_tables(path, lines, columns))
    return replace(table, warnings=warnings + table.warnings)


def read_tables(
    path: Path, lines: Iterator[str], columns: Columns, size: int | None = None
) -> Iterator[Table]:
    """What `read_table` makes of a file with these lines, in tables of at most `size` rows."""
    head = list(islice(lines, _LINES_ABOVE_HEADER))
    start, separator = _find_header(path, head, columns)
    rows = _rows(path, chain(head[start:], lines), start, separator)
    _, header = next(rows)
    found = Header(f"{path}, line {start + 1}", header, columns)

    yield from _tables(path, separator, (start + 1, header), rows, found.positions, size, found)


def read_whole_tables(
    path: Path, lines: Iterator[str], is_header: Callable[[Sequence[str]], bool], cells: int
) -> Iterator[Table]:
    """Every column under its own name, in tables of about so many cells. It must have a header."""
    head = list(islice(lines, _LINES_ABOVE_HEADER))
    start, separator = find_whole_header(iter(head), is_header) or (0, ",")
    rows = _rows(path, chain(head[start:], lines), start, separator)
    _, header = next(rows)
    if twice := [name for name, count in Counter(header).items() if count > 1 and name]:
        raise InputError(
            f"{path}, line {start + 1}: the header has the column {twice[0]} twice. Remove one."
        )
    positions = {name: header.index(name) for name in header}
    size = max(cells // len(header), 1)
    return _tables(path, separator, (start + 1, header), rows, positions, size, None)


def find_whole_header(
    lines: Iterator[str], is_header: Callable[[Sequence[str]], bool], other: Columns | None = None
) -> tuple[int, str] | None:
    """Its line, from 0, and the separator. None if a header of the other columns comes first."""
    for start, line in enumerate(islice(lines, _LINES_ABOVE_HEADER)):
        separator = max(_SEPARATORS[:-1], key=line.count)
        cells = line.rstrip("\n").split(separator)
        if len(cells) > 1 and not line.startswith("#") and is_header(cells):
            return start, separator
        if other and len(cells) > 1 and not other.missing(cells, respelt=True):
            break
    return None


def _tables(
    path: Path,
    separator: str,
    first: tuple[int, list[str]],
    rows: Iterator[tuple[int, list[str]]],
    positions: dict[str, int],
    size: int | None,
    found: Header | None,
) -> Iterator[Table]:
    def empty_table() -> Table:
        cells: dict[str, list[str]] = {column: [] for column in positions}
        notes = (found.warnings, found.respelt) if found else ([], [])
        return Table(str(path), separator, cells, [], *notes, first[0])

    table, header = empty_table(), first[1]
    for line, row in rows:
        is_comment = len(row) < len(header) and row[0].startswith("#")
        if is_comment or row == header:
            continue
        if len(row) > len(header):
            raise InputError(
                f"{path}, line {line}: the row has {len(row)} cells and the header {len(header)}. "
                f"Remove the extra cells, or put quotes around a cell that holds {separator!r}."
            )
        if found and found.unread:
            found.check_unread(f"{path}, line {line}", row)
        table.lines.append(line)
        for column, index in positions.items():
            table.cells[column].append(row[index] if index < len(row) else "")
        if len(table.lines) == size:
            yield table
            table = empty_table()
    yield table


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


def _find_header(path: Path, lines: list[str], columns: Columns) -> tuple[int, str]:
    """The header's line, from 0, and the separator."""
    declared = _DECLARED_SEPARATOR.match(lines[0].rstrip("\n")) if lines else None
    separators = (declared[1].replace('"', "") if declared else "") + _SEPARATORS
    nearest_line, fewest_missing = 0, list(columns.required)
    # A title such as "bus, region and owner" must not pass for a header split at its spaces, nor
    # one such as "Time, 12:00" for a header in other words.
    for respelt, group in product((False, True), (separators[:-1], separators[-1])):
        for start, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
            for separator in group:
                missing = columns.missing(line.split(separator), respelt=respelt)
                if not missing and (separator in line or not respelt):
                    return start, separator
                if 0 < len(missing) < len(fewest_missing):
                    nearest_line, fewest_missing = start, missing
    some = f" and some of {', '.join(columns.optional)}" * (len(columns.required) == 1)
    needed = f"The table needs a header with the columns {', '.join(columns.required)}{some}."
    if len(fewest_missing) < len(columns.required):
        raise InputError(
            f"{path}, line {nearest_line + 1}: the header lacks {', '.join(fewest_missing)}. "
            f"{needed}"
        )
    number, first = next((each for each in enumerate(lines, 1) if each[1].strip()), (0, ""))
    if not first or _NAME_AND_NUMBERS.fullmatch(first.strip()):
        cause = f"has no header with the column {columns.required[0]}" if first else "is empty"
        raise InputError(f"{path} {cause}. {needed}")
    raise InputError(
        f"{path}, line {number}: {first.strip()[:80]!r} has no column {columns.required[0]}, nor "
        f"has a line below it. {needed} {columns.advice}".rstrip()
    )
