from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern


cdef class Elimination:
    cdef readonly Pattern pattern, remainder
    cdef readonly int pivots, fill
    cdef Memory memory
    # From here on, a node goes by its position in the order of elimination.
    cdef int* order
    cdef int* position
    # Row i of L has the sorted columns lower[lower_start[i]:lower_start[i + 1]]; likewise U.
    cdef int* lower_start
    cdef int* lower
    cdef int* upper_start
    cdef int* upper

    cdef void postpone(self, int first) except *
    cdef void find_fill(self, int* parent) except *
    cdef Pattern find_remainder(self, const int* parent)
