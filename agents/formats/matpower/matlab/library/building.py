"""Functions that build or rearrange arrays and structs."""

import numpy as np

from agents.formats.matpower.matlab.budget import CELL_COST
from agents.formats.matpower.matlab.concatenation import join_across, join_down
from agents.formats.matpower.matlab.errors import ScriptError, unsupported
from agents.formats.matpower.matlab.library.call import Call, Functions, Outputs
from agents.formats.matpower.matlab.values import (
    Array,
    Value,
    as_array,
    as_number,
    as_numbers,
    as_reals,
    as_text,
    empty,
    is_cell,
    scalar,
    shape_of,
    spell_shape,
)

_FILLINGS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False} | {
    name: float(name) for name in ("Inf", "inf", "NaN", "nan")
}


def _shape(call: Call, sizes: tuple[Value, ...]) -> tuple[int, int]:
    """The shape that `()`, `(n)`, `(m, n)` or `([m n])` asks for."""
    if len(sizes) == 1 and shape_of(sizes[0]) == (1, 2):
        sizes = tuple(scalar(size) for size in as_reals(sizes[0])[0])
    if len(sizes) > 2:
        raise call.unsupported()
    counts = [call.whole(size) for size in sizes] or [1]
    call.budget.allocate(float(counts[0]), float(counts[-1]))
    return counts[0], counts[-1]


def _cell(call: Call, *sizes: Value) -> Array:
    shape = _shape(call, sizes) if sizes else (0, 0)
    call.budget.allocate(*shape, cost=CELL_COST)
    cells = np.empty(shape, dtype=object)
    cells.fill(empty())
    return cells


def _repeat(call: Call, value: Value, first: Value, *others: Value) -> Array:
    array, (down, across) = as_array(value), _shape(call, (first, *others))
    call.budget.allocate(array.shape[0] * down, array.shape[1] * across)
    return np.tile(array, (down, across))


def _reshape(call: Call, value: Value, first: Value, second: "Value | None" = None) -> Array:
    array = as_array(value)
    sizes = [first] if second is None else [first, second]
    for unknown, known in ((0, -1), (-1, 0)):
        if shape_of(sizes[unknown]) == (0, 0):
            sizes[unknown] = scalar(array.size // max(call.whole(sizes[known]), 1))
    rows, columns = _shape(call, tuple(sizes))
    if rows * columns != array.size:
        raise ScriptError(
            f"a {spell_shape(array)} array cannot become {rows} by {columns}. Correct the sizes."
        )
    return array.reshape(rows, columns, order="F")


def _linspace(call: Call, start: Value, stop: Value, count: "Value | None" = None) -> Array:
    points = 100 if count is None else call.whole(count)
    if points < 2:
        raise call.unsupported()
    call.budget.allocate(1, float(points))
    return np.linspace(as_number(start), as_number(stop), points)[None, :]


def _sparse(call: Call, *arguments: Value) -> Array:
    """A dense matrix with the values that the sparse one would have."""
    if len(arguments) == 1:
        return as_numbers(arguments[0])
    if len(arguments) == 2:
        return np.zeros(_shape(call, arguments))
    if len(arguments) not in (3, 5, 6):
        raise call.unsupported()
    rows, columns, values = entries = [as_reals(part).ravel("F") for part in arguments[:3]]
    extents = tuple(scalar(part.max(initial=0)) for part in (rows, columns))
    matrix = np.zeros(_shape(call, arguments[3:5] or extents))
    if len({len(part) for part in entries} - {1}) > 1 or not all(
        ((part >= 1) & (part <= size) & (part % 1 == 0)).all()
        for part, size in zip((rows, columns), matrix.shape, strict=True)
    ):
        raise ScriptError("the entries of this sparse matrix do not fit it. Check the subscripts.")
    rows, columns, values = np.broadcast_arrays(rows, columns, values)
    np.add.at(matrix, (rows.astype(int) - 1, columns.astype(int) - 1), values)
    return matrix


def _struct(call: Call, *arguments: Value) -> Value:
    if len(arguments) % 2:
        raise call.unsupported()
    struct: dict[str, Value] = {}
    for name, value in zip(arguments[::2], arguments[1::2], strict=True):
        if is_cell(value) and shape_of(value) != (1, 1):
            raise unsupported("an array of structs")
        struct[as_text(name)] = as_array(value)[0, 0] if is_cell(value) else value
    return struct


def _remove_fields(call: Call, struct: Value, names: Value) -> Value:
    unwanted = {as_text(name) for name in (as_array(names).flat if is_cell(names) else [names])}
    if not isinstance(struct, dict) or not unwanted <= struct.keys():
        raise ScriptError("rmfield names a field that is not there. Check its spelling.")
    call.budget.spend(CELL_COST * len(struct))
    return {name: value for name, value in struct.items() if name not in unwanted}


def _deal(call: Call, *values: Value) -> Outputs:
    if len(values) not in (1, call.outputs):
        raise call.unsupported()
    return values * max(call.outputs, 1) if len(values) == 1 else values


FUNCTIONS: Functions = {
    **dict.fromkeys(
        _FILLINGS, lambda call, *sizes: np.full(_shape(call, sizes), _FILLINGS[call.name])
    ),
    "cell": _cell,
    "deal": _deal,
    "eye": lambda call, *sizes: np.eye(*_shape(call, sizes)),
    "fliplr": lambda call, value: as_array(value)[:, ::-1],
    "flipud": lambda call, value: as_array(value)[::-1],
    "horzcat": lambda call, *values: join_across(values, call.budget),
    "linspace": _linspace,
    "repmat": _repeat,
    "reshape": _reshape,
    "rmfield": _remove_fields,
    "sparse": _sparse,
    "speye": lambda call, *sizes: np.eye(*_shape(call, sizes)),
    "struct": _struct,
    "transpose": lambda call, value: as_array(value).T,
    "vertcat": lambda call, *values: join_down(values, call.budget),
}
