"""A model as datasets, column by column: what MATPOWER's tables cannot hold.

An optional column may be absent, and a complex number is its two parts.
"""

from dataclasses import MISSING, fields, replace
from typing import Any, TypeVar

import numpy as np

from agents.model import Branches, Buses, Generators, GridModel, Loads, Remarks, Shunts
from agents.model.columns import shape_of, type_of
from agents.model.elements import Elements
from common.files.named_arrays import NamedArrays, in_group, pack_text

Table = TypeVar("Table", bound=Elements)

_TABLES: dict[str, type[Elements]] = {
    "buses": Buses,
    "loads": Loads,
    "shunts": Shunts,
    "generators": Generators,
    "branches": Branches,
    "remarks": Remarks,
}
_SWITCHES = ("has_own_names", "may_choose_reference", "has_voltages")


def table_to_arrays(table: Elements) -> dict[str, Any]:
    """Text is UTF-8, a truth value 0 or 1, and a complex number its two parts."""
    arrays = {}
    for name, values in vars(table).items():
        if values is None:
            continue
        if values.dtype == object:
            arrays[name] = pack_text(list(map(str, values.tolist())))
        elif values.dtype == complex:
            arrays[name] = np.stack([values.real, values.imag], axis=-1)
        else:
            arrays[name] = values.astype(np.uint8) if values.dtype == bool else values
    return arrays


def table_from_arrays(kind: type[Table], arrays: NamedArrays, count: int | None = None) -> Table:
    """The inverse, with each column's shape and type checked."""
    columns: dict[str, Any] = {}
    for column in fields(kind):
        name, element = column.name, type_of(column.name)
        if name not in arrays and column.default is not MISSING:
            continue
        shape = (count, None) if name == "rest" else (count, *shape_of(kind, name))
        if name == "source_id" and name in arrays and arrays.arrays[name].dtype.kind != "S":
            element = np.int64  # of a MATPOWER case
        if element is object:
            columns[name] = np.array(arrays.texts(name, count), dtype=object)
        elif element is complex:
            columns[name] = arrays.floats(name, *shape, 2).view(complex)[..., 0]
        else:
            take = {float: arrays.floats, bool: arrays.flags}.get(element, arrays.numbers)
            columns[name] = take(name, *shape).astype(element, copy=False)
        count = len(columns[name])
    return kind(**columns)


def model_to_arrays(model: GridModel) -> dict[str, Any]:
    """But for its source and its extras."""
    arrays: dict[str, Any] = {name: np.uint8(getattr(model, name)) for name in _SWITCHES}
    for name in _TABLES:
        arrays |= in_group(name, table_to_arrays(getattr(model, name)))
    return arrays | {"base_mva": float(model.base_mva)}


def model_from_arrays(arrays: NamedArrays, source: str, extras: dict[str, Any]) -> GridModel:
    """The inverse. What its tables say of each other is yet to be checked."""
    parts: dict[str, Any] = {
        name: table_from_arrays(kind, arrays.group(name)) for name, kind in _TABLES.items()
    }
    parts |= {name: bool(arrays.flags(name)) for name in _SWITCHES}
    buses = parts["buses"]
    if buses.source_id.dtype == object:  # an id that is the bus's number was a number
        pairs = zip(buses.source_id.tolist(), buses.number.tolist(), strict=True)
        ids = np.array([number if text == str(number) else text for text, number in pairs], object)
        parts["buses"] = replace(buses, source_id=ids)
    return GridModel(source, float(arrays.floats("base_mva")), extras=extras, **parts)
