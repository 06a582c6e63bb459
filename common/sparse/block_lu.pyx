"""LU factorization in 2×2 blocks with fixed pivots, whole or up to a Schur complement.

With I the eliminated nodes and K the kept ones,

    [A_II  A_IK] [x_I]     [r_I]                        S = A_KK − A_KI A_II⁻¹ A_IK
    [A_KI  A_KK] [x_K] = − [r_K]   gives  S x_K = −r̃,   r̃ = r_K − A_KI A_II⁻¹ r_I.
"""

from common.sparse.block cimport (
    block, crossed, entry, fetch_ahead, inverse, kernel, less_product, product, row_sums,
    rows_swapped, straight, vector, zero,
)
from common.sparse.elimination cimport Elimination
from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern

import numpy as np

# Multipliers above this cost the solution more than half of its digits.
cdef double GROWTH_LIMIT = 1e7


cdef class BlockLU:
    """The factors of one matrix at a time, on the plan of an `Elimination`."""

    def __init__(self, Elimination plan not None):
        cdef int n = plan.pattern.nodes, k
        cdef const int* start = plan.upper_start
        self.plan, self.memory = plan, Memory()
        self.lower = <block*> self.memory.take(plan.fill * sizeof(block))
        self.upper = <block*> self.memory.take(plan.fill * sizeof(block))
        self.pivot_inverse = <block*> self.memory.take(plan.pivots * sizeof(block))
        self.reduced = <block*> self.memory.take(n * sizeof(block))
        self.panel = self.memory.ints(n, 1)
        for k in range(plan.pivots - 2, -1, -1):
            if (
                start[k + 1] - start[k] == start[k + 2] - start[k + 1] + 1
                and plan.upper[start[k]] == k + 1
            ):
                self.panel[k] = self.panel[k + 1] + 1

    def factorize(self, const double[:, :, ::1] values):
        """Return the values of S on `Elimination.remainder`, or None if a pivot is too small."""
        self.plan.pattern.check_values(values)
        remainder = np.empty((self.plan.remainder.entries, 2, 2))
        cdef double[:, :, ::1] schur = remainder
        cdef Memory scratch = Memory()
        cdef block* row = <block*> scratch.zeros(self.plan.pattern.nodes * sizeof(block))
        factorize_rows(self, <const block*> &values[0, 0, 0], row, <block*> &schur[0, 0, 0])
        return remainder if self.growth < GROWTH_LIMIT * GROWTH_LIMIT else None

    def forward(self, const double[:, ::1] residual):
        """Eliminate from the residual r, and return r̃."""
        self.plan.pattern.check_vector(residual)
        condensed = np.empty((self.plan.remainder.nodes, 2))
        cdef double[:, ::1] out = condensed
        self.eliminate(&residual[0, 0], &out[0, 0])
        return condensed

    def backward(self, const double[:, ::1] kept):
        """The whole of x, from x_K and the r that `forward` last saw."""
        self.plan.remainder.check_vector(kept)
        solution = np.empty((self.plan.pattern.nodes, 2))
        cdef double[:, ::1] out = solution
        cdef Memory scratch = Memory()
        cdef block* x = <block*> scratch.take(self.plan.pattern.nodes * sizeof(block))
        self.substitute(&kept[0, 0], x, &out[0, 0])
        return solution

    cdef void eliminate(self, const double* residual, double* condensed) noexcept:
        """`forward`, for other kernels."""
        substitute_forward(self, residual, condensed)

    cdef void substitute(self, const double* kept, block* scratch, double* solution) noexcept:
        """`backward`, likewise. The scratch has a block per node."""
        substitute_backward(self, kept, scratch, solution)


cdef kernel factorize_rows(BlockLU lu, const block* values, block* row, block* schur) noexcept:
    """Row by row: spread the row out, subtract the rows of U above it, and gather what is left."""
    cdef Pattern pattern = lu.plan.pattern, remainder = lu.plan.remainder
    cdef const int* position = lu.plan.position
    cdef const int* lower_start = lu.plan.lower_start
    cdef const int* lower = lu.plan.lower
    cdef const int* upper_start = lu.plan.upper_start
    cdef const int* upper = lu.plan.upper
    cdef const int* column = pattern.column
    cdef const int* panel = lu.panel
    cdef block* L = lu.lower
    cdef block* U = lu.upper
    cdef block* pivot_inverse = lu.pivot_inverse
    cdef block* u0
    cdef block* u1
    cdef block* u2
    cdef block* u3
    cdef block factor, s0, s1, s2, s3, c0, c1, c2, c3, squares = zero(), checked = zero()
    cdef Py_ssize_t pivots = lu.plan.pivots, i, j, k, e, q, t, end, node

    for i in range(pattern.nodes):
        node = lu.plan.order[i]
        for e in range(pattern.start[node], pattern.start[node + 1]):
            row[position[column[e]]] += values[e]

        e, end = lower_start[i], lower_start[i + 1]
        while e < end:
            k = lower[e]
            if panel[k] < 4 or e + 4 > end:
                factor = L[e] = product(row[k], pivot_inverse[k])
                squares += factor * factor
                row[k] = zero()
                for q in range(upper_start[k], upper_start[k + 1]):
                    row[upper[q]] = less_product(row[upper[q]], factor, U[q])
                e += 1
                continue
            # Four rows of U at once: first the triangle among them, then the columns they share.
            for t in range(4):
                factor = L[e + t] = product(row[k + t], pivot_inverse[k + t])
                squares += factor * factor
                row[k + t] = zero()
                for j in range(t + 1, 4):
                    row[k + j] = less_product(row[k + j], factor, U[upper_start[k + t] + j - t - 1])
            s0, c0 = straight(L[e]), crossed(L[e])
            s1, c1 = straight(L[e + 1]), crossed(L[e + 1])
            s2, c2 = straight(L[e + 2]), crossed(L[e + 2])
            s3, c3 = straight(L[e + 3]), crossed(L[e + 3])
            # Each row of U is one longer than the next, so these shifts line their columns up.
            t = upper_start[k + 4] - upper_start[k + 3]
            u3 = U
            u2 = u3 - t
            u1 = u2 - (t + 1)
            u0 = u1 - (t + 2)
            for q in range(upper_start[k + 3], upper_start[k + 4]):
                row[upper[q]] = (
                    row[upper[q]] - s0 * u0[q] - s1 * u1[q] - s2 * u2[q] - s3 * u3[q]
                    - rows_swapped(c0 * u0[q] + c1 * u1[q] + c2 * u2[q] + c3 * u3[q])
                )
            e += 4

        if i < pivots:
            pivot_inverse[i] = inverse(row[i])
            checked += pivot_inverse[i]
            row[i] = zero()
            for q in range(upper_start[i], upper_start[i + 1]):
                U[q] = row[upper[q]]
                row[upper[q]] = zero()
        else:
            for q in range(remainder.start[i - pivots], remainder.start[i - pivots + 1]):
                schur[q] = row[pivots + remainder.column[q]]
                row[pivots + remainder.column[q]] = zero()

    squares += checked - checked  # NaN if a pivot was singular
    lu.growth = entry(squares, 0) + entry(squares, 1) + entry(squares, 2) + entry(squares, 3)


cdef kernel substitute_forward(BlockLU lu, const double* residual, double* condensed) noexcept:
    cdef const int* start = lu.plan.lower_start
    cdef const int* lower = lu.plan.lower
    cdef const int* order = lu.plan.order
    cdef const block* L = lu.lower
    cdef block* y = lu.reduced
    cdef block total
    cdef Py_ssize_t pivots = lu.plan.pivots, i, e, node
    for i in range(lu.plan.pattern.nodes):
        node, total = order[i], zero()
        for e in range(start[i], start[i + 1]):
            fetch_ahead(L + e, 3072)
            total += L[e] * y[lower[e]]
        y[i] = vector(residual[2 * node], residual[2 * node + 1]) - row_sums(total)
    for i in range(lu.plan.remainder.nodes):
        condensed[2 * i], condensed[2 * i + 1] = entry(y[pivots + i], 0), entry(y[pivots + i], 1)


cdef kernel substitute_backward(
    BlockLU lu, const double* kept, block* x, double* solution
) noexcept:
    cdef const int* start = lu.plan.upper_start
    cdef const int* upper = lu.plan.upper
    cdef const int* order = lu.plan.order
    cdef const block* U = lu.upper
    cdef const block* inverses = lu.pivot_inverse
    cdef const block* reduced = lu.reduced
    cdef block total
    cdef Py_ssize_t pivots = lu.plan.pivots, i, e, node
    for i in range(lu.plan.pattern.nodes - 1, -1, -1):
        if i >= pivots:
            x[i] = vector(kept[2 * (i - pivots)], kept[2 * (i - pivots) + 1])
        else:
            total = zero()
            fetch_ahead(inverses + i, -1536)
            fetch_ahead(reduced + i, -1536)
            for e in range(start[i], start[i + 1]):
                fetch_ahead(U + e, -3072)
                total += U[e] * x[upper[e]]
            x[i] = -row_sums(inverses[i] * (reduced[i] + row_sums(total)))
        node = order[i]
        solution[2 * node], solution[2 * node + 1] = entry(x[i], 0), entry(x[i], 1)
