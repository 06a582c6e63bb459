"""Writing a case as a MATLAB function, in which users' text can never become code."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from agents.formats.matpower.names import function_name, with_valid_names
from agents.model import Extra
from common.arrays import Floats

_HEADINGS = {
    "mpc.bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "mpc.gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "mpc.branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}
_CONTROL_CHARACTER = re.compile(r"([\x00-\x1f\x7f])")
_EMPTY_FRACTION = re.compile(r"\.0(?!\d)")


def write_m(fields: Mapping[str, Extra], path: Path, name: str) -> None:
    """Write a function that returns the struct `fields`."""
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write(f"function mpc = {function_name(name)}\n")
        file.write("% MATPOWER case, format version 2, written by tieflow.\n")
        file.writelines(_assignments("mpc", fields))


def _assignments(target: str, fields: Mapping[str, Extra]) -> Iterator[str]:
    for key, value in with_valid_names(fields).items():
        field = f"{target}.{key}"
        if isinstance(value, dict) and value:
            yield from _assignments(field, value)
            continue
        heading = "\t".join(["%", *_HEADINGS[field].split()]) + "\n" if field in _HEADINGS else ""
        yield f"\n{heading}{field} = {_literal(value, tall=True)};\n"


def _literal(value: Extra, tall: bool = False) -> str:
    """An expression for `value`, with a line for each row if it is `tall`."""
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        # The braces keep `struct` from spreading a cell array over a struct array.
        pairs = (f"'{key}', {{{_literal(item)}}}" for key, item in with_valid_names(value).items())
        return f"struct({', '.join(pairs)})"
    if isinstance(value, list):
        rows = [", ".join(map(_cell, row)) for row in value]
        return "{" + _join_rows(rows, tall) + "}"
    return _matrix(np.atleast_2d(np.asarray(value, dtype=float)), tall)


def _cell(value: Extra) -> str:
    # Between braces, Octave drops a bare `{}`.
    return "cell(0, 0)" if isinstance(value, list) and not value else _literal(value)


def _matrix(matrix: Floats, tall: bool) -> str:
    if matrix.size == 0:
        return "zeros({}, {})".format(*matrix.shape) if any(matrix.shape) else "[]"
    # `repr` gives the shortest digits that read back as the same number.
    rows = [("\t" if tall else " ").join(map(repr, row)) for row in matrix.tolist()]
    text = rows[0] if matrix.size == 1 else f"[{_join_rows(rows, tall)}]"
    return _EMPTY_FRACTION.sub("", text).replace("inf", "Inf").replace("nan", "NaN")


def _join_rows(rows: list[str], tall: bool) -> str:
    return "\n" + "".join(f"\t{row};\n" for row in rows) if tall and rows else "; ".join(rows)


def _text(text: str) -> str:
    pieces = [
        f"char({ord(piece)})" if position % 2 else "'" + piece.replace("'", "''") + "'"
        for position, piece in enumerate(_CONTROL_CHARACTER.split(text))
    ]
    return pieces[0] if len(pieces) == 1 else f"[{', '.join(pieces)}]"
