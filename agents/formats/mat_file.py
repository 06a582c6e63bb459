"""Reading and writing a case as a MAT-file."""

import warnings
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from agents.case import Case, Extra
from agents.formats.extras import map_cells
from agents.formats.fields import case_from_fields, choose_case
from agents.formats.names import with_valid_names
from common.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_V73_HEADER_BYTES = 512


def read_mat(data: bytes, source: str) -> Case:
    """The checked case in a MAT-file: a struct of any name, or loose variables."""
    return case_from_fields(choose_case(_load(data, source), source), source)


def write_mat(fields: Mapping[str, Extra], path: Path) -> None:
    """Write `fields` as the struct `mpc`, in the format that MATLAB calls -v7."""
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, {"mpc": _to_scipy(dict(fields))}, long_field_names=True, do_compression=True)


def _load(data: bytes, source: str) -> dict[str, Any]:
    if data.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", _HDF5_SIGNATURE)):
        raise InputError(
            f"{source}: this is not a MAT-file but one of Octave's own formats, or plain HDF5. "
            "In Octave, save it with: save -v7 FILE.mat mpc"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if data.startswith(_HDF5_SIGNATURE, _V73_HEADER_BYTES):
                from agents.formats.mat_v73 import load_v73

                return load_v73(data, source)
            return _load_v5(data)
    except (InputError, ImportError):
        raise
    except Exception as error:  # on damaged files, SciPy and h5py raise errors of many classes
        raise InputError(
            f"{source}: this is not a MAT-file, or it is damaged ({error}). "
            "Save it again in MATLAB or Octave with: save -v7 FILE.mat mpc"
        ) from None


def _load_v5(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    variables = loadmat(BytesIO(data))
    return {name: _from_scipy(value) for name, value in variables.items() if name[:2] != "__"}


def _from_scipy(value: Any) -> Any:
    """`value` with structs as dicts, text as `str` and MATLAB's objects as `None`."""
    if type(value) is not np.ndarray:
        return value if hasattr(value, "toarray") else None
    if value.dtype.kind == "U":
        rows = [str(row) for row in value.flat] or [""]
        return rows[0] if len(rows) == 1 else [row.rstrip() for row in rows]
    if value.dtype.kind not in "OV":
        return value
    if value.shape == (1, 1) and value.dtype.kind == "O" and value[0, 0] is None:
        return {}  # how SciPy gives a struct without fields
    cells = np.empty(value.shape, dtype=object)
    for position, item in np.ndenumerate(value):
        names = value.dtype.names
        cells[position] = {n: _from_scipy(item[n]) for n in names} if names else _from_scipy(item)
    return cells.item() if value.dtype.names and value.size == 1 else cells


def _to_scipy(value: Extra) -> Any:
    if isinstance(value, dict):
        return {key: _to_scipy(item) for key, item in with_valid_names(value).items()}
    return map_cells(_to_scipy, value) if isinstance(value, list) else value
