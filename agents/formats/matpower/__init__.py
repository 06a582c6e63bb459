"""MATPOWER's `.m` and `.mat` files, and PYPOWER-style dicts. Only here do columns have numbers."""

from pathlib import Path

from agents.formats.matpower.added_fields import refuse_misspelt
from agents.formats.matpower.case import Case
from agents.formats.matpower.conversion import case_of, model_of
from agents.formats.matpower.fields import case_from_dict
from agents.formats.matpower.files import read_case, write_case
from agents.model import GridModel

__all__ = ["case_from_dict", "case_of", "model_of", "read_case", "write_case"]


def read_grid(path: Path, dc_lines: bool) -> GridModel:
    """The grid in a case file."""
    return users_model(read_case(path, dc_lines=dc_lines))


def users_model(case: Case) -> GridModel:
    """The grid in a case that a user has written."""
    refuse_misspelt(case)
    return model_of(case)
