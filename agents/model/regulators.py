"""Which units hold a bus's voltage together, and how they share the reactive power for it.

That is settled on the whole file, so that no split can change it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.model.elements import NO_BUS, BusType, Generators
from agents.model.grid import GridModel
from common.arrays import Flags, Floats, Numbers
from common.errors import InputError

#: A reactive range outside these MVAr is a placeholder, and no measure of a unit's size.
_TELLING_RANGE = 1, 10_000


def with_regulators_settled(filed: GridModel) -> GridModel:
    """From what a file says of each unit to what the solver relies on. Raises InputError.

    The units that stand at a regulated bus then name it too, and all that name one have a key.
    """
    if filed.generators.regulated_bus is None:
        return filed
    model = filed.resolved
    units, given = model.generators, filed.generators.regulated_bus
    at, regulated = model.rows_of(units.bus), np.where(given != NO_BUS, given, units.bus)
    online = units.online & model.buses.live[at]
    _check_buses(model, regulated, online & (regulated != units.bus))
    regulating = online & (model.buses.type[at] != BusType.PQ) & ~units.column("fixed_q")
    keys = units.column("q_key")
    needs_regulator = regulating & ((regulated != units.bus) | ~np.isnan(keys))
    members = regulating & np.isin(regulated, regulated[needs_regulator])
    _check_agreement(model, regulated, regulating, members)
    keys = keys.copy()
    keys[members] = _keys(units.take(members), regulated[members])
    regulated = np.where(online, np.where(members, regulated, NO_BUS), given)
    return replace(filed, generators=replace(filed.generators, regulated_bus=regulated, q_key=keys))


def _keys(units: Generators, regulated: Numbers) -> Floats:
    """The file's if all of a bus's units have one, or else their ranges, or else equal ones."""
    keys = np.ones(len(units))
    ranges, given = units.q_max - units.q_min, units.column("q_key")
    telling = (ranges >= _TELLING_RANGE[0]) & (ranges <= _TELLING_RANGE[1])
    for values, usable in ((ranges, telling), (given, ~np.isnan(given))):
        keys = np.where(np.isin(regulated, regulated[~usable]), keys, values)
    return keys


def _refuse(model: GridModel, wrong: Flags, cause: Callable[[int], str]) -> None:
    if wrong.any():
        unit, units = int(wrong.argmax()), model.generators
        raise InputError(
            f"{model.place(units, unit)}: the generator at bus {units.bus[unit]} {cause(unit)}"
        )


def _check_buses(model: GridModel, regulated: Numbers, remote: Flags) -> None:
    at, there = model.rows_of(model.generators.bus), model.rows_of(regulated)
    island = model.islands()
    faults = {
        "which is not in the bus table. Correct the number.": there < 0,
        "but its own bus is of type 1. Make that type 2.": model.buses.type[at] == BusType.PQ,
        "to which no branch in service leads. Let it regulate its own bus.": (
            island[at] != island[there]
        ),
    }
    for cause, wrong in faults.items():
        _refuse(model, remote & wrong, lambda unit: f"regulates bus {regulated[unit]}, {cause}")  # noqa: B023


def _check_agreement(
    model: GridModel, regulated: Numbers, regulating: Flags, members: Flags
) -> None:
    units = model.generators

    def last_with_same(values: Numbers) -> Numbers:
        distinct, position = np.unique(values, return_inverse=True)
        last = np.zeros(len(distinct), dtype=np.int64)
        np.maximum.at(last, position[regulating], regulating.nonzero()[0])
        found: Numbers = last[position]
        return found

    other = regulated[last_with_same(units.bus)]
    _refuse(
        model,
        regulating & (regulated != other),
        lambda unit: (
            f"regulates bus {regulated[unit]}, and another one there bus {other[unit]}. "
            "Let all on one bus regulate the same."
        ),
    )
    vm = units.vm[last_with_same(regulated)]
    _refuse(
        model,
        members & ~(units.vm == vm),
        lambda unit: (
            f"holds bus {regulated[unit]} at {units.vm[unit]} p.u., and another one at "
            f"{vm[unit]}. Give them the same set point."
        ),
    )
    keys = units.column("q_key")
    _refuse(
        model,
        members & ((keys <= 0) | np.isinf(keys)),
        lambda unit: f"has the reactive key {keys[unit]:g}. Give it a positive one.",
    )
