"""Reading, writing and deleting by subscripts, which count from 1 and run down the columns."""

from collections.abc import Sequence

import numpy as np

from agents.formats.matpower.matlab.budget import CELL_COST, Budget
from agents.formats.matpower.matlab.errors import ScriptError, unsupported
from agents.formats.matpower.matlab.values import (
    CHARACTER,
    Array,
    Value,
    as_array,
    as_flags,
    as_reals,
    empty,
    in_cell,
    is_cell,
    lengthened,
    lines_of,
    spell_shape,
    with_lines,
)

_LARGEST_SUBSCRIPT = 2.0**53
#: Growing an array is a plain copy that frees the old one, so it counts for little.
_GROWTH_COST = 0.1


def select(array: Array, subscripts: Sequence[Value], budget: Budget) -> Array:
    """`array(subscripts)`."""
    if not subscripts:
        return array
    if len(subscripts) == 1:
        positions = _existing(subscripts[0], array.size, "element", budget)
        if array.size != 1 and 1 in array.shape and 1 in positions.shape:
            as_row = len(array) == 1 and not _is_colon(subscripts[0])
            positions = positions.reshape((1, positions.size) if as_row else (positions.size, 1))
        columns, rows = np.divmod(positions, max(len(array), 1))
        return array[rows, columns]
    first, second = _two(subscripts)
    rows = _existing(first, array.shape[0], "row", budget).ravel("F")
    columns = _existing(second, array.shape[1], "column", budget).ravel("F")
    budget.allocate(len(rows), len(columns))
    lines = lines_of(array)
    return with_lines(array[rows[:, None], columns], None if lines is None else lines[rows])


def store(
    array: Array, subscripts: Sequence[Value], value: Value, budget: Budget, line: int
) -> Array:
    """`array(subscripts) = value`, in place unless the array must grow or change its class."""
    array, new = _common_class(array, value, budget)
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], array.size, budget).ravel("F")
        if new.size not in (1, len(positions)):
            raise _misfit(new, f"{len(positions)} elements")
        array = _grow(array, _shape_to_hold(array, _extent(positions)), budget, line)
        columns, rows = np.divmod(positions, max(len(array), 1))
        array[rows, columns] = new.ravel("F")
        return array

    first, second = _two(subscripts)
    spans = _colon_spans(array, new, first, second, budget)
    rows = _positions(first, spans[0], budget).ravel("F")
    columns = _positions(second, spans[1], budget).ravel("F")
    budget.allocate(len(rows), len(columns))
    shape = (len(rows), len(columns))
    if new.size == 0 and 0 in shape:
        return array
    if new.size != 1:
        if [size for size in new.shape if size != 1] != [size for size in shape if size != 1]:
            raise _misfit(new, "{} by {} elements".format(*shape))
        new = new.reshape(shape)
    array = _grow(array, (_extent(rows), _extent(columns)), budget, line)
    array[rows[:, None], columns] = new
    return array


def remove(array: Array, subscripts: Sequence[Value], budget: Budget) -> Array:
    """`array(subscripts) = []`."""
    budget.spend(array.size)
    if len(subscripts) == 1:
        positions = _existing(subscripts[0], array.size, "element", budget)
        if positions.size == 0:
            return array
        kept = np.delete(array.ravel("F"), positions.ravel())
        if _is_colon(subscripts[0]):
            return kept.reshape(0, 0)
        return kept[:, None] if array.shape[1] == 1 and len(array) > 1 else kept[None, :]

    first, second = _two(subscripts)
    rows = np.unique(_existing(first, array.shape[0], "row", budget))
    columns = np.unique(_existing(second, array.shape[1], "column", budget))
    lines = lines_of(array)
    if _is_colon(second) or (not _is_colon(first) and len(columns) == array.shape[1]):
        return with_lines(
            np.delete(array, rows, axis=0), None if lines is None else np.delete(lines, rows)
        )
    if len(rows) == array.shape[0]:
        return with_lines(np.delete(array, columns, axis=1), lines)
    if len(rows) and len(columns):
        raise ScriptError("only whole rows or columns can be deleted. Make one subscript ':'.")
    return array


def _is_colon(subscript: Value) -> bool:
    return isinstance(subscript, str) and subscript == ":"


def _two(subscripts: Sequence[Value]) -> tuple[Value, Value]:
    if len(subscripts) != 2:
        raise unsupported(f"an index with {len(subscripts)} subscripts")
    return subscripts[0], subscripts[1]


def _positions(subscript: Value, size: int, budget: Budget) -> Array:
    """The positions from 0 that `subscript` picks among `size`, in the shape that it has."""
    if _is_colon(subscript):
        budget.spend(size)
        return np.arange(size)[:, None]
    array = np.asarray(as_array(subscript))
    budget.spend(array.size)
    if array.dtype.kind == "b":
        return true_positions(array)
    numbers = as_reals(array)
    if numbers.size == 1 and (one := numbers.item()) % 1 == 0 and 1 <= one < _LARGEST_SUBSCRIPT:
        return np.array([[int(one) - 1]])
    valid = (numbers >= 1) & (numbers < _LARGEST_SUBSCRIPT) & (numbers == np.floor(numbers))
    if not valid.all():
        raise ScriptError(
            f"{numbers[~valid][0]:.15g} is used as a subscript. Use whole numbers from 1."
        )
    return numbers.astype(np.int64) - 1


def true_positions(flags: Array) -> Array:
    """Where `flags` are true, from 0, in the shape that `find` gives."""
    positions = np.flatnonzero(flags.ravel("F"))
    if flags.shape in ((1, 1), (0, 0)):
        return positions.reshape(len(positions), len(positions))
    return positions[None, :] if len(flags) == 1 else positions[:, None]


def _existing(subscript: Value, size: int, what: str, budget: Budget) -> Array:
    positions = _positions(subscript, size, budget)
    if (extent := _extent(positions)) > size:
        raise ScriptError(
            f"{what} {extent} is used, but the array has {size} {what}{'s' * (size != 1)}. "
            "Correct the subscript."
        )
    return positions


def _extent(positions: Array) -> int:
    if positions.size == 1:
        return int(positions.item()) + 1
    return int(positions.max(initial=-1)) + 1


def _colon_spans(
    array: Array, new: Array, first: Value, second: Value, budget: Budget
) -> tuple[int, int]:
    """What `:` covers in each direction. In `[]`, it takes its size from the new value."""
    if array.shape != (0, 0):
        return array.shape[0], array.shape[1]
    given = [subscript for subscript in (first, second) if not _is_colon(subscript)]
    if len(given) == 1 and _positions(given[0], 0, budget).size == 1:
        return new.size, new.size
    return new.shape[0], new.shape[1]


def _shape_to_hold(array: Array, elements: int) -> tuple[int, int]:
    if elements <= array.size:
        return 0, 0
    if len(array) <= 1:
        return 1, elements
    if array.shape[1] == 1:
        return elements, 1
    raise ScriptError(
        f"element {elements} is beyond a {spell_shape(array)} matrix. Give its row and column."
    )


def _grow(array: Array, least: tuple[int, int], budget: Budget, line: int) -> Array:
    rows, columns = max(least[0], array.shape[0]), max(least[1], array.shape[1])
    if (rows, columns) == array.shape:
        return array
    if columns == array.shape[1] and array.dtype.kind == "f":
        longer = lengthened(array, rows, budget)
        if (lines := lines_of(longer)) is not None:
            lines[len(array) :] = line
        return longer
    budget.allocate(rows, columns, _GROWTH_COST)
    budget.spend((rows * columns - array.size) * (CELL_COST if is_cell(array) else 1))
    grown = np.zeros((rows, columns), dtype=array.dtype)
    if is_cell(array):
        grown.fill(empty())
    grown[: array.shape[0], : array.shape[1]] = array
    lines = lines_of(array) if len(array) else np.zeros(0, dtype=np.int64)
    if lines is not None:
        lines = np.concatenate([lines, np.full(rows - len(array), line)])
    return with_lines(grown, lines)


def _common_class(array: Array, value: Value, budget: Budget) -> tuple[Array, Array]:
    if is_cell(array):
        return array, as_array(value) if is_cell(value) else in_cell(value)
    new = as_array(value)
    if array.dtype == new.dtype:
        return array, new
    if array.shape == (0, 0):
        return array.astype(new.dtype), new
    if is_cell(new):
        raise ScriptError("a cell array is stored in a matrix. Index it with braces.")
    if array.dtype.kind == "b" and new.dtype.kind == "f":  # `mask(3) = 1` leaves a mask
        return array, as_flags(new)
    mixed_text = CHARACTER in (array.dtype, new.dtype)
    common = np.result_type(array.dtype, new.dtype, float if mixed_text else bool)
    if common != array.dtype:
        budget.spend(array.size)
        array = with_lines(array.astype(common), lines_of(array))
    return array, new


def _misfit(new: Array, place: str) -> ScriptError:
    return ScriptError(
        f"a {spell_shape(new)} array is assigned to {place}. Give both sides the same size."
    )
