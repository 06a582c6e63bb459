/* One number of each of eight scenarios, in single precision, as one vector. */
#ifndef TIEFLOW_LANES_H
#define TIEFLOW_LANES_H

#include "block.h"

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
typedef float half_of_lanes __attribute__((vector_size(16), aligned(4), may_alias));
typedef int lane_numbers __attribute__((vector_size(32)));

#if defined(__clang__)
#define MIX(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define MIX(a, b, ...) __builtin_shuffle(a, b, (lane_numbers){__VA_ARGS__})
#endif

#define lanes_zero() ((lanes){0})
#define lanes_larger(a, b) ({ \
    lanes a_ = (a), b_ = (b); \
    lane_numbers m_ = a_ > b_; \
    (lanes) (((lane_numbers) a_ & m_) | ((lane_numbers) b_ & ~m_)); })

/* The first four lanes (half 0) or the last four (half 1), to and from double precision. */
#define lanes_widened(a, half) ({ \
    const float *f_ = (const float *) (a) + 4 * (half); \
    block_of(f_[0], f_[1], f_[2], f_[3]); })
#define lanes_narrow(a, half, values) \
    (((half_of_lanes *) (a))[half] = __builtin_convertvector(values, half_of_lanes))

/* Transposes the 8x8 matrix whose rows are the eight vectors at m: pairs, then fours, then halves. */
#define LANES_SWAP(m, i, j, first, second) ({ \
    lanes a_ = (m)[i], b_ = (m)[j]; \
    (m)[i] = first(a_, b_), (m)[j] = second(a_, b_); })
#define LOW_ONES(a, b) MIX(a, b, 0, 8, 1, 9, 4, 12, 5, 13)
#define HIGH_ONES(a, b) MIX(a, b, 2, 10, 3, 11, 6, 14, 7, 15)
#define LOW_FOURS(a, b) MIX(a, b, 0, 1, 2, 3, 8, 9, 10, 11)
#define HIGH_FOURS(a, b) MIX(a, b, 4, 5, 6, 7, 12, 13, 14, 15)
#define LANES_TURN_FOUR(m) ( \
    LANES_SWAP(m, 0, 2, LOW_ONES, HIGH_ONES), LANES_SWAP(m, 1, 3, LOW_ONES, HIGH_ONES), \
    LANES_SWAP(m, 0, 1, LOW_ONES, HIGH_ONES), LANES_SWAP(m, 2, 3, LOW_ONES, HIGH_ONES))
#define lanes_turn(m) ( \
    LANES_TURN_FOUR(m), LANES_TURN_FOUR((m) + 4), \
    LANES_SWAP(m, 0, 4, LOW_FOURS, HIGH_FOURS), LANES_SWAP(m, 1, 5, LOW_FOURS, HIGH_FOURS), \
    LANES_SWAP(m, 2, 6, LOW_FOURS, HIGH_FOURS), LANES_SWAP(m, 3, 7, LOW_FOURS, HIGH_FOURS))

#endif
