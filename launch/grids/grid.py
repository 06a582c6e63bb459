"""A grid as the launcher sees it: the ties in the open, and each region behind its own door."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from agents.region import Region
from common.arrays import Numbers, rows_by_owner
from common.protocol.boundary import Boundary


@dataclass(frozen=True)
class Grid:
    """Regions are numbered from 0, in the order of `boundary.names`."""

    name: str  #: for display
    boundary: Boundary
    sizes: tuple[int, ...]  #: relative work per region, known without opening a region's file
    load: Callable[[int], Region]  #: opens that region's file and no other
    warnings: tuple[str, ...] = ()  #: on the tables that say what the regions and ties are
    exports_mw: Mapping[int, float] | None = None  #: a schedule, which overrules the regions' own
    may_have_x_nodes: bool = False  #: the regions may bring ties that `boundary` lacks


def size_of(path: Path) -> int:
    """A file's size as a measure of work.

    A file that this process cannot see counts as 1: it may be private to the rank that loads it,
    and that rank reports it if it is really missing.
    """
    try:
        return max(path.stat().st_size, 1)
    except (OSError, ValueError):
        return 1


def ties_by_region(boundary: Boundary) -> list[Numbers]:
    """Each region's ties, as ascending positions in the boundary."""
    return [ends // 2 for ends in rows_by_owner(boundary.region.ravel(), len(boundary.names))]
