"""Symbolic factorization: the order of the pivots and the pattern of the factors."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from common.sparse.ordering cimport minimum_degree

import numpy as np


cdef class Elimination:
    """The plan for eliminating all nodes of a pattern but the `kept` ones.

    `fill` counts the blocks of L. `remainder` is the pattern of the Schur complement, whose nodes
    are the kept ones in their given order. The last `waiting` nodes of the pattern have no pivot of
    their own at first, so each follows all of its neighbours that are eliminated.
    """

    def __init__(self, Pattern pattern not None, const int[::1] kept=None, int waiting=0):
        if kept is None:
            kept = np.empty(0, np.int32)
        cdef int n = pattern.nodes, i
        self.pattern, self.pivots, self.memory = pattern, n - kept.shape[0], Memory()
        self.order, self.position = self.memory.ints(n, 0), self.memory.ints(n, 0)
        minimum_degree(pattern, kept, self.order)
        for i in range(n):
            self.position[self.order[i]] = i
        if waiting > 0:
            self.postpone(max(n - waiting, 0))
        cdef Memory scratch = Memory()
        cdef int* parent = scratch.ints(n, n)
        self.find_fill(parent)
        self.remainder = self.find_remainder(parent)

    cdef void postpone(self, int first) except *:
        cdef const int* start = self.pattern.neighbour_start
        cdef int node, e, place, k
        turns = 2 * np.arange(self.pivots, dtype=np.int64)
        cdef int64_t[::1] turn = turns
        for node in range(first, self.pattern.nodes):
            k = self.position[node]
            for e in range(start[node], start[node + 1] if k < self.pivots else 0):
                place = self.position[self.pattern.neighbour[e]]
                if place < self.pivots:
                    turn[k] = max(turn[k], 2 * <int64_t> place + 1)
        cdef const int64_t[::1] earlier = turns.argsort(kind="stable").astype(np.int64)
        for k in range(self.pivots):
            turn[k] = self.order[earlier[k]]
        for k in range(self.pivots):
            self.order[k], self.position[turn[k]] = turn[k], k

    cdef void find_fill(self, int* parent) except *:
        """Row i of L holds the paths up the elimination tree from the entries of row i of A."""
        cdef int n = self.pattern.nodes, pivots = self.pivots, i, k, e, end, count = 0
        cdef const int* start = self.pattern.neighbour_start
        cdef Memory scratch = Memory()
        cdef long room = start[n] + n
        cdef int* found = <int*> scratch.take(room * sizeof(int))
        cdef int* seen = scratch.ints(n, -1)
        cdef int* lower_start = self.memory.ints(n + 1, 0)
        cdef int* upper_start = self.memory.ints(n + 2, 0)
        for i in range(n):
            if <long> count + n > room:
                if <long> count + n >= 2**31:
                    raise MemoryError("the factors are too large to index")
                room = 2 * room
                found = <int*> memcpy(scratch.take(room * sizeof(int)), found, count * sizeof(int))
            end = min(i, pivots)
            for e in range(start[self.order[i]], start[self.order[i] + 1]):
                k = self.position[self.pattern.neighbour[e]]
                while k < end and seen[k] != i:
                    seen[k], found[count] = i, k
                    count += 1
                    upper_start[k + 2] += 1
                    parent[k] = min(parent[k], i)
                    k = parent[k]
            lower_start[i + 1] = count

        # Transposing sorts: once for U, and back again for L.
        self.fill, self.lower_start, self.upper_start = count, lower_start, upper_start
        self.lower = <int*> self.memory.take(count * sizeof(int))
        self.upper = <int*> self.memory.take(count * sizeof(int))
        for k in range(n):
            upper_start[k + 2] += upper_start[k + 1]
        for i in range(n):
            for e in range(lower_start[i], lower_start[i + 1]):
                k = found[e]
                self.upper[upper_start[k + 1]] = i
                upper_start[k + 1] += 1
        cdef int* cursor = <int*> memcpy(seen, lower_start, n * sizeof(int))
        for k in range(pivots):
            for e in range(upper_start[k], upper_start[k + 1]):
                i = self.upper[e]
                self.lower[cursor[i]] = k
                cursor[i] += 1

    cdef Pattern find_remainder(self, const int* parent):
        """Each piece of the interior joins the kept nodes around it, through its last pivot.

        Rows are sorted, so that the pattern shows nothing of the order inside.
        """
        cdef int pivots = self.pivots, kept = self.pattern.nodes - pivots, i, j, k, e, q
        cdef const int* start = self.pattern.neighbour_start
        cdef Memory scratch = Memory()
        cdef long room = kept
        for k in range(pivots):
            if parent[k] >= pivots:
                room += (<long> self.upper_start[k + 1] - self.upper_start[k]) ** 2
        for i in range(pivots, pivots + kept):
            room += start[self.order[i] + 1] - start[self.order[i]]
        room = min(room, <long> kept * kept)
        if room >= 2**31:
            raise MemoryError("the Schur complement is too large to index")
        cdef int* found = <int*> scratch.take(room * sizeof(int))
        cdef int* seen = scratch.ints(kept, -1)
        cdef int count = 0
        indptr = np.zeros(kept + 1, np.int32)
        cdef int[::1] row_start = indptr
        for i in range(kept):
            count = add_once(found, count, i, seen, i)
            for e in range(start[self.order[pivots + i]], start[self.order[pivots + i] + 1]):
                j = self.position[self.pattern.neighbour[e]] - pivots
                if j >= 0:
                    count = add_once(found, count, j, seen, i)
            for e in range(self.lower_start[pivots + i], self.lower_start[pivots + i + 1]):
                k = self.lower[e]
                if parent[k] >= pivots:
                    for q in range(self.upper_start[k], self.upper_start[k + 1]):
                        count = add_once(found, count, self.upper[q] - pivots, seen, i)
            row_start[i + 1] = count

        # The pattern is symmetric, so its transpose is the same pattern, sorted.
        indices = np.empty(count, np.int32)
        cdef int[::1] column = indices
        cdef int* cursor = <int*> memcpy(seen, &row_start[0], kept * sizeof(int))
        for i in range(kept):
            for e in range(row_start[i], row_start[i + 1]):
                column[cursor[found[e]]] = i
                cursor[found[e]] += 1
        return Pattern(indptr, indices)


cdef inline int add_once(int* found, int count, int node, int* seen, int stamp) noexcept:
    if seen[node] == stamp:
        return count
    seen[node], found[count] = stamp, node
    return count + 1
