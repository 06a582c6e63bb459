"""Write CSV in which a user's text stays text."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO, TypeAlias

from common.files.storage import atomic_path

#: None is an empty cell.
Cell: TypeAlias = str | int | float | None

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write a table atomically, as UTF-8."""
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        write_rows(file, [header])
        write_rows(file, rows)


def write_rows(file: TextIO, rows: Iterable[Sequence[Cell]]) -> None:
    """Append rows to a file opened with `newline=""`. Numbers keep all their digits."""
    csv.writer(file, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


def _as_text(cell: Cell) -> Cell:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    # The csv module would leave a lone carriage return unquoted.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text
