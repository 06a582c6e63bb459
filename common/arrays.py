"""Names for the array types in signatures, and a way to sort rows into groups."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]
#: Numbers that users know things by, such as bus numbers and table rows.
Numbers: TypeAlias = NDArray[np.int64]
#: Positions in arrays, as the kernels take them.
Indices: TypeAlias = NDArray[np.int32]
Bytes: TypeAlias = NDArray[np.uint8]

#: What each holds. The inside of `NDArray[...]` differs between releases of NumPy.
ELEMENT_TYPES: dict[object, type[np.generic]] = {
    Floats: np.float64,
    Complexes: np.complex128,
    Flags: np.bool_,
    Numbers: np.int64,
    Indices: np.int32,
    Bytes: np.uint8,
}


def rows_by_owner(owner: Numbers, regions: int) -> list[Numbers]:
    """Each region's rows of a table, ascending. A row whose owner is -1 belongs to none."""
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(regions)))[1:]
