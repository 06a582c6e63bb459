"""Cut a whole grid into regions. The branches between them become ties."""

import math
from dataclasses import replace

import numpy as np

from agents.formats.matpower.split_fields import SplitExtras
from agents.model import NO_BUS, BusType, GridModel
from agents.region import Origin, Region
from common.arrays import Numbers, rows_by_owner
from common.protocol.boundary import Boundary
from launch.grids.grid import Grid, ties_by_region
from launch.grids.partition import Partition


def split_grid(model: GridModel, parts: Partition, name: str) -> Grid:
    """Sort all rows by region once, so that loading a region costs only its own size."""
    count, end_rows = len(parts.names), model.rows_of(model.branches.bus)
    end_regions = parts.owner[end_rows]
    is_tie = end_regions[:, 0] != end_regions[:, 1]
    ties = replace(model.branches.take(is_tie), line=None)
    if model.buses.x_node is not None:
        ties = replace(ties, at_x_node=model.buses.x_node[end_rows[is_tie]] != "")
    boundary = Boundary(
        names=parts.names,
        base_mva=model.base_mva,
        region=end_regions[is_tie],
        bus=model.standing_for(ties.bus),
        parameters=ties.parameters,
        closed=ties.closed & model.buses.live[end_rows[is_tie]].all(axis=1),
        rate_mva=ties.rate_mva.copy(),
        row=np.flatnonzero(is_tie) + 1,
    )
    owners = {
        table: parts.owner[model.rows_of(getattr(model, table).bus)]
        for table in ("loads", "shunts", "generators")
    } | {"buses": parts.owner, "branches": np.where(is_tie, -1, end_regions[:, 0])}
    told = model.rows_of(model.remarks.bus)
    owners["remarks"] = np.where(told < 0, 0, parts.owner[told])
    extras = SplitExtras(model, parts.owner, owners["generators"], end_regions[:, 0], count)
    rows = {table: rows_by_owner(owner, count) for table, owner in owners.items()}
    own_ties = ties_by_region(boundary)
    regulators, later = (
        _shared_regulators(model.resolved, parts.owner),
        _later_references(model.resolved),
    )

    def load(index: int) -> Region:
        tables = {table: getattr(model, table).take(each[index]) for table, each in rows.items()}
        # Without lines a message cites a row, and that is a row of the region's table.
        has_lines = model.has_own_names or any(table.line is not None for table in tables.values())
        source = model.source if has_lines else f"{model.source}, region {parts.names[index]}"
        origin = Origin(
            bus_row=rows["buses"][index] + 1,
            gen_row=rows["generators"][index] + 1,
            branch_row=rows["branches"][index] + 1,
            ties=ties.take(own_ties[index]),
            shared_regulators=regulators[regulators[:, 0] == index, 1:],
            later_references=model.buses.number[later[parts.owner[later] == index]],
        )
        return Region(
            replace(model, source=source, extras=extras.of(index), area_exports_mw={}, **tables),
            boundary.take(own_ties[index]).seen_from(parts.names[index]),
            origin,
            parts.exports_mw.get(index, math.nan),
        )

    sizes = (
        len(bus) + len(each) for bus, each in zip(rows["buses"], rows["branches"], strict=True)
    )
    return Grid(name, boundary, tuple(sizes), load, parts.warnings)


def _shared_regulators(model: GridModel, owner: Numbers) -> Numbers:
    """Rows of a region and one of its `Origin.shared_regulators`."""
    units = model.generators
    if units.regulated_bus is None:
        return np.empty((0, 3), dtype=np.int64)
    at = model.rows_of(units.bus)
    members = units.online & model.buses.live[at] & (units.regulated_bus != NO_BUS)
    regulated = units.regulated_bus[members]
    here, there = owner[at[members]], owner[model.rows_of(regulated)]
    buses = np.unique(regulated[here != there])
    number = buses.searchsorted(regulated)
    rows = np.vstack([np.column_stack([region, number, regulated]) for region in (here, there)])
    return np.unique(rows[np.isin(rows[:, 2], buses)], axis=0)


def _later_references(model: GridModel) -> Numbers:
    """The rows of `Origin.later_references`."""
    rows: Numbers = (model.buses.type == BusType.REFERENCE).nonzero()[0]
    if len(rows) < 2:
        return rows[:0]
    rows = rows[np.isin(model.buses.number[rows], model.generators.bus[model.generators.online])]
    return np.delete(rows, np.unique(model.islands()[rows], return_index=True)[1])
