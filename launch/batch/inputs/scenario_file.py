"""A scenario file as tables of bounded size, however long it is."""

import hashlib
import io
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from common.arrays import Numbers
from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import Table, find_whole_header, read_tables, read_whole_tables
from common.files.text import read_pieces, read_text
from common.files.workbook import is_workbook, workbook_lines

_ROWS_AT_ONCE = 4096
_MAX_NAME_LENGTH = 1000
_CELLS_AT_ONCE = 2**18
_OTHER_FORMATS = {
    ".m": "a MATLAB program. Only --outages takes one, if it is a change table",
    ".mat": "a MAT-file, which a batch does not read",
    ".con": "a PSS/E contingency file, which is for --outages",
}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class ScenarioFile:
    """A file that names scenarios, which are in the order of `numbers`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.numbers: dict[str, int] = {}
        self._hash = hashlib.sha256()
        self._respelt: list[str] = []

    @property
    def hash(self) -> str:
        """Of the text that was read, and of how.

        A batch that was begun without some column's values must not be resumed with them.
        """
        return "+".join([self._hash.hexdigest(), *self._respelt])

    def read_as(self, *hints: str | None) -> None:
        """Have the hash depend on these too."""
        self._respelt += filter(None, hints)

    def text(self) -> str:
        """All at once."""
        self._hash.update((text := read_text(self.path)).encode(errors="surrogatepass"))
        return text

    def has_header(self, is_header: Callable[[Sequence[str]], bool], columns: Columns) -> bool:
        """Whether such a line comes before any that is a header of these columns."""
        return find_whole_header(self._lines([], None), is_header, columns) is not None

    def tables(self, columns: Columns, without_effect: Sequence[str] = ()) -> Iterator[Table]:
        """One stretch of rows after another. The hash ignores how some columns are spelt."""
        for table in self._filled(read_tables(self.path, self._hashed(), columns, _ROWS_AT_ONCE)):
            self.warnings += [each for each in table.warnings if each not in self.warnings]
            self._respelt = [each for each in table.respelt if each not in without_effect]
            yield table

    def whole_tables(self, is_header: Callable[[Sequence[str]], bool]) -> Iterator[Table]:
        """Likewise, with every column under its own name."""
        return self._filled(read_whole_tables(self.path, self._hashed(), is_header, _CELLS_AT_ONCE))

    def _filled(self, tables: Iterator[Table]) -> Iterator[Table]:
        yield from filter(len, tables)
        if not self.numbers:
            raise InputError(f"{self.path} has no row below its header. Add one.")

    def number_of(self, name: str, place: str, what: str) -> int:
        """That of a scenario's name. `what` is the word for it."""
        if name not in self.numbers and (len(name) > _MAX_NAME_LENGTH or _CONTROL.search(name)):
            raise InputError(
                f"{place}: the {what} {name[:40]!r} must be one line of at most {_MAX_NAME_LENGTH} "
                "characters. Rename it."
            )
        return self.numbers.setdefault(name, len(self.numbers))

    def numbers_of(self, table: Table, names: Sequence[str], what: str) -> Numbers:
        """Those of a name for each row."""
        for row, name in enumerate(names):
            if name not in self.numbers:
                self.number_of(name, table.place(row), what)
        return np.array([self.numbers[name] for name in names])

    def _hashed(self) -> Iterator[str]:
        return self._lines(self.warnings, self._hash.update)

    def _lines(self, warnings: list[str], see: Callable[[bytes], None] | None) -> Iterator[str]:
        if kind := _OTHER_FORMATS.get(self.path.suffix.lower()):
            raise InputError(f"{self.path}: by its name this is {kind}. Write it as a CSV table.")
        pieces = (
            workbook_lines(self.path, warnings)
            if is_workbook(self.path)
            else read_pieces(self.path)
        )
        for text in pieces:
            if see:
                see(text.encode(errors="surrogatepass"))
            yield from io.StringIO(text, newline=None)
