"""Joining values side by side and one below the other, as brackets do."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.errors import ScriptError
from agents.formats.matpower.matlab.values import (
    CHARACTER,
    Array,
    Value,
    as_array,
    as_characters,
    empty,
    in_cell,
    is_cell,
    lines_of,
    settle,
    shape_of,
    spell_shape,
    with_lines,
)


def join_across(values: Sequence[Value], budget: Budget) -> Value:
    """`[a, b]`."""
    if len(values) == 1:
        return values[0]
    arrays = _drop_empty(_same_class(values, budget), axis=0)
    for array in arrays:
        if len(array) != len(arrays[0]):
            raise ScriptError(
                f"a {spell_shape(arrays[0])} and a {spell_shape(array)} array stand side by side. "
                "Give them the same number of rows."
            )
    budget.allocate(len(arrays[0]), sum(array.shape[1] for array in arrays))
    lines = next((known for known in map(lines_of, arrays) if known is not None), None)
    return settle(with_lines(np.concatenate(arrays, axis=1), lines))


def join_down(values: Sequence[Value], budget: Budget) -> Value:
    """`[a; b]`. Texts of unequal length are padded, as a list of names would want."""
    if len(values) == 1:
        return values[0]
    arrays = _drop_empty(_same_class(values, budget), axis=1)
    width = max(array.shape[1] for array in arrays)
    if arrays[0].dtype != CHARACTER:
        _require_same_width(arrays)
    budget.allocate(sum(map(len, arrays)), width)
    if arrays[0].dtype == CHARACTER:
        padded = np.full((sum(map(len, arrays)), width), ord(" "), dtype=CHARACTER)
        for array, end in zip(arrays, np.cumsum([len(array) for array in arrays]), strict=True):
            padded[end - len(array) : end, : array.shape[1]] = array
        return settle(padded)
    known = [lines for lines in map(lines_of, arrays) if lines is not None]
    lines = np.concatenate(known) if known else None
    return settle(with_lines(np.concatenate(arrays), lines))


def _same_class(values: Sequence[Value], budget: Budget) -> list[Array]:
    if any(map(is_cell, values)):
        return [
            as_array(value) if is_cell(value) else in_cell(value)
            for value in values
            if isinstance(value, str) or is_cell(value) or shape_of(value) != (0, 0)
        ]
    budget.spend(sum(len(value) for value in values if isinstance(value, str)))
    arrays = [as_array(value) for value in values] or [empty()]
    if any(array.dtype == CHARACTER for array in arrays):
        budget.spend(sum(array.size for array in arrays))
        return [array if array.dtype == CHARACTER else as_characters(array) for array in arrays]
    return arrays


def _drop_empty(arrays: list[Array], axis: int) -> list[Array]:
    """Empty arrays take part only where their size along `axis` fits."""
    if len({array.shape[axis] for array in arrays}) == 1:
        return arrays
    return [array for array in arrays if sum(array.shape) > 1] or arrays[:1]


def _require_same_width(arrays: list[Array]) -> None:
    rows_by_width: Counter[int] = Counter()
    for array in arrays:
        rows_by_width[array.shape[1]] += len(array)
    usual = rows_by_width.most_common(1)[0][0]
    for array in arrays:
        if array.shape[1] != usual:
            lines = lines_of(array)
            raise ScriptError(
                f"this row has {array.shape[1]} values where others in its table have {usual}. "
                "Give every row the same columns, and write decimals with a point.",
                int(lines[0]) if lines is not None and len(lines) else None,
            )
