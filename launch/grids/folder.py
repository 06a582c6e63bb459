"""A split grid on disk: `boundary.h5` and `regions/<name>.h5`."""

from pathlib import Path

from launch.grids.grid import Grid

BOUNDARY_FILE = "boundary.h5"


def open_split_folder(folder: Path) -> Grid:
    """Open."""
    raise NotImplementedError
