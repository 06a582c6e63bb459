"""Users' files, each format in a folder of its own. A reader gives a checked `GridModel`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from agents.formats import matpower
from agents.formats.matpower import locate_case
from agents.model import GridModel
from agents.model.regulators import with_regulators_settled

__all__ = ["grid_from_dict", "locate_case", "read_grid"]

#: Takes a path, and whether DC lines are asked for. Only MATPOWER's format can leave them out.
_Reader = Callable[[Path, bool], GridModel]
#: By suffix. MATPOWER's reader takes all the rest, and tells its own formats apart by content.
_READERS: dict[str, _Reader] = dict.fromkeys((".m", ".mat"), matpower.read_grid)


def read_grid(path: Path, *, dc_lines: bool = False) -> GridModel:
    """The grid in a file of any format."""
    reader = _READERS.get(path.suffix.lower(), matpower.read_grid)
    return with_regulators_settled(reader(path, dc_lines))


def grid_from_dict(mapping: Mapping[str, Any], *, dc_lines: bool = False) -> GridModel:
    """The grid in a PYPOWER-style dict, which shares no memory with it."""
    case = matpower.case_from_dict(mapping, dc_lines=dc_lines)
    return with_regulators_settled(matpower.users_model(case))
