"""The fast paths for rows between brackets, which are nearly all of a case file.

Each takes rows only if they mean what they appear to mean. It declines anything else, such as
`1 - 2`, and the parser then reads the same text in full.
"""

import re
from collections.abc import Callable

import numpy as np

from agents.formats.matpower.matlab.scanner import Scanner
from agents.formats.matpower.matlab.syntax import Block, Expression, Row

_PLAIN_NUMBERS = re.compile(r"(?:[-+0-9.eE \t,;\n]++|[%#].*+|[Ii]nf|NaN|nan)*+")
_PLAIN_TEXTS = r"(?:[ \t]*+'(?:[^'\n]++|'')*+'[ \t]*+;?[ \t]*+\n)*+"
_PLAIN_ROW = re.compile(
    r"""(?:[^][{}'";%#.\n]++|\.\.\..*+\n(?![ \t]*+[%#])|\.(?!\.\.))++(?=[]};%#\n])"""
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_EMPTY_CELL = r",\s*+,"
#: Below this many characters, the parser is as fast.
_SHORTEST_RUN = 200


class BlockReader:
    """Tries each stretch of the text once at most, which keeps reading linear in time."""

    def __init__(self, scanner: Scanner, parse: Callable[[str], Expression | None]) -> None:
        self._scanner = scanner
        self._parse = parse
        self._formulas: dict[str, Expression | None] = {}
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

    def row(self) -> Row | None:
        """The row that starts here, if each of its words is an element, like `12/sqrt(3)`."""
        scanner = self._scanner
        whole = scanner.look(_PLAIN_ROW)
        text = re.sub(r"\.\.\..*+", " ", whole) if "..." in whole else whole
        if not text or ("," in text and re.search(_EMPTY_CELL, text)):
            return None
        elements: list[Expression] = []
        for word in text.replace(",", " ").split():
            element = float(word) if _NUMBER.fullmatch(word) else self._formula(word)
            if element is None:
                return None
            elements.append(element)
        row = Row(elements, scanner.line())
        scanner.position += len(whole)
        return row

    def _formula(self, word: str) -> Expression | None:
        if word not in self._formulas:
            self._formulas[word] = self._parse(word)
        return self._formulas[word]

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
        if re.search(_EMPTY_CELL, run):
            return None
        run = run.replace(",", " ")
    run = run.replace(";\n", "\n")
    rows = run.replace(";", "\n").split("\n")
    filled = np.fromiter(map(bool, map(str.strip, rows)), dtype=bool, count=len(rows))
    lines = np.arange(first_line, first_line + len(rows) - run.count(";"))
    if len(lines) < len(rows):
        lines = lines.repeat([line.count(";") + 1 for line in run.split("\n")])
    if not filled.any():
        return None
    try:
        return Block(np.loadtxt(rows, ndmin=2, comments=None), lines[filled])
    except ValueError:
        return None
