/* The twin of likelihoods/panel_passes.py, for runs whose every series is short. */
#ifndef MULTISTATE_PANEL_PASSES_H
#define MULTISTATE_PANEL_PASSES_H

#include "algebra.h"
#include "cursors.h"

#define PANEL_SIGNATURE "t2,st,s,s,sn,n->,st,sn"
#define LONGEST_PANEL_SERIES 64.0
enum { MOST_PANEL_TERMS = 208 }; /* The longest series needs 203, and one more for each state. */

/* The transitions, and the series of one step. */
typedef struct {
    int states, transitions, count;
    int *origin, *destination;
    lanes *moves, *stay, scale;
    lanes *terms; /* by order and state */
} Series;

/* Sets the series up. Returns the lanes that it does not suit, in which nobody then moves. */
static mask begin_series(Series *series, const lanes *rates, lanes length) {
    const int n = series->states;
    lanes *stay = series->stay, fastest = ZERO;
    for (int i = 0; i < n; i++) stay[i] = ZERO;
    for (int t = 0; t < series->transitions; t++)
        stay[series->origin[t]] += series->moves[t] = rates[t] * length;
    mask left = NOWHERE;
    for (int i = 0; i < n; i++) {
        left |= NOT((stay[i] >= 0.0) & (stay[i] <= LONGEST_PANEL_SERIES));
        fastest = greater(stay[i], fastest);
    }
    fastest = choose(left, ZERO, fastest);
    for (int i = 0; i < n; i++) stay[i] = choose(left, ZERO, fastest - stay[i]);
    for (int t = 0; t < series->transitions; t++)
        series->moves[t] = choose(left, ZERO, series->moves[t]);
    EACH_LANE(lane) LANE(series->scale, lane) = exp(-LANE(fastest, lane));
    const double most = largest(fastest);
    int count = 0;
    for (double term = 1.0; term > 1e-15 && count < MOST_PANEL_TERMS;) term *= most / ++count;
    series->count = count + n - 1;
    return left;
}

/* Keeps the terms, for `series_back`. */
static void series_forward(const Series *series, const lanes *before, lanes *restrict after) {
    const int n = series->states;
    const int *origin = series->origin, *destination = series->destination;
    const lanes *moves = series->moves, *stay = series->stay;
    lanes *term = series->terms;
    for (int i = 0; i < n; i++) after[i] = term[i] = before[i] * series->scale;
    for (int order = 1; order <= series->count; order++, term += n) {
        lanes *next = term + n;
        const double share = 1.0 / order;
        for (int i = 0; i < n; i++) next[i] = term[i] * stay[i];
        for (int t = 0; t < series->transitions; t++)
            next[destination[t]] += term[origin[t]] * moves[t];
        for (int i = 0; i < n; i++) after[i] += next[i] *= share;
    }
}

/* Takes `worth` from the end of the step to its start. `spare` has room for two vectors. */
static void series_back(const Series *series, lanes *restrict worth, lanes *restrict slopes,
                        lanes *restrict spare) {
    const int n = series->states;
    const int *origin = series->origin, *destination = series->destination;
    const lanes *moves = series->moves, *stay = series->stay;
    lanes *after = spare, *later = spare + n;
    for (int i = 0; i < n; i++) after[i] = worth[i];
    for (int t = 0; t < series->transitions; t++) slopes[t] = ZERO;
    for (int order = series->count; order > 0; order--) {
        const lanes *term = series->terms + (order - 1) * n;
        const double share = 1.0 / order;
        for (int i = 0; i < n; i++) {
            later[i] = worth[i] * share;
            worth[i] = after[i] + later[i] * stay[i];
        }
        for (int t = 0; t < series->transitions; t++) {
            const lanes there = later[destination[t]];
            slopes[t] += term[origin[t]] * (there - later[origin[t]]);
            worth[origin[t]] += there * moves[t];
        }
    }
    for (int i = 0; i < n; i++) worth[i] *= series->scale;
    for (int t = 0; t < series->transitions; t++) slopes[t] *= moves[t];
}

/* The chances after the step's jump, in the lanes that have one. */
static void arrive(const Series *series, const lanes *rates, mask jumps, const lanes *moved,
                   lanes *arrived) {
    for (int i = 0; i < series->states; i++) arrived[i] = choose(jumps, ZERO, moved[i]);
    if (!any(jumps)) return;
    for (int t = 0; t < series->transitions; t++)
        arrived[series->destination[t]] += choose(jumps, moved[series->origin[t]] * rates[t], ZERO);
}

/* Takes `worth` to before the jump, and gives the derivative of the jump by each log rate. */
static void arrive_back(const Series *series, const lanes *rates, mask jumps, const lanes *moved,
                        lanes *worth, lanes *slopes) {
    for (int t = 0; t < series->transitions; t++)
        slopes[t] = choose(jumps, worth[series->destination[t]] * rates[t], ZERO);
    if (!any(jumps)) return;
    for (int i = 0; i < series->states; i++) worth[i] = choose(jumps, ZERO, worth[i]);
    for (int t = 0; t < series->transitions; t++) {
        worth[series->origin[t]] += slopes[t];
        slopes[t] *= moved[series->origin[t]];
    }
}

/* The pairs are those of the job's first run. Returns whether all are states. */
static int read_pairs(Series *series, Cursor pairs) {
    for (int t = 0; t < series->transitions; t++)
        for (int end = 0; end < 2; end++) {
            const lanes given = read_number(part(part(pairs, t), end));
            const double state = LANE(given, 0);
            if (!(state >= 0 && state < series->states)) return 0;
            (end ? series->destination : series->origin)[t] = (int)state;
        }
    return 1;
}

static size_t panel_room(const Job *job) {
    const ptrdiff_t n = SIZE(job, 'n'), vectors = MOST_PANEL_TERMS + n + SIZE(job, 's') + 9;
    return (size_t)(vectors * n + 6 * SIZE(job, 't')) * sizeof(lanes);
}

static void panel_kernel(const Job *job, void *room) {
    enum { PAIRS, RATES, LENGTH, JUMPS, READINGS, START, VALUE, BY_RATE, BY_READING };
    const int n = (int)SIZE(job, 'n'), transitions = (int)SIZE(job, 't');
    const ptrdiff_t steps = SIZE(job, 's');
    lanes *workspace = room;
    Series series = {.states = n, .transitions = transitions};
    series.origin = (int *)take(&workspace, transitions);
    series.destination = (int *)take(&workspace, transitions);
    series.moves = take(&workspace, transitions), series.stay = take(&workspace, n);
    series.terms = take(&workspace, (MOST_PANEL_TERMS + n) * n);
    lanes *chances = take(&workspace, (steps + 1) * n); /* by step, at its start, and state */
    lanes *moved = take(&workspace, n), *arrived = take(&workspace, n);
    lanes *reading = take(&workspace, n), *worth = take(&workspace, n);
    lanes *spare = take(&workspace, 2 * n), *rates = take(&workspace, transitions);
    lanes *slopes = take(&workspace, transitions), *by_jump = take(&workspace, transitions);
    if (job->start == job->stop || !is_wanted(job, VALUE) || !is_wanted(job, BY_RATE)) return;
    if (!read_pairs(&series, locate(job, PAIRS, job->start))) {
        memset(job->left, 1, (size_t)(job->stop - job->start));
        return;
    }
    EACH_GROUP(job, first) {
        const Cursor all_rates = locate(job, RATES, first), lengths = locate(job, LENGTH, first);
        const Cursor all_jumps = locate(job, JUMPS, first), readings = locate(job, READINGS, first);
        const Cursor by_rate = locate(job, BY_RATE, first);
        mask left = NOWHERE;
        lanes value = ZERO;
        read_vector(n, locate(job, START, first), chances);
        for (int i = 0; i < n; i++) worth[i] = all_of(1.0);
        /* Out to the last step and home again. Each step's terms are made anew on the way home. */
        for (ptrdiff_t turn = 1 - steps; turn < steps; turn++) {
            const ptrdiff_t step = steps - 1 - (turn < 0 ? -turn : turn);
            const mask jumps = read_number(part(all_jumps, step)) != 0.0;
            read_vector(transitions, part(all_rates, step), rates);
            read_vector(n, part(readings, step), reading);
            left |= begin_series(&series, rates, read_number(part(lengths, step)));
            series_forward(&series, chances + step * n, moved);
            arrive(&series, rates, jumps, moved, arrived);
            const lanes total = dot(n, arrived, reading), share = 1.0 / total;
            left |= NOT((total >= DBL_MIN) & (total <= DBL_MAX));
            if (turn < 0) {
                for (int i = 0; i < n; i++)
                    chances[(step + 1) * n + i] = arrived[i] * reading[i] * share;
                continue;
            }
            EACH_LANE(lane) {
                if (LANE(total, lane) != 1.0) LANE(value, lane) += log(LANE(total, lane));
            }
            for (int i = 0; i < n; i++) {
                arrived[i] *= worth[i] * share;
                worth[i] *= reading[i] * share;
            }
            if (is_wanted(job, BY_READING))
                write_vector(n, part(locate(job, BY_READING, first), step), arrived);
            arrive_back(&series, rates, jumps, moved, worth, by_jump);
            series_back(&series, worth, slopes, spare);
            for (int t = 0; t < transitions; t++) slopes[t] += by_jump[t];
            write_vector(transitions, part(by_rate, step), slopes);
        }
        write_number(locate(job, VALUE, first), value);
        leave(job, first, left);
    }
}

#endif
