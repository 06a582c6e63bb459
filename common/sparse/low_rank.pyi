from common.arrays import Floats, Indices
from common.sparse.block_lu import BlockLU
from common.sparse.lanes import LaneFactors

class LowRank:
    rank: int
    is_singular: bool
    def __init__(
        self, lu: BlockLU, rows: Indices, left: Floats, columns: Indices, right: Floats
    ) -> None: ...
    def condensed(self, rows: int) -> tuple[Floats, Floats, int]: ...

def solve_each(
    factors: LaneFactors, residuals: Floats, changes: list[LowRank | None]
) -> Floats: ...
