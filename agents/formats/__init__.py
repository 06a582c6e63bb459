"""Users' files, each format in a folder of its own. A reader gives a checked `GridModel`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from agents.formats import matpower
from agents.formats.matpower import locate_case
from agents.model import GridModel

__all__ = ["grid_from_dict", "locate_case", "read_grid"]

#: By suffix. MATPOWER's reader takes all the rest, and tells its own formats apart by content.
_READERS: dict[str, Callable[[Path], GridModel]] = dict.fromkeys((".m", ".mat"), matpower.read_grid)


def read_grid(path: Path) -> GridModel:
    """The grid in a file of any format."""
    return _READERS.get(path.suffix.lower(), matpower.read_grid)(path)


def grid_from_dict(mapping: Mapping[str, Any]) -> GridModel:
    """The grid in a PYPOWER-style dict, which shares no memory with it."""
    return matpower.model_of(matpower.case_from_dict(mapping))
