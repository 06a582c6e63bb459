"""Where a block matrix has entries, and the graph that they form."""

import numpy as np


cdef class Pattern:
    """A square pattern in compressed rows. It need not be sorted or symmetric.

    Indices are checked here, once, so that the kernels can follow them unchecked.
    """

    def __init__(self, indptr, indices):
        self.indptr = np.array(indptr, dtype=np.int32)
        self.indices = np.array(indices, dtype=np.int32)
        cdef const int[::1] start = self.indptr, column = self.indices
        cdef int i
        cdef bint valid
        self.nodes, self.entries = start.shape[0] - 1, column.shape[0]
        valid = self.nodes >= 0 and start[0] == 0 and start[self.nodes] == self.entries
        for i in range(self.nodes):
            valid &= start[i] <= start[i + 1]
        for i in range(self.entries):
            valid &= <unsigned> column[i] < <unsigned> self.nodes
        if not valid:
            raise ValueError("the index arrays do not form a square sparse pattern")
        self.start, self.column = &start[0], &column[0]
        self.memory = Memory()

    cdef void connect(self) except *:
        """Build the undirected graph, unless that is done."""
        if self.neighbour != NULL:
            return
        cdef int n = self.nodes, i, j, e, count = 0
        cdef Memory scratch = Memory()
        cdef int* above_start = scratch.ints(n + 2, 0)
        cdef int* above = <int*> scratch.take(self.entries * sizeof(int))
        cdef int* seen = scratch.ints(n, -1)
        for e in range(self.entries):
            above_start[self.column[e] + 2] += 1
        for i in range(n):
            above_start[i + 2] += above_start[i + 1]
        for i in range(n):
            for e in range(self.start[i], self.start[i + 1]):
                j = self.column[e]
                above[above_start[j + 1]] = i
                above_start[j + 1] += 1

        self.neighbour_start = self.memory.ints(n + 1, 0)
        self.neighbour = <int*> self.memory.take((2 * <size_t> self.entries + 1) * sizeof(int))
        for i in range(n):
            seen[i] = i
            for e in range(self.start[i], self.start[i + 1]):
                count = add_once(self.neighbour, count, self.column[e], seen, i)
            for e in range(above_start[i], above_start[i + 1]):
                count = add_once(self.neighbour, count, above[e], seen, i)
            self.neighbour_start[i + 1] = count

    cdef void check_values(self, const double[:, :, ::1] values) except *:
        if values.shape[0] != self.entries or values.shape[1] != 2 or values.shape[2] != 2:
            raise ValueError("the values do not fit the pattern")

    cdef void check_vector(self, const double[:, ::1] vector) except *:
        if vector.shape[0] != self.nodes or vector.shape[1] != 2:
            raise ValueError("the vector does not fit the pattern")


cdef inline int add_once(int* found, int count, int node, int* seen, int stamp) noexcept:
    found[count] = node
    count += seen[node] != stamp
    seen[node] = stamp
    return count


cdef void check_links(int nodes, const int[:, ::1] ends) except *:
    cdef Py_ssize_t link
    cdef bint valid = ends.shape[1] == 2
    for link in range(ends.shape[0] if valid else 0):
        valid &= <unsigned> ends[link, 0] < <unsigned> nodes
        valid &= <unsigned> ends[link, 1] < <unsigned> nodes
    if not valid:
        raise ValueError("a link must join two nodes")


def link_pattern(int nodes, const int[:, ::1] ends):
    """The pattern of a network, and for each link the entries (from, to) and (to, from).

    Every row opens with its diagonal entry. Parallel links share their entries.
    """
    check_links(nodes, ends)
    cdef int halves = 2 * ends.shape[0], half, i, j, e, count = 0
    cdef const int* end = &ends[0, 0]
    cdef Memory scratch = Memory()
    cdef int* first = scratch.ints(nodes + 2, 0)
    cdef int* leaving = <int*> scratch.take(halves * sizeof(int))
    cdef int* entry_of = scratch.ints(nodes, -1)
    for half in range(halves):
        first[end[half] + 2] += 1
    for i in range(nodes):
        first[i + 2] += first[i + 1]
    for half in range(halves):
        leaving[first[end[half] + 1]] = half
        first[end[half] + 1] += 1

    indptr, indices = np.empty(nodes + 1, np.int32), np.empty(nodes + halves, np.int32)
    entries = np.empty(halves, np.int32)
    cdef int[::1] start = indptr, column = indices, entry = entries
    for i in range(nodes):
        start[i] = entry_of[i] = count
        column[count] = i
        count += 1
        for e in range(first[i], first[i + 1]):
            half = leaving[e]
            j = end[half ^ 1]
            if entry_of[j] < start[i]:
                entry_of[j] = count
                column[count] = j
                count += 1
            entry[half] = entry_of[j]
    start[nodes] = count
    return Pattern(indptr, indices[:count]), entries.reshape(-1, 2)


def connected_groups(int nodes, const int[:, ::1] ends):
    """For each node, the lowest node that the links connect it to."""
    check_links(nodes, ends)
    groups = np.arange(nodes, dtype=np.int32)
    cdef int[::1] parent = groups
    cdef int link, a, b
    for link in range(ends.shape[0]):
        a, b = root(&parent[0], ends[link, 0]), root(&parent[0], ends[link, 1])
        parent[max(a, b)] = min(a, b)
    for a in range(nodes):
        parent[a] = parent[parent[a]]
    return groups


cdef inline int root(int* parent, int node) noexcept:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
