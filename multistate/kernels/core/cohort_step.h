/* The twin of `advance` in cohorts/cohort_step.py. */
#ifndef MULTISTATE_COHORT_STEP_H
#define MULTISTATE_COHORT_STEP_H

#include "step_matrices.h"

INLINE lanes *account(const Projection *m, ptrdiff_t sex, int which) {
    return m->accounts + (sex * ACCOUNT_COUNT + which) * m->n;
}

/* NaN stays NaN. */
INLINE lanes positive_part(lanes values) { return greater(ZERO, values); }

INLINE void add_columns(const int columns, int n, const lanes *vector, const lanes *matrix,
                        lanes *out, int adding) {
    lanes sums[4];
    for (int j = 0; j < columns; j++) sums[j] = adding ? out[j] : ZERO;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < columns; j++) sums[j] += vector[i] * matrix[i * n + j];
    for (int j = 0; j < columns; j++) out[j] = sums[j];
}

/* A row vector times the matrix of one group, written or added to `out`. */
static void times_group(int n, const lanes *vector, const lanes *matrices, ptrdiff_t group,
                        lanes *out, int adding) {
    const lanes *matrix = matrices + group * n * n;
    int j = 0;
    for (; j + 4 <= n; j += 4) add_columns(4, n, vector, matrix + j, out + j, adding);
    for (; j < n; j++) add_columns(1, n, vector, matrix + j, out + j, adding);
}

/* Ages one sex. It leaves the first age group empty, and `years` without the part from `growth`. */
static void survive(Projection *m, ptrdiff_t sex) {
    const int n = m->n;
    const ptrdiff_t first = sex * m->ages, open = first + m->ages - 1;
    lanes *entrants = m->spare[0], *before = m->spare[1], *oldest = m->end + open * n;
    for (int i = 0; i < n; i++) entrants[i] = ZERO;
    for (ptrdiff_t group = first; group < open; group++) {
        const lanes *counted = m->start + group * n;
        const int pooling = m->pooled && group == open - 1;
        if (pooling) for (int i = 0; i < n; i++) oldest[i] = counted[i] + counted[n + i];
        times_group(n, pooling ? oldest : counted, m->inverse, group, before, 0);
        if (pooling) {
            times_group(n, before, m->u, group, m->spare[2], 0);
            counted = m->spare[2];
            for (int i = 0; i < n; i++) oldest[i] -= counted[i];
        }
        for (int i = 0; i < n; i++) {
            m->years[group * n + i] = m->width * counted[i];
            m->growth[group * n + i] = entrants[i] - before[i];
        }
        times_group(n, entrants, m->u, group, m->end + group * n, 0);
        times_group(n, before, m->p, group, entrants, 0);
    }
    if (!m->pooled) times_group(n, entrants, m->u, open, oldest, 0);
    for (int i = 0; i < n; i++) m->years[open * n + i] = m->width * oldest[i];
}

/* Fills the first age group of each sex, and the account of births. */
static void bear(Projection *m) {
    const int n = m->n;
    lanes *children = m->spare[0], *entrants = m->spare[1];
    for (int i = 0; i < n; i++) children[i] = ZERO;
    for (ptrdiff_t sex = 0; sex < m->sexes; sex++) {
        if ((double)sex != m->mothers) continue;
        const lanes *start = m->start + sex * m->ages * n, *end = m->end + sex * m->ages * n;
        for (ptrdiff_t at = 0; at < m->ages * n; at += n)
            for (int i = 0; i < n; i++)
                children[i] += (start[at + i] + positive_part(end[at + i])) * m->fertility[at + i];
    }
    for (ptrdiff_t sex = 0; sex < m->sexes; sex++) {
        const ptrdiff_t group = sex * m->ages;
        for (int i = 0; i < n; i++) {
            entrants[i] = children[i] * (m->newborn[sex > 0] / 2);
            account(m, sex, BIRTHS)[i] = m->width * entrants[i];
            m->growth[group * n + i] += entrants[i];
        }
        times_group(n, entrants, m->u, group, m->end + group * n, 0);
    }
}

/* The factor that takes a total from `after` back to `before`, in the lanes `where`. */
INLINE lanes keeping(mask where, lanes before, lanes after) {
    return choose(where, positive_part(before) / (after + 1e-300), all_of(1.0));
}

/* Next to an empty state the matrices can undershoot 0. This mends one sex and keeps its totals.
 * Returns where it had to, and sets the factor for deaths and emigrants. */
static mask mend_undershoot(Projection *m, ptrdiff_t sex, lanes *scale) {
    const int n = m->n;
    const ptrdiff_t first = sex * m->ages * n, stop = first + m->ages * n;
    mask undershot = NOWHERE;
    lanes lost = ZERO, lost_after = ZERO;
    for (ptrdiff_t at = first; at < stop; at += n) {
        lanes *end = m->end + at, *years = m->years + at, lowest = ZERO;
        for (int i = 0; i < n; i++) {
            const lanes loss = m->mortality[at + i] + m->emigration[at + i];
            lowest = lesser(lesser(end[i], years[i]), lowest);
            lost += years[i] * loss;
            years[i] = positive_part(years[i]);
            lost_after += years[i] * loss;
        }
        if (!any(lowest < 0.0)) continue;
        undershot |= lowest < 0.0;
        const lanes persons = sum_of(n, end);
        for (int i = 0; i < n; i++) end[i] = positive_part(end[i]);
        const lanes kept = keeping(lowest < 0.0, persons, sum_of(n, end));
        for (int i = 0; i < n; i++) end[i] *= kept;
    }
    *scale = keeping(undershot, lost, lost_after);
    return undershot;
}

/* Completes one sex's person-years, and from them its accounts. */
static void count_events(Projection *m, ptrdiff_t sex) {
    const int n = m->n;
    const ptrdiff_t first = sex * m->ages, open = first + m->ages - 1;
    lanes *deaths = account(m, sex, DEATHS), *comers = account(m, sex, COMERS), scale;
    for (ptrdiff_t group = first; group < open; group++)
        times_group(n, m->growth + group * n, m->v, group, m->years + group * n, 1);
    /* The classic model discards the open group and fills it afresh. */
    for (int i = 0; i < n; i++)
        deaths[i] = m->pooled ? ZERO : m->start[open * n + i] - m->end[open * n + i];
    const mask undershot = mend_undershoot(m, sex, &scale);
    for (ptrdiff_t group = first; group <= open; group++)
        times_group(n, m->years + group * n, m->rates, group, comers, group > first);
    for (int i = 0; i < n; i++) {
        lanes dying = ZERO, emigrants = ZERO, leavers = ZERO, arriving = ZERO, change = ZERO;
        for (ptrdiff_t at = first * n + i; at < (open + 1) * n; at += n) {
            dying += m->years[at] * m->mortality[at];
            emigrants += m->years[at] * m->emigration[at];
            leavers += m->years[at] * m->exits[at];
            arriving += m->immigration[at];
            change += m->end[at] - m->start[at];
        }
        deaths[i] += scale * dying;
        emigrants *= scale;
        const lanes net = account(m, sex, BIRTHS)[i] - deaths[i] + comers[i] - leavers - emigrants;
        const lanes gap = choose(undershot, change - net, ZERO);
        comers[i] += positive_part(gap);
        account(m, sex, LEAVERS)[i] = leavers + positive_part(-gap);
        account(m, sex, IMMIGRANTS)[i] = m->width * arriving;
        account(m, sex, EMIGRANTS)[i] = emigrants;
        account(m, sex, ADJUSTMENT)[i] = ZERO;
    }
}

/* Takes `end` a step further, and fills the accounts. */
static void advance(Projection *m) {
    const ptrdiff_t cells = m->sexes * m->ages * m->n;
    const double half = m->width / 2;
    for (ptrdiff_t at = 0; at < cells; at++) m->start[at] = m->end[at] + half * m->immigration[at];
    for (ptrdiff_t sex = 0; sex < m->sexes; sex++) survive(m, sex);
    bear(m);
    for (ptrdiff_t sex = 0; sex < m->sexes; sex++) count_events(m, sex);
    for (ptrdiff_t at = 0; at < cells; at++) m->end[at] += half * m->immigration[at];
}

#endif
