"""A grid as the launcher sees it: the ties in the open, and each region behind its own door."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agents.region import Region
from common.arrays import Numbers
from common.boundary import Boundary


@dataclass(frozen=True)
class Grid:
    """Regions are numbered from 0, in the order of `boundary.names`."""

    name: str  #: for display
    boundary: Boundary
    sizes: tuple[int, ...]  #: relative work per region, known without opening a region's file
    load: Callable[[int], Region]  #: opens that region's file and no other
    warnings: tuple[str, ...] = ()  #: on the tables that say what the regions and ties are


def size_of(path: Path) -> int:
    """A file's size as a measure of work.

    A file that this process cannot see counts as 1: it may be private to the rank that loads it,
    and that rank reports it if it is really missing.
    """
    try:
        return max(path.stat().st_size, 1)
    except (OSError, ValueError):
        return 1


def rows_by_owner(owner: Numbers, regions: int) -> list[Numbers]:
    """Each region's rows of a table, ascending. A row whose owner is -1 belongs to none."""
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(regions)))[1:]


def ties_by_region(boundary: Boundary) -> list[Numbers]:
    """Each region's ties, as ascending positions in the boundary."""
    return [ends // 2 for ends in rows_by_owner(boundary.region.ravel(), len(boundary.names))]


def select_ties(boundary: Boundary, ties: Numbers) -> Boundary:
    """The boundary with only the ties at the given positions."""
    return replace(
        boundary,
        region=boundary.region[ties],
        bus=boundary.bus[ties],
        parameters=boundary.parameters[ties],
        closed=boundary.closed[ties],
        rate_mva=boundary.rate_mva[ties],
        row=boundary.row[ties],
    )
