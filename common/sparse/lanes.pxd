from common.sparse.block cimport block
from common.sparse.block_lu cimport BlockLU

cdef enum:
    LANES = 4


cdef void forward(BlockLU lu, block* y) noexcept
cdef void backward(BlockLU lu, block* y) noexcept
cdef void forward_transposed(BlockLU lu, block* y) noexcept
cdef void interleave(const double** vectors, Py_ssize_t count, block* lanes) noexcept
cdef void separate(const block* lanes, Py_ssize_t count, double** vectors) noexcept
