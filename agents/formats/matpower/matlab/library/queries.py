"""Functions that ask about a value, or search in it."""

from math import prod

import numpy as np

from agents.formats.matpower.matlab.budget import OPERATION_COST, Budget
from agents.formats.matpower.matlab.indexing import true_positions
from agents.formats.matpower.matlab.library.call import Call, Functions, Outputs
from agents.formats.matpower.matlab.values import (
    Array,
    Value,
    as_array,
    as_numbers,
    as_reals,
    as_text,
    is_cell,
    scalar,
    shape_of,
)

#: Sorting costs this much more for each element than arithmetic does.
SORTING_COST = 10


def are_equal(first: Value, second: Value, budget: Budget) -> bool:
    """MATLAB's `isequal`."""
    budget.spend(OPERATION_COST + prod(shape_of(first)))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(
            are_equal(value, second[name], budget) for name, value in first.items()
        )
    if isinstance(first, dict) or isinstance(second, dict) or shape_of(first) != shape_of(second):
        return False
    if is_cell(first) and is_cell(second):
        pairs = zip(as_array(first).flat, as_array(second).flat, strict=True)
        return all(are_equal(*pair, budget) for pair in pairs)
    if is_cell(first) or is_cell(second):
        return False
    return np.array_equal(as_array(first), as_array(second))


def _size(call: Call, value: Value, dimension: "Value | None" = None) -> Outputs:
    sizes = [*shape_of(value), 1]
    if dimension is not None:
        if call.whole(dimension) == 0:
            raise call.unsupported()
        return scalar(sizes[min(call.whole(dimension), 3) - 1])
    return tuple(map(scalar, sizes)) if call.outputs > 1 else np.array([sizes[:2]], dtype=float)


def _find(call: Call, value: Value, count: "Value | None" = None, end: Value = "first") -> Outputs:
    array = as_numbers(value)
    positions = true_positions(array != 0)
    if count is not None:
        limit = min(call.whole(count), array.size + 1)
        if limit == 0 or as_text(end) not in ("first", "last"):
            raise call.unsupported()
        kept = slice(limit) if end == "first" else slice(-limit, None)
        positions = positions[kept, kept]
    if call.outputs < 2:
        return positions + 1.0
    columns, rows = np.divmod(positions, max(len(array), 1))
    return rows + 1.0, columns + 1.0, array[rows, columns]


def _is_member(call: Call, values: Value, collection: Value) -> Outputs:
    call.budget.spend(SORTING_COST * (prod(shape_of(values)) + prod(shape_of(collection))))
    wanted: Array
    if is_cell(values) or is_cell(collection):
        wanted, known = _texts(values), _texts(collection).ravel("F")
    else:
        wanted, known = as_reals(values), as_reals(collection).ravel("F")
    # MATLAB gives the first place of a repeated value, and Octave the last.
    known, places = np.unique(known, return_index=True)
    if len(known) == 0:
        return np.zeros(wanted.shape, dtype=bool), np.zeros(wanted.shape)
    nearest = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    found = known[nearest] == wanted
    return found, np.where(found, places[nearest] + 1.0, 0.0)


def _texts(value: Value) -> Array:
    items = as_array(value) if is_cell(value) else np.array([[as_text(value)]], dtype=object)
    for item in items.flat:
        as_text(item)
    return items


def _is_field(call: Call, struct: Value, names: Value) -> Array:
    fields = struct if isinstance(struct, dict) else {}
    items = _texts(names)
    call.budget.spend(items.size * OPERATION_COST)
    return np.array([name in fields for name in items.flat], dtype=bool).reshape(items.shape)


def _has_kind(value: Value, kinds: str) -> Array:
    kind = "u" if isinstance(value, str) else "" if isinstance(value, dict) else value.dtype.kind
    return scalar(bool(kind) and kind in kinds)


#: Those whose cost does not grow with their arguments.
SHAPE_FUNCTIONS: Functions = {
    "columns": lambda call, value: scalar(shape_of(value)[1]),
    "iscell": lambda call, value: _has_kind(value, "O"),
    "ischar": lambda call, value: _has_kind(value, "u"),
    "isempty": lambda call, value: scalar(0 in shape_of(value)),
    "islogical": lambda call, value: _has_kind(value, "b"),
    "isnumeric": lambda call, value: _has_kind(value, "fc"),
    "isscalar": lambda call, value: scalar(shape_of(value) == (1, 1)),
    "isstruct": lambda call, value: scalar(isinstance(value, dict)),
    "length": lambda call, value: scalar(0 if 0 in shape_of(value) else max(shape_of(value))),
    "numel": lambda call, value: scalar(prod(shape_of(value))),
    "rows": lambda call, value: scalar(shape_of(value)[0]),
    "size": _size,
}
FUNCTIONS: Functions = {
    "find": _find,
    "isequal": lambda call, first, second: scalar(are_equal(first, second, call.budget)),
    "isfield": _is_field,
    "ismember": _is_member,
    "nnz": lambda call, value: scalar(int(np.count_nonzero(as_numbers(value)))),
}
