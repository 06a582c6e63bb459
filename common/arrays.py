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
