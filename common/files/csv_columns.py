"""Which column of a user's table is which. None of the rest is left out in silence."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from common.errors import InputError
from common.wording import listed

#: With one of these words in its name, a column is a remark whatever the other words are.
_REMARKS = {"comment", "comments", "note", "notes", "remark", "description"}


@dataclass(frozen=True)
class Columns:
    """The columns of one kind of table. Spaces set several names or words apart."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    #: Other names that a column may have, where the table lacks its own.
    spellings: Mapping[str, str] = field(default_factory=dict)
    #: The words that show that an unknown column is meant to change the answer. 0 is any number.
    telling: str = ""
    #: More such words. They only describe a row that has a value in one of the given columns.
    describing: Mapping[str, Sequence[str]] = field(default_factory=dict)
    advice: str = ""  #: what the table can say, as sentences

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        """Per column, what a header may have for it, the best first."""
        return {
            column: [column_key(name) for name in (column, *self.spellings.get(column, "").split())]
            for column in (*self.required, *self.optional)
        }

    def missing(self, cells: Sequence[str], *, respelt: bool) -> list[str]:
        """The required columns that these cells lack, by their own names or by any."""
        keys, count = set(map(column_key, cells)), None if respelt else 1
        return [column for column in self.required if keys.isdisjoint(self.keys[column][:count])]


class Header:
    """A table's first row. Names match whatever their case, spaces and punctuation."""

    def __init__(self, place: str, cells: Sequence[str], columns: Columns) -> None:
        self._place, self._cells, self._columns = place, cells, columns
        keys = list(map(column_key, cells))
        self.positions: dict[str, int] = {}
        self.respelt: list[str] = []
        for column, known in columns.keys.items():
            key = next((key for key in known if key in keys), None)
            if key is None and column in columns.required:
                raise InputError(f"{place}: the header lacks {column}. Check its quotes.")
            if keys.count(key or "?") > 1:
                raise InputError(f"{place}: the header has the column {column} twice. Remove one.")
            if key is not None:
                self.positions[column] = keys.index(key)
                self.respelt += [column] * (key != known[0])
        others = [index for index in range(len(cells)) if index not in self.positions.values()]
        #: Per column that is to change the answer: the positions of those that it may describe.
        self.unread = {
            index: described for index in others if (described := self._judge(index)) is not None
        }
        names = [
            repr(cells[index][:60]) if cells[index] else f"{index + 1} (no name)"
            for index in others
        ]
        self.warnings = [
            f"{place}: {'columns' if names[1:] else 'column'} {listed(names, len(names))} "
            f"{'are' if names[1:] else 'is'} not read, and so without effect."
            for _ in names[:1]
        ]

    def _judge(self, index: int) -> list[int] | None:
        cell, columns = self._cells[index], self._columns
        absent = {column_key(name): name for name in columns.optional if name not in self.positions}
        if near := difflib.get_close_matches(column_key(cell), absent, n=1, cutoff=0.81):
            raise InputError(
                f"{self._place}: unknown column {cell!r}. Did you mean {absent[near[0]]}?"
            )
        words = _words(cell)
        if is_remark(cell):
            return None
        for telling, described in columns.describing.items():
            if words & set(telling.split()):
                return [self.positions[name] for name in described if name in self.positions]
        stem, is_name = re.subn("name|label", "", column_key(cell))
        for column in columns.optional:
            if stem in columns.keys[column]:  # bus_name beside bus, or gen beside generator
                return [self.positions[column]] if is_name and column in self.positions else []
        return [] if words & set(columns.telling.split()) and not is_name else None

    def check_unread(self, place: str, row: Sequence[str]) -> None:
        """Refuse a row that would mean something else without its unknown columns."""
        filled = {index for index, cell in enumerate(row) if cell}
        for index, described in self.unread.items():
            if index in filled and filled.isdisjoint(described):
                raise InputError(
                    f"{place}: {row[index][:60]!r} in column {self._cells[index][:60]!r} looks as "
                    f"if it should change the answer, but that column is not read. "
                    f"{self._columns.advice} If it is only a remark, put note into its name."
                )


def is_remark(name: str) -> bool:
    """Whether a column's name says that it changes nothing."""
    return bool(_words(name) & _REMARKS)


def column_key(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def _words(name: str) -> set[str]:
    """`LoadFactor2` has load and factor, `SetPoint` has setpoint too, and `17` has 0."""
    if column_key(name).isdecimal():
        return {"0"}
    words = {word.casefold() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    words.add(column_key(name).rstrip("0123456789"))
    return words | {word.removesuffix("s") for word in words}
