"""From a GRID argument to regions, and from regions back to one case."""

from launch.grids.grid import Grid
from launch.grids.joining import build_region
from launch.grids.opening import is_whole_grid, open_grid

__all__ = ["Grid", "build_region", "is_whole_grid", "open_grid"]
