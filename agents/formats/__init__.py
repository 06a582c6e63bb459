"""Users' files, each format in a folder of its own. A reader gives a checked `GridModel`.

Those but MATPOWER's are imported when they are needed, since every rank pays for its imports.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.formats import matpower
from agents.formats.locating import CGMES_SUFFIXES, POWSYBL_SUFFIXES, locate_case
from agents.model import GridModel
from agents.model.regulators import with_regulators_settled
from agents.model.settling import settled
from common.errors import InputError

__all__ = ["grid_from_dict", "locate_case", "read_grid", "takes_boundary"]


def read_grid(path: Path, *, dc_lines: bool = False, boundary: Path | None = None) -> GridModel:
    """The grid in a file of any format.

    Only MATPOWER's can leave its DC lines out, and only CGMES has a use for a boundary set.
    """
    suffix = path.suffix.lower()
    try:
        if takes_boundary(path) or suffix in POWSYBL_SUFFIXES:
            from agents.formats import powsybl

            return settled(powsybl.read_grid(path, boundary))
        if suffix in (".raw", ".rawx"):
            from agents.formats import psse

            return settled(psse.read_grid(path))
        if suffix == ".json":
            from agents.formats import pandapower

            return settled(pandapower.read_grid(path))
        # MATPOWER's reader tells its own formats apart by their content.
        return with_regulators_settled(matpower.read_grid(path, dc_lines))
    except MemoryError:
        raise InputError(
            f"{path}: there is not enough memory to read the file. "
            "Split the grid into regions, with a file for each."
        ) from None


def takes_boundary(path: Path) -> bool:
    """Whether this may be a CGMES model."""
    return path.suffix.lower() in CGMES_SUFFIXES or os.path.isdir(path)  # noqa: PTH112 never raises


def grid_from_dict(mapping: Mapping[str, Any], *, dc_lines: bool = False) -> GridModel:
    """The grid in a pandapower net or a PYPOWER-style dict, which shares no memory with it."""
    if any(kind.__name__ == "pandapowerNet" for kind in type(mapping).__mro__):
        from agents.formats.pandapower import model_of

        return settled(model_of(mapping, "the pandapower net"))
    case = matpower.case_from_dict(mapping, dc_lines=dc_lines)
    return with_regulators_settled(matpower.users_model(case))
