"""Damped least squares, (JᵀJ + W) p = −Jᵀr − c for a positive diagonal W, without forming JᵀJ.

With y = J p + r the same p solves

    [W  Jᵀ] [p]   [−c]
    [J  −I] [y] = [−r].

Taking each node's p and y together gives 4×4 blocks on the graph of J itself, where JᵀJ would join
the neighbours of neighbours. The matrix is symmetric quasi-definite, so L D Lᵀ exists for any order
of pivots (Vanderbei, SIAM J. Optim. 5, 1995).
"""

from libc.string cimport memcpy

from common.sparse.block cimport (
    block, entry, inverse, kernel, less_product, of, product, row_sums, transposed, zero,
)
from common.sparse.elimination cimport Elimination
from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern

import numpy as np


cdef struct Quad:
    # A 4×4 block. The letters say whether its rows, and then its columns, belong to p or to y.
    block pp, py, yp, yy


cdef struct Pair:
    block p, y


cdef struct Source:
    # An entry of J off the diagonal, seen from whichever of its row and column is eliminated later.
    int entry, earlier


cdef class DampedLeastSquares:
    """The factors of one system at a time, on the plan of an `Elimination` that keeps no node."""

    cdef Elimination plan
    cdef Memory memory
    cdef Quad* upper  # Lᵀ
    cdef Quad* pivot_inverse
    cdef int* source_start  # the entries of J in column i above the diagonal
    cdef Source* source

    def __init__(self, Elimination plan not None):
        if plan.remainder.nodes:
            raise ValueError("the plan must eliminate every node")
        cdef Pattern pattern = plan.pattern
        cdef int n = pattern.nodes, node, i, j, e
        self.plan, self.memory = plan, Memory()
        self.upper = <Quad*> self.memory.take(plan.fill * sizeof(Quad))
        self.pivot_inverse = <Quad*> self.memory.take(n * sizeof(Quad))
        self.source_start = self.memory.ints(n + 2, 0)
        for node in range(n):
            for e in range(pattern.start[node], pattern.start[node + 1]):
                j = plan.position[pattern.column[e]]
                self.source_start[j + 2] += j > plan.position[node]
        for j in range(n):
            self.source_start[j + 2] += self.source_start[j + 1]
        self.source = <Source*> self.memory.take(self.source_start[n + 1] * sizeof(Source))
        for node in range(n):
            for e in range(pattern.start[node], pattern.start[node + 1]):
                i, j = plan.position[node], plan.position[pattern.column[e]]
                if j > i:
                    self.source[self.source_start[j + 1]] = Source(e, i)
                    self.source_start[j + 1] += 1

    def factorize(self, const double[:, :, ::1] jacobian, const double[:, ::1] damping):
        """Take the values of J and the diagonal of W."""
        self.plan.pattern.check_values(jacobian)
        self.plan.pattern.check_vector(damping)
        cdef Memory scratch = Memory()
        cdef size_t n = self.plan.pattern.nodes
        factorize_rows(
            self,
            <const block*> &jacobian[0, 0, 0],
            &damping[0, 0],
            <Quad*> scratch.zeros(n * sizeof(Quad)),
            <int*> memcpy(scratch.take(n * sizeof(int)), self.plan.upper_start, n * sizeof(int)),
        )

    def solve(self, const double[:, ::1] residual, const double[:, ::1] gradient=None):
        """The step p for the residual r and the linear term c, which is zero if not given."""
        self.plan.pattern.check_vector(residual)
        if gradient is not None:
            self.plan.pattern.check_vector(gradient)
        cdef Memory scratch = Memory()
        step = np.empty((self.plan.pattern.nodes, 2))
        cdef double[:, ::1] out = step
        substitute(
            self,
            &residual[0, 0],
            &gradient[0, 0] if gradient is not None else NULL,
            <Pair*> scratch.take(self.plan.pattern.nodes * sizeof(Pair)),
            &out[0, 0],
        )
        return step


cdef kernel factorize_rows(
    DampedLeastSquares system, const block* jacobian, const double* damping, Quad* row, int* filled
) noexcept:
    """Row i of L D needs only the columns of Lᵀ before i; `filled` is where each row of Lᵀ ends."""
    cdef Pattern pattern = system.plan.pattern
    cdef const int* position = system.plan.position
    cdef const int* lower_start = system.plan.lower_start
    cdef const int* lower = system.plan.lower
    cdef const int* upper_start = system.plan.upper_start
    cdef const int* upper = system.plan.upper
    cdef Quad* U = system.upper
    cdef Quad* u
    cdef Quad* d
    cdef Quad* target
    cdef block pp, py, yp, yy, gain
    cdef Py_ssize_t i, j, k, e, q, node

    for i in range(pattern.nodes):
        node = system.plan.order[i]
        for e in range(pattern.start[node], pattern.start[node + 1]):
            j = position[pattern.column[e]]
            if j <= i:
                row[j].yp += jacobian[e]
        for e in range(system.source_start[i], system.source_start[i + 1]):
            row[system.source[e].earlier].py += transposed(jacobian[system.source[e].entry])
        row[i].pp = of(damping[2 * node], 0, 0, damping[2 * node + 1])
        row[i].yy = of(-1, 0, 0, -1)

        for e in range(lower_start[i], lower_start[i + 1]):
            k = lower[e]
            pp, py, yp, yy = row[k].pp, row[k].py, row[k].yp, row[k].yy
            row[k].pp = row[k].py = row[k].yp = row[k].yy = zero()
            d, u = system.pivot_inverse + k, U + filled[k]
            u.pp = transposed(product(pp, d.pp) + product(py, d.yp))
            u.yp = transposed(product(pp, d.py) + product(py, d.yy))
            u.py = transposed(product(yp, d.pp) + product(yy, d.yp))
            u.yy = transposed(product(yp, d.py) + product(yy, d.yy))
            filled[k] += 1
            for q in range(upper_start[k], filled[k]):
                target, u = row + upper[q], U + q
                target.pp = less_product(less_product(target.pp, pp, u.pp), py, u.yp)
                target.py = less_product(less_product(target.py, pp, u.py), py, u.yy)
                target.yp = less_product(less_product(target.yp, yp, u.pp), yy, u.yp)
                target.yy = less_product(less_product(target.yy, yp, u.py), yy, u.yy)

        # The inverse of the symmetric pivot, through the Schur complement of its corner yy.
        d = system.pivot_inverse + i
        yy = inverse(row[i].yy)
        gain = product(yy, row[i].yp)
        d.pp = inverse(less_product(row[i].pp, transposed(row[i].yp), gain))
        d.yp = -product(gain, d.pp)
        d.py = transposed(d.yp)
        d.yy = less_product(yy, gain, d.py)
        row[i].pp = row[i].py = row[i].yp = row[i].yy = zero()


cdef kernel substitute(
    DampedLeastSquares system, const double* residual, const double* gradient, Pair* x, double* step
) noexcept:
    cdef const int* order = system.plan.order
    cdef const int* start = system.plan.upper_start
    cdef const int* upper = system.plan.upper
    cdef const Quad* u
    cdef Pair* target
    cdef block p, y, p_rows, y_rows
    cdef Py_ssize_t n = system.plan.pattern.nodes, k, q, node

    # L is held transposed, so going forward a vector (a, b) is held as (a, a, b, b), and what has
    # been subtracted from it so far as two halves that are still to be added up.
    for k in range(n):
        node = order[k]
        x[k].y = of(-residual[2 * node], -residual[2 * node + 1], 0, 0)
        x[k].p = of(-gradient[2 * node], -gradient[2 * node + 1], 0, 0) if gradient else zero()
    for k in range(n):
        p, y = row_sums(transposed(x[k].p)), row_sums(transposed(x[k].y))
        p_rows, y_rows = transposed(p), transposed(y)
        for q in range(start[k], start[k + 1]):
            target, u = x + upper[q], system.upper + q
            target.p -= u.pp * p_rows + u.yp * y_rows
            target.y -= u.py * p_rows + u.yy * y_rows
        u = system.pivot_inverse + k
        x[k].p, x[k].y = u.pp * p + u.py * y, u.yp * p + u.yy * y

    for k in range(n - 1, -1, -1):
        p, y = x[k].p, x[k].y
        for q in range(start[k], start[k + 1]):
            target, u = x + upper[q], system.upper + q
            p -= u.pp * target.p + u.py * target.y
            y -= u.yp * target.p + u.yy * target.y
        x[k].p, x[k].y = row_sums(p), row_sums(y)
        node = order[k]
        step[2 * node], step[2 * node + 1] = entry(x[k].p, 0), entry(x[k].p, 1)
