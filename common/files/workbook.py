"""An Excel workbook's first sheet, as the lines of a CSV file."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from common.errors import InputError
from common.files.text import read_bytes
from common.limits import MAX_FILE_BYTES
from common.wording import listed


def is_workbook(path: Path) -> bool:
    """By its name. Raises for a kind of spreadsheet that cannot be read."""
    if (suffix := path.suffix.lower()) in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{path}: tieflow reads no {suffix} file. Save it as .xlsx or as CSV.")
    return suffix in (".xlsx", ".xlsm")


def workbook_lines(path: Path, warn: list[str]) -> Iterator[str]:
    """A line per row, so that its number is the row's. `warn` gets a sentence on other sheets."""
    import openpyxl

    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit, {MAX_FILE_BYTES:,} bytes."
                )
        with warnings.catch_warnings(action="ignore"):  # on styles and the like
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
                for values in (True, False)
            ]
        with closing(books[0]), closing(books[1]):
            filled = [each.title for each in books[1].worksheets if _has_cells(each)]
            if others := [repr(title) for title in filled[1:]]:
                warn.append(
                    f"{path}: only the sheet {filled[0]!r} is read, and not {listed(others)}."
                )
            for title in filled[:1]:
                yield from _lines(path, *(book[title] for book in books))
    except InputError:
        raise
    except Exception as error:  # of any kind, from a library that is given a user's data
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as a workbook ({cause}). Save it again as .xlsx, without a "
            "password, or as CSV."
        ) from None


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some tools state a wrong size, which would cut the table short
    return sheet.iter_rows(values_only=True)


def _has_cells(sheet: Any) -> bool:
    return any(cell is not None for row in _rows(sheet) for cell in row)


def _lines(path: Path, values: Any, formulas: Any) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, (row, written) in enumerate(zip(_rows(values), _rows(formulas), strict=True), 1):
        if row.count(None) > written.count(None):
            raise InputError(
                f"{path}, line {number}: a formula has no stored value. Open the workbook in a "
                "spreadsheet program, and save it again."
            )
        writer.writerow([*map(_text, row), ""])
        yield text.getvalue()
        text.seek(0)
        text.truncate()


def _text(cell: Any) -> str:
    if isinstance(cell, datetime | time):
        whole = cell.isoformat(timespec="seconds" if cell.second else "minutes")
        return whole.replace("T", " ")
    if isinstance(cell, date):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).splitlines())
