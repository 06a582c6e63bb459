"""The records of one kind, column by column, under RAWX's names for kinds and fields."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from agents.model.elements import Texts
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from common.limits import MAX_BUS_NUMBER

#: What messages call each kind.
TITLES = {
    "caseid": "first",
    "general": "GENERAL",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "ntermdcconv": "multi-terminal converter",
    "msline": "multi-section line",
    "zone": "zone",
    "iatrans": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "sub": "substation",
    "subnode": "substation node",
    "subswd": "substation switch",
    "subterm": "substation terminal",
}


class Records(ABC):
    """A field that is empty, or that the revision lacks, has its default."""

    def __init__(self, source: str, kind: str, count: int, lines: Numbers | None = None) -> None:
        self.source, self.kind, self._count = source, kind, count
        self.lines = lines  #: where each begins, in a file that has lines
        self.unknown_fields: list[str] = []  #: in a file that names its fields

    def __len__(self) -> int:
        return self._count

    @abstractmethod
    def _values(self, field: str) -> Floats:
        """NaN where a field is empty, and infinite where it is no number."""

    @abstractmethod
    def _texts(self, field: str) -> list[str]:
        """Without quotes and padding."""

    @abstractmethod
    def place(self, row: int, field: str = "") -> str:
        """The opening of a message."""

    def refuse(self, wrong: Flags, field: str, cause: str) -> None:
        """Raise for the first record whose field is wrong."""
        if wrong.any():
            row, count = int(wrong.argmax()), int(wrong.sum())
            text = self._texts(field)[row][:40]
            raise InputError(
                f"{self.place(row, field)}: {field.upper()} of the {TITLES[self.kind]} record is "
                f"{repr(text) if text else 'missing'}. {cause}"
                + f" {count:,} records have this fault."
                * (count > 1)
            )

    def numbers(self, field: str, default: float | Floats | None = 0.0) -> Floats:
        """Without a default, each record must have the field."""
        values = self._values(field)
        self.refuse(np.isinf(values), field, "That is not a number. Correct it.")
        if default is None:
            self.refuse(np.isnan(values), field, "It has no default. Give it a value.")
            return values
        return np.where(np.isnan(values), default, values)

    def whole(self, field: str, default: int | None = 0) -> Numbers:
        """Such as bus numbers."""
        values = self.numbers(field, default)
        wrong = (values != np.floor(values)) | (np.abs(values) > MAX_BUS_NUMBER)
        self.refuse(wrong, field, "It must be a whole number. Is a field before it missing?")
        return values.astype(np.int64)

    def bus(self, field: str, default: int | None = None) -> Numbers:
        """A sign only marks the metered end, or the side that is controlled."""
        return np.abs(self.whole(field, default))

    def code(self, field: str, default: int, allowed: Sequence[int]) -> Numbers:
        """One of a few values."""
        values = self.whole(field, default)
        advice = f"It must be one of {', '.join(map(str, allowed))}."
        self.refuse(~np.isin(values, allowed), field, advice)
        return values

    def in_service(self) -> Flags:
        """By the field STAT."""
        on: Flags = self.code("stat", 1, (0, 1)) == 1
        return on

    def texts(self, field: str, default: str = "") -> Texts:
        """Such as names and circuits."""
        return np.array([text or default for text in self._texts(field)], dtype=object)

    def cited(self, name: object, row: int) -> str:
        """A thing in a list of remarks."""
        return f"{name}" if self.lines is None else f"{name} (line {self.lines[row]})"


#: A file: the records of every kind in `TITLES`.
Sections: TypeAlias = Mapping[str, Records]


def ids(*parts: Numbers | Texts) -> Texts:
    """As in `151-152-1`, from buses and a circuit."""
    columns = (list(map(str, part.tolist())) for part in parts)
    return np.array(list(map("-".join, zip(*columns, strict=True))), dtype=object)
