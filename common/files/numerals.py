"""Numbers as spreadsheets spell them: either decimal mark, and thousands set apart."""

import math
import re
from collections.abc import Iterable

import numpy as np

from common.arrays import Floats

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+"
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = "[ '\u2019\u00a0\u2009\u202f]"

#: For each decimal mark, the numbers that can be written with it.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
        rf"|(?:{_GROUPED.format(f'[{other}]')}|{_GROUPED.format(_SPACES)})(?:[{mark}][0-9]*)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def read_plain_numbers(cells: list[str], points: bool) -> Floats | None:
    """A column at once, or None if a cell needs a closer look. `points` admits decimal points."""
    if not re.fullmatch(r"[0-9eE.+-]*" if points else r"[0-9+-]*", "".join(cells)):
        return None
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def decimal_mark_in(cells: Iterable[str]) -> str | None:
    """The decimal mark that cells like 0,985 prove, or None if they prove neither or both."""
    proven: set[str] = set()
    for cell in cells:
        if "." in cell or "," in cell:
            readings = _readings(cell)
            if len(readings) == 1:
                proven.update(readings)
    return proven.pop() if len(proven) == 1 else None


def read_number(cell: str, decimal_mark: str | None, separator: str, whole: bool) -> float:
    """A cell's value. The ValueError for a bad cell continues a sentence about it.

    Only a cell like 1,234 has two readings. The file's decimal mark settles it if it makes the
    cell a fraction. It does not make the cell a thousand times larger, unless that is the one way
    to get a whole number, because a file may have been edited by hand with the other mark.
    """
    readings = _readings(cell)
    values = set(readings.values())
    if not values or not all(map(math.isfinite, values)):
        raise ValueError("is not a finite number.")
    if len(values) == 1:
        return values.pop()
    mark = "." if "." in cell else ","
    fraction, thousands = readings[mark], readings[_OTHER_MARK[mark]]
    # Where decimal commas are the custom, spreadsheets separate with semicolons.
    by_custom = mark == "." and (separator == "," or (separator != ";" and decimal_mark is None))
    if decimal_mark == mark or by_custom:
        return fraction
    if whole and not fraction.is_integer():
        return thousands
    raise ValueError(
        f"is ambiguous: it may mean {fraction:g} or {thousands:g}. Write it without a thousands "
        "separator, or with a fourth decimal."
    )


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it can be read with."""
    cell = cell.replace("\u2212", "-")
    return {
        mark: float(re.sub(rf"[^0-9eE+{mark}-]", "", cell).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
