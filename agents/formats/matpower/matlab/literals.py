"""The value of a matrix or cell array that is written out between brackets."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.concatenation import join_across, join_down
from agents.formats.matpower.matlab.errors import ScriptError
from agents.formats.matpower.matlab.syntax import Block, Brackets, Expression, Row
from agents.formats.matpower.matlab.values import Value, in_cell, lines_of, scalar, with_lines


def build_literal(
    brackets: Brackets, evaluate: Callable[[Expression], list[Value]], budget: Budget
) -> Value:
    """The value of `brackets`, with the line of each row. `evaluate` gives an element's values."""
    literal = _Literal(brackets.is_cell, evaluate, budget)
    rows = [literal.row(row) for row in brackets.rows]
    if brackets.is_cell and not rows:
        return np.empty((0, 0), dtype=object)
    parts: list[Value] = []
    # Rows of equally many plain numbers become one array, without an array for each.
    for width, run in groupby(rows, lambda row: len(row.elements) if isinstance(row, Row) else -1):
        alike = list(run)
        if width < 0:
            parts += [row for row in alike if not isinstance(row, Row)]
        elif width > 0:
            numbers, lines = zip(*alike, strict=True)
            parts.append(with_lines(np.array(numbers), np.array(lines)))
    return join_down(parts, budget)


class _Literal:
    def __init__(
        self, is_cell: bool, evaluate: Callable[[Expression], list[Value]], budget: Budget
    ) -> None:
        self._is_cell = is_cell
        self._evaluate = evaluate
        self._budget = budget
        #: The parser shares one node among equal formulas, which tend to fill a whole column.
        self._numbers: dict[int, float] = {}

    def row(self, row: Row | Block) -> "Value | Row":
        """The value of `row` or, if it comes to plain numbers, a row of these."""
        if isinstance(row, Block):
            return with_lines(row.values, row.lines)
        try:
            items: list[Value | float] = []
            for node in row.elements:
                if isinstance(node, float):
                    items.append(node)
                else:
                    items += self._items(node)
            numbers: list[Expression] = [item for item in items if isinstance(item, float)]
            if len(numbers) == len(items) and not self._is_cell:
                return Row(numbers, row.line)
            return self._join(items, row.line)
        except ScriptError as error:
            raise error.at(row.line) from None

    def _items(self, node: Expression) -> "list[Value] | list[float]":
        if id(node) not in self._numbers:
            values = self._evaluate(node)
            only = values[0] if len(values) == 1 else None
            if not (isinstance(only, np.ndarray) and only.size == 1 and only.dtype.kind == "f"):
                return values
            self._numbers[id(node)] = only.item()
        return [self._numbers[id(node)]]

    def _join(self, items: "list[Value | float]", line: int) -> Value:
        values = [scalar(item) if isinstance(item, float) else item for item in items]
        if self._is_cell:
            values = [in_cell(value) for value in values] or [np.empty((1, 0), dtype=object)]
        joined = join_across(values, self._budget)
        if not isinstance(joined, np.ndarray) or lines_of(joined) is not None:
            return joined
        self._budget.spend(len(joined))
        return with_lines(joined, np.full(len(joined), line))
