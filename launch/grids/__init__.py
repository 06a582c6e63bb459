"""From a GRID argument to regions, and from regions back to one case."""

from launch.grids.grid import Grid
from launch.grids.joining import build_region, joined_regions
from launch.grids.merge import MergedRows, merge_regions, merged_rows
from launch.grids.opening import GridChoice, is_whole_grid, open_grid
from launch.grids.partition import RegionsChoice

__all__ = [
    "Grid",
    "GridChoice",
    "MergedRows",
    "RegionsChoice",
    "build_region",
    "is_whole_grid",
    "joined_regions",
    "merge_regions",
    "merged_rows",
    "open_grid",
]
