"""From bus numbers to rows of the bus table."""

import numpy as np

from common.arrays import Floats, Numbers


def rows_of_buses(bus_numbers: Floats, wanted: Floats | Numbers) -> Numbers:
    """The row from 0 of each wanted bus, or -1 where the table has none."""
    order = np.argsort(bus_numbers)
    rows = order[np.searchsorted(bus_numbers, wanted, sorter=order).clip(max=len(order) - 1)]
    return np.where(bus_numbers[rows] == wanted, rows, -1)
