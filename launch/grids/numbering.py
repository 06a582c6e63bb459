"""Bus numbers: finding their rows, and changing them."""

from dataclasses import replace

import numpy as np

from agents.case import Branch, Bus, Case, Gen
from common.arrays import Floats, Numbers

END_COLUMNS = [Branch.FROM_BUS, Branch.TO_BUS]


def rows_of_buses(bus_numbers: Floats, wanted: Floats | Numbers) -> Numbers:
    """The row from 0 of each wanted bus, or -1 where the table has none."""
    order = np.argsort(bus_numbers)
    rows = order[np.searchsorted(bus_numbers, wanted, sorter=order).clip(max=len(order) - 1)]
    return np.where(bus_numbers[rows] == wanted, rows, -1)


def renumbered(case: Case, numbers: Floats) -> Case:
    """A copy of the case in which each row of the bus table has the given number."""

    def translated(table: Floats, columns: list[int]) -> Floats:
        table = table.copy()
        rows = rows_of_buses(case.bus[:, Bus.ID], table[:, columns])
        table[:, columns] = np.where(rows < 0, table[:, columns], numbers[rows])
        return table

    extras = dict(case.extras)
    if (dcline := dc_lines(case)) is not None:
        extras["dcline"] = translated(dcline, [*END_COLUMNS])
    return replace(
        case,
        bus=translated(case.bus, [Bus.ID]),
        gen=translated(case.gen, [Gen.BUS]),
        branch=translated(case.branch, [*END_COLUMNS]),
        extras=extras,
    )


def dc_lines(case: Case) -> Floats | None:
    """The table of DC lines, whose first two columns are buses as in the branch table."""
    dcline = case.extras.get("dcline")
    is_table = isinstance(dcline, np.ndarray) and dcline.ndim == 2 and dcline.shape[1] >= 2
    return np.asarray(dcline) if is_table else None
