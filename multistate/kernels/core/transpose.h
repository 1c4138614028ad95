/* Turns LANES neighbouring numbers of each problem into one vector for each number, and back. */
#ifndef MULTISTATE_TRANSPOSE_H
#define MULTISTATE_TRANSPOSE_H

#include "lanes.h"

#ifdef __clang__
#define SHUFFLE(one, other, ...) __builtin_shufflevector(one, other, __VA_ARGS__)
#else
#define SHUFFLE(one, other, ...) __builtin_shuffle(one, other, (mask){__VA_ARGS__})
#endif

/* Where a lane comes from, counting on through the second row, when two rows `gap` apart trade
 * the runs of that length which lie off the diagonal. */
#define UPPER(gap, lane) ((lane) & (gap) ? LANES + (lane) - (gap) : (lane))
#define LOWER(gap, lane) ((lane) & (gap) ? LANES + (lane) : (lane) + (gap))
#define TWO(row, gap, lane) row(gap, lane), row(gap, lane + 1)
#define FOUR(row, gap, lane) TWO(row, gap, lane), TWO(row, gap, lane + 2)
#if LANES == 8
#define ALL(row, gap) FOUR(row, gap, 0), FOUR(row, gap, 4)
#elif LANES == 4
#define ALL(row, gap) FOUR(row, gap, 0)
#else
#define ALL(row, gap) TWO(row, gap, 0)
#endif

#define TRADE(rows, gap)                                        \
    EACH_LANE(i) if (!(i & gap)) {                              \
        const lanes upper = rows[i], lower = rows[i | gap];     \
        rows[i] = SHUFFLE(upper, lower, ALL(UPPER, gap));       \
        rows[i | gap] = SHUFFLE(upper, lower, ALL(LOWER, gap)); \
    }

INLINE void transpose(lanes rows[LANES]) {
    (void)rows;
#if LANES > 1
    TRADE(rows, 1)
#endif
#if LANES > 2
    TRADE(rows, 2)
#endif
#if LANES > 4
    TRADE(rows, 4)
#endif
}

#endif
