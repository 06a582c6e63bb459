"""The tree of a parsed case file."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from common.arrays import Numbers


class Name(NamedTuple):
    """A variable, a function, or one of `end`, `:` and `~` where they stand for a value."""

    text: str


class Step(NamedTuple):
    """`(arguments)`, `{arguments}`, or `.field` with the field's name as its argument."""

    kind: Literal["(", "{", "."]
    arguments: "list[Expression]"


class Access(NamedTuple):
    """An index, a field or a call, and any that follow it."""

    base: "Expression"
    steps: list[Step]


class Chain(NamedTuple):
    """Operators that apply from left to right. A postfix or prefix one has no operand."""

    first: "Expression"
    operations: "list[tuple[str, Expression | None]]"


class Range(NamedTuple):
    """`start:step:stop`."""

    start: "Expression"
    step: "Expression"
    stop: "Expression"


class Row(NamedTuple):
    """One row between brackets."""

    elements: "list[Expression]"
    line: int


class Block(NamedTuple):
    """Rows between brackets that hold only plain numbers, or only plain text."""

    values: np.ndarray[Any, Any]
    lines: Numbers


class Brackets(NamedTuple):
    """A matrix `[...]` or a cell array `{...}`."""

    rows: list[Row | Block]
    is_cell: bool


Expression: TypeAlias = float | complex | str | Name | Access | Chain | Range | Brackets


class Assignment(NamedTuple):
    """`targets = value`. An expression that stands alone has no targets."""

    line: int
    targets: list[Name | Access]
    value: Expression


class Choice(NamedTuple):
    """`if`, or `switch` where there is a subject. Each branch has a line, a test and a body."""

    line: int
    subject: Expression | None
    branches: "list[tuple[int, Expression | None, list[Statement]]]"


class Loop(NamedTuple):
    """`for variable = control`, or `while control` where there is no variable."""

    line: int
    variable: str | None
    control: Expression
    body: "list[Statement]"


class Jump(NamedTuple):
    """`break`, `continue` or `return`."""

    line: int
    keyword: str


Statement: TypeAlias = Assignment | Choice | Loop | Jump


class Function(NamedTuple):
    """A function, or the statements of a script under an empty name."""

    name: str
    inputs: list[str]
    outputs: list[str]
    body: list[Statement]
