"""Deal out the case fields that the solver does not use, and put them back."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from agents.case import Bus, Case, Extra
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError
from launch.grids.grid import rows_by_owner
from launch.grids.numbering import dc_lines, rows_of_buses

#: A matrix or a cell array.
Rows: TypeAlias = Floats | list[list[Extra]]

#: Under this key a region's extras record, per field, the rows from 1 that it got. No case has a
#: field of this name, because MATLAB allows no space in one.
ORIGIN_ROWS = "origin rows"


def row_fields(case: Case) -> dict[str, tuple[str, Rows]]:
    """The fields that have a row for each row of a table, with that table's name.

    They are known by name and length: `bus_name` follows `bus`, and `gencost` follows `gen`, twice
    over if it prices reactive power too. One that was written as a single row becomes a column.
    """
    lengths = {"bus": len(case.bus), "gen": len(case.gen), "branch": len(case.branch)}
    if (dcline := dc_lines(case)) is not None:
        lengths["dcline"] = len(dcline)
    fields: dict[str, tuple[str, Rows]] = {}
    for field, value in case.extras.items():
        table = next((table for table in lengths if field.lower().startswith(table)), None)
        if table is None or not _row_count(value) or isinstance(value, str | dict):
            continue
        if len(value) == lengths[table] or (field, len(value)) == ("gencost", 2 * lengths[table]):
            fields[field] = table, value
        elif len(value) == 1 and _width(value) == lengths[table]:
            column = [[cell] for cell in value[0]] if isinstance(value, list) else value.T
            fields[field] = table, column
    return fields


def take_rows(value: Rows, rows: Numbers) -> Rows:
    """The given rows, from 0."""
    return [value[row] for row in rows.tolist()] if isinstance(value, list) else value[rows]


def without_generators(case: Case, removed: Flags) -> dict[str, Extra]:
    """The extras that remain when the marked generators are removed."""
    extras = dict(case.extras)
    for field, (table, value) in row_fields(case).items():
        if table == "gen":
            extras[field] = take_rows(value, np.flatnonzero(np.resize(~removed, len(value))))
    return extras


class SplitExtras:
    """Each region's share: its own rows, and for the first region all that has no rows."""

    def __init__(self, case: Case, owners: Mapping[str, Numbers], regions: int) -> None:
        """`owners` has the region of each row of the bus, gen and branch tables."""
        fields = row_fields(case)
        owners = dict(owners)
        if (dcline := dc_lines(case)) is not None:
            at = rows_of_buses(case.bus[:, Bus.ID], dcline[:, 0])
            owners["dcline"] = np.where(at < 0, 0, owners["bus"][at])
        # A field of any other name is taken to follow the first table that is as long as it is.
        # A wrong guess costs nothing, since its rows are recorded, and a right one keeps it apart.
        for field, value in case.extras.items():
            table = next((t for t in owners if len(owners[t]) == _row_count(value) > 1), None)
            if field not in fields and table and not isinstance(value, str | dict):
                fields[field] = table, value
        self._whole = {field: value for field, value in case.extras.items() if field not in fields}
        self._shares = {
            field: (value, rows_by_owner(np.resize(owners[table], len(value)), regions))
            for field, (table, value) in fields.items()
        }

    def of(self, region: int) -> dict[str, Extra]:
        """One region's extras. A field in which it has no rows is left out."""
        extras = dict(self._whole) if region == 0 else {}
        origin_rows: dict[str, Extra] = {}
        for field, (value, rows) in self._shares.items():
            if len(rows[region]):
                extras[field] = take_rows(value, rows[region])
                origin_rows[field] = (rows[region][:, np.newaxis] + 1).astype(np.float64)
        if origin_rows:
            extras[ORIGIN_ROWS] = origin_rows
        return extras


def reunite_extras(cases: Sequence[Case]) -> dict[str, Extra]:
    """The inverse of `SplitExtras`."""
    extras: dict[str, Extra] = {}
    shares: dict[str, list[tuple[Floats, Rows]]] = {}
    for case in cases:
        origin_rows = case.extras.get(ORIGIN_ROWS)
        for field, value in case.extras.items():
            rows = origin_rows.get(field) if isinstance(origin_rows, dict) else None
            if isinstance(rows, np.ndarray) and not isinstance(value, str | dict):
                shares.setdefault(field, []).append((rows.ravel(), value))
            elif field != ORIGIN_ROWS:
                extras[field] = value
    for field, parts in shares.items():
        positions = np.concatenate([rows for rows, _ in parts])
        value = stack_rows([part for _, part in parts])
        if not np.array_equal(np.sort(positions), np.arange(1, len(value) + 1)):
            raise InputError(
                f"The regions' rows of {field} do not fit together. Split the grid again."
            )
        extras[field] = take_rows(value, np.argsort(positions))
    return extras


def stack_rows(parts: Sequence[Rows]) -> Rows:
    """The rows of several matrices, or of several cell arrays, in one."""
    matrices = [part for part in parts if isinstance(part, np.ndarray)]
    if len(matrices) == len(parts):
        return stack_tables(matrices)
    return [row for part in parts for row in part]


def stack_tables(tables: Sequence[Floats]) -> Floats:
    """The rows of several tables in one. Zeros fill up the narrower ones."""
    if len({table.shape[1:] for table in tables}) == 1:
        return np.concatenate(tables)
    width = max(table.shape[1] for table in tables)
    return np.concatenate([widened(table, width) for table in tables])


def widened(table: Floats, width: int) -> Floats:
    """A copy with at least that many columns."""
    return np.pad(table, ((0, 0), (0, max(width - table.shape[1], 0))))


def _row_count(value: Extra) -> int:
    has_rows = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return len(value) if has_rows else 0


def _width(value: Rows) -> int:
    if isinstance(value, list):
        return len(value[0])
    return int(value.shape[1]) if value.ndim == 2 else 1
