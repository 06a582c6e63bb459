"""The fields of a case that tieflow adds to MATPOWER's. See docs/balancing.md.

Each has a row for each row of a table. In the model they are columns, and no longer extras.
"""

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.formats.matpower.case import Bus, Case, TableName
from agents.model import NO_BUS, Extra, GridModel
from common.arrays import Floats
from common.errors import InputError
from common.limits import MAX_BUS_NUMBER

REGULATION, CONVERTERS, LOAD_PARTS = "gen_regulation", "gen_dc", "bus_zip"


class _Shape(NamedTuple):
    table: TableName
    widths: tuple[int, ...]
    meaning: str


_SHAPES = {
    REGULATION: _Shape("gen", (1, 2), "the regulated bus, and perhaps a reactive key"),
    CONVERTERS: _Shape("gen", (1,), "a DC link's export in MW, or NaN"),
    LOAD_PARTS: _Shape(
        "bus", (4,), "the fractions of Pd that are constant current and admittance, and those of Qd"
    ),
}


def other_fields(extras: Mapping[str, Extra]) -> dict[str, Extra]:
    """The extras that remain."""
    return {name: value for name, value in extras.items() if name not in _SHAPES}


def refuse_misspelt(case: Case) -> None:
    """Raise InputError for a field that is nearly one of these, and would be passed over."""
    meant = {name.replace("_", ""): name for name in _SHAPES}
    for name in other_fields(case.extras):
        if near := difflib.get_close_matches(name.lower().replace("_", ""), meant, 1, 0.9):
            raise InputError(
                f"{case.source}: the field {name} would be ignored. Did you mean "
                f"{meant[near[0]]}? If not, give it another name."
            )


def own_tables(case: Case) -> list[Floats]:
    """Those that the case has."""
    return [table for name in _SHAPES if (table := field_of(case, name)) is not None]


def field_of(case: Case, name: str) -> Floats | None:
    """A checked table, if the case has this field."""
    if (value := case.extras.get(name)) is None:
        return None
    table, widths, meaning = _SHAPES[name]
    rows = len(getattr(case, table))
    if isinstance(value, np.ndarray) and value.ndim == 2:
        if not value.size:
            return None
        if len(value) != rows and value.shape[1] == rows and len(value) == 1 == widths[0]:
            value = value.T
        if len(value) == rows and value.shape[1] in widths:
            _refuse(case, name, np.isinf(value), "is not finite")
            return value
    raise InputError(
        f"{case.source}: {name} must be a matrix with a row for each of the {rows:,} rows of "
        f"{table}: {meaning}."
    )


def _refuse(case: Case, name: str, wrong: Any, cause: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{case.source}, {name} row {row + 1}: the value in column {column + 1} {cause}. "
            f"A row has {_SHAPES[name].meaning}."
        )


def generator_columns(case: Case) -> dict[str, Any]:
    """The optional columns of `Generators`. A regulated bus of 0 is none, unless there is one."""
    columns: dict[str, Any] = {}
    if (table := field_of(case, CONVERTERS)) is not None:
        columns["dc_export_mw"] = table[:, 0].copy()
    if (table := field_of(case, REGULATION)) is not None:
        bus = table[:, :1]
        wrong = (bus < 0) | (bus > MAX_BUS_NUMBER) | (bus % 1 > 0)
        _refuse(case, REGULATION, wrong, "is no bus number")
        none = np.isnan(bus) | ((bus == 0) & case.bus[:, Bus.ID].all())
        columns["regulated_bus"] = np.where(none, NO_BUS, bus)[:, 0].astype(np.int64)
        keys = table[:, 1] if table.shape[1] > 1 else np.zeros(len(table))
        columns["q_key"] = np.where(keys == 0, np.nan, keys)
    return columns


def load_parts(case: Case) -> Floats | None:
    """`Loads.voltage_parts`, per bus."""
    if (table := field_of(case, LOAD_PARTS)) is None:
        return None
    _refuse(case, LOAD_PARTS, np.isnan(table), "is not a number")
    # Fitted load models have fractions outside 0 to 1, but none has one so large.
    _refuse(case, LOAD_PARTS, np.abs(table) >= 10, "looks like a percentage")
    return table.reshape(-1, 2, 2)


def own_fields(model: GridModel) -> dict[str, Extra]:
    """The inverse of the two functions above."""
    units, fields = model.generators, dict[str, Extra]()
    if units.dc_export_mw is not None:
        fields[CONVERTERS] = units.dc_export_mw[:, None]
    if units.regulated_bus is not None:
        bus = np.where(units.regulated_bus == NO_BUS, np.nan, units.regulated_bus)
        fields[REGULATION] = np.column_stack([bus, units.column("q_key")])
    if (parts := model.load_parts()) is not None:
        fields[LOAD_PARTS] = parts.reshape(-1, 4)
    return fields
