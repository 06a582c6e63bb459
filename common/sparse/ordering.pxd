from common.sparse.pattern cimport Pattern

cdef void minimum_degree(Pattern pattern, const int[::1] kept, int* order) except *
