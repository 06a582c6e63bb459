cdef class Memory:
    cdef void* newest
    cdef void* take(self, size_t size) except NULL
    cdef void* zeros(self, size_t size) except NULL
    cdef int* ints(self, size_t count, int value) except NULL
