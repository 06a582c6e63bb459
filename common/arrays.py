"""Names for the array types in signatures."""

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
