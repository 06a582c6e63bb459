from common.sparse.memory cimport Memory
from common.sparse.pattern cimport Pattern


cdef struct Front:
    int pivots, size  # its first so many nodes are eliminated in it
    const int* node  # their positions in the order of elimination, ascending
    int first_child, sibling  # or −1
    int first_entry, entries  # the stretch of `source` and `target` that it takes from the matrix
    # Its factors start at `offset`: a row per pivot, and then a column per pivot, of these lengths.
    # Both leave room to go through them two entries at a time.
    Py_ssize_t offset, row, column


cdef class Fronts:
    cdef readonly Pattern pattern
    cdef readonly int count, largest
    cdef readonly Py_ssize_t cells
    cdef Memory memory
    cdef object nodes
    cdef int* order
    cdef int* position
    cdef Front* front
    cdef int* sequence  # the fronts, each soon after its children
    cdef int* source
    cdef int* target

    cdef void find_fronts(self, int* front_of) except *
    cdef void find_sequence(self, const int* front_of) except *
    cdef void place_entries(self, const int* front_of) except *
