from common.sparse.block_lu import BlockLU

class LaneFactors:
    lu: BlockLU
    def __init__(self, lu: BlockLU) -> None: ...
