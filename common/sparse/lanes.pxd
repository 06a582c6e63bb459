from common.sparse.block cimport block
from common.sparse.block_lu cimport BlockLU
from common.sparse.elimination cimport Elimination
from common.sparse.memory cimport Memory

cdef enum:
    LANES = 8


cdef extern from "lanes.h" nogil:
    ctypedef float lanes

    lanes no_lanes "lanes_zero"()
    lanes larger_lanes "lanes_larger"(lanes a, lanes b)
    block widened "lanes_widened"(const lanes* a, int half)
    void narrow "lanes_narrow"(lanes* a, int half, block values)
    void turn_lanes "lanes_turn"(lanes* matrix)


cdef class LaneFactors:
    cdef readonly BlockLU lu
    cdef Elimination plan
    cdef Memory memory
    cdef float* lower
    cdef float* upper
    cdef float* pivot_inverse

    cdef float* rounded(self, const block* blocks, Py_ssize_t count) except NULL
    cdef void forward(self, lanes* y) noexcept
    cdef void backward(self, lanes* y) noexcept


cdef void interleave(const float** vectors, Py_ssize_t count, lanes* y) noexcept
cdef void separate(const lanes* y, Py_ssize_t count, float** vectors) noexcept
