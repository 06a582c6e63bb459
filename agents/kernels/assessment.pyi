from common.arrays import Complexes, Floats, Indices

def check_voltages(
    state: Floats, buses: Indices, limits: Floats
) -> tuple[float, float, list[tuple[int, float]]]: ...
def check_lines(
    state: Floats, ends: Indices, two_ports: Complexes, per_rating: Floats, limit: float
) -> tuple[float, float, list[tuple[int, float]]]: ...
