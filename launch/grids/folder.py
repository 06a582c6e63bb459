"""A split grid on disk: `boundary.h5` and `regions/<name>.h5`."""

import os
import shutil
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.region import Region
from agents.storage.region_file import read_region, write_region
from common.errors import InputError
from common.files.boundary_file import read_boundary, write_boundary
from common.files.storage import refuse_existing, region_path, write_errors_reported
from common.protocol.boundary import TIE_PARAMETERS, Boundary
from launch.grids.grid import Grid, size_of, ties_by_region

BOUNDARY_FILE = "boundary.h5"
SUMMARY_FILE = "summary.json"
BATCH_FILE = "batch.json"


def open_split_folder(folder: Path) -> Grid:
    """Read the boundary. A region's file is opened only when it is loaded."""
    boundary = read_boundary(folder / BOUNDARY_FILE)
    paths = [region_path(folder, name) for name in boundary.names]
    own_ties = ties_by_region(boundary)

    def load(index: int) -> Region:
        region, name = read_region(paths[index]), boundary.names[index]
        if region.name != name:
            raise InputError(f"{paths[index]} holds the region {region.name}. It must hold {name}.")
        return _on_agreed_terms(region, boundary.take(own_ties[index]))

    return Grid(str(folder), boundary, tuple(map(size_of, paths)), load)


def open_boundary_file(path: Path) -> Grid:
    """The grid as a coordinator knows it, whose agents bring their own regions."""
    boundary = read_boundary(path)

    def load(index: int) -> Region:
        raise InputError(
            f"{path} holds only names and ties, and nobody has the file of region "
            f"{boundary.names[index]}. Give each region's file to a rank of its own, as in "
            "docs/trials.md, or name the folder that split wrote."
        )

    return Grid(
        str(path), boundary, (1,) * len(boundary.names), load, may_have_x_nodes=not len(boundary)
    )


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


def _on_agreed_terms(region: Region, agreed: Boundary) -> Region:
    """Number and spell a region's ties as the boundary does. Operators keep their own tables.

    Ties that differ are left as they are, for the handshake to name with both values.
    """
    own, theirs = _identities(region.ties), _identities(agreed)
    if Counter(own) != Counter(theirs):
        return region
    positions = defaultdict(list)
    for position, tie in enumerate(theirs):
        positions[tie].append(position)
    twins = agreed.take(np.array([positions[tie].pop(0) for tie in own], dtype=np.int64))
    return replace(region, ties=replace(region.ties, row=twins.row, parameters=twins.parameters))


def _identities(ties: Boundary) -> list[tuple[object, ...]]:
    """What makes two ties the same. A ratio of 0 means 1."""
    parameters = ties.parameters.copy()
    ratio = parameters[:, TIE_PARAMETERS.index("ratio")]
    ratio[ratio == 0] = 1
    table = np.column_stack([ties.bus, parameters, ties.closed]).tolist()
    return [
        (ties.names[from_region], ties.names[to_region], *values)
        for (from_region, to_region), values in zip(ties.region.tolist(), table, strict=True)
    ]
