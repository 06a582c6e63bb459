"""Make a region from a file of its own and the agreed ties."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from agents.formats.matpower.split_fields import with_bus_numbers, without_generators
from agents.model import NO_BUS, BusType, GridModel
from agents.model.labels import bus_label
from agents.model.references import named_bus, with_islands_settled, with_some_reference
from agents.model.regulators import with_regulators_settled
from agents.model.settling import settled
from agents.region import Region, refuse_joined_tie_buses
from agents.x_nodes import OpenEnds
from common.arrays import Flags, Numbers
from common.errors import InputError
from common.files.names import name_key
from common.protocol.boundary import Boundary
from coordinator.x_nodes import pair_half_lines
from launch.grids.grid import Grid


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

    is_filed = np.isin(near_bus, model.buses.number[~model.buses.column("added")])
    refuse(~is_filed, "does not exist. Correct the tie's bus number, or name the right grid file.")
    if slack:
        model = with_some_reference(model)
    references = model.buses.type == BusType.REFERENCE
    for row in (references & slack & (model.buses.column("x_node") != "")).nonzero()[0]:
        raise InputError(
            f"{model.source}: the reference bus {bus_label(model, row)} is an X-node, whose units "
            "go out when it is joined. Name another reference."
        )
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
    if model.buses.x_node is None:  # or else it waits for its neighbours
        model = with_islands_settled(model, near_bus[ties.closed])
    refuse_joined_tie_buses(region := Region(model, ties))
    return region


def with_x_nodes(model: GridModel, named: Mapping[str, str], place: str) -> GridModel:
    """Mark buses, given by number, source id or name, as the X-nodes of these names."""
    x_node = model.buses.column("x_node").copy()
    for bus, name in named.items():
        x_node[named_bus(model, bus, place)] = name.strip().removeprefix("_")
    names = [name_key(each) for each in x_node if each]
    if len(set(names)) < len(names) or not all(name.strip() for name in named.values()):
        raise InputError(f"{place}: each X-node needs a name, and one bus of the region.")
    if not named:
        return model
    model = replace(model, buses=replace(model.buses, x_node=x_node))
    return settled(model) if model.has_own_names else model


def joined_regions(grid: Grid) -> tuple[Boundary, list[Region]]:
    """All regions in this process, joined at their X-nodes as a solve would join them."""
    regions = [grid.load(number) for number in range(len(grid.sizes))]
    ends = {k: OpenEnds(region) for k, region in enumerate(regions) if region.has_open_ends}
    if not ends:
        return grid.boundary, regions
    boundary, joins = pair_half_lines(grid.boundary, {k: ends[k].message() for k in ends})
    return boundary, [
        ends[k].joined(joins[k]) if k in ends else each for k, each in enumerate(regions)
    ]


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
    model = replace(model, buses=buses, generators=kept, extras=extras)
    return settled(model) if model.has_own_names else with_regulators_settled(model)


def renumbered(model: GridModel, numbers: Numbers) -> GridModel:
    """The model in which each bus has the given number."""
    tables = {name: getattr(model, name) for name in ("loads", "shunts", "generators", "branches")}
    if (regulated := model.generators.regulated_bus) is not None:
        rows = model.rows_of(regulated)
        regulated = np.where(rows < 0, NO_BUS, numbers[rows])
        tables["generators"] = replace(model.generators, regulated_bus=regulated)
    if (joined_to := model.buses.joined_to) is not None:
        joined_to = np.where(joined_to == NO_BUS, NO_BUS, numbers[model.rows_of(joined_to)])
    return replace(
        model,
        buses=replace(model.buses, number=numbers, joined_to=joined_to),
        extras=with_bus_numbers(model, numbers),
        **{
            name: replace(each, bus=numbers[model.rows_of(each.bus)])
            for name, each in tables.items()
        },
    )
