"""pandapower's nets, and their JSON files. The model is the one that its `runpp` solves."""

from pathlib import Path

from agents.formats.pandapower.conversion import model_of
from agents.formats.pandapower.json_file import read_net
from agents.model import GridModel

__all__ = ["model_of", "read_grid"]


def read_grid(path: Path) -> GridModel:
    """The grid in a file that `to_json` wrote."""
    return model_of(read_net(path), str(path))
