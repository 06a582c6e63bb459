"""Users' cases in and out: MATPOWER `.m` and `.mat` files, and PYPOWER-style dicts."""

from agents.formats.fields import case_from_dict
from agents.formats.files import read_case, write_case
from agents.formats.locate import locate_case

__all__ = ["case_from_dict", "locate_case", "read_case", "write_case"]
