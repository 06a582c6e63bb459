from common.sparse.block cimport block
from common.sparse.block_lu cimport BlockLU
from common.sparse.lanes cimport lanes
from common.sparse.memory cimport Memory

cdef enum:
    MAX_RANK = 32
    MAX_CHUNKS = 8  # of four columns


cdef class LowRank:
    cdef readonly int rank
    cdef readonly bint is_singular
    cdef Memory memory
    cdef int chunks, pivots, nodes
    # The positions at which F or G has an entry: first `inner` eliminated ones, then all kept ones.
    cdef int inner, count
    cdef int* path
    # Per chunk of four columns, and then per position of the path, two blocks.
    cdef block* left
    cdef block* right
    cdef double* inverse  # M, by rows
    cdef block seen[MAX_CHUNKS]  # G_Iᵀ y_I, from `after_forward` for `before_backward`

    cdef void spread(
        self,
        BlockLU lu,
        const int[::1] nodes,
        const double[:, :, ::1] values,
        const int* place,
        block* factor,
    ) noexcept
    cdef void invert(self) except *
    cdef void after_forward(self, lanes* y, int lane) noexcept
    cdef void before_backward(self, lanes* y, int lane) noexcept
