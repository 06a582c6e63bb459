"""Raw arrays for the kernels, freed with their owner."""

from libc.stdlib cimport free, malloc
from libc.string cimport memset

cdef enum:
    CACHE_LINE = 64


cdef class Memory:
    """A chain of allocations. Each opens with the address of the one before it."""

    cdef void* take(self, size_t size) except NULL:
        """Uninitialised bytes, aligned so that no block straddles two cache lines."""
        cdef void** link = <void**> malloc(size + CACHE_LINE + sizeof(void*))
        if link == NULL:
            raise MemoryError
        link[0] = self.newest
        self.newest = link
        return <void*> ((<size_t> (link + 1) + CACHE_LINE - 1) & ~<size_t> (CACHE_LINE - 1))

    cdef void* zeros(self, size_t size) except NULL:
        return memset(self.take(size), 0, size)

    cdef int* ints(self, size_t count, int value) except NULL:
        cdef int* values = <int*> self.take(count * sizeof(int))
        cdef size_t i
        for i in range(count):
            values[i] = value
        return values

    def __dealloc__(self):
        cdef void* link
        while self.newest != NULL:
            link = self.newest
            self.newest = (<void**> link)[0]
            free(link)
