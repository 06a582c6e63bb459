"""Make a region from a file of its own and the agreed ties."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.formats.matpower.split_fields import with_bus_numbers, without_generators
from agents.model import NO_BUS, BusType, GridModel
from agents.model.regulators import with_regulators_settled
from agents.region import Region
from common.arrays import Flags, Numbers
from common.errors import InputError
from common.protocol.boundary import Boundary


def build_region(
    name: str,
    model: GridModel,
    agreed: Boundary,
    slack: bool,
    replace_generators: bool = False,
    place: Callable[[int], str] = "tie table, row {}".format,
) -> Region:
    """Join a grid to the ties that touch it, with nobody else's data.

    Without `slack`, its reference buses become PV buses. With `replace_generators`, each bus at
    which a tie ends loses its generators and becomes a PQ bus that starts at their set point.
    `place` turns a tie's `Boundary.row` into the opening of a message.
    """
    if name not in agreed.names:
        raise InputError(f"The ties have no region {name!r}. Use one of {', '.join(agreed.names)}.")
    ties = agreed.seen_from(name)
    ends_here, near_bus = ~ties.starts_here, ties.near_bus

    def refuse(wrong: Flags, cause: str) -> None:
        if wrong.any():
            tie = int(wrong.argmax())
            raise InputError(
                f"{place(int(ties.row[tie]))}: bus {near_bus[tie]} of region {name} "
                f"({model.source}) {cause}"
            )

    refuse(model.rows_of(near_bus) < 0, "does not exist. Correct the tie's bus number.")
    references = model.buses.type == BusType.REFERENCE
    if slack and replace_generators:
        refuse(
            np.isin(near_bus, model.buses.number[references]) & ends_here,
            "is its reference bus, which replace_generators would remove. Swap the tie's ends, "
            "or make another region the slack.",
        )
    if not slack:
        types = model.buses.type.copy()
        types[references] = BusType.PV
        model = replace(model, buses=replace(model.buses, type=types))
    if replace_generators:
        model = _replace_generators(model, near_bus[ends_here])
    return Region(model, ties)


def _replace_generators(model: GridModel, at: Numbers) -> GridModel:
    buses, units = model.buses, model.generators
    changed, removed = np.isin(buses.number, at) & buses.live, np.isin(units.bus, at)
    types, vm = buses.type.copy(), buses.vm.copy()
    types[changed] = BusType.PQ
    setting = removed & units.online & buses.live[model.rows_of(units.bus)]
    vm[model.rows_of(units.bus[setting])] = units.vm[setting]  # a bus's last one holds
    kept = units.take(~removed)
    if kept.source_id.dtype.kind == "i":  # they are rows, which count without the removed ones
        kept = replace(kept, source_id=np.arange(1, len(kept) + 1))
    extras = without_generators(model, removed)
    buses = replace(buses, type=types, vm=vm)
    return with_regulators_settled(replace(model, buses=buses, generators=kept, extras=extras))


def renumbered(model: GridModel, numbers: Numbers) -> GridModel:
    """The model in which each bus has the given number."""
    tables = {name: getattr(model, name) for name in ("loads", "shunts", "generators", "branches")}
    if (regulated := model.generators.regulated_bus) is not None:
        rows = model.rows_of(regulated)
        regulated = np.where(rows < 0, NO_BUS, numbers[rows])
        tables["generators"] = replace(model.generators, regulated_bus=regulated)
    return replace(
        model,
        buses=replace(model.buses, number=numbers),
        extras=with_bus_numbers(model, numbers),
        **{
            name: replace(each, bus=numbers[model.rows_of(each.bus)])
            for name, each in tables.items()
        },
    )
