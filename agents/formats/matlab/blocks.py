"""The fast path: runs of plain rows between brackets, read without a tree.

A run is taken only if it means what it appears to mean. Anything else, such as `1 - 2` or a
continued line, makes NumPy's reader fail, and the parser then reads the same rows in full.
"""

import re

import numpy as np

from agents.formats.matlab.scanner import Scanner
from agents.formats.matlab.syntax import Block

_PLAIN_NUMBERS = re.compile(r"(?:[-+0-9.eE \t,;\n]++|[%#].*+|[Ii]nf|NaN|nan)*+")
_PLAIN_TEXTS = r"(?:[ \t]*+'(?:[^'\n]++|'')*+'[ \t]*+;?[ \t]*+\n)*+"
#: Below this many characters, the parser is as fast.
_SHORTEST_RUN = 200


class BlockReader:
    """Tries each stretch of the text once at most, which keeps reading linear in time."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._tried_until = 0

    def numbers(self) -> Block | None:
        """The rows of plain numbers that start here, if there are any."""
        scanner, start = self._scanner, self._scanner.position
        if start < self._tried_until:
            return None
        run = scanner.look(_PLAIN_NUMBERS)
        self._tried_until = start + len(run)
        if not scanner.text.startswith("]", self._tried_until):
            run = run[: run.rfind("\n") + 1]
        block = _read_numbers(run, scanner.line()) if len(run) >= _SHORTEST_RUN else None
        if block:
            scanner.position += len(run)
        return block

    def texts(self) -> Block | None:
        """The lines of one quoted text each that start here, if there are any."""
        line = self._scanner.line()
        rows = self._scanner.take(re.compile(_PLAIN_TEXTS)).split("\n")[:-1]
        if not rows:
            return None
        texts = [row.strip(" \t;")[1:-1].replace("''", "'") for row in rows]
        return Block(np.array(texts, dtype=object)[:, None], line + np.arange(len(rows)))


def _read_numbers(run: str, first_line: int) -> Block | None:
    if "%" in run or "#" in run:
        run = re.sub(r"[%#].*+", "", run)
    if "," in run:
        if re.search(r",[ \t]*+,", run):
            return None
        run = run.replace(",", " ")
    rows, lines = [], []
    for line, text in enumerate(run.split("\n"), first_line):
        for row in text.split(";"):
            if row and not row.isspace():
                rows.append(row)
                lines.append(line)
    try:
        return Block(np.loadtxt(rows, ndmin=2, comments=None), np.array(lines)) if rows else None
    except ValueError:
        return None
