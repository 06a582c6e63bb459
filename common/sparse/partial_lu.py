"""Partial LU that survives a bad pivot: the block kernel first, SuperLU if it must."""

from typing import Any

import numpy as np

from common.arrays import Floats, Indices
from common.sparse.block_lu import BlockLU
from common.sparse.elimination import Elimination
from common.sparse.pattern import Pattern

#: Added to the diagonal, as a fraction of the largest entry, where A_II itself is singular (series
#: capacitors in resonance) though A need not be. The step is then inexact by about as much.
_SHIFT = 1e-9


class SingularError(ArithmeticError):
    """A linear system has no usable solution."""


def to_scipy(pattern: Pattern, values: Floats) -> Any:
    """A block matrix as a SciPy matrix of scalars in compressed rows."""
    from scipy.sparse import bsr_array

    size = 2 * pattern.nodes
    return bsr_array((values, pattern.indices, pattern.indptr), shape=(size, size)).tocsr()


def superlu(matrix: Any, *, definite: bool = False) -> Any:
    """SuperLU's factors of a SciPy matrix. A positive definite one needs no row exchanges."""
    from scipy.sparse.linalg import splu

    if not np.isfinite(matrix.data).all():
        raise SingularError
    try:
        if definite:
            return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return splu(matrix.tocsc())
    except RuntimeError as error:
        raise SingularError from error


class PivotingLU:
    """The methods of `BlockLU`, with SuperLU's row exchanges among the eliminated nodes."""

    def __init__(self, plan: Elimination, kept: Indices) -> None:
        self._plan = plan
        scalars = np.arange(2 * plan.pattern.nodes).reshape(-1, 2)
        self._kept = scalars[kept].ravel()
        self._inner = np.delete(scalars, kept, axis=0).ravel()

    def factorize(self, values: Floats) -> Floats:
        """Return the values of the Schur complement, or raise SingularError."""
        from scipy.sparse import eye_array

        matrix = to_scipy(self._plan.pattern, values)
        inner_rows, kept_rows = matrix[self._inner], matrix[self._kept]
        inner = inner_rows[:, self._inner]
        try:
            self._factors = superlu(inner)
        except SingularError:
            if not len(self._kept):
                raise
            shift = _SHIFT * np.abs(values).max()
            self._factors = superlu(inner + shift * eye_array(len(self._inner)))
        self._upper, self._lower = inner_rows[:, self._kept], kept_rows[:, self._inner]
        remainder = self._plan.remainder
        if not remainder.nodes:
            return np.empty((0, 2, 2))
        through = self._lower @ self._factors.solve(self._upper.toarray())
        schur = kept_rows[:, self._kept].toarray() - through
        blocks: Floats = schur.reshape(remainder.nodes, 2, remainder.nodes, 2)
        rows = np.repeat(np.arange(remainder.nodes), np.diff(remainder.indptr))
        return np.ascontiguousarray(blocks[rows, :, remainder.indices, :])

    def forward(self, residual: Floats) -> Floats:
        """Eliminate from the residual."""
        flat = residual.ravel()
        self._inner_side = flat[self._inner]
        condensed: Floats = flat[self._kept] - self._lower @ self._factors.solve(self._inner_side)
        return condensed.reshape(-1, 2)

    def backward(self, kept: Floats) -> Floats:
        """The whole solution, from its kept part."""
        solution = np.empty(2 * self._plan.pattern.nodes)
        solution[self._kept] = kept.ravel()
        solution[self._inner] = -self._factors.solve(self._inner_side + self._upper @ kept.ravel())
        return solution.reshape(-1, 2)


class PartialLU:
    """Eliminates from A x = −r all nodes but the kept ones, for one matrix after another."""

    def __init__(self, pattern: Pattern, kept: Indices | None = None, waiting: int = 0) -> None:
        """For `waiting`, see `Elimination`."""
        self._kept = np.empty(0, np.int32) if kept is None else kept
        self.plan = Elimination(pattern, self._kept, waiting)
        self._fixed_pivots = BlockLU(self.plan)
        self.factors: BlockLU | PivotingLU = self._fixed_pivots  #: of the last matrix
        self.remainder = self.plan.remainder

    def factorize(self, values: Floats) -> Floats:
        """Return the Schur complement's values on `remainder`, or raise SingularError."""
        self.factors = self._fixed_pivots
        schur = self._fixed_pivots.factorize(values)
        if schur is None:
            self.factors = PivotingLU(self.plan, self._kept)
            return self.factors.factorize(values)
        return schur

    def forward(self, residual: Floats) -> Floats:
        """The residual of the Schur complement's system."""
        return self.factors.forward(residual)

    def backward(self, kept: Floats) -> Floats:
        """The whole solution for the last residual, from its part on the kept nodes."""
        return self.factors.backward(kept)

    def solve(self, residual: Floats) -> Floats:
        """The x of A x = −r, where no node is kept."""
        return self.factors.backward(self.factors.forward(residual))
