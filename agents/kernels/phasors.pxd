from common.sparse.block cimport block


cdef extern from "phasors.h" nogil:
    # The cosines and the sines of four angles.
    void turned "block_turned"(block angle, block* cosine, block* sine)
