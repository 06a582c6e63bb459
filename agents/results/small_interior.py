"""Whether a region has so little interior that its boundary gives it away; see docs/privacy.md."""

import math

import numpy as np

from agents.region import Region

#: Fewer interior buses than this can be joined in only a few ways, which are all easy to try.
_FEW_BUSES = 3


def exposure_warning(region: Region) -> str | None:
    """A warning for the region's own operator. Its absence promises nothing."""
    model, ties = region.model.resolved, region.ties
    live, near = model.buses.number[model.buses.live], ties.near_bus[ties.closed]
    if region.has_open_ends:  # one end of each half-line will be a boundary bus
        x_buses = model.buses.number[model.buses.column("x_node") != ""]
        lines = model.branches.bus[model.branches.closed]
        near = np.append(near, lines[np.isin(lines[:, ::-1], x_buses)])
        live = np.setdiff1d(live, x_buses)
    boundary = int(np.isin(live, region.model.standing_for(near)).sum())
    interior, ends = len(live) - boundary, model.branches.bus[model.branches.closed]
    # Parallel branches act as one, so they are one unknown.
    corridors = len(np.unique(np.sort(ends[np.isin(ends, live).all(axis=1)], axis=1), axis=0))
    # The condensed matrix shows one transfer admittance for each pair of boundary buses.
    pairs = math.comb(boundary, 2)
    if interior < max(boundary, _FEW_BUSES):
        cause = f"only {interior} of its {len(live)} buses lie behind its boundary"
    elif corridors <= pairs:
        cause = (
            f"its {boundary} boundary buses show up to {pairs} transfer admittances, and it has "
            f"only {corridors} branches"
        )
    else:
        return None
    return (
        f"Region {region.name} has little to hide behind: {cause}. The coordinator may be able to "
        "work out its lines and loads. See docs/privacy.md."
    )
