"""The checks that one case can pass or fail alone, before any solving.

Islands and reference buses depend on other regions, and start voltages on the options, so neither
is checked here. Equipment that takes no part in the power flow may hold any values.
"""

from collections.abc import Callable, Mapping
from enum import IntEnum

import numpy as np

from agents.formats.matpower.case import Branch, Bus, Case, Gen, TableName
from agents.kernels.admittance import BusIndex
from agents.model import BusType
from common.arrays import Flags, Floats, Indices
from common.errors import InputError
from common.limits import MAX_BUS_NUMBER, MAX_BUSES

_BUS_VALUES: dict[IntEnum, str] = {
    Bus.PD_MW: "Pd",
    Bus.QD_MVAR: "Qd",
    Bus.GS_MW: "Gs",
    Bus.BS_MVAR: "Bs",
}
_GEN_VALUES: dict[IntEnum, str] = {Gen.P_MW: "Pg", Gen.Q_MVAR: "Qg"}
_BRANCH_VALUES: dict[IntEnum, str] = {
    Branch.R: "r",
    Branch.X: "x",
    Branch.B: "b",
    Branch.RATIO: "ratio",
    Branch.ANGLE_DEG: "angle",
}


def check_case(case: Case) -> None:
    """Raise an `InputError` that names the first fault of `case`, if it has one."""
    _check_sizes(case)
    index = _check_bus_numbers(case)
    _check_buses(case)
    _check_generators(case, _bus_rows(case, "gen", Gen.BUS, index))
    _check_branches(
        case,
        _bus_rows(case, "branch", Branch.FROM_BUS, index),
        _bus_rows(case, "branch", Branch.TO_BUS, index),
    )


def _check_sizes(case: Case) -> None:
    if not 0 < case.base_mva < np.inf:
        raise InputError(
            f"{case.source}: baseMVA is {spell(case.base_mva)}. "
            "Give the base power as a positive number, such as 100."
        )
    if len(case.bus) == 0:
        raise InputError(f"{case.source}: the bus table is empty. A case needs at least one bus.")
    if len(case.bus) > MAX_BUSES:
        raise InputError(
            f"{case.source}: the case has {len(case.bus):,} buses, and the limit is "
            f"{MAX_BUSES:,}. Split the grid into regions, with a file for each."
        )
    widths: dict[TableName, int] = {"bus": len(Bus), "gen": len(Gen), "branch": len(Branch)}
    for table, needed in widths.items():
        rows, columns = getattr(case, table).shape
        if columns < needed:
            raise InputError(
                f"{case.place(table, 0) if rows else case.source}: the {table} table has "
                f"{columns} columns and needs {needed}. Add the missing ones, in MATPOWER's order."
            )


def _check_bus_numbers(case: Case) -> BusIndex:
    numbers = case.bus[:, Bus.ID]
    valid = (numbers >= 0) & (numbers <= MAX_BUS_NUMBER) & (numbers == np.floor(numbers))
    _refuse(
        case,
        "bus",
        ~valid,
        lambda row: (
            f"{spell(numbers[row])} is not a valid bus number. "
            f"Use whole numbers from 0 to {MAX_BUS_NUMBER:,}."
        ),
    )
    index = BusIndex(numbers)
    repeated = index.rows_of(numbers) != np.arange(len(numbers))

    def duplicate(row: int) -> str:
        first = case.place("bus", int(np.argmax(numbers == numbers[row])))
        return (
            f"{_name(case, 'bus', row)} is a duplicate of the one at "
            f"{first.removeprefix(f'{case.source}, ')}. Give each bus its own number."
        )

    _refuse(case, "bus", repeated, duplicate)
    return index


def _check_buses(case: Case) -> None:
    types = case.bus[:, Bus.TYPE]
    _refuse(
        case,
        "bus",
        ~np.logical_or.reduce([types == known for known in BusType]),
        lambda row: (
            f"{_name(case, 'bus', row)} has type {spell(types[row])}. "
            "Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)."
        ),
    )
    _require_finite(case, "bus", types != BusType.ISOLATED, _BUS_VALUES)


def _bus_rows(case: Case, table: TableName, column: int, index: BusIndex) -> Indices:
    """The bus rows that a column of bus numbers refers to."""
    wanted: Floats = getattr(case, table)[:, column]
    rows = index.rows_of(wanted)
    _refuse(
        case,
        table,
        rows < 0,
        lambda row: (
            f"{'a generator' if table == 'gen' else _name(case, table, row)} uses bus "
            f"{spell(wanted[row])}, which is not in the bus table. "
            "Add the bus or correct the number."
        ),
    )
    return rows


def _check_generators(case: Case, bus_rows: Indices) -> None:
    types = case.bus[bus_rows, Bus.TYPE]
    connected = types != BusType.ISOLATED
    _require_finite(case, "gen", connected, {Gen.STATUS: "status"})
    online = connected & (case.gen[:, Gen.STATUS] > 0)
    _require_finite(case, "gen", online, _GEN_VALUES)

    # Only the last online generator of a PV or reference bus sets its voltage.
    regulating = np.flatnonzero(online & (types != BusType.PQ))
    last = np.full(len(case.bus), -1)
    np.maximum.at(last, bus_rows[regulating], regulating)
    vm = case.gen[:, Gen.VM]
    _refuse(
        case,
        "gen",
        (last[bus_rows] == np.arange(len(vm))) & ~((vm > 0) & (vm < np.inf)),
        lambda row: (
            f"{_name(case, 'gen', row)} has Vg = {spell(vm[row])}. "
            "Give its voltage set point in p.u., such as 1.0."
        ),
    )


def _check_branches(case: Case, from_rows: Indices, to_rows: Indices) -> None:
    live = case.bus[:, Bus.TYPE] != BusType.ISOLATED
    connected = live[from_rows] & live[to_rows]
    _require_finite(case, "branch", connected, {Branch.STATUS: "status"})
    closed = connected & (case.branch[:, Branch.STATUS] != 0)
    # MATPOWER's legacy core multiplies a branch's admittance by its status, which few intend.
    _refuse(
        case,
        "branch",
        closed & (case.branch[:, Branch.STATUS] != 1),
        lambda row: (
            f"{_name(case, 'branch', row)} has status {spell(case.branch[row, Branch.STATUS])}. "
            "Use 1 (in service) or 0 (out of service)."
        ),
    )
    _require_finite(case, "branch", closed, _BRANCH_VALUES)
    _refuse(
        case,
        "branch",
        closed & (case.branch[:, Branch.R] == 0) & (case.branch[:, Branch.X] == 0),
        lambda row: (
            f"{_name(case, 'branch', row)} has zero impedance. "
            "Give it a small reactance or join the two buses."
        ),
    )


def _require_finite(
    case: Case, table: TableName, rows: Flags, columns: Mapping[IntEnum, str]
) -> None:
    values: Floats = getattr(case, table)[:, list(columns)]
    finite = np.isfinite(values)
    if finite.all():
        return

    def describe(row: int) -> str:
        position = int(np.argmin(finite[row]))
        column, label = list(columns.items())[position]
        return (
            f"{_name(case, table, row)} has {label} = {spell(values[row, position])} "
            f"(column {column + 1}). Give a finite number."
        )

    _refuse(case, table, rows & ~finite.all(axis=1), describe)


def _refuse(case: Case, table: TableName, faulty: Flags, describe: Callable[[int], str]) -> None:
    """Raise for the first faulty row, and count the others."""
    rows = np.flatnonzero(faulty)
    if len(rows):
        first = int(rows[0])
        others = f" {len(rows)} rows have this fault." if len(rows) > 1 else ""
        raise InputError(f"{case.place(table, first)}: {describe(first)}{others}")


def _name(case: Case, table: TableName, row: int) -> str:
    if table == "bus":
        return f"bus {spell(case.bus[row, Bus.ID])}"
    if table == "gen":
        return f"the generator at bus {spell(case.gen[row, Gen.BUS])}"
    ends = case.branch[row]
    return f"branch {spell(ends[Branch.FROM_BUS])}-{spell(ends[Branch.TO_BUS])}"


def spell(value: float) -> str:
    """A number as MATLAB users write it."""
    return repr(float(value)).removesuffix(".0").replace("nan", "NaN").replace("inf", "Inf")
