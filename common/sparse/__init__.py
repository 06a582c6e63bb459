"""Compiled kernels for sparse matrices of 2×2 blocks, the shape of a power flow Jacobian.

A `Pattern` says where the blocks are. Their values are a float array of shape (entries, 2, 2), and
a vector has shape (nodes, 2). Patterns and orderings are built once; an iteration writes values.
"""

from common.sparse.conjugate_gradients import ConjugateGradients
from common.sparse.damped import DampedLeastSquares
from common.sparse.elimination import Elimination
from common.sparse.partial_lu import PartialLU, SingularError, superlu, to_scipy
from common.sparse.pattern import Pattern, connected_groups, link_pattern

__all__ = [
    "ConjugateGradients",
    "DampedLeastSquares",
    "Elimination",
    "PartialLU",
    "Pattern",
    "SingularError",
    "connected_groups",
    "link_pattern",
    "superlu",
    "to_scipy",
]
