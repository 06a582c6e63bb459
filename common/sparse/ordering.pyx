"""Minimum-degree ordering (Tinney's scheme 2), with chosen nodes kept for last.

Eliminating a node joins all its neighbours to each other. While degrees are small, the graph is
held as lists. Once a row of bits is cheaper to merge than a list, it is held as a bit matrix.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from common.sparse.block cimport kernel
from common.sparse.memory cimport Memory

cdef extern from * nogil:
    int count_bits "__builtin_popcountll"(uint64_t word)
    int lowest_bit "__builtin_ctzll"(uint64_t word)

cdef enum:
    # What `Queue.degree` holds for a node that is not waiting in the queue.
    KEPT = -1
    HUB = -2
    ELIMINATED = -3


cdef struct Queue:
    # The waiting nodes, in one doubly linked list per degree. Element `nodes + d` heads list d.
    int nodes, waiting, lowest
    int* degree
    int* next
    int* previous
    int* order
    int ordered


cdef inline void enqueue(Queue* queue, int node, int degree) noexcept nogil:
    cdef int head = queue.nodes + degree, last = queue.previous[head]
    queue.degree[node] = degree
    queue.next[last] = queue.previous[head] = node
    queue.previous[node], queue.next[node] = last, head
    queue.lowest = min(queue.lowest, degree)


cdef inline void unlink(Queue* queue, int node) noexcept nogil:
    queue.next[queue.previous[node]] = queue.next[node]
    queue.previous[queue.next[node]] = queue.previous[node]


cdef inline int peek(Queue* queue) noexcept nogil:
    while queue.next[queue.nodes + queue.lowest] >= queue.nodes:
        queue.lowest += 1
    return queue.next[queue.nodes + queue.lowest]


cdef inline void retire(Queue* queue, int node) noexcept nogil:
    unlink(queue, node)
    queue.degree[node] = ELIMINATED
    queue.order[queue.ordered] = node
    queue.ordered += 1
    queue.waiting -= 1


cdef struct Neighbours:
    int* node
    int count, room


cdef void minimum_degree(Pattern pattern, const int[::1] kept, int* order) except *:
    """Fill `order` with the nodes in their order of elimination, and then `kept` as given."""
    pattern.connect()
    cdef int n = pattern.nodes, node, k
    cdef const int* start = pattern.neighbour_start
    cdef Memory scratch = Memory()
    cdef Queue queue = Queue(
        n, 0, n, scratch.ints(n, 0), scratch.ints(2 * n, 0), scratch.ints(2 * n, 0), order, 0
    )
    for k in range(n, 2 * n):
        queue.next[k] = queue.previous[k] = k
    for k in range(kept.shape[0]):
        if not 0 <= kept[k] < n or queue.degree[kept[k]] == KEPT:
            raise ValueError("the kept nodes must be distinct nodes of the pattern")
        queue.degree[kept[k]] = KEPT

    # Updating the list of a hub for each of its neighbours would take quadratic time.
    cdef int hub_degree = 16 + <int> (10 * sqrt(n))
    cdef Neighbours* graph = <Neighbours*> scratch.take(n * sizeof(Neighbours))
    cdef int* lists = <int*> scratch.take(start[n] * sizeof(int))
    memcpy(lists, pattern.neighbour, start[n] * sizeof(int))
    for node in range(n):
        k = start[node + 1] - start[node]
        graph[node] = Neighbours(lists + start[node], k, k)
        if queue.degree[node] == KEPT:
            continue
        if k > hub_degree:
            queue.degree[node] = HUB
        else:
            enqueue(&queue, node, k)
            queue.waiting += 1

    eliminate_in_lists(&queue, graph, scratch)
    if queue.waiting:
        eliminate_in_bits(&queue, graph, scratch)
    for node in range(n):
        if queue.degree[node] == HUB:
            order[queue.ordered] = node
            queue.ordered += 1
    for k in range(kept.shape[0]):
        order[queue.ordered + k] = kept[k]


cdef void eliminate_in_lists(Queue* queue, Neighbours* graph, Memory scratch) except *:
    cdef int* seen = scratch.ints(queue.nodes, -1)
    cdef int* spare = NULL
    cdef int spare_count = 0, stamp = 0, pivot, node, other, a, b, count
    cdef Neighbours clique
    cdef Neighbours* own
    while queue.waiting:
        pivot = peek(queue)
        clique = graph[pivot]
        if clique.count > 3 and 128 * <long> clique.count > queue.nodes - queue.ordered:
            return
        retire(queue, pivot)
        for a in range(clique.count):
            node = clique.node[a]
            if queue.degree[node] < 0:
                continue
            own = graph + node
            if own.count + clique.count - 2 > own.room:
                own.room = 2 * (own.count + clique.count)
                if own.room > spare_count:
                    spare_count = own.room + 2 * queue.nodes
                    spare = <int*> scratch.take(spare_count * sizeof(int))
                own.node = <int*> memcpy(spare, own.node, own.count * sizeof(int))
                spare += own.room
                spare_count -= own.room
            stamp += 1
            seen[node] = stamp
            count = 0
            for b in range(own.count):
                other = own.node[b]
                seen[other] = stamp
                own.node[count] = other
                count += other != pivot
            for b in range(clique.count):
                other = clique.node[b]
                if seen[other] != stamp:
                    own.node[count] = other
                    count += 1
            own.count = count
            unlink(queue, node)
            enqueue(queue, node, count)


cdef void eliminate_in_bits(Queue* queue, Neighbours* graph, Memory scratch) except *:
    cdef int left = queue.nodes - queue.ordered, words = (left + 63) // 64, node, a, b, k = 0
    cdef int* node_of = scratch.ints(left, 0)
    cdef int* bit_of = scratch.ints(queue.nodes, 0)
    cdef uint64_t* rows = <uint64_t*> scratch.zeros(<size_t> left * words * sizeof(uint64_t))
    cdef uint64_t* alive = <uint64_t*> scratch.zeros(words * sizeof(uint64_t))
    cdef uint64_t* row
    for node in range(queue.nodes):
        if queue.degree[node] != ELIMINATED:
            node_of[k], bit_of[node] = node, k
            set_bit(alive, k)
            k += 1
    for a in range(left):
        node, row = node_of[a], rows + <size_t> a * words
        if queue.degree[node] >= 0:
            set_bit(row, a)
            for b in range(graph[node].count):
                set_bit(row, bit_of[graph[node].node[b]])
    merge_rows(queue, rows, alive, words, node_of, bit_of, scratch.ints(left + words, 0))


cdef inline void set_bit(uint64_t* row, int bit) noexcept nogil:
    row[bit >> 6] |= (<uint64_t> 1) << (bit & 63)


cdef inline void clear_bit(uint64_t* row, int bit) noexcept nogil:
    row[bit >> 6] &= ~((<uint64_t> 1) << (bit & 63))


cdef kernel merge_rows(
    Queue* queue, uint64_t* rows, uint64_t* alive, int words,
    const int* node_of, const int* bit_of, int* scratch,
) noexcept nogil:
    """A row has its own bit set, and may keep the bits of nodes that are no longer alive."""
    cdef int pivot, pivot_degree, node, bit, degree, w, k, count, twins, used
    cdef int* filled = scratch  # the words in which the pivot has neighbours
    cdef int* touched = scratch + words
    cdef uint64_t word
    cdef uint64_t* clique
    cdef uint64_t* row
    while queue.waiting:
        pivot = peek(queue)
        pivot_degree = queue.degree[pivot]
        retire(queue, pivot)
        clear_bit(alive, bit_of[pivot])
        clique = rows + <size_t> bit_of[pivot] * words
        count = used = 0
        for w in range(words):
            word = clique[w] = clique[w] & alive[w]
            filled[used] = w
            used += word != 0
            while word:
                bit = 64 * w + lowest_bit(word)
                word &= word - 1
                touched[count] = bit
                count += queue.degree[node_of[bit]] >= 0
        # A twin has no neighbour outside the clique, so it can follow the pivot without fill.
        twins = 0
        for k in range(count):
            row, node, degree = rows + <size_t> touched[k] * words, node_of[touched[k]], -1
            for w in filled[:used]:
                degree += count_bits(clique[w] & ~row[w])
                row[w] |= clique[w]
            degree += queue.degree[node]
            queue.degree[node] = degree
            if degree < pivot_degree:
                retire(queue, node)
                twins += 1
        for k in range(count):
            node = node_of[touched[k]]
            if queue.degree[node] == ELIMINATED:
                clear_bit(alive, touched[k])
            else:
                unlink(queue, node)
                enqueue(queue, node, queue.degree[node] - twins)
