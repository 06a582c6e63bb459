"""Cut a whole grid into regions. The branches between them become ties."""

from dataclasses import replace

import numpy as np

from agents.formats.matpower.split_fields import SplitExtras
from agents.model import GridModel
from agents.region import Origin, Region
from common.arrays import rows_by_owner
from common.protocol.boundary import Boundary
from launch.grids.grid import Grid, ties_by_region
from launch.grids.partition import Partition


def split_grid(model: GridModel, parts: Partition, name: str) -> Grid:
    """Sort all rows by region once, so that loading a region costs only its own size."""
    count, end_rows = len(parts.names), model.rows_of(model.branches.bus)
    end_regions = parts.owner[end_rows]
    is_tie = end_regions[:, 0] != end_regions[:, 1]
    ties = replace(model.branches.take(is_tie), line=None)
    boundary = Boundary(
        names=parts.names,
        base_mva=model.base_mva,
        region=end_regions[is_tie],
        bus=ties.bus,
        parameters=ties.parameters,
        closed=ties.closed & model.buses.live[end_rows[is_tie]].all(axis=1),
        rate_mva=ties.rate_mva.copy(),
        row=np.flatnonzero(is_tie) + 1,
    )
    owners = {
        table: parts.owner[model.rows_of(getattr(model, table).bus)]
        for table in ("loads", "shunts", "generators")
    } | {"buses": parts.owner, "branches": np.where(is_tie, -1, end_regions[:, 0])}
    extras = SplitExtras(model, parts.owner, owners["generators"], end_regions[:, 0], count)
    rows = {table: rows_by_owner(owner, count) for table, owner in owners.items()}
    own_ties = ties_by_region(boundary)

    def load(index: int) -> Region:
        tables = {table: getattr(model, table).take(each[index]) for table, each in rows.items()}
        # Without lines a message cites a row, and that is a row of the region's table.
        has_lines = any(table.line is not None for table in tables.values())
        source = model.source if has_lines else f"{model.source}, region {parts.names[index]}"
        from_1 = (rows[table][index] + 1 for table in ("buses", "generators", "branches"))
        return Region(
            GridModel(source, model.base_mva, extras=extras.of(index), **tables),
            boundary.take(own_ties[index]).seen_from(parts.names[index]),
            Origin(next(from_1), next(from_1), next(from_1), ties.take(own_ties[index])),
        )

    sizes = (
        len(bus) + len(each) for bus, each in zip(rows["buses"], rows["branches"], strict=True)
    )
    return Grid(name, boundary, tuple(sizes), load, parts.warnings)
