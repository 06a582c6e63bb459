"""A scenario file as tables of bounded size, however long it is."""

import hashlib
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path

from common.errors import InputError
from common.files.csv_columns import Columns
from common.files.csv_reader import Table, read_tables
from common.files.text import decode_text, read_text

_PIECE_BYTES = 2**16
_ROWS_AT_ONCE = 4096
_MAX_NAME_LENGTH = 1000
_OTHER_FORMATS = {
    ".m": "a MATLAB program, such as one of MATPOWER's change tables",
    ".mat": "a MAT-file",
    ".con": "a PSS/E contingency file",
    ".xlsx": "a workbook",
    ".xls": "a workbook",
}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class ScenarioFile:
    """A CSV file whose first required column names scenarios, in the order of `numbers`."""

    def __init__(self, path: Path, columns: Columns) -> None:
        if kind := _OTHER_FORMATS.get(path.suffix.lower()):
            raise InputError(
                f"{path}: by its name this is {kind}, which a batch does not read. Write it as a "
                f"CSV table with the columns {columns.required[0]} and some of "
                f"{', '.join(columns.optional)}."
            )
        self.path, self._columns = path, columns
        self._warnings: dict[str, None] = {}
        self._hash = hashlib.sha256()
        self._respelt: list[str] = []
        self.numbers: dict[str, int] = {}

    @property
    def hash(self) -> str:
        """Of the text that was read, and of how.

        A batch that was begun without some column's values must not be resumed with them.
        """
        return "+".join([self._hash.hexdigest(), *self._respelt])

    @property
    def warnings(self) -> str:
        """`Listing.warnings`, once the file is read."""
        return json.dumps(list(self._warnings))

    def tables(self) -> Iterator[tuple[Table, list[int]]]:
        """One stretch of rows after another, with the number of each row's scenario."""
        numbers, column = self.numbers, self._columns.required[0]
        for table in read_tables(self.path, self._lines(), self._columns, _ROWS_AT_ONCE):
            self._warnings |= dict.fromkeys(table.warnings)
            self._respelt = table.respelt
            names = table.texts(column)
            for name in dict.fromkeys(names):
                if name not in numbers:
                    if len(name) > _MAX_NAME_LENGTH or _CONTROL.search(name):
                        raise InputError(
                            f"{table.place(names.index(name))}: the {column} {name[:40]!r} must be "
                            f"one line of at most {_MAX_NAME_LENGTH} characters. Rename it."
                        )
                    numbers[name] = len(numbers)
            if names:
                yield table, [numbers[name] for name in names]
        if not numbers:
            raise InputError(f"{self.path} has no row below its header. Add a {column}.")

    def _lines(self) -> Iterator[str]:
        for text in _pieces(self.path):
            self._hash.update(text.encode(errors="surrogatepass"))
            yield from io.StringIO(text, newline=None)


def _pieces(path: Path) -> Iterator[str]:
    """What `read_text` gives, in pieces that end with a line. UTF-16 and UTF-32 come whole."""
    try:
        file = path.open("rb") if path.is_file() else None
    except (OSError, ValueError):
        file = None
    if file is None:
        yield read_text(path)  # says what is wrong
        return
    with file:
        data = file.read(_PIECE_BYTES)
        if b"\0" in data:
            yield read_text(path)
            return
        while data:
            yield decode_text(data + file.readline(), str(path))
            data = file.read(_PIECE_BYTES)
