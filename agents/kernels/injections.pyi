import numpy as np
from numpy.typing import NDArray

from common.arrays import Floats, Indices, Numbers

def scaled_power(
    power: Floats, load_factor: float, gen_factor: float, given: Floats | None
) -> Floats: ...
def read_schedule(
    bus: Floats, gen: Floats, gen_node: Indices, nodes: int
) -> tuple[Numbers, NDArray[np.int8], Floats]: ...
def impose(
    state: Floats,
    types: NDArray[np.int8],
    power: Floats,
    qg_mvar: Floats,
    base_mva: float,
    unknown_too: bool,
) -> None: ...
