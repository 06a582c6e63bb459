"""Functions that sum up or sort along rows or columns."""

from collections.abc import Callable

import numpy as np

from agents.formats.matpower.matlab.library.call import Call, Functions, Outputs
from agents.formats.matpower.matlab.library.queries import SORTING_COST
from agents.formats.matpower.matlab.operators import pair_up
from agents.formats.matpower.matlab.values import (
    Array,
    Value,
    as_numbers,
    as_reals,
    as_text,
    is_cell,
    lines_of,
    shape_of,
    with_lines,
)

_REDUCTIONS: dict[str, Callable[[Array, int], Array]] = {
    "all": lambda x, axis: (x != 0).all(axis, keepdims=True),
    "any": lambda x, axis: ((x != 0) & ~np.isnan(x)).any(axis, keepdims=True),
    "mean": lambda x, axis: x.sum(axis, keepdims=True) / x.shape[axis],
    "prod": lambda x, axis: x.prod(axis, keepdims=True),
    "sum": lambda x, axis: x.sum(axis, keepdims=True),
}


def _reduce(call: Call, value: Value, dimension: "Value | None" = None) -> Array:
    array = as_numbers(value)
    if array.shape == (0, 0) and dimension is None:
        array = array.reshape(0, 1)
    return _REDUCTIONS[call.name](array, call.axis(array, dimension))


def _cumulative_sum(call: Call, value: Value, dimension: "Value | None" = None) -> Array:
    array = as_numbers(value)
    return array.cumsum(call.axis(array, dimension))


def _extreme(
    call: Call, value: Value, other: "Value | None" = None, dimension: "Value | None" = None
) -> Outputs:
    """`min` or `max`, which pass over NaN."""
    pick = np.fmax if call.name == "max" else np.fmin
    if other is not None and dimension is None:
        return pair_up((as_reals, pick), value, other, call.budget)
    if other is not None and shape_of(other) != (0, 0):
        raise call.unsupported()
    array = as_reals(value)
    axis = call.axis(array, dimension)
    if array.shape[axis] == 0:
        return array, array
    extremes = pick.reduce(array, axis, keepdims=True)
    return extremes, (array == extremes).argmax(axis, keepdims=True) + 1.0


def _sortable(call: Call, value: Value) -> Array:
    if isinstance(value, str) or is_cell(value):
        raise call.unsupported()
    array = as_reals(value)
    call.budget.spend(SORTING_COST * array.size)
    return array


def _sort(call: Call, value: Value, *options: Value) -> Outputs:
    array = _sortable(call, value)
    dimension = options[0] if options and not isinstance(options[0], str) else None
    direction = [as_text(option) for option in options[dimension is not None :]]
    if direction not in ([], ["ascend"], ["descend"]):
        raise call.unsupported()
    axis = call.axis(array, dimension)
    order = np.lexsort(_keys(array, descending=direction == ["descend"]), axis=axis)
    return np.take_along_axis(array, order, axis), order + 1.0


def _keys(array: Array, descending: bool) -> list[Array]:
    """Keys for `lexsort` by which NaN is the largest number."""
    return [-array, ~np.isnan(array)] if descending else [array]


def _sort_rows(call: Call, value: Value, by: "Value | None" = None) -> Outputs:
    array = _sortable(call, value)
    width = array.shape[1]
    columns = np.arange(1.0, width + 1) if by is None else _sortable(call, by).ravel()
    if len(columns) == 0 or not np.isin(np.abs(columns), np.arange(1, width + 1)).all():
        raise call.unsupported()
    call.budget.allocate(len(array) + 100, len(columns), SORTING_COST)
    order = np.lexsort(
        [key for c in columns[::-1] for key in _keys(array[:, int(abs(c)) - 1], descending=c < 0)]
    )
    lines = lines_of(array)
    return with_lines(array[order], None if lines is None else lines[order]), order[:, None] + 1.0


def _set_operation(call: Call, *values: Value) -> Array:
    """Sorted distinct numbers: a row if they come from rows, and otherwise a column."""
    arrays = [_sortable(call, value) for value in values]
    if call.outputs > 1 or any(np.isnan(array).any() for array in arrays):
        raise call.unsupported()
    numbers = _SET_OPERATIONS[call.name](*arrays)
    deciding = arrays[:1] if call.name == "setdiff" else arrays
    shapes = [array.shape for array in deciding if array.shape != (0, 0)]
    if not shapes:
        return numbers.reshape(0, 0)
    return numbers[None, :] if all(rows == 1 for rows, _ in shapes) else numbers[:, None]


_SET_OPERATIONS: dict[str, Callable[..., Array]] = {
    "intersect": np.intersect1d,
    "setdiff": np.setdiff1d,
    "union": np.union1d,
    "unique": np.unique,
}

FUNCTIONS: Functions = {
    **dict.fromkeys(_REDUCTIONS, _reduce),
    **dict.fromkeys(_SET_OPERATIONS, lambda call, one, other: _set_operation(call, one, other)),
    "unique": lambda call, value: _set_operation(call, value),
    "cumsum": _cumulative_sum,
    "max": _extreme,
    "min": _extreme,
    "sort": _sort,
    "sortrows": _sort_rows,
}
