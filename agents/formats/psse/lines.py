"""A RAW file as lines of fields, and records that are made of such lines."""

import re
from collections.abc import Sequence

import numpy as np

from agents.formats.psse.records import TITLES, Records
from agents.kernels.fields import field_numbers, field_texts, split_fields
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError

#: What word processors and spreadsheets make of blanks, minus signs and quotes.
_PLAIN = str.maketrans("\u00a0\u202f\u2212\u2018\u2019\u201c\u201d", "  -''\"\"")
_SEMICOLONS = re.compile(r"(?:\s*@!.*\n)*+[^/\n]*;")
#: A tool writes all records of these kinds alike. One that has a field more or fewer than so many
#: others is held against a sample of them.
_ALIKE, _FEW, _SAMPLE = ("bus", "load", "fixshunt", "generator", "acline"), 10, 200


class Lines:
    """Lines count from 0 here. −1 stands for one that a record does not have."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        if not text.isascii():
            text = text.translate(_PLAIN)
        self._data = (text.removesuffix("\n") + "\n").encode(errors="replace")
        comma = ord(";" if _SEMICOLONS.match(text, 0, 2000) else ",")
        ranges, first, self.open_quotes = split_fields(self._data, comma)
        self._ranges, self._first = ranges if len(ranges) else np.zeros((1, 2), np.int64), first
        self.lengths: Numbers = np.append(np.diff(first), 0)  #: in fields

    def __len__(self) -> int:
        return len(self.lengths) - 1

    def _at(self, lines: Numbers, position: int) -> Numbers:
        ranges: Numbers = self._ranges.take(self._first[lines] + position, axis=0, mode="clip")
        ranges[self.lengths[lines] <= position] = 0
        return ranges

    def values(self, lines: Numbers, position: int) -> Floats:
        """As `field_numbers` gives them."""
        return field_numbers(self._data, self._at(lines, position))

    def texts(self, lines: Numbers, position: int) -> list[str]:
        """One field of each line."""
        return field_texts(self._data, self._at(lines, position))

    def is_bare(self, lines: Numbers, characters: bytes) -> Flags:
        """Whether the first field of each line is one of these characters, without quotes."""
        start, stop = self._at(lines, 0).T
        opening = np.frombuffer(self._data, np.uint8)[start]
        found: Flags = (stop - start == 1) & np.isin(opening, list(characters))
        return found

    def fields(self, line: int) -> tuple[list[str], Floats]:
        """All of one line, as texts and as values."""
        ranges = self._ranges[self._first[line] : self._first[line + 1]]
        return field_texts(self._data, ranges), field_numbers(self._data, ranges)

    def head(self, count: int) -> list[str]:
        """The first lines, as they stand."""
        return self._data[:100_000].decode(errors="replace").split("\n")[:count]

    def comment(self, line: int) -> str:
        """What follows the last field of a line that has one."""
        stop = self._ranges[self._first[line + 1] - 1, 1]
        return self._data[stop : self._data.index(b"\n", stop)].decode(errors="replace")

    def error(self, line: int, text: str) -> InputError:
        """For a fault on this line."""
        return InputError(f"{self.source}, line {line + 1}: {text}")


class LineRecords(Records):
    """`rows` has each record's lines, and `layout` the fields on each of those."""

    def __init__(
        self, file: Lines, kind: str, rows: Numbers, layout: Sequence[Sequence[str]]
    ) -> None:
        super().__init__(file.source, kind, len(rows), rows[:, 0] + 1)
        self._file, self._rows = file, rows
        self._places = {
            name: (line, position)
            for line, names in enumerate(layout)
            for position, name in enumerate(names)
        }
        for lines, names in zip(rows.T, layout, strict=True):
            self._refuse_shifted(lines[lines >= 0], len(names))

    def _refuse_shifted(self, lines: Numbers, most: int) -> None:
        """A stray comma moves all later fields. Some tools add fields, but then to every record."""
        file, title = self._file, TITLES[self.kind]
        if file.open_quotes and (found := np.isin(lines, file.open_quotes)).any():
            raise file.error(lines[found][0], f"a quote in the {title} record is not closed.")
        lengths = file.lengths[lines]
        if not (most and len(lines) > 2):
            return
        usual = int(np.bincount(lengths).argmax())
        is_rare = (lengths > usual).sum() * 10 <= max(len(lines), 10)
        wrong = (lengths > max(usual, most)) & is_rare
        odd = (np.abs(lengths - usual) == 1).nonzero()[0]
        if self.kind in _ALIKE and 0 < len(odd) * _FEW <= (lengths == usual).sum():
            wrong[odd] |= self._is_out_of_step(lines[odd], lines[lengths == usual][:_SAMPLE], usual)
        if wrong.any():
            raise file.error(
                lines[wrong][0],
                f"the {title} record has {lengths[wrong][0]} fields, and the others have {usual}. "
                "Look for a comma that is missing, or a stray one such as a decimal comma.",
            )

    def _is_out_of_step(self, lines: Numbers, others: Numbers, fields: int) -> Flags:
        """Which have a decimal point where no other has, or a whole number where all have one."""

        def points(of: Numbers) -> Flags:
            texts = [self._file.texts(of, position) for position in range(fields - 1)]
            return (
                np.array([["." in text for text in column] for column in texts])
                .reshape(-1, len(of))
                .T
            )

        own, usual = points(lines), points(others)
        is_settled = (usual == usual[0]).all(axis=0)
        found: Flags = ((own != usual[0]) & is_settled).any(axis=1)
        return found

    def _values(self, field: str) -> Floats:
        if field not in self._places:
            return np.full(len(self), np.nan)
        line, position = self._places[field]
        return self._file.values(self._rows[:, line], position)

    def _texts(self, field: str) -> list[str]:
        if field not in self._places:
            return [""] * len(self)
        line, position = self._places[field]
        return self._file.texts(self._rows[:, line], position)

    def place(self, row: int, field: str = "") -> str:
        """See `Records`."""
        line = self._rows[row, self._places.get(field, (0, 0))[0]]
        return f"{self.source}, line {max(line, self._rows[row, 0]) + 1}"
