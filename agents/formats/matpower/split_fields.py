"""Deal out the case fields that the solver does not use, and put them back."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.model import Extra, GridModel
from agents.model.elements import stacked
from common.arrays import Flags, Floats, Numbers, rows_by_owner
from common.errors import InputError

#: A matrix or a cell array.
Rows: TypeAlias = Floats | list[list[Extra]]

#: Under this key a region's extras record, per field, the rows from 1 that it got. No case has a
#: field of this name, because MATLAB allows no space in one.
ORIGIN_ROWS = "origin rows"


def dc_lines(model: GridModel) -> Floats | None:
    """The table of DC lines, whose first columns are the two buses and the status."""
    dcline = model.extras.get("dcline")
    is_table = isinstance(dcline, np.ndarray) and dcline.ndim == 2 and dcline.shape[1] >= 2
    return np.asarray(dcline) if is_table else None


def dc_lines_left_out(model: GridModel) -> int:
    """How many are in service. Those that the reader has modelled no longer are."""
    table = dc_lines(model)
    return 0 if table is None else int(table[:, 2:3].all(axis=1).sum())


def with_bus_numbers(model: GridModel, numbers: Numbers) -> dict[str, Extra]:
    """The extras, once each of the model's buses has the given number."""
    if (table := dc_lines(model)) is None:
        return model.extras
    rows = model.rows_of(table[:, :2])
    ends = np.where(rows < 0, table[:, :2], numbers[rows])
    return model.extras | {"dcline": np.hstack([ends, table[:, 2:]])}


def bus_names(extras: Mapping[str, Extra], count: int) -> NDArray[np.object_]:
    """From `bus_name`, or else empty."""
    names = np.full(count, "", dtype=object)
    if found := _following(extras, {"bus": count}).get("bus_name"):
        names[:] = [row[0] if len(row) and isinstance(row[0], str) else "" for row in found[1]]
    return names


def table_lengths(model: GridModel) -> dict[str, int]:
    """The rows of each table that a field can follow."""
    lengths = {"bus": len(model.buses), "gen": len(model.generators), "branch": len(model.branches)}
    return lengths if (table := dc_lines(model)) is None else lengths | {"dcline": len(table)}


def row_fields(model: GridModel) -> dict[str, tuple[str, Rows]]:
    """The fields that have a row for each row of a table, with that table's name.

    They are known by name and length: `bus_name` follows `bus`, and `gencost` follows `gen`, twice
    over if it prices reactive power too. One that was written as a single row becomes a column.
    """
    return _following(model.extras, table_lengths(model))


def _following(extras: Mapping[str, Extra], lengths: dict[str, int]) -> dict[str, tuple[str, Rows]]:
    fields: dict[str, tuple[str, Rows]] = {}
    for field, value in extras.items():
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


def without_generators(model: GridModel, removed: Flags) -> dict[str, Extra]:
    """The extras that remain when the marked generators are removed."""
    extras = dict(model.extras)
    for field, (table, value) in row_fields(model).items():
        if table == "gen":
            extras[field] = take_rows(value, np.flatnonzero(np.resize(~removed, len(value))))
    return extras


class SplitExtras:
    """Each region's share: its own rows, and for the first region all that has no rows."""

    def __init__(
        self, model: GridModel, bus: Numbers, gen: Numbers, branch: Numbers, regions: int
    ) -> None:
        """The arrays have the region of each bus, each generator and each branch."""
        fields = row_fields(model)
        owners = {"bus": bus, "gen": gen, "branch": branch}
        if (dcline := dc_lines(model)) is not None:
            at = model.rows_of(dcline[:, 0])
            owners["dcline"] = np.where(at < 0, 0, owners["bus"][at])
        # A field of any other name is taken to follow the first table that is as long as it is.
        # A wrong guess costs nothing, since its rows are recorded, and a right one keeps it apart.
        for field, value in model.extras.items():
            table = next((t for t in owners if len(owners[t]) == _row_count(value) > 1), None)
            if field not in fields and table and not isinstance(value, str | dict):
                fields[field] = table, value
        self._whole = {field: value for field, value in model.extras.items() if field not in fields}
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


def reunite_extras(models: Sequence[GridModel]) -> dict[str, Extra]:
    """The inverse of `SplitExtras`."""
    extras: dict[str, Extra] = {}
    shares: dict[str, list[tuple[Floats, Rows]]] = {}
    for model in models:
        origin_rows = model.extras.get(ORIGIN_ROWS)
        for field, value in model.extras.items():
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
        return stacked(matrices)
    return [row for part in parts for row in part]


def _row_count(value: Extra) -> int:
    has_rows = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return len(value) if has_rows else 0


def _width(value: Rows) -> int:
    if isinstance(value, list):
        return len(value[0])
    return int(value.shape[1]) if value.ndim == 2 else 1
