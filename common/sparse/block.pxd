# The operations of block.h. To Cython a block is a number, so that +, - and * reach C unchanged.

cdef extern from "block.h" nogil:
    ctypedef double block
    # The return type of a function that is compiled once per instruction set.
    ctypedef void kernel "KERNEL void"
    # That of a function which is compiled into each kernel that calls it.
    ctypedef void step "STEP void"

    void fetch_ahead(const void* address, int offset)
    block of "block_of"(double a, double b, double c, double d)
    block zero "block_zero"()
    double entry "block_entry"(block a, int lane)
    block transposed "block_transposed"(block a)
    block rows_swapped "block_rows_swapped"(block a)
    block straight "block_straight"(block a)
    block crossed "block_crossed"(block a)
    block product "block_product"(block a, block b)
    block less_product "block_less_product"(block c, block a, block b)
    block inverse "block_inverse"(block a)
    block vector "block_vector"(double x, double y)
    block row_sums "block_row_sums"(block a)
    block larger "block_larger"(block a, block b)
    block roots "block_roots"(block a)
    block rounded "block_rounded"(block a)
    block all_of "block_all"(double x)
    double sum_of "block_sum"(block a)
    void set_entry "block_set"(block* a, int lane, double x)
    void turn "block_turn"(block a, block b, block c, block d, block* w, block* x, block* y, block* z)
