from common.sparse.memory cimport Memory


cdef class Pattern:
    cdef readonly int nodes, entries
    cdef readonly object indptr, indices
    cdef Memory memory
    cdef const int* start
    cdef const int* column
    # The undirected graph of A + Aᵀ, without loops or repeats.
    cdef int* neighbour_start
    cdef int* neighbour

    cdef void connect(self) except *
    cdef void check_values(self, const double[:, :, ::1] values) except *
    cdef void check_vector(self, const double[:, ::1] vector) except *
