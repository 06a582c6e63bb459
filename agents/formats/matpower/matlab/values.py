"""MATLAB's values in Python.

A struct is a dict. All else is a two-dimensional array whose type is its class: `float64` or
`complex128`, `bool` for logical, `uint32` for characters, and `object` for a cell array. One row of
characters is held as a `str`.
"""

from typing import Any, TypeAlias

import numpy as np

from agents.formats.matpower.matlab.budget import CELL_COST, Budget
from agents.formats.matpower.matlab.errors import TOO_DEEP, ScriptError, unsupported
from common.arrays import Numbers
from common.limits import MAX_EXPRESSION_DEPTH

Array: TypeAlias = np.ndarray[Any, Any]
Value: TypeAlias = "Array | str | dict[str, Value]"

CHARACTER = np.dtype("<u4")


class _Table(np.ndarray[Any, Any]):
    """A matrix that knows the line of each row. Arrays that NumPy derives from it do not."""

    lines: Numbers | None = None
    #: The longer arrays of which this table and its lines are the start, if it has grown.
    reserve: tuple[Array, Numbers] | None = None


def with_lines(array: Array, lines: Numbers | None) -> Array:
    """`array`, with the line that each row was written in."""
    if lines is None or len(lines) != len(array):
        return array
    table = array.view(_Table)
    table.lines = lines
    return table


def lengthened(array: Array, rows: int, budget: Budget) -> Array:
    """A variable's matrix with zeros added to make `rows` rows, whose lines are yet to be set.

    Room is reserved by doubling, so a table that is built row by row takes linear time.
    """
    reserve = array.reserve if isinstance(array, _Table) else None
    if reserve is None or len(reserve[0]) < rows:
        budget.allocate(rows, array.shape[1], cost=2)
        reserve = np.zeros((2 * rows, array.shape[1]), array.dtype), np.zeros(2 * rows, np.int64)
        reserve[0][: len(array)] = array
    table = reserve[0][:rows].view(_Table)
    lines = lines_of(array)
    if lines is not None or len(array) == 0:
        if lines is not None and lines.base is not reserve[1]:
            reserve[1][: len(lines)] = lines
        table.lines = reserve[1][:rows]
    table.reserve = reserve
    return table


def lines_of(value: Value) -> Numbers | None:
    """The line of each row of `value`, where that is known."""
    return value.lines if isinstance(value, _Table) else None


def scalar(number: complex) -> Array:
    """One number, or one logical value."""
    return np.array([[number]], dtype=float if type(number) is int else None)


def empty() -> Array:
    """MATLAB's `[]`."""
    return np.zeros((0, 0))


def in_cell(value: Value) -> Array:
    """A cell array that holds `value` alone."""
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = value
    return cell


def is_cell(value: Value) -> bool:
    """Whether `value` is a cell array."""
    return isinstance(value, np.ndarray) and value.dtype.kind == "O"


def shape_of(value: Value) -> tuple[int, int]:
    """The rows and columns of any value."""
    if isinstance(value, str):
        return min(len(value), 1), len(value)
    return (1, 1) if isinstance(value, dict) else (value.shape[0], value.shape[1])


def spell_shape(value: Value) -> str:
    """The shape of `value`, for a message."""
    return "{} by {}".format(*shape_of(value))


def as_array(value: Value) -> Array:
    """Any value but a struct, as an array."""
    if isinstance(value, dict):
        raise unsupported("a struct that is used as an array")
    if isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-32-le", "surrogatepass"), dtype=CHARACTER)
        return codes.reshape(shape_of(value)).copy()
    return value


def as_numbers(value: Value) -> Array:
    """`value` as real or complex numbers."""
    array = as_array(value)
    if array.dtype.kind == "O":
        raise ScriptError("a cell array is used as a number. Index it with braces.")
    return array if array.dtype.kind in "fc" else array.astype(float)


def as_reals(value: Value) -> Array:
    """`value` as real numbers."""
    array = as_numbers(value)
    if array.dtype.kind == "c":
        raise ScriptError("a complex number is used as a real one. Take its real or imag part.")
    return array


def as_flags(value: Value) -> Array:
    """`value` as logical values."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "b":
        return value
    array = as_numbers(value)
    if np.isnan(array).any():
        raise ScriptError("NaN is used as true or false. Test for it with isnan.")
    return array.astype(bool)


def as_number(value: Value) -> float:
    """The one real number in `value`."""
    array = as_reals(value)
    if array.size != 1:
        raise ScriptError(f"a {spell_shape(array)} array stands for one number. Pick an element.")
    return float(array.item())


def as_text(value: Value) -> str:
    """The one row of text in `value`."""
    if not isinstance(value, str):
        raise ScriptError("a name or a text is needed here. Put it in quotes.")
    return value


def as_characters(array: Array) -> Array:
    """The characters whose codes are in `array`."""
    codes = as_reals(array)
    if not ((codes >= 0) & (codes <= 0x10FFFF) & (codes == np.floor(codes))).all():
        raise ScriptError("a number is joined to text. Convert it with num2str.")
    return codes.astype(CHARACTER)


def text_rows(array: Array) -> list[str]:
    """Each row of a character array."""
    return [row.tobytes().decode("utf-32-le", "replace") for row in array]


def is_true(value: Value) -> bool:
    """Whether `value` passes an `if`."""
    flags = as_flags(value)
    return flags.size > 0 and bool(flags.all())


def settle(array: Array) -> Value:
    """`array` in its usual form: a row of text as `str`, and real unless it must be complex."""
    if array.dtype == CHARACTER and (len(array) == 1 or array.size == 0):
        return "".join(text_rows(array[:1]))
    if array.dtype.kind == "c" and not array.imag.any():
        return with_lines(array.real.copy(), lines_of(array))
    return array


def duplicate(value: Value, budget: Budget, depth: int = 0) -> Value:
    """A copy that shares no array with `value`.

    Variables hold only such copies, so an indexed assignment may change its array in place.
    """
    if isinstance(value, str):
        budget.spend(len(value))
        return value
    if depth > MAX_EXPRESSION_DEPTH:
        raise ScriptError(TOO_DEEP)
    budget.spend(CELL_COST * (len(value) + 1 if isinstance(value, dict) else 2))
    if isinstance(value, dict):
        return {name: duplicate(field, budget, depth + 1) for name, field in value.items()}
    budget.spend(value.size * (CELL_COST if is_cell(value) else 1))
    copy = np.array(value, order="C")
    if is_cell(value):
        cells = copy.reshape(-1)
        for position, content in enumerate(cells.tolist()):
            cells[position] = duplicate(content, budget, depth + 1)
    return with_lines(copy, lines_of(value))
