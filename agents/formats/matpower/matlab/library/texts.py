"""Functions that make or compare text, as case files use them for names and messages."""

import re
from collections import deque
from math import floor, isfinite, log10

import numpy as np

from agents.formats.matpower.matlab.budget import OPERATION_COST
from agents.formats.matpower.matlab.concatenation import join_down
from agents.formats.matpower.matlab.expressions import expand_escapes
from agents.formats.matpower.matlab.library.call import Call, Functions
from agents.formats.matpower.matlab.values import (
    CHARACTER,
    Array,
    Value,
    as_array,
    as_characters,
    as_number,
    as_reals,
    as_text,
    is_cell,
    scalar,
    text_rows,
)

_CONVERSION = re.compile(r"(%[-+ 0]{0,3}[0-9]{0,2}(?:\.[0-9]{1,2})?[diufeEgGs%])")


def _sprintf(call: Call, template: Value, *arguments: Value) -> str:
    pieces = _CONVERSION.split(expand_escapes(as_text(template)))
    if any("%" in literal for literal in pieces[::2]):
        raise call.unsupported()
    conversions = sum(piece[-1] != "%" for piece in pieces[1::2])
    items: deque[str | float] = deque()
    for argument in arguments:
        values = [argument] if isinstance(argument, str) else as_reals(argument).ravel("F")
        call.budget.spend(OPERATION_COST * len(values))
        items.extend(values)
    if conversions and (not items or len(items) % conversions):
        raise call.unsupported()
    output = []
    for _ in range(len(items) // conversions if conversions else 1):
        call.budget.spend(OPERATION_COST * len(pieces) + len(template))
        for position, piece in enumerate(pieces):
            if position % 2 == 0:
                output.append(piece)
            else:
                output.append("%" if piece[-1] == "%" else _convert(call, piece, items.popleft()))
    return "".join(output)


def _convert(call: Call, conversion: str, item: str | float) -> str:
    if isinstance(item, str) != (conversion[-1] == "s"):
        raise call.unsupported()
    if isinstance(item, str):
        return conversion % item
    if not isfinite(item):
        return str(item).replace("inf", "Inf").replace("nan", "NaN")
    if conversion[-1] in "diu" and item % 1:
        conversion = conversion[:-1] + "g"
    return conversion % item


def _number_to_text(call: Call, value: Value, style: "Value | None" = None) -> str:
    if isinstance(value, str):
        return value
    number = as_number(value)
    if isinstance(style, str):
        return _sprintf(call, style, value).strip()
    if style is not None:
        return _convert(call, f"%.{min(call.whole(style), 99)}g", number)
    if not isfinite(number) or number.is_integer():
        return _convert(call, "%d", number)
    return f"{number:.{min(max(floor(log10(abs(number))) + 5, 5), 16)}g}"


def _characters(call: Call, first: Value, *others: Value) -> Value:
    values = [first, *others]
    rows = [
        row for value in values for row in (as_array(value).flat if is_cell(value) else [value])
    ]
    call.budget.spend(OPERATION_COST * len(rows))
    if len(rows) > 1:  # an empty text keeps its row
        rows = [" " if isinstance(row, str) and not row else row for row in rows]
    return join_down([as_characters(as_array(row)) for row in rows] or [""], call.budget)


def _cell_of_texts(call: Call, value: Value) -> Value:
    array = as_array(value)
    if is_cell(array):
        return array
    if array.dtype != CHARACTER:
        raise call.unsupported()
    call.budget.spend(OPERATION_COST * len(array))
    return np.array([row.rstrip(" ") for row in text_rows(array)] or [""], dtype=object)[:, None]


def _compare(call: Call, first: Value, second: Value) -> Array:
    """`strcmp` and `strcmpi` of a text with a text, or with each cell of a cell array."""
    if is_cell(second):
        first, second = second, first
    if not isinstance(second, str) and (is_cell(first) or not isinstance(first, str)):
        raise call.unsupported()
    fold = str.lower if call.name == "strcmpi" else str

    def same(text: Value) -> bool:
        if not (isinstance(text, str) and isinstance(second, str)) or len(text) != len(second):
            return False
        call.budget.spend(len(text))
        return fold(text) == fold(second)

    if not is_cell(first):
        return scalar(same(first))
    cells = as_array(first)
    return np.array([same(text) for text in cells.flat], dtype=bool).reshape(cells.shape)


FUNCTIONS: Functions = {
    "cellstr": _cell_of_texts,
    "char": _characters,
    "lower": lambda call, text: as_text(text).lower(),
    "num2str": _number_to_text,
    "sprintf": _sprintf,
    "strcat": lambda call, *texts: "".join(as_text(text).rstrip(" \t\n") for text in texts),
    "strcmp": _compare,
    "strcmpi": _compare,
    "strtrim": lambda call, text: as_text(text).strip(),
    "upper": lambda call, text: as_text(text).upper(),
}
