import numpy as np
from numpy.typing import NDArray

from common.arrays import Complexes, Floats
from common.sparse import Pattern

class Equations:
    def __init__(
        self, pattern: Pattern, admittance: Complexes, types: NDArray[np.int8], core: int
    ) -> None: ...
    def evaluate(self, state: Floats, jacobian: Floats | None = None) -> Floats: ...
    def moved(self, state: Floats, step: Floats) -> Floats: ...

def measure(vector: Floats) -> tuple[float, int, float]: ...
