"""Write a study or a split grid as one MATPOWER case."""

import argparse
import math
from pathlib import Path

from common.errors import InputError
from common.files.storage import refuse_existing
from common.wording import listed
from launch.grids import is_whole_grid, merge_regions, open_grid
from launch.output.case_file import is_case_file, save_case
from launch.output.console import warn


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "study", metavar="STUDY", help="a built-in study, a study file or a folder that split wrote"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the .m or .mat file to write"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    """Merge the regions. A case that is whole already is only converted."""
    if not is_case_file(arguments.out):
        raise InputError(f"--out {arguments.out}: name a file that ends in .m or .mat.")
    refuse_existing(arguments.out, arguments.overwrite)
    grid = open_grid(arguments.study, 1 if is_whole_grid(arguments.study) else None)
    for warning in grid.warnings:
        warn(warning)
    regions = [grid.load(index) for index in range(len(grid.sizes))]
    print(save_case(merge_regions(regions), arguments.out))
    if scheduled := [each.name for each in regions if not math.isnan(each.export_mw)]:
        warn(
            f"A case has no place for the exports of {listed(scheduled)}. To hold them, give "
            "solve a --schedule."
        )
