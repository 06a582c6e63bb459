"""What the solver relies on in a model. MATPOWER's tables have checks of their own, by column."""

from collections.abc import Callable

import numpy as np

from agents.model.elements import NO_BUS, BusType, Elements
from agents.model.grid import GridModel
from agents.model.labels import short_name
from common.arrays import Flags
from common.errors import InputError
from common.limits import MAX_BUS_NUMBER, MAX_BUSES

#: Per table: what one element is called, and the columns that must be finite if it is in service.
_FINITE = {
    "loads": ("load", {"p_mw": "P", "q_mvar": "Q", "voltage_parts": "voltage dependence"}),
    "shunts": ("shunt", {"g_mw": "conductance", "b_mvar": "susceptance"}),
    "generators": ("generator", {"p_mw": "P", "q_mvar": "Q"}),
    "branches": ("branch", {"parameters": "impedance or ratio", "end_shunts": "shunt admittance"}),
}


def check_model(model: GridModel) -> None:
    """Raise an InputError that names the first fault."""
    buses = model.buses
    if not 0 < model.base_mva < np.inf:
        raise InputError(
            f"{model.source}: the base power is {model.base_mva:g} MVA. Give it as 100, say."
        )
    if not 0 < len(buses) <= MAX_BUSES:
        raise InputError(
            f"{model.source} has {len(buses):,} buses. A grid needs from 1 to {MAX_BUSES:,}."
        )
    of_buses = {
        f"needs a number from 0 to {MAX_BUS_NUMBER:,}.": (buses.number < 0)
        | (buses.number > MAX_BUS_NUMBER),
        "is there twice. Give each bus its own number.": model.rows_of(buses.number)
        != np.arange(len(buses)),
        "has an unknown type. Use 1 to 4.": ~np.isin(buses.type, list(BusType)),
    }
    for cause, wrong in of_buses.items():
        _refuse(model, buses, "bus", wrong, cause)
    joined_to = buses.column("joined_to")
    lost = (joined_to != NO_BUS) & (model.rows_of(joined_to) < 0)
    _refuse(model, buses, "bus", lost, "is joined to a bus that does not exist.")
    for table in _FINITE:
        _check_table(model, table)


def _check_table(model: GridModel, table: str) -> None:
    elements, (kind, columns) = getattr(model, table), _FINITE[table]
    if not len(elements):
        return
    bus = elements.bus.reshape(len(elements), -1)
    rows = model.rows_of(bus)
    _refuse(
        model,
        elements,
        kind,
        rows.min(axis=1) < 0,
        lambda row: f"uses bus {bus[row, rows[row].argmin()]}, which the file lacks. Correct that.",
    )
    in_service = model.buses.live[rows].all(axis=1) & (getattr(elements, "status", 1) != 0)
    for column, meaning in columns.items():
        if (values := getattr(elements, column)) is not None:
            wrong = in_service & ~np.isfinite(values.reshape(len(elements), -1)).all(axis=1)
            cause = f"has no usable {meaning}. Give it a finite number."
            _refuse(model, elements, kind, wrong, cause)
    if table == "generators":
        regulates = in_service & ~elements.column("fixed_q")
        regulates &= model.buses.type[rows[:, 0]] != BusType.PQ
        _refuse(
            model,
            elements,
            kind,
            regulates & ~((elements.vm > 0) & (elements.vm < np.inf)),
            lambda row: f"has the voltage set point {elements.vm[row]:g}. Give it a positive one.",
        )


def _refuse(
    model: GridModel, elements: Elements, kind: str, wrong: Flags, cause: str | Callable[[int], str]
) -> None:
    if wrong.any():
        row, count = int(wrong.argmax()), int(wrong.sum())
        text = cause if isinstance(cause, str) else cause(row)
        raise InputError(
            f"{model.place(elements, row)}: {kind} {short_name(elements, row)} {text}"
            + f" {count:,} have this fault." * (count > 1)
        )
