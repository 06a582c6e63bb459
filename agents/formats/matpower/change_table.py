"""The outages in a MATPOWER change table, which is a program that returns a matrix."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.columns import CONSTANTS
from agents.formats.matpower.matlab.errors import ScriptError
from agents.formats.matpower.matlab.interpreter import run
from agents.formats.matpower.matlab.values import lines_of
from agents.model.lookup import BRANCH, GENERATOR, TakenOut
from common.errors import InputError

_COLUMNS = 7
#: The table and its column of each kind of outage.
_KINDS = {
    (CONSTANTS["CT_TBRCH"], CONSTANTS["BR_STATUS"]): BRANCH,
    (CONSTANTS["CT_TGEN"], CONSTANTS["GEN_STATUS"]): GENERATOR,
}


def read_change_table(path: Path, text: str) -> Iterator[TakenOut]:
    """Rows with one label are one scenario. Their probabilities change no power flow."""
    (budget := Budget()).allow_for(path, len(text))
    try:
        outputs, variables = run(text, budget, lambda _: None)
    except ScriptError as error:
        raise InputError(f"{path}{f', line {error.line}' * bool(error.line)}: {error}") from None
    table = variables.get(outputs[0] if outputs else "chgtab")
    if not (
        isinstance(table, np.ndarray)
        and table.dtype.kind == "f"
        and table.shape[1] == _COLUMNS
        and len(table)
    ):
        raise InputError(
            f"{path} is no change table: it must return a matrix with {_COLUMNS} columns, as "
            "MATPOWER's contab files do."
        )
    lines = lines_of(table)
    for at, (label, _, which, row, column, how, value) in enumerate(np.asarray(table).tolist()):
        place = f"{path}, row {at + 1}" if lines is None else f"{path}, line {lines[at]}"
        is_off = value == 0 and how in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"])
        if not ((which, column) in _KINDS and is_off and 1 <= row < 2**53 and row.is_integer()):
            raise InputError(
                f"{place}: this change is no outage. A batch takes those that set BR_STATUS or "
                "GEN_STATUS of one row to 0. Give changes of load or generation as a --profile."
            )
        yield TakenOut(f"{label:.15g}", place, _KINDS[which, column], int(row))
