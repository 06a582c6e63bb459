from numpy.typing import ArrayLike

from common.arrays import Indices

class Pattern:
    nodes: int
    entries: int
    indptr: Indices
    indices: Indices
    def __init__(self, indptr: ArrayLike, indices: ArrayLike) -> None: ...

def link_pattern(nodes: int, ends: Indices) -> tuple[Pattern, Indices]: ...
def connected_groups(nodes: int, ends: Indices) -> Indices: ...
