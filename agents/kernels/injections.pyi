import numpy as np
from numpy.typing import NDArray

from common.arrays import Floats

def scaled_power(
    power: Floats, load_factor: float, gen_factor: float, given: Floats | None
) -> Floats: ...
def impose(
    state: Floats,
    types: NDArray[np.int8],
    power: Floats,
    qg_mvar: Floats,
    base_mva: float,
) -> None: ...
def net_injections(power: Floats, qg_mvar: Floats, base_mva: float, nodes: int) -> Floats: ...
