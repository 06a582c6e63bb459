from common.arrays import Indices
from common.sparse.pattern import Pattern

class Elimination:
    pattern: Pattern
    remainder: Pattern
    pivots: int
    fill: int
    def __init__(self, pattern: Pattern, kept: Indices | None = None, waiting: int = 0) -> None: ...
