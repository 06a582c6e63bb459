"""Cut a whole grid into regions. The branches between them become ties."""

import numpy as np

from agents.case import Branch, Bus, BusType, Case, Gen
from agents.region import Origin, Region
from common.boundary import Boundary
from launch.grids.extras import SplitExtras
from launch.grids.grid import Grid, rows_by_owner, select_ties, ties_by_region
from launch.grids.numbering import END_COLUMNS, rows_of_buses
from launch.grids.partition import Partition

#: The columns of the branch table that hold `TIE_PARAMETERS`.
PARAMETER_COLUMNS = [Branch.R, Branch.X, Branch.B, Branch.RATIO, Branch.ANGLE_DEG]


def split_case(case: Case, parts: Partition, name: str) -> Grid:
    """Sort all rows by region once, so that loading a region costs only its own size."""
    count = len(parts.names)
    end_rows = rows_of_buses(case.bus[:, Bus.ID], case.branch[:, END_COLUMNS])
    end_regions = parts.owner[end_rows]
    is_tie = end_regions[:, 0] != end_regions[:, 1]
    tie_branch = case.branch[is_tie]
    at_isolated_bus = (case.bus[end_rows[is_tie], Bus.TYPE] == BusType.ISOLATED).any(axis=1)
    boundary = Boundary(
        names=parts.names,
        base_mva=case.base_mva,
        region=end_regions[is_tie],
        bus=tie_branch[:, END_COLUMNS].astype(np.int64),
        parameters=np.ascontiguousarray(tie_branch[:, PARAMETER_COLUMNS]),
        closed=(tie_branch[:, Branch.STATUS] != 0) & ~at_isolated_bus,
        rate_mva=tie_branch[:, Branch.RATE_A].copy(),
        row=np.flatnonzero(is_tie) + 1,
    )
    owners = {
        "bus": parts.owner,
        "gen": parts.owner[rows_of_buses(case.bus[:, Bus.ID], case.gen[:, Gen.BUS])],
        "branch": end_regions[:, 0],
    }
    extras = SplitExtras(case, owners, count)
    buses = rows_by_owner(owners["bus"], count)
    generators = rows_by_owner(owners["gen"], count)
    branches = rows_by_owner(np.where(is_tie, -1, owners["branch"]), count)
    ties = ties_by_region(boundary)

    def load(index: int) -> Region:
        rows = {"bus": buses[index], "gen": generators[index], "branch": branches[index]}
        # Without lines a message cites a row, and that is a row of the region's table.
        source = case.source if case.lines else f"{case.source}, region {parts.names[index]}"
        return Region(
            case=Case(
                source=source,
                base_mva=case.base_mva,
                bus=case.bus[rows["bus"]],
                gen=case.gen[rows["gen"]],
                branch=case.branch[rows["branch"]],
                extras=extras.of(index),
                lines={key: case.lines[key][rows[key]] for key in rows if key in case.lines},
            ),
            ties=select_ties(boundary, ties[index]).seen_from(parts.names[index]),
            origin=Origin(
                rows["bus"] + 1, rows["gen"] + 1, rows["branch"] + 1, tie_branch[ties[index]]
            ),
        )

    sizes = tuple(len(bus) + len(branch) for bus, branch in zip(buses, branches, strict=True))
    return Grid(name, boundary, sizes, load, parts.warnings)
