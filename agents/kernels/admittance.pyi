from common.arrays import Complexes, Flags, Floats, Indices, Numbers
from common.sparse import Pattern

class BusIndex:
    def __init__(self, numbers: Floats) -> None: ...
    def rows_of(self, numbers: Floats) -> Indices: ...

def select_lines(
    index: BusIndex,
    branch: Floats,
    live: Flags,
    rebase: float,
    tie_ends: Indices,
    tie_parameters: Floats,
) -> tuple[Numbers, Indices, Floats]: ...
def two_ports(parameters: Floats) -> Complexes: ...
def assemble(
    pattern: Pattern, ends: Indices, entries: Indices, lines: Complexes, shunts: Complexes
) -> Complexes: ...
