"""Tell what a GRID argument names, and open it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from agents.formats import grid_from_dict, locate_case, read_grid, takes_boundary
from agents.model.references import with_islands_settled, with_reference_at
from agents.model.unpaired import with_unpaired_listed
from common.errors import InputError
from launch.grids.folder import (
    BATCH_FILE,
    BOUNDARY_FILE,
    SUMMARY_FILE,
    open_boundary_file,
    open_split_folder,
)
from launch.grids.grid import Grid
from launch.grids.partition import RegionsChoice, partition
from launch.grids.split import split_grid
from launch.grids.study import BUILT_IN_FOLDER, BUILT_IN_STUDIES, open_study

#: What GRID takes, or a PYPOWER-style dict.
GridChoice: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_STUDY_FILE = "study.toml"


def is_whole_grid(grid: GridChoice) -> bool:
    """Whether this is one case that has yet to be split. Opens nothing."""
    if not isinstance(grid, str | os.PathLike):
        return True
    if grid in BUILT_IN_STUDIES or Path(grid).suffix.lower() in (".toml", ".h5"):
        return False
    # A folder of results that was named after a case must not hide that case.
    return not any(_exists(Path(grid, name)) for name in (BOUNDARY_FILE, _STUDY_FILE))


def is_open_to_all(grid: GridChoice) -> bool:
    """Whether no region of it has secrets from a coordinator: it is whole, or built in."""
    return is_whole_grid(grid) or grid in BUILT_IN_STUDIES


def open_grid(
    grid: GridChoice,
    regions: RegionsChoice | None = None,
    parts: int | None = None,
    *,
    dc_lines: bool = False,
    reference: str | int | None = None,
    boundary: str | os.PathLike[str] | None = None,
) -> Grid:
    """Open a built-in study, a study, a split folder, a boundary file, a case or a dict.

    `regions` says how to split a whole grid; the default is by area, or in so many `parts` if there
    is only one.
    """
    if boundary is not None and not (
        isinstance(grid, str | os.PathLike) and is_whole_grid(grid) and takes_boundary(Path(grid))
    ):
        raise InputError(
            "--boundary is for a CGMES zip or folder. Leave it out; a study names its own, with "
            'boundary = "FILE".'
        )
    if isinstance(grid, Mapping):
        model, name = grid_from_dict(grid, dc_lines=dc_lines), "case"
    elif not isinstance(grid, str | os.PathLike):
        raise InputError(f"A grid is a name, a path or a dict, not a {type(grid).__name__}.")
    elif is_whole_grid(grid):
        path = _locate(os.fspath(grid))
        model, name = (
            read_grid(
                path, dc_lines=dc_lines, boundary=None if boundary is None else Path(boundary)
            ),
            path.stem,
        )
    else:
        if reference is not None:
            raise InputError(
                f"{os.fspath(grid)} already has its regions, so --reference does not apply. In a "
                'study, give the slack region reference = "BUS".'
            )
        opened = _open_regions(grid, regions)
        if dc_lines:
            return replace(opened, load=lambda number: opened.load(number).with_dc_lines())
        return opened
    if reference is not None:
        model = with_reference_at(model, reference, f"--reference {reference}")
    model = with_islands_settled(with_unpaired_listed(model))
    return split_grid(model, partition(model, regions, parts), name)


def _open_regions(grid: str | os.PathLike[str], regions: RegionsChoice | None) -> Grid:
    path, name = Path(grid), os.fspath(grid)
    if regions is not None:
        raise InputError(
            f"{name} already has its regions, so --regions does not apply. Leave it out, or "
            "merge the grid first."
        )
    if grid not in BUILT_IN_STUDIES and all(
        _exists(path / each) for each in (_STUDY_FILE, BOUNDARY_FILE)
    ):
        raise InputError(
            f"{name} holds both a study and a split grid. Name {path / _STUDY_FILE}, or move the "
            "split grid to a folder of its own."
        )
    if study := study_file(grid):
        return open_study(study, name)
    return open_split_folder(path) if _exists(path / BOUNDARY_FILE) else open_boundary_file(path)


def study_file(grid: GridChoice) -> Path | None:
    """The study file that a GRID stands for, if it is a study."""
    if not isinstance(grid, str | os.PathLike) or is_whole_grid(grid):
        return None
    if grid in BUILT_IN_STUDIES:
        return BUILT_IN_FOLDER / os.fspath(grid) / _STUDY_FILE
    path = Path(grid)
    if _exists(path / _STUDY_FILE):
        return path / _STUDY_FILE
    return None if _exists(path / BOUNDARY_FILE) or path.suffix.lower() == ".h5" else path


def _locate(grid: str) -> Path:
    """The case file, or an error that covers the other things that GRID may have meant."""
    path = Path(grid)
    if path.suffix.lower() == ".csv" or path.name in (SUMMARY_FILE, BATCH_FILE):
        raise InputError(
            f"{grid} is not a grid by itself. Name a study file (.toml), a grid file "
            "or the folder that split wrote."
        )
    try:
        return locate_case(grid)
    except InputError:
        if os.path.isdir(grid):  # noqa: PTH112 never raises
            raise InputError(
                f"{grid} is a folder with neither {BOUNDARY_FILE} nor {_STUDY_FILE}, and no CGMES "
                "model. Name a folder that split wrote, a study file or a case file."
            ) from None
        if grid.lower().startswith("mesh") and not path.suffix:
            raise InputError(
                f"{grid} is not a built-in study. They are {', '.join(BUILT_IN_STUDIES)}."
            ) from None
        raise


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, this is false for a path that is too long or may not be looked at."""
    return os.path.exists(path)  # noqa: PTH110
