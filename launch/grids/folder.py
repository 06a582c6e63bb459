"""A split grid on disk: `boundary.h5` and `regions/<name>.h5`."""

import os
import shutil
from pathlib import Path

import numpy as np

from agents.region import Region
from agents.region_file import read_region, write_region
from common.boundary import Boundary
from common.boundary_file import read_boundary, write_boundary
from common.errors import InputError
from common.storage import refuse_existing, region_path, write_errors_reported
from launch.grids.grid import Grid, select_ties, size_of, ties_by_region

BOUNDARY_FILE = "boundary.h5"
SUMMARY_FILE = "summary.json"


def open_split_folder(folder: Path) -> Grid:
    """Read the boundary. A region's file is opened only when it is loaded."""
    boundary = read_boundary(folder / BOUNDARY_FILE)
    paths = [region_path(folder, name) for name in boundary.names]
    own_ties = ties_by_region(boundary)

    def load(index: int) -> Region:
        region, name = read_region(paths[index]), boundary.names[index]
        if region.name != name:
            raise InputError(f"{paths[index]} holds the region {region.name}. It must hold {name}.")
        if not _same_ties(region.ties, select_ties(boundary, own_ties[index]).seen_from(name)):
            raise InputError(
                f"{paths[index]} and {folder / BOUNDARY_FILE} disagree on the ties of {name}. "
                "Use the files of one split."
            )
        return region

    return Grid(str(folder), boundary, tuple(map(size_of, paths)), load)


def check_split_target(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a split would destroy something."""
    if os.path.lexists(folder / SUMMARY_FILE):
        raise InputError(
            f"{folder} holds results, whose region files a split would replace. "
            "Choose another --out."
        )
    refuse_existing(folder / BOUNDARY_FILE, overwrite)


def write_split_folder(grid: Grid, folder: Path, overwrite: bool = False) -> None:
    """Write all files aside first, so that a bad region or a full disk spoils no earlier split."""
    check_split_target(folder, overwrite)
    names = grid.boundary.names
    for name in names:
        refuse_existing(region_path(folder, name), overwrite)
    staging = folder / f".{os.urandom(8).hex()}.tmp"
    try:
        for index, name in enumerate(names):
            write_region(grid.load(index), region_path(staging, name))
        write_boundary(grid.boundary, staging / BOUNDARY_FILE)
        with write_errors_reported(folder):
            (folder / "regions").mkdir(exist_ok=True)
            _remove_split(folder)
            for name in names:
                region_path(staging, name).replace(region_path(folder, name))
            # Last, so that an interrupted split is never taken for a complete one.
            (staging / BOUNDARY_FILE).replace(folder / BOUNDARY_FILE)
    except InputError as error:
        raise InputError(str(error).replace(str(staging), str(folder))) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _remove_split(folder: Path) -> None:
    """Remove the files of an earlier split, and no others."""
    try:
        names = read_boundary(folder / BOUNDARY_FILE).names
    except InputError:
        names = ()
    (folder / BOUNDARY_FILE).unlink(missing_ok=True)
    for name in names:
        region_path(folder, name).unlink(missing_ok=True)


def _same_ties(first: Boundary, second: Boundary) -> bool:
    return first.names == second.names and all(
        np.array_equal(value, getattr(second, field), equal_nan=True)
        for field, value in vars(first).items()
        if field != "names"
    )
