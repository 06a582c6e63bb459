"""Reading and writing a case as a MAT-file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agents.case import Case, Extra
from agents.formats.fields import case_from_fields, choose_case
from agents.formats.mat_limits import Allowance
from agents.formats.mat_v5 import dump_v5, load_v5
from common.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_V73_HEADER_BYTES = 512


def read_mat(data: bytes, source: str) -> Case:
    """The checked case in a MAT-file: a struct of any name, or loose variables."""
    return case_from_fields(choose_case(_load(data, source), source), source)


def write_mat(fields: Mapping[str, Extra], path: Path) -> None:
    """Write `fields` as the struct `mpc`, in the format that MATLAB calls -v7."""
    path.write_bytes(dump_v5("mpc", dict(fields)))


def _load(data: bytes, source: str) -> dict[str, Any]:
    if data.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", _HDF5_SIGNATURE)):
        raise InputError(
            f"{source}: this is not a MAT-file but one of Octave's own formats, or plain HDF5. "
            "In Octave, save it with: save -v7 FILE.mat mpc"
        )
    allowance = Allowance(source, len(data))
    try:
        with np.errstate(all="ignore"):
            if data.startswith(_HDF5_SIGNATURE, _V73_HEADER_BYTES):
                from agents.formats.mat_v73 import load_v73

                return load_v73(data, allowance)
            return load_v5(data, allowance)
    except (InputError, ImportError):
        raise
    except Exception as error:  # on damaged files, zlib, NumPy and h5py raise many classes
        cause = str(error) or "a part is missing"
        raise InputError(
            f"{source}: this is not a MAT-file, or it is damaged ({cause}). "
            "Save it again in MATLAB or Octave with: save -v7 FILE.mat mpc"
        ) from None
