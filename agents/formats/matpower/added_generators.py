"""Keeping the fields that follow the generator table in step, when that table grows."""

import numpy as np

from agents.formats.matpower.case import Case
from agents.model import Extra
from common.arrays import Floats

#: A polynomial cost with two coefficients, which are zero.
_NO_COST = (2.0, 0.0, 0.0, 2.0, 0.0, 0.0)


def with_generator_rows(case: Case, added: int, kind: str) -> dict[str, Extra]:
    """The extras of `case` for `added` more generators, whose `gentype` is `kind`.

    A field follows the table if its name starts with `gen` and it has an entry per generator.
    """
    count, extras = len(case.gen), dict(case.extras)
    texts = {"gentype": kind, "genfuel": "unknown"}
    for name, value in case.extras.items():
        if isinstance(value, str | dict) or len(value) == 0:
            continue
        if name == "gencost" and isinstance(value, np.ndarray):
            extras[name] = _with_costs(value, count, added)
        elif name in ("A", "N") and isinstance(value, np.ndarray):
            extras[name] = _with_variables(value, len(case.bus), count, added)
        elif name.lower().startswith("gen"):
            extras[name] = _with_entries(value, count, added, texts.get(name, ""))
    return extras


def _with_costs(costs: Floats, count: int, added: int) -> Floats:
    """The costs of reactive power, if there are any, follow those of all active power."""
    if len(costs) < count:
        return costs
    width = max(costs.shape[1], len(_NO_COST))
    costs = np.pad(costs, ((0, 0), (0, width - costs.shape[1])))
    ends = [count, 2 * count] if len(costs) == 2 * count else [count]
    return np.insert(costs, np.repeat(ends, added), np.pad(_NO_COST, (0, width - len(_NO_COST))), 0)


def _with_variables(matrix: Floats, buses: int, count: int, added: int) -> Floats:
    """An OPF's matrix has columns for (Va, Vm, Pg, Qg), or for (Va, Pg) in the DC model."""
    for ends in ([2 * buses + count, 2 * (buses + count)], [buses + count]):
        if matrix.shape[1] >= ends[-1]:
            return np.insert(matrix, np.repeat(ends, added), 0, axis=1)
    return matrix


def _with_entries(value: Floats | list[list[Extra]], count: int, added: int, text: str) -> Extra:
    """New cells hold `text`, and new numbers are NaN."""
    if len(value) == count:
        rows, columns = added, 0
    elif len(value) == 1 and len(value[0]) == count:
        rows, columns = 0, added
    else:
        return value
    if isinstance(value, np.ndarray):
        return np.pad(value, ((0, rows), (0, columns)), constant_values=np.nan)
    cell: list[Extra] = [text]
    return [row + columns * cell for row in value] + [len(value[0]) * cell for _ in range(rows)]
