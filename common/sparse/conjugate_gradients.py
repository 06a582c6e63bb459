"""The paper's linear solver: conjugate gradients that multiply by J and Jᵀ and never form JᵀJ."""

import numpy as np

from common.arrays import Floats
from common.sparse.partial_lu import to_scipy
from common.sparse.pattern import Pattern

_RELATIVE_TOLERANCE = 1e-10
_SWEEPS = 20  # at most this many iterations per unknown; exact arithmetic would need one


class ConjugateGradients:
    """The methods of `DampedLeastSquares`, with the diagonal as preconditioner."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern

    def factorize(self, jacobian: Floats, damping: Floats) -> None:
        """Take the values of J and the diagonal of W, which may be zero if J is regular."""
        self._jacobian = to_scipy(self._pattern, jacobian)
        self._transpose = self._jacobian.T.tocsr()
        self._damping = damping.ravel()
        self._diagonal = self._transpose.power(2).sum(axis=1) + self._damping

    def solve(self, residual: Floats, gradient: Floats | None = None) -> Floats:
        """The p of (JᵀJ + W) p = −Jᵀr − c, or the last approach to it."""
        from scipy.sparse.linalg import LinearOperator, cg

        def operator(product: object) -> LinearOperator:
            return LinearOperator(self._jacobian.shape, product, dtype=np.float64)

        right_side = -(self._transpose @ residual.ravel())
        if gradient is not None:
            right_side -= gradient.ravel()
        step: Floats = cg(
            operator(lambda p: self._transpose @ (self._jacobian @ p) + self._damping * p),
            right_side,
            M=operator(lambda p: p / self._diagonal),
            rtol=_RELATIVE_TOLERANCE,
            maxiter=_SWEEPS * len(right_side),
        )[0]
        return step.reshape(-1, 2)
