"""The values of expressions, and assignment to the places that expressions name."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from agents.formats.matpower.matlab.budget import CELL_COST, OPERATION_COST, Budget
from agents.formats.matpower.matlab.errors import TOO_DEEP, ScriptError, unsupported
from agents.formats.matpower.matlab.indexing import remove, select, store
from agents.formats.matpower.matlab.literals import build_literal
from agents.formats.matpower.matlab.operators import apply_binary, apply_unary, make_range
from agents.formats.matpower.matlab.syntax import (
    Access,
    Brackets,
    Chain,
    Expression,
    Name,
    Range,
    Row,
    Step,
)
from agents.formats.matpower.matlab.values import (
    Value,
    as_array,
    as_number,
    as_text,
    duplicate,
    empty,
    in_cell,
    is_cell,
    is_true,
    lines_of,
    scalar,
    settle,
    shape_of,
)
from common.limits import MAX_EXPRESSION_DEPTH

#: Calls a function by name, with arguments and the number of outputs that are wanted.
Caller: TypeAlias = Callable[[str, list[Value], int], list[Value]]


class Evaluator:
    """The variables of one running function, and the expressions over them."""

    def __init__(self, budget: Budget, call: Caller) -> None:
        self.variables: dict[str, Value] = {}
        #: Code that runs once costs time in line with its length, so only repeated code is counted.
        self.repeating = False
        self._budget = budget
        self._call = call
        self._ends: list[int] = []  # what `end` stands for in each open subscript

    def value(self, expression: Expression) -> Value:
        """The one value of `expression`."""
        values = self.values(expression)
        if len(values) != 1:
            raise ScriptError(f"this gives {len(values)} values where one is needed. Correct it.")
        return values[0]

    def values(self, expression: Expression, outputs: int = 1) -> list[Value]:
        """The values of `expression`: a call and `cells{...}` may have any number."""
        if self.repeating:
            self._budget.spend(OPERATION_COST)
        match expression:
            case float() | complex():
                return [settle(scalar(expression))]
            case str():
                return [expression]
            case Name():
                return self._named(expression.text, outputs)
            case Access():
                return self._access(expression, outputs)
            case Chain():
                return [self._chain(expression)]
            case Range():
                return [make_range([self.value(limit) for limit in expression], self._budget)]
            case Brackets():
                return [self._brackets(expression)]

    def assign(self, target: Name | Access, value: "Value | None", line: int) -> None:
        """`target = value`, where `None` stands for the `[]` that deletes."""
        base, steps = (target, []) if isinstance(target, Name) else target
        assert isinstance(base, Name)
        if len(steps) > MAX_EXPRESSION_DEPTH:
            raise ScriptError(TOO_DEEP)
        if self.repeating:
            self._budget.spend(OPERATION_COST * (1 + len(steps)))
        value = None if value is None else duplicate(value, self._budget, len(steps))
        old = self.variables.get(base.text, empty())
        self.variables[base.text] = self._updated(old, steps, value, line)

    def append(self, target: Name | Access, brackets: Brackets, line: int) -> bool:
        """Carry out `table = [table; rows]` without copying the table, if that is what this is."""
        base, steps = (target, []) if isinstance(target, Name) else target
        if brackets.is_cell or len(brackets.rows) < 2 or not isinstance(brackets.rows[0], Row):
            return False
        is_plain = all(step.kind == "." and isinstance(step.arguments[0], str) for step in steps)
        if not is_plain or brackets.rows[0].elements != [target]:
            return False
        if not (isinstance(base, Name) and base.text in self.variables):
            return False
        old, new = self.value(target), self.value(Brackets(brackets.rows[1:], is_cell=False))
        if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
            return False
        if old.dtype != float or new.dtype != float or not 0 < old.shape[1] == new.shape[1]:
            return False
        below = Range(len(old) + 1.0, 1.0, float(len(old) + len(new)))
        self.assign(Access(base, [*steps, Step("(", [below, Name(":")])]), new, line)
        lines, new_lines = lines_of(self.value(target)), lines_of(new)
        if lines is not None and new_lines is not None:
            lines[len(old) :] = new_lines
        return True

    def _named(self, name: str, outputs: int) -> list[Value]:
        if name in self.variables:
            return [self.variables[name]]
        if name == ":":
            return [name]
        if name == "end":
            if not self._ends:
                raise ScriptError("this 'end' is in no subscript. Check the brackets before it.")
            return [scalar(self._ends[-1])]
        return self._call(name, [], outputs)

    def _access(self, access: Access, outputs: int) -> list[Value]:
        base, steps = access
        if isinstance(base, Name) and base.text not in self.variables and steps[0].kind == "(":
            arguments = [value for node in steps[0].arguments for value in self.values(node)]
            steps = steps[1:]
            values = self._call(base.text, arguments, 1 if steps else outputs)
        else:
            values = [self.value(base)]
        for step in steps:
            if len(values) != 1:
                raise ScriptError(f"this indexes {len(values)} values at once. Pick one of them.")
            values = self._follow(values[0], step)
        return values

    def _follow(self, value: Value, step: Step) -> list[Value]:
        if step.kind == ".":
            name = self._field_name(step)
            if not isinstance(value, dict) or name not in value:
                raise ScriptError(
                    f"the field {name!r} is used before it is set. Check its spelling."
                )
            return [value[name]]
        if step.kind == "(" and isinstance(value, dict):
            self._require_single_struct(step)
            return [value]
        if isinstance(value, str):
            self._budget.spend(len(value))
        picked = select(as_array(value), self._subscripts(value, step), self._budget)
        if step.kind == "(":
            return [settle(picked)]
        if not is_cell(value):
            raise ScriptError("braces index only cell arrays. Use parentheses.")
        self._budget.spend(picked.size * OPERATION_COST)
        return list(picked.ravel("F"))

    def _updated(self, old: Value, steps: Sequence[Step], new: "Value | None", line: int) -> Value:
        """`old` with `new` at the end of `steps`."""
        if not steps:
            return empty() if new is None else new
        step, rest = steps[0], steps[1:]
        is_unset = not isinstance(old, dict) and shape_of(old) == (0, 0)
        if step.kind == ".":
            struct = {} if is_unset else old
            name = self._field_name(step)
            if not isinstance(struct, dict):
                raise ScriptError(f"the field {name!r} is set in an array. Use a struct.")
            struct[name] = self._updated(struct.get(name, empty()), rest, new, line)
            return struct
        if step.kind == "(" and rest:
            self._require_single_struct(step)
            if rest[0].kind != ".":
                raise ScriptError("two subscripts follow each other. Join them into one.")
            return self._updated(old, rest, new, line)

        if isinstance(old, str):
            self._budget.spend(len(old))
        array, subscripts = as_array(old), self._subscripts(old, step)
        if step.kind == "{":
            if not (is_unset or is_cell(old)):
                raise ScriptError("braces index only cell arrays. Use parentheses.")
            content = self._follow(old, step) if rest else [empty()]
            if len(content) != 1:
                raise ScriptError(f"this sets {len(content)} cells at once. Pick one of them.")
            new = in_cell(self._updated(content[0], rest, new, line))
        if new is None:
            return settle(remove(array, subscripts, self._budget))
        stored = store(array, subscripts, new, self._budget, line)
        if stored.dtype.kind == "c":
            self._budget.spend(stored.size)
        if is_cell(stored) and any(shape_of(s) != (1, 1) or isinstance(s, str) for s in subscripts):
            return duplicate(stored, self._budget)  # one value may now fill several cells
        return settle(stored)

    def _field_name(self, step: Step) -> str:
        name = step.arguments[0]
        return name if isinstance(name, str) else as_text(self.value(name))

    def _require_single_struct(self, step: Step) -> None:
        for subscript in self._subscripts({}, step):
            if shape_of(subscript) != (1, 1) or as_number(subscript) != 1:
                raise unsupported("an array of structs")

    def _subscripts(self, indexed: Value, step: Step) -> list[Value]:
        rows, columns = shape_of(indexed)
        count = len(step.arguments)
        ends = [rows * columns] if count == 1 else [rows, columns] + [1] * count
        subscripts = []
        for argument, end in zip(step.arguments, ends, strict=False):
            self._ends.append(end)
            subscripts += self.values(argument)
            self._ends.pop()
        return subscripts

    def _chain(self, chain: Chain) -> Value:
        value = self.value(chain.first)
        for symbol, operand in chain.operations:
            if self.repeating:
                self._budget.spend(OPERATION_COST)
            if operand is None:
                value = apply_unary(symbol, value, self._budget)
            elif symbol in ("&&", "||"):
                settled = self.test(value)
                is_open = settled == (symbol == "&&")
                value = scalar(self.test(self.value(operand)) if is_open else settled)
            else:
                value = apply_binary(symbol, value, self.value(operand), self._budget)
        return value

    def test(self, value: Value) -> bool:
        """Whether `value` passes an `if`."""
        self._budget.allocate(*shape_of(value))
        return is_true(value)

    def _brackets(self, brackets: Brackets) -> Value:
        if self.repeating:
            cells = sum(len(row.elements) for row in brackets.rows if isinstance(row, Row))
            self._budget.spend(OPERATION_COST * len(brackets.rows) + CELL_COST * cells)
        return build_literal(brackets, self.values, self._budget)
