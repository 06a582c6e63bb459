"""What a MAT-file may claim to hold, so that a damaged one cannot exhaust time or memory."""

from math import prod
from typing import Any

import numpy as np

from common.errors import InputError
from common.limits import MAX_ARRAY_ELEMENTS, MAX_EXPRESSION_DEPTH

#: Compression is the only reason for a file to hold more elements than bytes.
_ELEMENTS_PER_BYTE = 200
#: What one cell, field or variable counts as.
_ELEMENTS_PER_OBJECT = 50


class Allowance:
    """The array elements that are still to be had from one file."""

    def __init__(self, source: str, file_bytes: int) -> None:
        self._source = source
        self.elements = MAX_ARRAY_ELEMENTS + _ELEMENTS_PER_BYTE * file_bytes

    def spend(self, elements: int) -> None:
        """Count `elements` before they are read."""
        self.elements -= elements
        if self.elements < 0:
            raise InputError(
                f"{self._source}: the file claims far more data than its size allows, and may be "
                "damaged. Save the case again, without other variables."
            )

    def spend_shape(self, shape: tuple[int, ...]) -> None:
        """Count an array of this shape."""
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")
        self.spend(prod(max(size, 1) for size in shape))

    def open_object(self, depth: int) -> None:
        """Count a variable, field or cell that lies within `depth` others."""
        self.spend(_ELEMENTS_PER_OBJECT)
        if depth > MAX_EXPRESSION_DEPTH + 1:  # the case's own struct is one more
            raise InputError(
                f"{self._source}: structs or cell arrays nest more than {MAX_EXPRESSION_DEPTH} "
                "deep. Flatten them, or remove them from the case."
            )


def checked_sparse(values: Any, rows: Any, column_starts: Any, shape: tuple[int, ...]) -> Any:
    """A sparse matrix whose indices are known to lie within it."""
    from scipy.sparse import coo_array

    starts = column_starts.astype(np.int64)
    count = int(starts[-1])
    if starts[0] != 0 or (np.diff(starts) < 0).any() or count > min(len(rows), len(values)):
        raise ValueError("a sparse matrix has bad indices")
    columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    entries = values[:count].astype(np.result_type(values.dtype, float))
    return coo_array((entries, (rows[:count].astype(np.int64), columns)), shape=shape)
