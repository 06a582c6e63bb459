"""Reading a case from a `.m` file, by running it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.formats.matpower.case import Case
from agents.formats.matpower.fields import case_from_fields, choose_case, fields_of, table_lines
from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.errors import ScriptError
from agents.formats.matpower.matlab.interpreter import run
from agents.formats.matpower.matlab.values import CHARACTER, Value, text_rows
from agents.model import Extra
from common.errors import InputError

#: The outputs of a case file in version 1 of the format, which has no struct.
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read_m(text: str, source: str, budget: Budget, load: Callable[[str], Case | None]) -> Case:
    """The checked case that the code in `text` builds. `load` gives the cases that it builds on."""
    loaded: dict[str, dict[str, Value] | None] = {}

    def load_case(name: str) -> dict[str, Value] | None:
        if name not in loaded:
            case = load(name)
            loaded[name] = _to_struct(fields_of(case)) if case else None
        return loaded[name]

    try:
        outputs, variables = run(text, budget, load_case)
    except ScriptError as error:
        place = f"{source}, line {error.line}" if error.line else source
        raise InputError(f"{place}: {error}") from None
    fields = _returned_fields(outputs, variables, source)
    return case_from_fields(_to_plain(fields), source, table_lines(fields))


def _returned_fields(
    outputs: list[str], variables: dict[str, Value], source: str
) -> dict[str, Value]:
    if not outputs:
        return dict(choose_case(variables, source))
    if outputs[0] not in variables:
        raise InputError(
            f"{source}: the function returns {outputs[0]} but never sets it. "
            "Use the same name in its first line and in its tables."
        )
    first = variables[outputs[0]]
    if isinstance(first, dict):
        return first
    if len(outputs) == 1:
        raise InputError(
            f"{source}: the function's output {outputs[0]} is not a case. "
            "A MATPOWER case is a struct with baseMVA and the tables bus, gen and branch."
        )
    named = zip(_VERSION_1_OUTPUTS, outputs, strict=False)
    return {"version": "1"} | {key: variables[name] for key, name in named if name in variables}


def _to_plain(value: Value) -> Any:
    """`value` with each matrix of characters as a list of its rows."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {name: _to_plain(field) for name, field in value.items()}
    if value.dtype == CHARACTER:
        return [row.rstrip(" ") for row in text_rows(value)]
    if value.dtype.kind == "O":
        return np.frompyfunc(_to_plain, 1, 1)(value)
    return value


def _to_struct(fields: dict[str, Extra]) -> dict[str, Value]:
    return {name: _to_value(field) for name, field in fields.items()}


def _to_value(extra: Extra) -> Value:
    if isinstance(extra, dict):
        return _to_struct(extra)
    if not isinstance(extra, list):
        return extra
    cells = np.fromiter((_to_value(cell) for row in extra for cell in row), dtype=object)
    return cells.reshape(len(extra), len(extra[0]) if extra else 0)
