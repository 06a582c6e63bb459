"""Write a grid as a boundary file and one file per region."""

import argparse
from dataclasses import replace
from pathlib import Path

from common.errors import printable
from common.wording import counted
from launch.cli.arguments import add_dc_lines, add_reading
from launch.grids import joined_regions, open_grid
from launch.grids.folder import check_split_target, write_split_folder
from launch.output.console import remark_warnings, warn


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("grid", metavar="GRID", help="a grid file, a case name or a study")
    parser.add_argument(
        "--regions", help="area (default), zone, a count, or a CSV file with columns bus,region"
    )
    add_reading(parser)
    add_dc_lines(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier split")


def run(arguments: argparse.Namespace) -> None:
    """Split the grid."""
    check_split_target(arguments.out, arguments.overwrite)
    grid = open_grid(
        arguments.grid,
        arguments.regions,
        dc_lines=arguments.dc_lines,
        reference=arguments.reference,
        boundary=arguments.boundary,
    )
    boundary, regions = joined_regions(grid)
    grid = replace(grid, boundary=boundary, load=regions.__getitem__)
    write_split_folder(grid, arguments.out, arguments.overwrite)
    for warning in (*grid.warnings, *remark_warnings(regions)):
        warn(warning)
    counts = counted(len(grid.sizes), "region"), counted(len(grid.boundary), "tie")
    print(printable(f"Wrote {arguments.out}: {', '.join(counts)}."))
