"""LU factorization in dense `Fronts`, in single precision, with the fixed 2×2 pivots of `BlockLU`.

It takes half that one's time where rows have dozens of entries, as those of a large coupled system
do. A solution has three to five digits, which is enough for a step that others follow. A front

    [P  R]
    [C  0]

gets the entries of A and what its children pass on. It keeps the factors of P, R and C, and passes
on its last corner less C P⁻¹ R.
"""

from libc.stdlib cimport free, malloc
from libc.string cimport memset

from common.sparse.block cimport (
    block, entry, inverse, kernel, product, row_sums, step, sum_of, vector, zero,
)
from common.sparse.fronts cimport Front, Fronts
from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern

import numpy as np

cdef extern from "cells.h" nogil:
    ctypedef float cell
    ctypedef float cells

    cell rounded "cell_rounded"(block a)
    block widened "cell_widened"(cell a)
    cells no_cells "lanes_zero"()
    cells twice "cells_twice"(cell a)
    cells straight "cells_straight"(cells a)
    cells crossed "cells_crossed"(cells a)
    cells swapped "cells_swapped"(cells a)
    cells products "cells_product"(cells a, cells b)

# Larger multipliers would leave too few digits.
cdef double GROWTH_LIMIT = 1e3


cdef class FrontalLU:
    """The factors of one matrix at a time."""

    cdef Fronts plan
    cdef Memory memory
    cdef cell* factors

    def __init__(self, Pattern pattern not None):
        self.plan, self.memory = Fronts(pattern), Memory()
        # A tile at a front's edge reads a little past it, and drops what it makes of that.
        self.factors = <cell*> self.memory.take((self.plan.cells + 8) * sizeof(cell))

    def factorize(self, const double[:, :, ::1] values):
        """False if a pivot is too small."""
        cdef Fronts plan = self.plan
        plan.pattern.check_values(values)
        cdef Memory scratch = Memory()
        cdef Work work = Work(
            <const block*> &values[0, 0, 0],
            <cell**> scratch.zeros(plan.count * sizeof(cell*)),
            scratch.ints(plan.pattern.nodes, 0),
            scratch.ints(plan.largest, 0),
            <cells*> scratch.take(6 * plan.largest * sizeof(cells)),
            0,
        )
        cdef Py_ssize_t k, at, rest, child
        try:
            for k in range(plan.count):
                at = plan.sequence[k]
                rest = plan.front[at].size - plan.front[at].pivots
                work.corners[at] = <cell*> malloc(((rest + 2) * padded(rest) + 1) * sizeof(cell))
                if work.corners[at] == NULL:
                    raise MemoryError
                eliminate(self, at, &work)
                child = plan.front[at].first_child
                while child >= 0:
                    free(work.corners[child])
                    work.corners[child], child = NULL, plan.front[child].sibling
        finally:
            for k in range(plan.count):
                free(work.corners[k])
        return work.squares < GROWTH_LIMIT * GROWTH_LIMIT

    def solve(self, const double[:, ::1] residual):
        """The x of A x = −r."""
        cdef Py_ssize_t n = self.plan.pattern.nodes
        self.plan.pattern.check_vector(residual)
        solution = np.empty((n, 2))
        cdef double[:, ::1] out = solution
        cdef Memory scratch = Memory()
        cdef block* x = <block*> scratch.take((n + self.plan.largest) * sizeof(block))
        substitute(self, &residual[0, 0], x, x + n, &out[0, 0])
        return solution


cdef struct Work:
    const block* values
    cell** corners  # per front, until its parent has taken it over
    int* local  # per position: where it is in the front at hand
    int* places  # the same per node of a child's corner
    cells* strip  # a tile's rows of L, straight and crossed
    double squares  # the sum of those of all multipliers


cdef inline Py_ssize_t padded(Py_ssize_t columns) noexcept:
    """A tile of the product has three rows of eight cells, which fill twelve registers."""
    return (columns + 7) // 8 * 8


cdef kernel eliminate(FrontalLU lu, Py_ssize_t at, Work* work) noexcept:
    cdef Front front = lu.plan.front[at]
    cdef const int* source = lu.plan.source
    cdef const int* target = lu.plan.target
    cdef const block* values = work.values
    cdef cell* rows = lu.factors + front.offset
    cdef Py_ssize_t e, child = front.first_child
    memset(rows, 0, front.pivots * (front.row + front.column) * sizeof(cell))
    for e in range(front.first_entry, front.first_entry + front.entries):
        rows[target[e]] += rounded(values[source[e]])
    for e in range(front.size):
        work.local[front.node[e]] = e
    while child >= 0:
        take_over(front, lu.plan.front[child], work.corners[child], work, rows, NULL)
        child = lu.plan.front[child].sibling
    factorize_edges(front, rows, &work.squares)
    multiply(front, rows, work.strip, work.corners[at])
    child = front.first_child
    while child >= 0:
        take_over(front, lu.plan.front[child], work.corners[child], work, NULL, work.corners[at])
        child = lu.plan.front[child].sibling


cdef inline step take_over(
    Front front, Front child, const cell* passed, Work* work, cell* rows, cell* corner
) noexcept:
    """Add a child's corner: the part in the front's own rows and columns, or that in its corner."""
    cdef Py_ssize_t count = child.size - child.pivots, width = padded(count), first = 0, i, j
    cdef int* places = work.places
    cdef cell* line
    for i in range(count):
        places[i] = work.local[child.node[child.pivots + i]]
        first += places[i] < front.pivots
    for i in range(first if rows else 0):
        line = rows + places[i] * front.row
        for j in range(count):
            line[places[j]] += passed[i * width + j]
        line = rows + front.pivots * (front.row - 1) + places[i] * front.column
        for j in range(first, count):
            line[places[j]] += passed[j * width + i]
    for i in range(first, count if corner else 0):
        line = corner + (places[i] - front.pivots) * padded(front.size - front.pivots) - front.pivots
        for j in range(first, count):
            line[places[j]] += passed[i * width + j]


cdef inline step factorize_edges(Front front, cell* rows, double* squares) noexcept:
    """[P R] becomes U, but for L below the diagonal and the pivots' inverses on it. C becomes L."""
    cdef cell* columns = rows + front.pivots * front.row
    cdef cells* own
    cdef cells* other
    cdef cells factor, sums = no_cells()
    cdef block pivot, multiplier, total = zero()
    cdef Py_ssize_t k, t, j
    for k in range(front.pivots):
        pivot = inverse(widened(rows[k * front.row + k]))
        rows[k * front.row + k] = rounded(pivot)
        total += widened(rounded(pivot)) * 0.0  # NaN if it is singular
        own = <cells*> (rows + k * front.row + k + 1)
        for t in range(k + 1, front.pivots):
            multiplier = product(widened(rows[t * front.row + k]), pivot)
            rows[t * front.row + k] = rounded(multiplier)
            total += multiplier * multiplier
            other, factor = <cells*> (rows + t * front.row + k + 1), twice(rounded(multiplier))
            for j in range((front.size - k) // 2):
                other[j] -= products(factor, own[j])
        own, factor = <cells*> (columns + k * front.column), twice(rounded(pivot))
        for j in range(front.column // 2):
            own[j] = products(own[j], factor)
            sums += own[j] * own[j]
        for t in range(k + 1, front.pivots):
            other, factor = <cells*> (columns + t * front.column), twice(rows[k * front.row + t])
            for j in range(front.column // 2):
                other[j] -= products(own[j], factor)
    squares[0] += sum_of(total + widened((<cell*> &sums)[0]) + widened((<cell*> &sums)[1]))


cdef inline step multiply(Front front, const cell* rows, cells* strip, cell* corner) noexcept:
    """−L U into the corner, a tile at a time."""
    cdef Py_ssize_t rest = front.size - front.pivots, width = padded(rest) // 2, i, j, k, r
    cdef const cell* columns = rows + front.pivots * front.row
    cdef const cells* u
    cdef const cells* l
    cdef cells* out
    cdef cells a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, a, b, c, v
    for i in range(0, rest, 3):
        for k in range(front.pivots):
            for r in range(3):
                v = twice(columns[k * front.column + i + r])
                strip[6 * k + r], strip[6 * k + 3 + r] = straight(v), crossed(v)
        for j in range(0, width, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = no_cells()
            for k in range(front.pivots):
                u, l = <const cells*> (rows + k * front.row + front.pivots) + j, strip + 6 * k
                a, b, c = l[0], l[1], l[2]
                v = u[0]; a0 -= a * v; b0 -= b * v; c0 -= c * v
                v = u[1]; a1 -= a * v; b1 -= b * v; c1 -= c * v
                v = u[2]; a2 -= a * v; b2 -= b * v; c2 -= c * v
                v = u[3]; a3 -= a * v; b3 -= b * v; c3 -= c * v
            for k in range(front.pivots):
                u, l = <const cells*> (rows + k * front.row + front.pivots) + j, strip + 6 * k
                a, b, c = l[3], l[4], l[5]
                v = swapped(u[0]); a0 -= a * v; b0 -= b * v; c0 -= c * v
                v = swapped(u[1]); a1 -= a * v; b1 -= b * v; c1 -= c * v
                v = swapped(u[2]); a2 -= a * v; b2 -= b * v; c2 -= c * v
                v = swapped(u[3]); a3 -= a * v; b3 -= b * v; c3 -= c * v
            out = <cells*> corner + i * width + j
            out[0], out[1], out[2], out[3] = a0, a1, a2, a3
            out += width
            out[0], out[1], out[2], out[3] = b0, b1, b2, b3
            out += width
            out[0], out[1], out[2], out[3] = c0, c1, c2, c3


cdef kernel substitute(
    FrontalLU lu, const double* residual, block* x, block* sums, double* solution
) noexcept:
    cdef const int* order = lu.plan.order
    cdef const cell* row
    cdef const cell* column
    cdef Front front
    cdef block total, other
    cdef Py_ssize_t at, k, j, rest
    for k in range(lu.plan.pattern.nodes):
        x[k] = -vector(residual[2 * order[k]], residual[2 * order[k] + 1])
    for at in range(lu.plan.count):
        front = lu.plan.front[lu.plan.sequence[at]]
        row, rest = lu.factors + front.offset, front.size - front.pivots
        column = row + front.pivots * front.row
        memset(sums, 0, rest * sizeof(block))
        for k in range(front.pivots):
            total = zero()
            for j in range(k):
                total += widened(row[j]) * x[front.node[j]]
            total = x[front.node[k]] = x[front.node[k]] - row_sums(total)
            for j in range(rest):
                sums[j] += widened(column[j]) * total
            row, column = row + front.row, column + front.column
        for j in range(rest):
            x[front.node[front.pivots + j]] -= row_sums(sums[j])
    for at in range(lu.plan.count - 1, -1, -1):
        front = lu.plan.front[lu.plan.sequence[at]]
        for k in range(front.pivots):  # in the order of the memory
            row, total, other = lu.factors + front.offset + k * front.row, zero(), zero()
            for j in range(front.pivots, front.size):
                total, other = other, total + widened(row[j]) * x[front.node[j]]
            sums[k] = total + other
        for k in range(front.pivots - 1, -1, -1):
            row, total = lu.factors + front.offset + k * front.row, sums[k]
            for j in range(k + 1, front.pivots):
                total += widened(row[j]) * x[front.node[j]]
            x[front.node[k]] = row_sums(widened(row[k]) * (x[front.node[k]] - row_sums(total)))
    for k in range(lu.plan.pattern.nodes):
        solution[2 * order[k]], solution[2 * order[k] + 1] = entry(x[k], 0), entry(x[k], 1)
