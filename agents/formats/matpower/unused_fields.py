"""The fields that the solver does not use, brought into the four forms of `Extra`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.model import Extra
from common.errors import InputError
from common.limits import MAX_ARRAY_ELEMENTS, MAX_EXPRESSION_DEPTH


class _TooDeepError(Exception):
    pass


def to_extras(fields: Mapping[Any, Any], source: str) -> dict[str, Extra]:
    """Copies of `fields`, without the functions and objects, which are code and not data."""
    try:
        return _struct(fields, 0)
    except _TooDeepError:
        raise InputError(
            f"{source}: structs or cell arrays nest more than {MAX_EXPRESSION_DEPTH} deep. "
            "Flatten them, or remove them from the case."
        ) from None


def _convert(value: Any, depth: int) -> "Extra | None":
    if isinstance(value, str):
        return str(value)
    if depth > MAX_EXPRESSION_DEPTH:
        raise _TooDeepError
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, Mapping):
        return _struct(value, depth + 1)
    if isinstance(value, list | tuple):
        return _sequence(value, depth + 1)
    if hasattr(value, "toarray"):
        return _convert(_from_sparse(value), depth)
    if isinstance(value, int | float | complex | np.generic) or hasattr(value, "__array__"):
        return _array(np.asarray(value), depth)
    return None


def _struct(fields: Mapping[Any, Any], depth: int) -> dict[str, Extra]:
    converted = {str(key): _convert(value, depth) for key, value in fields.items()}
    return {key: value for key, value in converted.items() if value is not None}


def _sequence(values: list[Any] | tuple[Any, ...], depth: int) -> "Extra | None":
    """A matrix if `values` are numbers or equal rows of numbers, and otherwise a cell array."""
    if values and all(isinstance(row, list | tuple) for row in values):
        rows = list(values) if len(set(map(len, values))) == 1 else [[row] for row in values]
    else:
        rows = [[value] for value in values]
    if all(isinstance(cell, int | float | np.number) for row in rows for cell in row):
        return _array(np.array(values), depth)
    return _cells(rows, depth)


def _array(array: np.ndarray[Any, Any], depth: int) -> "Extra | None":
    if array.dtype.kind == "c" and array.imag.any():
        return _struct({"real": array.real, "imag": array.imag}, depth)
    if array.ndim == 0 and array.dtype.kind in "US":
        return _convert(array.item(), depth)
    if array.ndim < 2:
        # Lists in a case run along its buses, generators or branches, so they become columns.
        array = array.reshape(array.size, min(array.size, 1))
    elif array.ndim > 2:
        array = array.reshape(len(array), int(np.prod(array.shape[1:])), order="F")
    if array.dtype.kind in "biufc":
        return np.array(array.real, dtype=np.float64, order="C")
    if array.dtype.kind in "OUS":
        return _cells(array.tolist() if array.size else [], depth + 1)
    return None


def _cells(rows: list[Any], depth: int) -> list[list[Extra]]:
    def cell(value: Any) -> Extra:
        converted = _convert(value, depth)
        return np.zeros((0, 0)) if converted is None else converted

    return [[cell(value) for value in row] for row in rows]


def _from_sparse(matrix: Any) -> Any:
    """The dense matrix or, where that is too large, the arguments of MATLAB's `sparse`."""
    if np.prod(np.maximum(matrix.shape, 1), dtype=float) <= MAX_ARRAY_ELEMENTS:
        return matrix.toarray()
    entries = matrix.tocoo()
    rows, columns = entries.shape
    return {"i": entries.row + 1, "j": entries.col + 1, "v": entries.data, "m": rows, "n": columns}
