"""Write a study, a split grid or a file of another format as one MATPOWER case."""

import argparse
import math
from pathlib import Path

from common.errors import InputError
from common.files.storage import refuse_existing
from common.wording import listed
from launch.cli.arguments import add_reading
from launch.grids import is_whole_grid, joined_regions, merge_regions, open_grid
from launch.output.case_file import is_case_file, save_case
from launch.output.console import remark_warnings, warn


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "study",
        metavar="STUDY",
        help="a built-in study, a study file, a folder that split wrote, or a grid file",
    )
    add_reading(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the .m or .mat file to write"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    """Merge the regions. A case that is whole already is only converted."""
    if not is_case_file(arguments.out):
        raise InputError(f"--out {arguments.out}: name a file that ends in .m or .mat.")
    refuse_existing(arguments.out, arguments.overwrite)
    count = 1 if is_whole_grid(arguments.study) else None
    grid = open_grid(
        arguments.study, count, reference=arguments.reference, boundary=arguments.boundary
    )
    regions = joined_regions(grid)[1]
    for warning in (*grid.warnings, *remark_warnings(regions)):
        warn(warning)
    print(save_case(merge_regions(regions), arguments.out))
    if scheduled := [each.name for each in regions if not math.isnan(each.export_mw)]:
        warn(
            f"A case has no place for the exports of {listed(scheduled)}. To hold them, give "
            "solve a --schedule."
        )
