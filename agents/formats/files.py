"""Reading and writing a case file of either format.

Each format's module is imported when it is needed, since every rank pays for its imports.
"""

from pathlib import Path

from agents.case import Case
from agents.formats.fields import fields_of
from common.errors import InputError
from common.text import decode_text, read_bytes


def read_case(path: Path) -> Case:
    """The checked case in a MATPOWER `.m` or `.mat` file."""
    data = read_bytes(path)
    if path.suffix.lower() == ".mat" or _has_mat_header(data):
        from agents.formats.mat_file import read_mat

        return read_mat(data, str(path))

    from agents.formats.m_reader import read_m

    return read_m(decode_text(data, str(path)), str(path))


def write_case(case: Case, path: Path, name: str | None = None) -> None:
    """Write `case` as a `.m` or `.mat` file, by the suffix of `path`.

    The function in a `.m` file is called after `name`, or else after the file.
    """
    suffix = path.suffix.lower()
    try:
        if suffix == ".m":
            from agents.formats.m_writer import write_m

            write_m(fields_of(case), path, name or path.stem)
        elif suffix == ".mat":
            from agents.formats.mat_file import write_mat

            write_mat(fields_of(case), path)
        else:
            raise InputError(f"{path}: a case is written as .m or .mat. Use one of these suffixes.")
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the file ({error.strerror or error}). Choose another place."
        ) from None


def _has_mat_header(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")
