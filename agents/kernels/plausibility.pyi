from common.arrays import Flags, Floats, Indices

def extremes(
    state: Floats, ends: Indices, parameters: Floats, closed: Flags | None, negligible: float = 0
) -> tuple[float, float, float, float]: ...
