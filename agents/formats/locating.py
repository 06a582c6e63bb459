"""Finding a grid by its file's name, or by its name in MATPOWER."""

import os
from pathlib import Path

from agents.formats.matpower.locate import find_case, matpower_cases
from common.errors import InputError

CGMES_SUFFIXES = (".zip", ".xml")
POWSYBL_SUFFIXES = (".uct", ".ucte", ".xiidm", ".iidm")
_SUFFIXES = (".m", ".mat", ".raw", ".rawx", ".json", *CGMES_SUFFIXES, *POWSYBL_SUFFIXES)


def locate_case(name: str, folder: Path | None = None) -> Path:
    """The file, or the folder of CGMES files, that `name` stands for. It is not opened.

    A file, relative to `folder` and with or without its suffix, goes before a MATPOWER case of
    the same name. A name with a suffix or a folder always means a file.
    """
    base = folder or Path()
    if path := find_case(name, base):
        return path
    if any(each.suffix.lower() in CGMES_SUFFIXES for each in _contents(base / name)):
        return base / name
    raise InputError(_explain_absence(name, base / name))


def _contents(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except (OSError, ValueError):
        return []


def _explain_absence(name: str, path: Path) -> str:
    from difflib import get_close_matches

    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        return (
            f"{path}: this is a folder, and has no CGMES files. Name a grid file, or a MATPOWER "
            "case."
        )
    neighbours = [file for file in _contents(path.parent) if file.suffix.lower() in _SUFFIXES]
    known = {case.lower(): case for case in matpower_cases()}
    known |= {file.name.lower(): str(Path(name).parent / file.name) for file in neighbours}
    close = get_close_matches(path.name.lower(), sorted(known), n=1, cutoff=0.7)
    advice = (
        f"Did you mean {known[close[0]]}?"
        if close
        else "Name a grid file, or a MATPOWER case such as case118."
    )
    if Path(name).suffix or Path(name).name != name:
        return f"{path}: no such file. {advice}"
    return f"{path}: no such file, and no MATPOWER case has this name. {advice}"
