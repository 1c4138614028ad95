/* A number of each of LANES problems, side by side in one vector register.
 *
 * Arithmetic and comparisons on `lanes` read as for one problem. No lane affects another, except
 * where `any` or `largest` picks the length of a series for them all.
 */
#ifndef MULTISTATE_LANES_H
#define MULTISTATE_LANES_H

#include "job.h"

#if HAS_VECTORS
#define INLINE static inline __attribute__((always_inline))
#define FLATTENED static __attribute__((flatten))
typedef double lanes __attribute__((vector_size(LANES * sizeof(double))));
typedef lanes unaligned __attribute__((aligned(sizeof(double)), may_alias));
typedef long long mask __attribute__((vector_size(sizeof(lanes))));
#define LANE(values, lane) ((values)[lane])
#define PREFETCH(at, ahead) __builtin_prefetch((const void *)((size_t)(at) + (size_t)(ahead)))

INLINE lanes choose(mask where, lanes yes, lanes no) {
    return (lanes)((where & (mask)yes) | (~where & (mask)no));
}
#else
#define INLINE static inline
#define FLATTENED static
typedef double lanes, unaligned;
typedef int mask;
#define LANE(values, lane) (values)
#define PREFETCH(at, ahead) (void)0

INLINE lanes choose(mask where, lanes yes, lanes no) { return where ? yes : no; }
#endif

#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)
#define NOT(where) ((where) == 0)
#define NOWHERE ((mask){0})
#define ZERO ((lanes){0})

INLINE lanes all_of(double value) { return value - ZERO; }

/* These give `other` where either is NaN. */
INLINE lanes greater(lanes one, lanes other) { return choose(one > other, one, other); }
INLINE lanes lesser(lanes one, lanes other) { return choose(one < other, one, other); }

INLINE lanes magnitude(lanes values) { return greater(-values, values); }

/* Known, finite and not negative. */
INLINE mask is_plain(lanes values) { return (values >= 0.0) & (values <= DBL_MAX); }

INLINE int any(mask where) {
    long long found = 0;
    EACH_LANE(lane) found |= LANE(where, lane);
    return found != 0;
}

INLINE double largest(lanes values) {
    double found = LANE(values, 0);
    EACH_LANE(lane) found = LANE(values, lane) > found ? LANE(values, lane) : found;
    return found;
}

#endif
