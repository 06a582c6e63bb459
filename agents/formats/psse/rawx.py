"""RAWX: the same records as JSON, a table of `fields` and `data` for each kind."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.formats.psse import layout
from agents.formats.psse.records import TITLES, Records, Sections
from common.arrays import Floats, Numbers
from common.errors import InputError

#: Tables that change no power flow.
_WITHOUT_EFFECT = {
    "gauss",
    "newton",
    "adjust",
    "tysl",
    "solver",
    "rating",
    "ntermdcbus",
    "ntermdclink",
}
#: Those whose fields are all in `layout`, so that a misspelt one shows.
_CHECKED = ("bus", "load", "fixshunt", "generator", "acline", "transformer")
_OTHER_NAMES = {"loadtype", "bp", "droopname"}


class ListedRecords(Records):
    """Each record is a list of values, in the order of `fields`."""

    def __init__(
        self,
        source: str,
        kind: str,
        fields: Sequence[str],
        rows: Sequence[Sequence[Any]],
        lines: Numbers | None = None,
    ) -> None:
        super().__init__(source, kind, len(rows), lines)
        self._positions, self._rows = {name: at for at, name in enumerate(fields)}, rows

    def _cells(self, field: str) -> list[Any]:
        at = self._positions.get(field, math.inf)
        return [row[int(at)] if at < len(row) else None for row in self._rows]

    def _values(self, field: str) -> Floats:
        return np.array(list(map(_number, self._cells(field))), dtype=float)

    def _texts(self, field: str) -> list[str]:
        return ["" if cell is None else str(cell).strip() for cell in self._cells(field)]

    def place(self, row: int, field: str = "") -> str:
        """See `Records`."""
        where = f"{self.kind} row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {where}"


def _number(cell: Any) -> float:
    if cell is None or cell == "":
        return math.nan
    try:
        value = float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.inf
    return math.inf if math.isnan(value) else value


def read_rawx(text: str, source: str) -> Sections:
    """The records of a RAWX file."""
    try:
        network = json.loads(text, strict=False).get("network")
    except json.JSONDecodeError as error:
        cause = "the file ends too early" if error.pos >= len(text.rstrip()) else error.msg.lower()
        raise InputError(
            f"{source}, line {error.lineno}: this is not valid JSON ({cause}). Correct it, or copy "
            "the file again."
        ) from None
    except (RecursionError, ValueError):
        network = None
    if not isinstance(network, dict):
        raise InputError(f"{source} has no 'network', so it is not a RAWX file.")
    tables = {
        name.lower(): _records(source, name.lower(), table) for name, table in network.items()
    }
    for name, records in tables.items():
        if len(records) and name not in TITLES and name not in _WITHOUT_EFFECT:
            raise InputError(
                f"{source} has records in the table {name[:40]!r}, which tieflow does not know. "
                "Save the case as revision 35, or empty the table if it changes no power flow."
            )
    return {kind: tables.get(kind) or ListedRecords(source, kind, (), ()) for kind in TITLES}


def _records(source: str, kind: str, table: Any) -> Records:
    fields, rows = (
        table.get(key) if isinstance(table, Mapping) else None for key in ("fields", "data")
    )
    if not (isinstance(fields, list) and isinstance(rows, list)):
        raise InputError(f"{source}: the table {kind[:40]!r} needs the lists 'fields' and 'data'.")
    if rows and not isinstance(rows[0], list):  # a table that can have only one row
        rows = [rows]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(fields):
            raise InputError(
                f"{source}, {kind[:40]} row {number}: it must be a list of up to {len(fields)} "
                "values, one for each field. Look for a stray comma."
            )
    records = ListedRecords(source, kind, names := [str(name).lower() for name in fields], rows)
    if kind in _CHECKED and rows:
        known = {_stem(name) for line in layout.fields(kind, 35) for name in line} | _OTHER_NAMES
        records.unknown_fields = [repr(name[:40]) for name in names if _stem(name) not in known]
    return records


def _stem(name: str) -> str:
    return name.rstrip("0123456789")
