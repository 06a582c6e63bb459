"""The published figures that ours are set beside.

Dai, Cai, Jiang and Hagenmeyer, "Rapid Scalable Distributed Power Flow with Open-Source
Implementation", NecSys 2022.
"""

from typing import NamedTuple


class Size(NamedTuple):
    """What tells the paper's systems apart."""

    buses: int
    regions: int
    ties: int


class Row(NamedTuple):
    """A row of Table III."""

    dimensions: tuple[int, int]  #: of the original and the reduced model
    seconds: tuple[float, ...]  #: in the order of `measuring.COMBINATIONS`


#: The largest deviations of θ, v, p and q.
TABLE_II = {Size(10224, 13, 242): (1.7e-8, 7.5e-9, 5.7e-7, 3.2e-6)}

TABLE_III = {
    Size(53, 3, 5): Row((232, 126), (0.143, 0.027, 0.114, 0.011, 0.004)),
    Size(418, 2, 8): Row((1704, 868), (0.485, 0.068, 0.315, 0.028, 0.014)),
    Size(2708, 2, 30): Row((10952, 5536), (3.913, 0.236, 2.149, 0.109, 0.051)),
    Size(4662, 5, 130): Row((19168, 9844), (10.442, 0.451, 5.694, 0.228, 0.129)),
    Size(10224, 13, 242): Row((41864, 21416), (25.909, 0.996, 14.392, 0.591, 0.257)),
}
