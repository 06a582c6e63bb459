"""Reading and writing a case file of either format.

Each format's module is imported when it is needed, since every rank pays for its imports.
"""

from pathlib import Path

from agents.formats.matpower.case import Case
from agents.formats.matpower.dc_lines import with_dc_lines
from agents.formats.matpower.fields import fields_of
from agents.formats.matpower.first_bytes import holds_variables
from agents.formats.matpower.locate import find_case
from agents.formats.matpower.matlab.budget import Budget
from agents.formats.matpower.matlab.errors import ScriptError
from common.errors import InputError
from common.files.text import decode_text, read_bytes

#: How many case files may build on one another, and what finding each counts as.
_MAX_CHAIN = 8
_LOADING_COST = 1_000_000

#: Formats in which users have grids, and that we do not read: what each is, and how to convert it.
_OTHER_FORMATS = {
    ".cdf": ("in the IEEE common data format", "cdf2mpc in MATPOWER"),
    ".xlsx": ("a workbook", "to_json, if it is from pandapower"),
}


def read_case(path: Path, *, dc_lines: bool = False) -> Case:
    """The checked case in a MATPOWER `.m` or `.mat` file."""
    try:
        return with_dc_lines(_read(path, Budget(), ()), asked=dc_lines)
    except InputError:
        if path.suffix.lower() not in _OTHER_FORMATS or not path.is_file():
            raise
        kind, converter = _OTHER_FORMATS[path.suffix.lower()]
        raise InputError(
            f"{path}: by its name this is {kind}, which tieflow does not read. "
            f"Convert it, for example with {converter}."
        ) from None


def write_case(case: Case, path: Path, name: str | None = None) -> None:
    """Write `case` as a `.m` or `.mat` file, by the suffix of `path`.

    The function in a `.m` file is called after `name`, or else after the file.
    """
    suffix = path.suffix.lower()
    try:
        if suffix == ".m":
            from agents.formats.matpower.m_writer import write_m

            write_m(fields_of(case), path, name or path.stem)
        elif suffix == ".mat":
            from agents.formats.matpower.mat_file import write_mat

            write_mat(fields_of(case), path)
        else:
            raise InputError(f"{path}: a case is written as .m or .mat. Use one of these suffixes.")
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the file ({error.strerror or error}). Choose another place."
        ) from None


def _read(path: Path, budget: Budget, readers: tuple[Path, ...]) -> Case:
    """Read `path` for `readers`, the case files that build on it. All share one budget."""
    data = read_bytes(path)
    budget.allow_for(path.resolve(), len(data))
    if holds_variables(data, path.suffix.lower()):
        from agents.formats.matpower.mat_file import read_mat

        return read_mat(data, str(path))

    from agents.formats.matpower.m_reader import read_m

    def load(name: str) -> Case | None:
        budget.spend(_LOADING_COST)
        other = find_case(name, path.parent)
        if other is None:
            return None
        chain = (*readers, path.resolve())
        if other.resolve() in chain or len(chain) > _MAX_CHAIN:
            raise ScriptError(f"{name} loads itself, or through too many files. Break the chain.")
        try:
            return _read(other, budget, chain)
        except InputError as error:
            raise ScriptError(f"cannot load {name}: {error}") from None

    text = decode_text(data, str(path))
    del data
    return read_m(text, str(path), budget, load)
