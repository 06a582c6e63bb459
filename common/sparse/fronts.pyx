"""The plan of a multifrontal factorization (Duff and Reid, ACM TOMS 9, 1983).

A front is a dense matrix over some pivots and the later nodes that they touch. A pivot joins the
front of its largest child in the elimination tree, unless that would store too many zeros.
"""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from common.sparse.ordering cimport minimum_degree

import numpy as np

cdef enum:
    MOST_PIVOTS = 16
# Of a front's factors, this fraction may be zeros.
cdef double MOST_ZEROS = 0.2


cdef struct Column:
    # Of L: its rows, and its children in the elimination tree.
    int start, count, first_child, sibling


cdef class Fronts:
    """`cells` counts the entries of all factors, and `largest` the nodes of the largest front."""

    def __init__(self, Pattern pattern not None):
        cdef int n = pattern.nodes, i
        self.pattern, self.memory = pattern, Memory()
        self.order, self.position = self.memory.ints(n, 0), self.memory.ints(n, 0)
        minimum_degree(pattern, np.empty(0, np.int32), self.order)
        for i in range(n):
            self.position[self.order[i]] = i
        cdef Memory scratch = Memory()
        cdef int* front_of = scratch.ints(n, 0)
        self.find_fronts(front_of)
        self.find_sequence(front_of)
        self.place_entries(front_of)

    cdef void find_fronts(self, int* front_of) except *:
        """A column of L has the rows of its children and of A."""
        cdef int n = self.pattern.nodes, k, e, row, child, best, parent, count = 0
        cdef const int* start = self.pattern.neighbour_start
        cdef Memory scratch = Memory()
        cdef long room = 2 * <long> start[n] + n
        cdef int* rows = <int*> scratch.take(room * sizeof(int))
        cdef Column* column = <Column*> scratch.take(n * sizeof(Column))
        cdef int* seen = scratch.ints(n, -1)
        cdef int* last = scratch.ints(n, 0)  # per front: its last pivot
        cdef int* filled = scratch.ints(n, 0)  # and the entries of its columns that are not zeros
        cdef Front* front = <Front*> self.memory.zeros(n * sizeof(Front))
        for k in range(n):
            column[k].first_child = -1
        for k in range(n):
            if <long> count + n > room:
                if <long> count + n >= 2**31:
                    raise MemoryError("the factors are too large to index")
                room = 2 * room
                rows = <int*> memcpy(scratch.take(room * sizeof(int)), rows, count * sizeof(int))
            column[k].start, child, best, parent = count, column[k].first_child, -1, n
            while child >= 0:
                for e in range(column[child].start, column[child].start + column[child].count):
                    count = add_once(rows, count, rows[e], seen, k)
                if best < 0 or column[child].count > column[best].count:
                    best = child
                child = column[child].sibling
            for e in range(start[self.order[k]], start[self.order[k] + 1]):
                count = add_once(rows, count, self.position[self.pattern.neighbour[e]], seen, k)
            column[k].count = count - column[k].start
            for e in range(column[k].start, count):
                parent = min(parent, rows[e])
            if parent < n:
                column[k].sibling, column[parent].first_child = column[parent].first_child, k

            best = front_of[best] if best >= 0 else -1
            if best < 0 or not is_dense(front[best].pivots + 1, column[k].count, filled[best]):
                best, self.count = self.count, self.count + 1
            front_of[k], last[best] = best, k
            front[best].pivots += 1
            front[best].size = front[best].pivots + column[k].count
            filled[best] += column[k].count + 1

        keys = np.empty(sum([front[k].size for k in range(self.count)]), np.int64)
        cdef int64_t[::1] key = keys
        for k in range(n):
            key[k] = (<int64_t> front_of[k] << 32) + k
        count = n
        for k in range(self.count):
            for e in range(column[last[k]].count):
                key[count] = (<int64_t> k << 32) + rows[column[last[k]].start + e]
                count += 1
        keys.sort()
        self.nodes, self.front, count = keys.astype(np.int32), front, 0  # drops the upper half
        cdef const int[::1] nodes = self.nodes
        for k in range(self.count):
            front[k].node, front[k].first_child = &nodes[count], -1
            count += front[k].size
            front[k].row = front[k].size + 1
            front[k].column = (front[k].size - front[k].pivots + 1) // 2 * 2
            self.largest = max(self.largest, front[k].size)

    cdef void find_sequence(self, const int* front_of) except *:
        """Depth first, so that what a front passes on is still in the cache."""
        cdef Memory scratch = Memory()
        cdef int* stack = scratch.ints(self.count, 0)
        cdef int waiting = 0, k, parent, child
        cdef Front* front = self.front
        for k in range(self.count):
            if front[k].size == front[k].pivots:
                stack[waiting] = k
                waiting += 1
            else:
                parent = front_of[front[k].node[front[k].pivots]]
                front[k].sibling, front[parent].first_child = front[parent].first_child, k
        self.sequence = self.memory.ints(self.count, 0)
        for k in range(self.count - 1, -1, -1):
            waiting -= 1
            self.sequence[k] = stack[waiting]
            child = front[stack[waiting]].first_child
            while child >= 0:
                stack[waiting], child = child, front[child].sibling
                waiting += 1
        for k in self.sequence[: self.count]:
            front[k].offset = self.cells
            self.cells += front[k].pivots * (front[k].row + front[k].column)

    cdef void place_entries(self, const int* front_of) except *:
        """An entry goes to the front of its row or its column, whichever is eliminated first."""
        cdef Pattern pattern = self.pattern
        cdef const int* position = self.position
        cdef int node, i, j, e, k, count = 0
        cdef Front* front
        cdef Memory scratch = Memory()
        cdef int* local = scratch.ints(pattern.nodes, 0)
        self.source = <int*> self.memory.take(pattern.entries * sizeof(int))
        self.target = <int*> self.memory.take(pattern.entries * sizeof(int))
        for node in range(pattern.nodes):
            for e in range(pattern.start[node], pattern.start[node + 1]):
                local[front_of[min(position[node], position[pattern.column[e]])]] += 1
        for k in range(self.count):
            self.front[k].first_entry, self.front[k].entries = count, local[k]
            local[k], count = count, count + local[k]
        for node in range(pattern.nodes):
            for e in range(pattern.start[node], pattern.start[node + 1]):
                k = front_of[min(position[node], position[pattern.column[e]])]
                self.source[local[k]], self.target[local[k]] = e, position[node]
                local[k] += 1
        for k in range(self.count):
            front = self.front + k
            for i in range(front.size):
                local[front.node[i]] = i
            for e in range(front.first_entry, front.first_entry + front.entries):
                i, j = local[self.target[e]], local[position[pattern.column[self.source[e]]]]
                self.target[e] = (
                    i * front.row + j if i < front.pivots
                    else front.pivots * (front.row - 1) + j * front.column + i
                )


cdef inline bint is_dense(int pivots, int others, int filled) noexcept:
    """Whether a front may have so many nodes, where its earlier columns have `filled` entries."""
    cdef int stored = pivots * others + pivots * (pivots + 1) // 2
    return pivots <= MOST_PIVOTS and stored - filled - others - 1 <= MOST_ZEROS * stored


cdef inline int add_once(int* rows, int count, int row, int* seen, int pivot) noexcept:
    rows[count] = row
    count += (seen[row] != pivot) & (row > pivot)
    seen[row] = pivot
    return count
