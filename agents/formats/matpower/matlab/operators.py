"""MATLAB's operators."""

from collections.abc import Callable
from math import floor, isfinite, isnan
from typing import TypeAlias

import numpy as np

from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.errors import ScriptError, unsupported
from agents.formats.matpower.matlab.values import (
    Array,
    Value,
    as_array,
    as_flags,
    as_numbers,
    as_reals,
    lines_of,
    scalar,
    settle,
    shape_of,
    spell_shape,
    with_lines,
)

#: How to convert the operands, and what to do with each pair of elements.
Elementwise: TypeAlias = tuple[Callable[[Value], Array], Callable[[Array, Array], Array]]

#: A range reaches its end if only round-off keeps it away.
_RANGE_TOLERANCE = 3 * 2.0**-52


def _power(base: Array, exponent: Array) -> Array:
    if ((base.real < 0) & (exponent.real % 1 > 0)).any():
        base = base.astype(complex)
    return base**exponent


_ELEMENTWISE: dict[str, Elementwise] = {
    "+": (as_numbers, np.add),
    "-": (as_numbers, np.subtract),
    ".*": (as_numbers, np.multiply),
    "./": (as_numbers, np.divide),
    ".\\": (as_numbers, lambda left, right: right / left),
    ".^": (as_numbers, _power),
    "==": (as_numbers, np.equal),
    "~=": (as_numbers, np.not_equal),
    "!=": (as_numbers, np.not_equal),
    "<": (as_reals, np.less),
    "<=": (as_reals, np.less_equal),
    ">": (as_reals, np.greater),
    ">=": (as_reals, np.greater_equal),
    "&": (as_flags, np.logical_and),
    "|": (as_flags, np.logical_or),
}


def apply_unary(symbol: str, value: Value, budget: Budget) -> Value:
    """A prefix operator or a transpose."""
    budget.allocate(*shape_of(value))
    if symbol == "not":
        return ~as_flags(value)
    if symbol in ("negate", "affirm"):
        return -as_numbers(value) if symbol == "negate" else as_numbers(value)
    array = as_array(value).T
    return settle(array.conj() if symbol == "'" and array.dtype.kind == "c" else array)


def apply_binary(symbol: str, left: Value, right: Value, budget: Budget) -> Value:
    """`left symbol right`."""
    if symbol not in _ELEMENTWISE:
        one_left, one_right = shape_of(left) == (1, 1), shape_of(right) == (1, 1)
        if symbol == "*" and not (one_left or one_right):
            return _matrix_product(as_numbers(left), as_numbers(right), budget)
        if not {"*": True, "/": one_right, "\\": one_left, "^": one_left and one_right}[symbol]:
            raise ScriptError(
                f"cannot evaluate '{symbol}' between a {spell_shape(left)} and a "
                f"{spell_shape(right)} matrix. To work element by element, write '.{symbol}'."
            )
        symbol = f".{symbol}"
    return pair_up(_ELEMENTWISE[symbol], left, right, budget)


def pair_up(operation: Elementwise, left: Value, right: Value, budget: Budget) -> Value:
    """Apply `operation` element by element, repeating a single row or column as needed."""
    convert, combine = operation
    sizes = list(zip(shape_of(left), shape_of(right), strict=True))
    if any(first != second and 1 not in (first, second) for first, second in sizes):
        raise ScriptError(
            f"a {spell_shape(left)} and a {spell_shape(right)} array are combined element by "
            "element. Give them the same size."
        )
    budget.allocate(*map(max, sizes))
    return settle(with_lines(combine(convert(left), convert(right)), lines_of(left)))


def make_range(limits: list[Value], budget: Budget) -> Array:
    """`start:step:stop`, from the three values in that order."""
    arrays = [as_reals(value) for value in limits]
    if any(array.size == 0 for array in arrays):
        return np.zeros((1, 0))
    start, step, stop = (float(array[0, 0]) for array in arrays)
    if isnan(start) or isnan(step) or isnan(stop):
        return scalar(np.nan)
    if step == 0 or (stop - start) * step < 0:
        return np.zeros((1, 0))
    steps = (stop - start) / step
    if not isfinite(step) or isnan(steps):
        raise unsupported("a range between or by infinite values")
    budget.allocate(1, steps + 1)
    count = floor(steps) + 1
    if abs(start + count * step - stop) <= _RANGE_TOLERANCE * max(abs(start), abs(stop)):
        count += 1
    row: Array = start + step * np.arange(count)[None, :]
    return row.clip(min(start, stop), max(start, stop))


def _matrix_product(left: Array, right: Array, budget: Budget) -> Value:
    if left.shape[1] != right.shape[0]:
        raise ScriptError(
            f"a {spell_shape(left)} and a {spell_shape(right)} matrix cannot be multiplied. "
            "To work element by element, write '.*'."
        )
    budget.allocate(left.shape[0], right.shape[1], cost=1 + left.shape[1] / 8)
    return settle(with_lines(left @ right, lines_of(left)))
