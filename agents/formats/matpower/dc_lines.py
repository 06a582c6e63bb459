"""DC lines as pairs of generators, as MATPOWER's `toggle_dcline` makes them.

A line draws Pf at its from bus and feeds Pt = Pf - (loss0 + loss1 Pf) into its to bus, and each
end holds its bus's voltage. Pf is given, so nothing links the two generators in a power flow, and
they may lie in different regions.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NoReturn

import numpy as np

from agents.formats.matpower.added_fields import CONVERTERS, field_of
from agents.formats.matpower.added_generators import with_generator_rows
from agents.formats.matpower.case import Bus, Case, Gen
from agents.formats.matpower.checks import spell
from agents.model import BusType, Extra
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError


class _Line(IntEnum):
    """Columns of the `dcline` table."""

    FROM_BUS = 0
    TO_BUS = 1
    STATUS = 2
    P_FROM_MW = 3
    Q_FROM_MVAR = 5
    Q_TO_MVAR = 6
    VM_FROM = 7
    VM_TO = 8
    P_MIN = 9
    P_MAX = 10
    Q_MIN_FROM = 11
    Q_MAX_FROM = 12
    Q_MIN_TO = 13
    Q_MAX_TO = 14
    LOSS_MW = 15
    LOSS_PER_MW = 16


_WIDTH = max(_Line) + 1
#: For each column of a generator, the line's columns that fill it at the from and the to end.
_COPIED = {
    Gen.BUS: (_Line.FROM_BUS, _Line.TO_BUS),
    Gen.Q_MVAR: (_Line.Q_FROM_MVAR, _Line.Q_TO_MVAR),
    Gen.Q_MAX: (_Line.Q_MAX_FROM, _Line.Q_MAX_TO),
    Gen.Q_MIN: (_Line.Q_MIN_FROM, _Line.Q_MIN_TO),
    Gen.VM: (_Line.VM_FROM, _Line.VM_TO),
    Gen.STATUS: (_Line.STATUS, _Line.STATUS),
}
_MUST_BE_FINITE = {
    _Line.P_FROM_MW: "Pf",
    _Line.Q_FROM_MVAR: "Qf",
    _Line.Q_TO_MVAR: "Qt",
    _Line.LOSS_MW: "loss0",
    _Line.LOSS_PER_MW: "loss1",
}
#: A Pmax of exactly 0 over a negative Pmin would mark a generator as a dispatchable load.
_JUST_BELOW_ZERO_MW = -1e-6


def with_dc_lines(case: Case, *, asked: bool = False) -> Case:
    """The checked `case` as it is solved: with its lines, if it turns them on or they are `asked`.

    Lines that became generators stay in `dcline` with status 0, and the toggle is off, so that a
    written copy counts nothing twice.
    """
    lines = {table: known for table, known in case.lines.items() if table != "dcline"}
    callbacks = _struct_in(case.extras, "userfcn")
    status = _struct_in(callbacks, "status")
    toggled = isinstance(toggle := status.get("dcline"), np.ndarray) and toggle.any()
    if not (toggled or (asked and "dcline" in case.extras)):
        return replace(case, lines=lines)

    table = _checked_table(case)
    on = table[:, _Line.STATUS] > 0
    # A case that was saved after `ext2int` holds the generators already.
    if not toggled or str(_struct_in(case.extras, "order").get("state")) != "i":
        _check_lines(case, table, on)
        if "gen" in lines and "dcline" in case.lines:
            lines["gen"] = np.concatenate([lines["gen"], *2 * [case.lines["dcline"][on]]])
        elif on.any():
            lines.pop("gen", None)
        case = _with_terminals(case, table, on)
    table[on, _Line.STATUS] = 0
    extras = case.extras | {"dcline": table}
    if toggled:
        extras["userfcn"] = callbacks | {"status": status | {"dcline": np.zeros((1, 1))}}
    return replace(case, extras=extras, lines=lines)


def _struct_in(struct: dict[str, Extra], name: str) -> dict[str, Extra]:
    field = struct.get(name)
    return field if isinstance(field, dict) else {}


def _with_terminals(case: Case, table: Floats, on: Flags) -> Case:
    """All from ends follow the generators, and then all to ends. A bus's last set point holds."""
    if not on.any():
        return case
    terminals = _terminals(table[on], case.gen.shape[1])
    bus = case.bus.copy()
    is_terminal = np.isin(bus[:, Bus.ID], terminals[:, Gen.BUS])
    bus[is_terminal & (bus[:, Bus.TYPE] != BusType.REFERENCE), Bus.TYPE] = BusType.PV
    extras = with_generator_rows(case, len(terminals), kind="DC")
    fed_mw = terminals[:, Gen.P_MW].reshape(2, -1)
    exports = np.full((len(case.gen), 1), np.nan)
    if (earlier := field_of(case, CONVERTERS)) is not None:
        exports = earlier
    extras[CONVERTERS] = np.vstack([exports, (fed_mw[::-1] - fed_mw).reshape(-1, 1) / 2])
    return replace(case, bus=bus, gen=np.vstack([case.gen, terminals]), extras=extras)


def _terminals(table: Floats, width: int) -> Floats:
    gen = np.zeros((2, len(table), width))
    for column, ends in _COPIED.items():
        gen[:, :, column] = table[:, ends].T
    gen[:, :, Gen.BASE_MVA] = 100
    sending, receiving = gen
    p_mw, low, high = table[:, [_Line.P_FROM_MW, _Line.P_MIN, _Line.P_MAX]].T
    sending[:, Gen.P_MW] = -p_mw
    with np.errstate(over="ignore"):
        loss_mw = table[:, _Line.LOSS_MW] + table[:, _Line.LOSS_PER_MW] * p_mw
        receiving[:, Gen.P_MW] = p_mw - loss_mw
    # A limit on the flow binds at the end where that flow enters the line.
    sending[:, Gen.P_MAX] = np.where(low >= 0, -low, np.inf)
    sending[:, Gen.P_MIN] = np.where(high >= 0, -high, -np.inf)
    receiving[:, Gen.P_MAX] = np.where(high < 0, high, np.inf)
    receiving[:, Gen.P_MIN] = np.where(low < 0, low, -np.inf)
    like_a_load = (sending[:, Gen.P_MAX] == 0) & (sending[:, Gen.P_MIN] < 0)
    sending[like_a_load, Gen.P_MAX] = _JUST_BELOW_ZERO_MW
    return gen.reshape(-1, width)


def _checked_table(case: Case) -> Floats:
    """A copy of the `dcline` table, with all its columns."""
    table = case.extras.get("dcline")
    if not isinstance(table, np.ndarray):
        raise InputError(
            f"{case.source}: DC lines are on, but dcline is "
            f"{'missing' if table is None else 'not a table of real numbers'}. "
            "Give a matrix in MATPOWER's format, or turn toggle_dcline off."
        )
    if table.size == 0:
        return np.zeros((0, _WIDTH))
    if table.shape[1] == 1:  # a dict's flat list, which is one line
        table = table.T
    if table.shape[1] < _WIDTH:
        raise InputError(
            f"{_place(case, 0)}: the dcline table has {table.shape[1]} columns and needs {_WIDTH}. "
            "Add the missing ones, in MATPOWER's order."
        )
    return table.copy()


def _check_lines(case: Case, table: Floats, on: Flags) -> None:
    def refuse(faulty: Flags, column: int, cause: str) -> None:
        if faulty.any():
            _refuse(case, table, np.flatnonzero(faulty), column, cause)

    status = table[:, _Line.STATUS]
    refuse(~np.isfinite(status), _Line.STATUS, "has status {}. Use 1 (in service) or 0.")
    numbers = case.bus[:, Bus.ID]
    isolated = numbers[case.bus[:, Bus.TYPE] == BusType.ISOLATED]
    for column in _COPIED[Gen.BUS]:
        cause = "uses bus {}, which is not in the bus table. Add the bus or correct the number."
        refuse(on & ~np.isin(table[:, column], numbers), column, cause)
        cause = "ends at bus {}, which is isolated (type 4). Give the line status 0."
        refuse(on & np.isin(table[:, column], isolated), column, cause)
    for column, label in _MUST_BE_FINITE.items():
        cause = f"has {label} = {{}} (column {column + 1}). Give a finite number."
        refuse(on & ~np.isfinite(table[:, column]), column, cause)
    for column, label in zip(_COPIED[Gen.VM], ("Vf", "Vt"), strict=True):
        cause = f"has {label} = {{}}. Give its voltage set point in p.u., such as 1.0."
        refuse(on & ~((table[:, column] > 0) & (table[:, column] < np.inf)), column, cause)


def _refuse(case: Case, table: Floats, rows: Numbers, column: int, cause: str) -> NoReturn:
    """Raise for the first of `rows`, with its value in `column` put into `cause`."""
    line = table[rows[0]]
    others = f" {len(rows)} rows have this fault." if len(rows) > 1 else ""
    raise InputError(
        f"{_place(case, int(rows[0]))}: DC line {spell(line[_Line.FROM_BUS])}-"
        f"{spell(line[_Line.TO_BUS])} {cause.format(spell(line[column]))}{others}"
    )


def _place(case: Case, row: int) -> str:
    if "dcline" in case.lines:
        return f"{case.source}, line {case.lines['dcline'][row]}"
    return f"{case.source}, dcline row {row + 1}"
