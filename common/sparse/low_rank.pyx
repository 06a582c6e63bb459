"""Solving with A + U Vᵀ on the factors of A, where U and V have few columns.

With F = L⁻¹ U, G = U⁻ᵀ V, M = (I + G_Iᵀ F_I)⁻¹ and y = L⁻¹ r, Woodbury's identity gives

    (S + F_K M G_Kᵀ) x_K = −(y_K − F_K M G_Iᵀ y_I),

and x_I as before from y_I + F_I M (G_Kᵀ x_K − G_Iᵀ y_I). See `block_lu` for I, K and S. F and G have
entries only on the way from those of U and V up the elimination tree, so this costs next to nothing.
"""

from libc.math cimport fabs
from libc.string cimport memset

from common.sparse.block cimport block, entry, kernel, set_entry, sum_of, zero
from common.sparse.block_lu cimport BlockLU
from common.sparse.lanes cimport LANES, LaneFactors, lanes
from common.sparse.memory cimport Memory

import numpy as np

# A smaller pivot of I + GᵀF shows a matrix that is singular but for rounding.
cdef double LEAST_PIVOT = 1e-9
# Of a product's largest entry: what is left below this is rounding error.
cdef double NEGLIGIBLE = 1e-11


cdef class LowRank:
    """`left` is U and `right` is V: per column, a pair for each of the nodes `rows` or `columns`.

    A node may come more than once, and its pairs then add up.
    """

    def __init__(
        self,
        BlockLU lu not None,
        const int[::1] rows,
        const double[:, :, ::1] left,
        const int[::1] columns,
        const double[:, :, ::1] right,
    ):
        cdef int n = lu.plan.pattern.nodes, rank = left.shape[0], chunk, i, k
        if not (
            rank == right.shape[0] <= MAX_RANK
            and left.shape[2] == right.shape[2] == 2
            and left.shape[1] == rows.shape[0]
            and right.shape[1] == columns.shape[0]
        ):
            raise ValueError("the factors do not fit their nodes")
        self.rank, self.chunks, self.memory = rank, (rank + 3) // 4, Memory()
        self.pivots, self.nodes = lu.plan.pivots, n
        cdef Memory scratch = Memory()
        cdef char* reached = <char*> scratch.zeros(n)
        mark(lu, rows, reached)
        mark(lu, columns, reached)
        cdef int* path = scratch.ints(n, 0)
        cdef int* place = scratch.ints(n, -1)  # per position: where on the path
        for i in range(n):
            if i < self.pivots and reached[i]:
                self.inner += 1
                if lu.plan.upper_start[i] < lu.plan.upper_start[i + 1]:
                    reached[lu.plan.upper[lu.plan.upper_start[i]]] = True
            if i >= self.pivots or reached[i]:
                path[self.count], place[i] = i, self.count
                self.count += 1
        self.path = self.memory.ints(self.count, 0)
        for k in range(self.count):
            self.path[k] = path[k]
        self.left = <block*> self.memory.zeros(4 * self.count * self.chunks * sizeof(block))
        self.right = self.left + 2 * self.count * self.chunks
        self.spread(lu, rows, left, place, self.left)
        self.spread(lu, columns, right, place, self.right)
        for chunk in range(self.chunks):
            k = 2 * self.count * chunk
            substitute(self, lu, place, self.left + k, self.right + k)
        self.invert()

    cdef void spread(
        self,
        BlockLU lu,
        const int[::1] nodes,
        const double[:, :, ::1] values,
        const int* place,
        block* factor,
    ) noexcept:
        cdef double* pair
        cdef int i, k
        for k in range(values.shape[0]):
            for i in range(nodes.shape[0]):
                pair = <double*> (factor + 2 * (self.count * (k // 4) + place[lu.plan.position[nodes[i]]]))
                pair[k % 4] += values[k, i, 0]
                pair[k % 4 + 4] += values[k, i, 1]

    cdef void invert(self) except *:
        """Gauss-Jordan elimination, with row exchanges."""
        cdef int size = 4 * self.chunks, row, column, chunk, k, best
        cdef Memory scratch = Memory()
        cdef double* a = <double*> scratch.take(size * size * sizeof(double))
        cdef double* m = <double*> self.memory.zeros(size * size * sizeof(double))
        cdef const block* g
        cdef block total
        cdef double factor
        self.inverse = m
        for row in range(size):
            g = self.right + 2 * self.count * (row // 4)
            for chunk in range(self.chunks):
                total = zero()
                for k in range(2 * self.inner):
                    total += entry(g[k], row % 4) * self.left[2 * self.count * chunk + k]
                (<block*> (a + size * row))[chunk] = total
            a[size * row + row] += 1
            m[size * row + row] = 1
        for column in range(size):
            best = column
            for row in range(column, size):
                if fabs(a[size * row + column]) > fabs(a[size * best + column]):
                    best = row
            factor = a[size * best + column]
            if not fabs(factor) > LEAST_PIVOT:
                self.is_singular = True
                return
            for k in range(size):
                a[size * best + k], a[size * column + k] = a[size * column + k], a[size * best + k]
                m[size * best + k], m[size * column + k] = m[size * column + k], m[size * best + k]
                a[size * column + k] /= factor
                m[size * column + k] /= factor
            for row in range(size):
                factor = a[size * row + column] * (row != column)
                for k in range(size):
                    a[size * row + k] -= factor * a[size * column + k]
                    m[size * row + k] -= factor * m[size * column + k]

    cdef void after_forward(self, lanes* y, int lane) noexcept:
        """From y = L⁻¹ r in one lane to the changed system's r̃ at the kept nodes."""
        project(self, y, lane, 0, self.inner, self.seen)
        add_weighted(self, y, lane, self.inner, self.count, self.seen, -1)

    cdef void before_backward(self, lanes* y, int lane) noexcept:
        """Once x is at the kept nodes: to the y from which `backward` gives the changed x."""
        cdef block total[MAX_CHUNKS]
        cdef int chunk
        project(self, y, lane, self.inner, self.count, total)
        for chunk in range(self.chunks):
            total[chunk] -= self.seen[chunk]
        add_weighted(self, y, lane, 0, self.inner, total, 1)

    def condensed(self, int rows):
        """Two factors of F_K M G_Kᵀ, for the first `rows` kept nodes, as `left` and `right` are.

        They are rows and columns of that product, so they show nothing but the product. F and G
        would show how the kept nodes' values reach the place of the change.
        """
        cdef int kept = self.count - self.inner, rank = self.rank, size = 4 * self.chunks
        cdef int i, j, k
        if not 0 <= rows <= kept:
            raise ValueError("there are fewer kept nodes")
        cdef double[:, ::1] f = np.zeros((2 * rows, rank)), g = np.empty((2 * kept, rank))
        for k in range(rank):
            for i in range(2 * kept):
                g[i, k] = entry(self.right[2 * (self.count * (k // 4) + self.inner) + i], k % 4)
            for i in range(2 * rows):
                for j in range(rank):
                    f[i, j] += self.inverse[size * k + j] * entry(
                        self.left[2 * (self.count * (k // 4) + self.inner) + i], k % 4
                    )
        return crosses(f, g)


cdef crosses(double[:, ::1] f, const double[:, ::1] g):
    """f gᵀ as a sum of columns times rows, by Gaussian elimination. It uses f up."""
    cdef int rank = f.shape[1], found = 0, i, j, k, row, column
    left, right = np.empty((rank, f.shape[0])), np.empty((rank, g.shape[0]))
    cdef double[:, ::1] u = left, v = right
    cdef double mixed[MAX_RANK]
    cdef double total, largest, first = 0
    while found < rank and f.shape[0]:
        # The row is the largest in a fixed mix of all columns, with weights that cancel nowhere.
        memset(mixed, 0, sizeof(mixed))
        for j in range(g.shape[0]):
            for k in range(rank):
                mixed[k] += g[j, k] / (j + 1.5)
        row, largest = 0, -1
        for i in range(f.shape[0]):
            if (total := fabs(dot(&f[i, 0], mixed, rank))) > largest:
                row, largest = i, total
        column = 0
        for j in range(g.shape[0]):
            v[found, j] = dot(&f[row, 0], &g[j, 0], rank)
            if fabs(v[found, j]) > fabs(v[found, column]):
                column = j
        first = max(first, fabs(v[found, column]))
        if not fabs(v[found, column]) > NEGLIGIBLE * first:
            break
        for k in range(rank):
            mixed[k] = f[row, k]
        for i in range(f.shape[0]):
            u[found, i] = dot(&f[i, 0], &g[column, 0], rank) / v[found, column]
            for k in range(rank):
                f[i, k] -= u[found, i] * mixed[k]
        found += 1
    return left[:found].reshape(-1, 2), right[:found].reshape(-1, 2), found


cdef inline double dot(const double* a, const double* b, int count) noexcept:
    cdef double total = 0
    cdef int k
    for k in range(count):
        total += a[k] * b[k]
    return total


cdef void mark(BlockLU lu, const int[::1] nodes, char* reached) except *:
    cdef int i
    for i in range(nodes.shape[0]):
        if not 0 <= nodes[i] < lu.plan.pattern.nodes:
            raise ValueError("a node is not in the pattern")
        reached[lu.plan.position[nodes[i]]] = True


cdef kernel substitute(LowRank change, BlockLU lu, const int* place, block* f, block* g) noexcept:
    """From four columns of U and V to those of F and G. The factors' U is the identity at K."""
    cdef const double* m
    cdef block first, second
    cdef Py_ssize_t k, i, e, j
    for k in range(change.count):
        i, first, second = change.path[k], f[2 * k], f[2 * k + 1]
        for e in range(lu.plan.lower_start[i], lu.plan.lower_start[i + 1]):
            if (j := place[lu.plan.lower[e]]) >= 0:
                m = <const double*> (lu.lower + e)
                first -= m[0] * f[2 * j] + m[1] * f[2 * j + 1]
                second -= m[2] * f[2 * j] + m[3] * f[2 * j + 1]
        f[2 * k], f[2 * k + 1] = first, second
    for k in range(change.inner):
        i = change.path[k]
        m = <const double*> (lu.pivot_inverse + i)
        first, second = m[0] * g[2 * k] + m[2] * g[2 * k + 1], m[1] * g[2 * k] + m[3] * g[2 * k + 1]
        g[2 * k], g[2 * k + 1] = first, second
        for e in range(lu.plan.upper_start[i], lu.plan.upper_start[i + 1]):
            j, m = place[lu.plan.upper[e]], <const double*> (lu.upper + e)
            g[2 * j] -= m[0] * first + m[2] * second
            g[2 * j + 1] -= m[1] * first + m[3] * second


cdef kernel project(LowRank change, const lanes* y, int lane, int first, int stop, block* out) noexcept:
    """Gᵀ y over a stretch of the path."""
    cdef const float* values = <const float*> y + lane
    cdef const block* g
    cdef block a, b
    cdef int chunk, k
    for chunk in range(change.chunks):
        a, b, g = zero(), zero(), change.right + 2 * change.count * chunk
        for k in range(first, stop):
            a += g[2 * k] * <double> values[16 * change.path[k]]
            b += g[2 * k + 1] * <double> values[16 * change.path[k] + 8]
        out[chunk] = a + b


cdef kernel add_weighted(
    LowRank change, lanes* y, int lane, int first, int stop, const block* weights, double sign
) noexcept:
    """y += sign F M weights, over a stretch of the path."""
    cdef float* values = <float*> y + lane
    cdef const block* m = <const block*> change.inverse
    cdef const block* f
    cdef block w
    cdef double total
    cdef int chunk, k, other
    for chunk in range(change.chunks):
        w, f = zero(), change.left + 2 * change.count * chunk
        for k in range(4):
            total = 0
            for other in range(change.chunks):
                total += sum_of(m[(4 * chunk + k) * change.chunks + other] * weights[other])
            set_entry(&w, k, sign * total)
        for k in range(first, stop):
            values[16 * change.path[k]] += sum_of(f[2 * k] * w)
            values[16 * change.path[k] + 8] += sum_of(f[2 * k + 1] * w)


def solve_each(LaneFactors factors not None, const double[:, :, ::1] residuals, list changes):
    """The x of (A + U Vᵀ) x = −r for each residual, with its `LowRank` or None. No node is kept.

    It is as exact as single precision allows.
    """
    cdef int n = factors.plan.pattern.nodes, count = residuals.shape[0], first, used, lane, i
    if factors.plan.pivots != n or residuals.base.shape != (len(changes), n, 2):
        raise ValueError("the residuals do not fit the factors")
    solutions = np.empty((count, n, 2))
    cdef double[:, :, ::1] out = solutions
    cdef Memory scratch = Memory()
    cdef lanes* y = <lanes*> scratch.zeros(2 * n * sizeof(lanes))
    cdef const int* position = factors.plan.position
    cdef float* pair
    cdef LowRank change
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for i in range(n):
            pair = <float*> (y + 2 * position[i])
            for lane in range(used):
                pair[lane] = <float> residuals[first + lane, i, 0]
                pair[lane + LANES] = <float> residuals[first + lane, i, 1]
        factors.forward(y)
        for lane in range(used):
            if (change := changes[first + lane]) is not None:
                change.after_forward(y, lane)
                change.before_backward(y, lane)
        factors.backward(y)
        for i in range(n):
            pair = <float*> (y + 2 * position[i])
            for lane in range(used):
                out[first + lane, i, 0], out[first + lane, i, 1] = pair[lane], pair[lane + LANES]
    return solutions
