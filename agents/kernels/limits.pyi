from common.arrays import Floats, Indices, Numbers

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
        self, voltages: list[Floats], absent: list[Indices | None]
    ) -> tuple[Floats, Numbers, Numbers, Floats]: ...
