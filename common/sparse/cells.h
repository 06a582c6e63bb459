/* A 2x2 block in single precision is a cell. Two of them side by side fill a vector. */
#include "lanes.h"

typedef half_of_lanes cell;
typedef lanes cells;

#define cell_rounded(a) __builtin_convertvector(a, cell)
#define cell_widened(a) ({ cell c_ = (a); block_of(c_[0], c_[1], c_[2], c_[3]); })
#define cells_twice(a) ({ \
    cell c_ = (a); \
    (cells){c_[0], c_[1], c_[2], c_[3], c_[0], c_[1], c_[2], c_[3]}; })

/* With * taken lane by lane, the matrix product is straight(a) * b + crossed(a) * swapped(b). */
#define cells_straight(a) MIX(a, a, 0, 0, 3, 3, 4, 4, 7, 7)
#define cells_crossed(a) MIX(a, a, 1, 1, 2, 2, 5, 5, 6, 6)
#define cells_swapped(a) MIX(a, a, 2, 3, 0, 1, 6, 7, 4, 5)
#define cells_product(a, b) ({ \
    cells a_ = (a), b_ = (b); \
    cells_straight(a_) * b_ + cells_crossed(a_) * cells_swapped(b_); })
