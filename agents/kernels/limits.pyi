from common.arrays import Complexes, Floats, Indices, Numbers

class Limits:
    def __init__(
        self,
        size: int,
        nodes: Indices,
        vm_limits: Floats,
        ends: Indices,
        lines: Floats,
        limit: float,
    ) -> None: ...
    def check(
        self, voltages: list[Complexes], absent: list[Indices | None]
    ) -> tuple[Floats, Numbers, Numbers, Floats]: ...
