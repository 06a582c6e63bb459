"""A scenario file as tables of bounded size, however long it is."""

import hashlib
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from common.errors import InputError
from common.text import decode_text, read_text
from launch.grids.csv_reader import Table, read_tables

_PIECE_BYTES = 2**16
_ROWS_AT_ONCE = 4096
_MAX_NAME_LENGTH = 1000
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class ScenarioFile:
    """A CSV file whose first required column names scenarios, in the order of `numbers`."""

    def __init__(self, path: Path, name_column: str, optional: Sequence[str]) -> None:
        self.path, self._name_column, self._optional = path, name_column, optional
        self._hash = hashlib.sha256()
        self.numbers: dict[str, int] = {}

    @property
    def hash(self) -> str:
        """Of the text that was read."""
        return self._hash.hexdigest()

    def tables(self) -> Iterator[tuple[Table, list[int]]]:
        """One stretch of rows after another, with the number of each row's scenario."""
        numbers, column = self.numbers, self._name_column
        for table in read_tables(self.path, self._lines(), [column], self._optional, _ROWS_AT_ONCE):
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
