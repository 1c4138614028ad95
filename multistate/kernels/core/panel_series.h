/* The exponential of one step of a panel: `_Series` and `_Squares` of panel_passes.py. */
#ifndef MULTISTATE_PANEL_SERIES_H
#define MULTISTATE_PANEL_SERIES_H

#include "algebra.h"

#define LONGEST_PANEL_SERIES 32.0
#define MOST_PANEL_MOVES 1e9
enum { MOST_PANEL_TERMS = 120 }; /* The longest series needs 115, and one more for each state. */

/* The transitions, and the series of one step. */
typedef struct {
    int states, transitions, count;
    int halvings; /* if any, the series is of matrices, for a time so much shorter */
    int *origin, *destination;
    lanes *moves, *stay, scale;
    lanes *terms;    /* by order and state */
    lanes *matrices; /* room for six */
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
        left |= NOT((stay[i] >= 0.0) & (stay[i] < MOST_PANEL_MOVES));
        fastest = greater(stay[i], fastest);
    }
    fastest = choose(left, ZERO, fastest);
    double most = largest(fastest), share = 1.0;
    series->halvings = 0;
    if (most > LONGEST_PANEL_SERIES)
        for (; most >= 0.5; most /= 2, share /= 2) series->halvings++;
    for (int i = 0; i < n; i++) stay[i] = choose(left, ZERO, (fastest - stay[i]) * share);
    for (int t = 0; t < series->transitions; t++)
        series->moves[t] = choose(left, ZERO, series->moves[t] * share);
    EACH_LANE(lane) LANE(series->scale, lane) = exp(-LANE(fastest, lane) * share);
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

/* Leaves the exponential in the first matrix, and in the second its derivative in a `direction`. */
static void square_up(const Series *series, const lanes *direction) {
    const int n = series->states;
    lanes *room = series->matrices;
    lanes *power = take(&room, n * n), *change = take(&room, n * n);
    lanes *next = take(&room, n * n), *next_change = take(&room, n * n), *shifted = room;
    EACH_CELL(n, cell) power[cell] = change[cell] = shifted[cell] = ZERO;
    for (int i = 0; i < n; i++) {
        power[i * n + i] = series->scale;
        shifted[i * n + i] = series->stay[i];
    }
    for (int t = 0; t < series->transitions; t++)
        shifted[series->origin[t] * n + series->destination[t]] = series->moves[t];
    for (int order = series->count; order > 0; order--) {
        const double share = 1.0 / order;
        product(n, shifted, power, next);
        if (direction) {
            product(n, direction, power, next_change);
            add_product(n, shifted, change, next_change);
            EACH_CELL(n, cell) change[cell] = next_change[cell] * share;
        }
        EACH_CELL(n, cell) power[cell] = next[cell] * share;
        for (int i = 0; i < n; i++) power[i * n + i] += series->scale;
    }
    for (int halving = 0; halving < series->halvings; halving++) {
        product(n, power, power, next);
        if (direction) {
            product(n, power, change, next_change);
            add_product(n, change, power, next_change);
            copy_matrix(n, next_change, change);
        }
        for (int i = 0; i < n; i++) {
            const lanes share = 1.0 / sum_of(n, next + i * n);
            for (int j = 0; j < n; j++) power[i * n + j] = next[i * n + j] * share;
        }
    }
}

static void squares_forward(const Series *series, const lanes *before, lanes *after) {
    const int n = series->states;
    square_up(series, NULL);
    for (int j = 0; j < n; j++) after[j] = ZERO;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) after[j] += before[i] * series->matrices[i * n + j];
}

static void squares_back(const Series *series, const lanes *before, lanes *worth, lanes *slopes,
                         lanes *after) {
    const int n = series->states;
    const lanes *power = series->matrices, *change = power + n * n;
    lanes *direction = series->matrices + 5 * n * n;
    for (int i = 0; i < n; i++) {
        after[i] = worth[i];
        for (int j = 0; j < n; j++) direction[i * n + j] = worth[i] * before[j];
    }
    square_up(series, direction);
    for (int i = 0; i < n; i++) worth[i] = dot(n, power + i * n, after);
    for (int t = 0; t < series->transitions; t++) {
        const int origin = series->origin[t], destination = series->destination[t];
        slopes[t] = change[destination * n + origin] - change[origin * n + origin];
        slopes[t] *= series->moves[t];
    }
}

#endif
