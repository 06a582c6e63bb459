"""Users' files, each format in a folder of its own. A reader gives a checked `GridModel`."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from agents.formats import matpower
from agents.formats.matpower import locate_case
from agents.model import GridModel
from agents.model.regulators import with_regulators_settled
from agents.model.settling import settled

__all__ = ["grid_from_dict", "locate_case", "read_grid"]

#: By suffix: the folder whose `read_grid` takes such a path. Each is imported when it is needed.
#: MATPOWER's reader takes all the rest, and tells its own formats apart by content.
_READERS = {".raw": "psse", ".rawx": "psse", ".json": "pandapower"}


def read_grid(path: Path, *, dc_lines: bool = False) -> GridModel:
    """The grid in a file of any format. Only MATPOWER's can leave its DC lines out."""
    if (reader := _READERS.get(path.suffix.lower())) is None:
        return with_regulators_settled(matpower.read_grid(path, dc_lines))
    return settled(import_module(f"{__name__}.{reader}").read_grid(path))


def grid_from_dict(mapping: Mapping[str, Any], *, dc_lines: bool = False) -> GridModel:
    """The grid in a pandapower net or a PYPOWER-style dict, which shares no memory with it."""
    if any(kind.__name__ == "pandapowerNet" for kind in type(mapping).__mro__):
        from agents.formats.pandapower import model_of

        return settled(model_of(mapping))
    case = matpower.case_from_dict(mapping, dc_lines=dc_lines)
    return with_regulators_settled(matpower.users_model(case))
