from common.arrays import Complexes, Floats, Indices
from common.sparse.block_lu import BlockLU
from common.sparse.low_rank import LowRank

class Scenario:
    correction: LowRank | None
    def __init__(
        self,
        sweep: Sweep,
        terms: Indices | None,
        lost: Complexes | None,
        dark: Indices | None,
        injections: Floats | None,
        factors: tuple[float, float],
    ) -> None: ...

class Sweep:
    intact: Scenario
    width: int
    def __init__(
        self,
        lu: BlockLU,
        admittance: Complexes,
        anchor: Floats,
        case: Floats,
        free: Floats,
        core: int,
        rows: int,
    ) -> None: ...
    def start(self, scenarios: list[Scenario | None], room: Floats) -> None: ...
    def voltages(self, scenarios: Indices) -> list[Complexes]: ...
    def step(
        self, scenarios: Indices, steps: Floats | None, overflow: float
    ) -> tuple[Floats, Floats]: ...
