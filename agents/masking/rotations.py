"""Columns of an orthogonal matrix that is drawn uniformly from all of its size.

The Q of a Gaussian matrix's QR factorization is uniform, if R is given a positive diagonal. Its
Householder reflections are those of independent Gaussian vectors of length n, n − 1, ..., 1
(Stewart, SIAM J. Numer. Anal. 17, 1980). So no factorization is needed, and k columns cost 2 n² k.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dormqr
from scipy.special import ndtri

from common.arrays import Floats, Numbers

#: Gives so many random bytes.
Draw = Callable[[int], bytes]
#: LAPACK's blocked code wants this much room per column, and a triangular factor besides.
_BLOCK = 64


def uniform(draw: Draw, count: int) -> Floats:
    """Numbers strictly between 0 and 1."""
    values: Floats = ((np.frombuffer(draw(8 * count), "<u8") >> np.uint64(12)) + 0.5) * 2.0**-52
    return values


def factor(draw: Draw, octaves: int) -> float:
    """Its logarithm to base 2 is uniform within so much of 0."""
    return float(2 ** (octaves * (2 * uniform(draw, 1)[0] - 1)))


def rotation_columns(draw: Draw, size: int, columns: Numbers) -> Floats:
    """Whoever draws the same bytes has columns of the same matrix."""
    chosen = np.zeros((size, len(columns)), order="F")
    if not len(columns):
        return chosen
    vectors = np.zeros((size, size))
    vectors[~np.tri(size, k=-1, dtype=bool)] = ndtri(uniform(draw, size * (size + 1) // 2))
    first = vectors.diagonal().copy()
    image = -np.copysign(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), first)
    vectors /= (first - image)[:, None]
    chosen[columns, np.arange(len(columns))] = np.sign(image[columns])
    room = _BLOCK * (len(columns) + _BLOCK + 1)
    rotated: Floats = dormqr("L", "N", vectors.T, 1 - first / image, chosen, room, overwrite_c=1)[0]
    return rotated
