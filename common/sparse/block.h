/* A 2x2 block as one vector of four doubles, row by row: the arithmetic that Cython cannot spell. */
#ifndef TIEFLOW_BLOCK_H
#define TIEFLOW_BLOCK_H

#include <math.h>
#include <stdlib.h>

/* A cluster builds on one CPU and runs on another, so the loader picks each kernel's version. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones) && !defined(TIEFLOW_ONE_TARGET)  /* see setup.py */
#define KERNEL __attribute__((target_clones("fma", "default")))
#endif
#endif
#ifndef KERNEL
#define KERNEL
#endif
#define STEP __attribute__((always_inline))

typedef double block __attribute__((vector_size(32), aligned(8), may_alias));

#if defined(__clang__)
#define PICK(a, i, j, k, l) __builtin_shufflevector(a, a, i, j, k, l)
#define PICK2(a, b, i, j, k, l) __builtin_shufflevector(a, b, i, j, k, l)
#else
typedef long long block_lanes __attribute__((vector_size(32)));
#define PICK(a, i, j, k, l) __builtin_shuffle(a, (block_lanes){i, j, k, l})
#define PICK2(a, b, i, j, k, l) __builtin_shuffle(a, b, (block_lanes){i, j, k, l})
#endif

/* Asks for the memory so many bytes on. A region's arrays are too short for the processor to foresee it. */
#define fetch_ahead(address, bytes) __builtin_prefetch((const char *) (address) + (bytes))

#define block_of(a, b, c, d) ((block){a, b, c, d})
#define block_zero() block_of(0.0, 0.0, 0.0, 0.0)
#define block_entry(a, lane) ((a)[lane])
/* Each lane to the nearest whole number: adding 1.5 * 2^52 pushes its fraction out. */
#define block_rounded(a) (((a) + 0x1.8p52) - 0x1.8p52)
/* Lane by lane. A comparison gives all ones or all zeros. */
#define block_larger(a, b) ({ \
    block a_ = (a), b_ = (b); \
    __typeof__(a_ > b_) m_ = a_ > b_; \
    (block) (((__typeof__(m_)) a_ & m_) | ((__typeof__(m_)) b_ & ~m_)); })
#define block_roots(a) ({ \
    block r_ = (a); \
    block_of(sqrt(r_[0]), sqrt(r_[1]), sqrt(r_[2]), sqrt(r_[3])); })
#define block_transposed(a) PICK(a, 0, 2, 1, 3)
#define block_rows_swapped(a) PICK(a, 2, 3, 0, 1)

/* With * taken lane by lane, the matrix product is
   a b = straight(a) * b + rows_swapped(crossed(a) * b). */
#define block_straight(a) PICK(a, 0, 0, 3, 3)
#define block_crossed(a) PICK(a, 2, 2, 1, 1)

#define block_product(a, b) ({ \
    block a_ = (a), b_ = (b); \
    block_straight(a_) * b_ + PICK(a_, 1, 1, 2, 2) * block_rows_swapped(b_); })

#define block_less_product(c, a, b) ({ \
    block a_ = (a), b_ = (b); \
    (c) - block_straight(a_) * b_ - PICK(a_, 1, 1, 2, 2) * block_rows_swapped(b_); })

#define block_inverse(a) ({ \
    block a_ = (a); \
    double scale_ = 1.0 / (a_[0] * a_[3] - a_[1] * a_[2]); \
    PICK(a_, 3, 1, 2, 0) * block_of(scale_, -scale_, -scale_, scale_); })

/* A vector (x, y) is held as the block (x, y, x, y). Then a * v holds the four products of a v,
   and block_row_sums adds them up, after any number of such products have been accumulated. */
#define block_vector(x, y) block_of(x, y, x, y)
#define block_row_sums(a) ({ block s_ = (a); PICK(s_, 0, 2, 0, 2) + PICK(s_, 1, 3, 1, 3); })

/* Four blocks as the rows of a 4x4 matrix, transposed into four others. */
#define block_turn(a, b, c, d, w, x, y, z) ({ \
    block a_ = (a), b_ = (b), c_ = (c), d_ = (d); \
    block e_ = PICK2(a_, b_, 0, 4, 2, 6), f_ = PICK2(a_, b_, 1, 5, 3, 7); \
    block g_ = PICK2(c_, d_, 0, 4, 2, 6), h_ = PICK2(c_, d_, 1, 5, 3, 7); \
    *(w) = PICK2(e_, g_, 0, 1, 4, 5), *(x) = PICK2(f_, h_, 0, 1, 4, 5); \
    *(y) = PICK2(e_, g_, 2, 3, 6, 7), *(z) = PICK2(f_, h_, 2, 3, 6, 7); })
#define block_all(x) ({ double x_ = (x); block_of(x_, x_, x_, x_); })
#define block_sum(a) ({ block s_ = (a); (s_[0] + s_[1]) + (s_[2] + s_[3]); })
#define block_set(a, lane, x) ((*(a))[lane] = (x))

#endif
