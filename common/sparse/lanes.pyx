"""Substitutions for eight vectors at once, in single precision, on the factors of a `BlockLU`.

They are for steps on old factors, which are off by far more than this rounding, and whose error the
next residual shows. Each vector has a lane. Lanes never mix, so a result does not depend on its
companions. Vectors are in the order of elimination, with two numbers per node, and change in place.
"""

from common.sparse.block cimport kernel


cdef class LaneFactors:
    """A copy of the factors as they are now."""

    def __init__(self, BlockLU lu not None):
        self.lu, self.plan, self.memory = lu, lu.plan, Memory()
        self.lower = self.rounded(lu.lower, lu.plan.fill)
        self.upper = self.rounded(lu.upper, lu.plan.fill)
        self.pivot_inverse = self.rounded(lu.pivot_inverse, lu.plan.pivots)

    cdef float* rounded(self, const block* blocks, Py_ssize_t count) except NULL:
        cdef float* values = <float*> self.memory.take(4 * count * sizeof(float))
        cdef Py_ssize_t i
        for i in range(4 * count):
            values[i] = <float> (<const double*> blocks)[i]
        return values

    cdef void forward(self, lanes* y) noexcept:
        """From r to L⁻¹ r, whose kept nodes are r̃."""
        _forward(self, y)

    cdef void backward(self, lanes* y) noexcept:
        """From L⁻¹ r, with x at the kept nodes, to all of x."""
        _backward(self, y)


cdef void interleave(const float** vectors, Py_ssize_t count, lanes* y) noexcept:
    """Eight vectors into the lanes. Their length is `count`, rounded up to a multiple of eight."""
    _interleave(vectors, count, y)


cdef void separate(const lanes* y, Py_ssize_t count, float** vectors) noexcept:
    """The inverse."""
    _separate(y, count, vectors)


cdef kernel _forward(LaneFactors factors, lanes* y) noexcept:
    cdef const int* start = factors.plan.lower_start
    cdef const int* lower = factors.plan.lower
    cdef const float* L = factors.lower
    cdef lanes a, b, c, d, first, second
    cdef Py_ssize_t i, e
    for i in range(factors.plan.pattern.nodes):
        a, b, c, d = y[2 * i], no_lanes(), y[2 * i + 1], no_lanes()
        for e in range(start[i], start[i + 1]):
            first, second = y[2 * lower[e]], y[2 * lower[e] + 1]
            a -= L[4 * e] * first
            b -= L[4 * e + 1] * second
            c -= L[4 * e + 2] * first
            d -= L[4 * e + 3] * second
        y[2 * i], y[2 * i + 1] = a + b, c + d


cdef kernel _backward(LaneFactors factors, lanes* y) noexcept:
    cdef const int* start = factors.plan.upper_start
    cdef const int* upper = factors.plan.upper
    cdef const float* U = factors.upper
    cdef const float* inverse = factors.pivot_inverse
    cdef lanes a, b, c, d, first, second
    cdef Py_ssize_t i, e
    for i in range(factors.plan.pivots - 1, -1, -1):
        a, b, c, d = -y[2 * i], no_lanes(), -y[2 * i + 1], no_lanes()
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


cdef kernel _interleave(const float** vectors, Py_ssize_t count, lanes* y) noexcept:
    cdef Py_ssize_t i, lane
    for i in range(0, count, 8):
        for lane in range(LANES):
            y[i + lane] = (<const lanes*> (vectors[lane] + i))[0]
        turn_lanes(y + i)


cdef kernel _separate(const lanes* y, Py_ssize_t count, float** vectors) noexcept:
    cdef lanes matrix[LANES]
    cdef Py_ssize_t i, lane
    for i in range(0, count, 8):
        for lane in range(LANES):
            matrix[lane] = y[i + lane]
        turn_lanes(matrix)
        for lane in range(LANES):
            (<lanes*> (vectors[lane] + i))[0] = matrix[lane]
