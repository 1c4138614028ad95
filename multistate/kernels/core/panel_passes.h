/* The twin of likelihoods/panel_passes.py. */
#ifndef MULTISTATE_PANEL_PASSES_H
#define MULTISTATE_PANEL_PASSES_H

#include "cursors.h"
#include "panel_series.h"

#define PANEL_SIGNATURE "t2,st,s,s,sn,n->,st,sn"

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
    const ptrdiff_t n = SIZE(job, 'n'), vectors = MOST_PANEL_TERMS + 7 * n + SIZE(job, 's') + 9;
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
    series.matrices = take(&workspace, 6 * n * n);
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
            if (series.halvings) squares_forward(&series, chances + step * n, moved);
            else series_forward(&series, chances + step * n, moved);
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
            if (series.halvings) squares_back(&series, chances + step * n, worth, slopes, spare);
            else series_back(&series, worth, slopes, spare);
            for (int t = 0; t < transitions; t++) slopes[t] += by_jump[t];
            write_vector(transitions, part(by_rate, step), slopes);
        }
        write_number(locate(job, VALUE, first), value);
        leave(job, first, left);
    }
}

#endif
