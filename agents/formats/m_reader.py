"""Reading a case from a `.m` file that holds plain tables."""

import re

import numpy as np

from agents.case import Case
from agents.formats.fields import case_from_fields
from common.errors import InputError


def read_m(text: str, source: str) -> Case:
    """The checked case that the MATLAB code in `text` builds."""
    text = re.sub(r"%.*", "", text)
    if statement := re.search(r"^mpc(\.\w+\(| =)", text, re.M):
        line = text.count("\n", 0, statement.start()) + 1
        raise InputError(f"{source}, line {line}: cannot evaluate this statement.")
    fields, lines = {}, {}
    for match in re.finditer(r"mpc\.(\w+) = (\[[^\]]*|[\d.]+)", text):
        rows = match[2].lstrip("[").replace(";", "").split("\n")
        fields[match[1]] = np.loadtxt(rows, ndmin=2)
        first = text.count("\n", 0, match.start()) + 1
        lines[match[1]] = first + np.flatnonzero([bool(row.strip()) for row in rows])
    return case_from_fields({"version": "2", **fields}, source, lines)
