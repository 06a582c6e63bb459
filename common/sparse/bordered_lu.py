"""A sparse system with a small border, whose rows need exchanging."""

import numpy as np

from common.arrays import Floats
from common.sparse.partial_lu import PartialLU, SingularError
from common.sparse.pattern import Pattern


class BorderedLU:
    """Eliminates the first `inner` nodes with fixed pivots, and solves for the rest densely."""

    def __init__(self, pattern: Pattern, inner: int) -> None:
        self._factors = PartialLU(pattern, np.arange(inner, pattern.nodes, dtype=np.int32))
        border = self._factors.remainder
        self._rows = np.repeat(np.arange(border.nodes), np.diff(border.indptr))

    def factorize(self, values: Floats) -> None:
        """Raises SingularError."""
        border = self._factors.remainder
        blocks = np.zeros((border.nodes, 2, border.nodes, 2))
        blocks[self._rows, :, border.indices] = self._factors.factorize(values)
        matrix = blocks.reshape(2 * border.nodes, -1)
        # The choice of pivots must not pass over a row because all of it is small.
        self._sizes = np.abs(matrix).max(axis=1)
        if not ((self._sizes > 0) & (self._sizes < np.inf)).all():
            raise SingularError
        self._matrix = matrix / self._sizes[:, None]

    def solve(self, residual: Floats) -> Floats:
        """The x of A x = −r."""
        condensed = self._factors.forward(residual).ravel()
        try:
            border = np.linalg.solve(self._matrix, -condensed / self._sizes)
        except np.linalg.LinAlgError:
            raise SingularError from None
        return self._factors.backward(np.asarray(border, dtype=float).reshape(-1, 2))
