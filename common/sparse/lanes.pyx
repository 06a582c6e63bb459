"""Substitutions for four vectors at once, on the factors of a `BlockLU`.

Here a `block` is not a matrix, but one number of each of the four vectors: a lane each. Lanes never
mix, so a result does not depend on its companions. Vectors are in the order of elimination, with two
blocks per node, and are changed in place.
"""

from common.sparse.block cimport block, entry, kernel, of, turn, zero
from common.sparse.block_lu cimport BlockLU


cdef void forward(BlockLU lu, block* y) noexcept:
    """From r to L⁻¹ r, whose kept nodes are r̃."""
    _forward(lu, y)


cdef void backward(BlockLU lu, block* y) noexcept:
    """From L⁻¹ r, with x at the kept nodes, to all of x."""
    _backward(lu, y)


cdef void forward_transposed(BlockLU lu, block* y) noexcept:
    """From v to U⁻ᵀ v, where U has the identity at the kept nodes. It passes over zeros."""
    _forward_transposed(lu, y)


cdef void interleave(const double** vectors, Py_ssize_t count, block* lanes) noexcept:
    """Four vectors of so many numbers into the lanes."""
    _interleave(vectors[0], vectors[1], vectors[2], vectors[3], count, lanes)


cdef void separate(const block* lanes, Py_ssize_t count, double** vectors) noexcept:
    """The inverse."""
    _separate(lanes, count, vectors[0], vectors[1], vectors[2], vectors[3])


cdef kernel _forward(BlockLU lu, block* y) noexcept:
    cdef const int* start = lu.plan.lower_start
    cdef const int* lower = lu.plan.lower
    cdef const double* L = <const double*> lu.lower
    cdef block a, b, c, d, first, second
    cdef Py_ssize_t i, e
    for i in range(lu.plan.pattern.nodes):
        a, b, c, d = y[2 * i], zero(), y[2 * i + 1], zero()
        for e in range(start[i], start[i + 1]):
            first, second = y[2 * lower[e]], y[2 * lower[e] + 1]
            a -= L[4 * e] * first
            b -= L[4 * e + 1] * second
            c -= L[4 * e + 2] * first
            d -= L[4 * e + 3] * second
        y[2 * i], y[2 * i + 1] = a + b, c + d


cdef kernel _backward(BlockLU lu, block* y) noexcept:
    cdef const int* start = lu.plan.upper_start
    cdef const int* upper = lu.plan.upper
    cdef const double* U = <const double*> lu.upper
    cdef const double* inverse = <const double*> lu.pivot_inverse
    cdef block a, b, c, d, first, second
    cdef Py_ssize_t i, e
    for i in range(lu.plan.pivots - 1, -1, -1):
        a, b, c, d = -y[2 * i], zero(), -y[2 * i + 1], zero()
        # The nearest node was solved last, so its term comes last.
        for e in range(start[i + 1] - 1, start[i] - 1, -1):
            first, second = y[2 * upper[e]], y[2 * upper[e] + 1]
            a -= U[4 * e] * first
            b -= U[4 * e + 1] * second
            c -= U[4 * e + 2] * first
            d -= U[4 * e + 3] * second
        a, c = a + b, c + d
        y[2 * i] = inverse[4 * i] * a + inverse[4 * i + 1] * c
        y[2 * i + 1] = inverse[4 * i + 2] * a + inverse[4 * i + 3] * c


cdef kernel _forward_transposed(BlockLU lu, block* y) noexcept:
    cdef const int* start = lu.plan.upper_start
    cdef const int* upper = lu.plan.upper
    cdef const double* U = <const double*> lu.upper
    cdef const double* inverse = <const double*> lu.pivot_inverse
    cdef block first, second, size
    cdef Py_ssize_t i, e
    for i in range(lu.plan.pivots):
        size = y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1]
        if entry(size, 0) + entry(size, 1) + entry(size, 2) + entry(size, 3) == 0:
            continue
        first = inverse[4 * i] * y[2 * i] + inverse[4 * i + 2] * y[2 * i + 1]
        second = inverse[4 * i + 1] * y[2 * i] + inverse[4 * i + 3] * y[2 * i + 1]
        y[2 * i], y[2 * i + 1] = first, second
        for e in range(start[i], start[i + 1]):
            y[2 * upper[e]] -= U[4 * e] * first + U[4 * e + 2] * second
            y[2 * upper[e] + 1] -= U[4 * e + 1] * first + U[4 * e + 3] * second


cdef kernel _interleave(
    const double* a, const double* b, const double* c, const double* d, Py_ssize_t count, block* y
) noexcept:
    cdef Py_ssize_t i, whole = count - count % 4
    for i in range(0, whole, 4):
        turn(
            (<const block*> (a + i))[0], (<const block*> (b + i))[0],
            (<const block*> (c + i))[0], (<const block*> (d + i))[0],
            y + i, y + i + 1, y + i + 2, y + i + 3,
        )
    for i in range(whole, count):
        y[i] = of(a[i], b[i], c[i], d[i])


cdef kernel _separate(
    const block* y, Py_ssize_t count, double* a, double* b, double* c, double* d
) noexcept:
    cdef Py_ssize_t i, whole = count - count % 4
    for i in range(0, whole, 4):
        turn(
            y[i], y[i + 1], y[i + 2], y[i + 3],
            <block*> (a + i), <block*> (b + i), <block*> (c + i), <block*> (d + i),
        )
    for i in range(whole, count):
        a[i], b[i], c[i], d[i] = entry(y[i], 0), entry(y[i], 1), entry(y[i], 2), entry(y[i], 3)
