"""Reading and writing a case as a MAT-file, and reading what Octave saves in its place."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from agents.formats.matpower.case import Case
from agents.formats.matpower.fields import case_from_fields, choose_case, table_lines
from agents.formats.matpower.first_bytes import GZIP, OCTAVE_BINARY, is_octave_text
from agents.formats.matpower.mat_limits import Allowance
from agents.formats.matpower.mat_v5 import dump_v5, load_v5
from agents.model import Extra
from common.errors import InputError
from common.files.storage import HDF5_SIGNATURE
from common.limits import MAX_FILE_BYTES

_CHUNK_BYTES = 2**20
_V73_HEADER_BYTES = 512


def read_mat(data: bytes, source: str) -> Case:
    """The checked case in a MAT-file: a struct of any name, or loose variables."""
    fields = choose_case(_load(data, source), source)
    return case_from_fields(fields, source, table_lines(fields))


def write_mat(fields: Mapping[str, Extra], path: Path) -> None:
    """Write `fields` as the struct `mpc`, in the format that MATLAB calls -v7."""
    path.write_bytes(dump_v5("mpc", dict(fields)))


def _load(data: bytes, source: str) -> dict[str, Any]:
    allowance = Allowance(source, len(data))
    try:
        if data.startswith(GZIP):
            data = _unzipped(data, source, allowance)
        if data.startswith((OCTAVE_BINARY, HDF5_SIGNATURE)):
            raise InputError(
                f"{source}: this is not a MAT-file but Octave's binary format, or plain HDF5. "
                "In Octave, load it and save it with: save -text FILE.mat mpc"
            )
        with np.errstate(all="ignore"):
            if is_octave_text(data):
                from agents.formats.matpower.octave_text import load_octave_text

                return load_octave_text(data, source, allowance)
            if data.startswith(HDF5_SIGNATURE, _V73_HEADER_BYTES):
                from agents.formats.matpower.mat_v73 import load_v73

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


def _unzipped(data: bytes, source: str, allowance: Allowance) -> bytes:
    import gzip

    content = BytesIO()
    with gzip.open(BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            allowance.spend(len(chunk) // 8)
            if content.tell() + len(chunk) > MAX_FILE_BYTES:
                raise InputError(
                    f"{source}: unpacked, the file is over the limit of {MAX_FILE_BYTES:,} bytes. "
                    "Split the grid into regions, with a file for each."
                )
            content.write(chunk)
    return content.getvalue()
