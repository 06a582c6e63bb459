"""X-nodes at which the grid ends."""

import numpy as np

from agents.model.grid import GridModel
from agents.model.labels import x_node_label
from common.arrays import Numbers


def with_unpaired_listed(model: GridModel, x_buses: Numbers | None = None) -> GridModel:
    """With a remark on these X-nodes, or on all, but for those where the file's countries meet."""
    buses = model.buses
    if buses.x_node is None:
        return model
    x_buses = buses.number[buses.x_node != ""] if x_buses is None else x_buses
    rows, units = model.rows_of(x_buses), model.generators.take(model.generators.online)
    drawn = model.summed_at(model.loads.bus, model.loads.p_mw) - model.summed_at(
        units.bus, units.p_mw
    )
    lines = np.bincount(model.rows_of(model.branches.bus).ravel(), minlength=len(buses))
    rows = rows[(lines[rows] == 1) | np.isin(x_buses, units.bus) | (drawn[rows] != 0)]
    return model.remarked(
        (
            "X-nodes that no other region names keep their injection",
            f"{x_node_label(model, row)} ({abs(mw):,.6g} MW {'in' if mw < 0 else 'out'})",
            buses.number[row],
        )
        for row, mw in zip(rows, drawn[rows].real, strict=True)
    )
