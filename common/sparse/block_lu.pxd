from common.sparse.block cimport block
from common.sparse.elimination cimport Elimination
from common.sparse.memory cimport Memory


cdef class BlockLU:
    cdef readonly Elimination plan
    cdef Memory memory
    cdef block* lower
    cdef block* upper
    cdef block* pivot_inverse
    cdef block* reduced  # L⁻¹ r, from `forward` for `backward`
    cdef int* panel  # how many rows of U, from this one on, end in the same columns
    cdef double growth

    cdef void eliminate(self, const double* residual, double* condensed) noexcept
    cdef void substitute(self, const double* kept, block* scratch, double* solution) noexcept
