"""The functions of MATLAB and MATPOWER that a case file may call. They only give outputs."""

from functools import cache
from inspect import signature

from agents.formats.matpower.matlab.budget import CELL_COST, Budget
from agents.formats.matpower.matlab.errors import unsupported
from agents.formats.matpower.matlab.library import (
    building,
    elementwise,
    load_scaling,
    queries,
    reductions,
    texts,
    toggles,
)
from agents.formats.matpower.matlab.library.call import Call
from agents.formats.matpower.matlab.values import Value, is_cell, settle, shape_of

LIBRARY = (
    building.FUNCTIONS
    | elementwise.FUNCTIONS
    | load_scaling.FUNCTIONS
    | queries.FUNCTIONS
    | queries.SHAPE_FUNCTIONS
    | reductions.FUNCTIONS
    | texts.FUNCTIONS
    | toggles.FUNCTIONS
)


def call_library(name: str, arguments: list[Value], outputs: int, budget: Budget) -> list[Value]:
    """The outputs of the function `name`, of which the caller wants `outputs`."""
    if not _takes(name, len(arguments)):
        raise unsupported(f"{name} with {len(arguments)} arguments")
    if name not in queries.SHAPE_FUNCTIONS:
        for argument in arguments:
            budget.allocate(*shape_of(argument), cost=CELL_COST if is_cell(argument) else 2)
    result = LIBRARY[name](Call(name, outputs, budget), *arguments)
    values = list(result[: max(outputs, 1)]) if isinstance(result, tuple) else [result]
    return [value if isinstance(value, str | dict) else settle(value) for value in values]


@cache
def _takes(name: str, count: int) -> bool:
    try:
        signature(LIBRARY[name]).bind("call", *range(count))
    except TypeError:
        return False
    return True
