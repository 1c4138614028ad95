/* The twin of matrices/exponential.py, which explains the method. */
#ifndef MULTISTATE_EXPONENTIAL_H
#define MULTISTATE_EXPONENTIAL_H

#include "algebra.h"
#include "cursors.h"

enum { SCHEME_COUNT = 4, SERIES_TERMS = 48 };
#define MOST_LEAVING 1e9 /* Beyond it, one problem would hold up its neighbours. */

typedef struct {
    double shift;
    int top, degree;
    double series[3][SERIES_TERMS]; /* of the exponential, and of its first and second integral */
} Scheme;

/* One exponential after another. Fill in `rates` and `loss`, and call `exponentiate`. */
typedef struct {
    int n;
    Scheme schemes[SCHEME_COUNT];
    lanes *rates;      /* by origin and destination; it is overwritten, with its powers after it */
    lanes *loss;       /* by origin; it is overwritten */
    lanes *results[3]; /* exp(hQ), and its first and second integral */
    lanes *scratch, *leaving, *dead;
} Exponential;

INLINE size_t exponential_numbers(ptrdiff_t n) { return (size_t)(8 * n * n + 3 * n); }

static void set_scheme(Scheme *scheme, double shift, int top, int degree) {
    scheme->shift = shift;
    scheme->top = top;
    scheme->degree = degree;
    scheme->series[0][0] = exp(-shift);
    for (int k = 1; k < SERIES_TERMS; k++) scheme->series[0][k] = scheme->series[0][k - 1] / k;
    for (int order = 1; order < 3; order++) {
        double *found = scheme->series[order];
        found[SERIES_TERMS - 1] = 0.0;
        for (int k = SERIES_TERMS - 2; k >= 0; k--)
            found[k] = scheme->series[order - 1][k + 1] + shift * found[k + 1];
    }
}

static void prepare_exponential(Exponential *e, int n, lanes **workspace) {
    e->n = n;
    set_scheme(&e->schemes[0], 0.02, 3, 6);
    set_scheme(&e->schemes[1], 0.14, 3, 9);
    set_scheme(&e->schemes[2], 0.42, 4, 12);
    set_scheme(&e->schemes[3], 1.0, 4, 16);
    e->loss = take(workspace, n);
    e->leaving = take(workspace, n);
    e->dead = take(workspace, n);
    e->rates = take(workspace, 4 * n * n);
    e->scratch = take(workspace, n * n);
    for (int order = 0; order < 3; order++) e->results[order] = take(workspace, n * n);
}

/* Multiplies the rates by the interval, and sums them. Returns where they are not plain. */
INLINE mask over_interval(Exponential *e, lanes interval, lanes *fastest) {
    const int n = e->n;
    lanes lowest = lesser(ZERO, interval), all = ZERO;
    mask unbalanced = NOWHERE;
    *fastest = ZERO;
    for (int i = 0; i < n; i++) {
        lanes *row = e->rates + i * n, exits = ZERO, least = e->loss[i];
        const lanes own = row[i];
        row[i] = ZERO;
        for (int j = 0; j < n; j++) {
            least = lesser(row[j], least);
            exits += row[j];
            row[j] *= interval;
        }
        /* The diagonal is ignored, but a negative one must be a generator's. */
        unbalanced |= (own < 0.0) & (magnitude(own + exits) > 5e-7 * exits);
        lowest = lesser(least, lowest);
        e->loss[i] *= interval;
        e->leaving[i] = exits * interval + e->loss[i];
        *fastest = greater(e->leaving[i], *fastest);
        all += e->leaving[i];
    }
    return unbalanced | NOT((lowest >= 0.0) & (all <= MOST_LEAVING));
}

static void scale_rates(Exponential *e, lanes scale, mask dropped) {
    EACH_CELL(e->n, cell) e->rates[cell] = choose(dropped, ZERO, e->rates[cell] * scale);
    for (int i = 0; i < e->n; i++) {
        e->loss[i] = choose(dropped, ZERO, e->loss[i] * scale);
        e->leaving[i] = choose(dropped, ZERO, e->leaving[i] * scale);
    }
}

/* Doubles the interval where `active`. */
static void square(Exponential *e, int integrals, mask active) {
    const int n = e->n;
    lanes *half = e->results[0], *whole = e->scratch, *lost = e->loss;
    for (int order = integrals; order > 0; order--) {
        lanes *own = e->results[order];
        const lanes *below = e->results[order - 1];
        EACH_CELL(n, cell) whole[cell] = order == 2 ? own[cell] + below[cell] : own[cell];
        add_product(n, half, own, whole);
        EACH_CELL(n, cell) own[cell] = choose(active, whole[cell] * (0.5 / order), own[cell]);
    }
    product(n, half, half, whole);
    for (int i = 0; i < n; i++) lost[i] = e->dead[i] + dot(n, half + i * n, e->dead);
    for (int i = 0; i < n; i++) {
        const lanes total = sum_of(n, whole + i * n) + lost[i];
        for (int j = i * n; j < (i + 1) * n; j++) half[j] = choose(active, whole[j] / total, half[j]);
        e->dead[i] = choose(active, lost[i] / total, e->dead[i]);
    }
}

/* Fills `results` up to `integrals`. Returns the lanes that it leaves, which hold the identity. */
static mask exponentiate(Exponential *e, lanes interval, int integrals) {
    const int n = e->n;
    lanes fastest, scale = all_of(1.0);
    const mask left = over_interval(e, interval, &fastest);
    fastest = choose(left, ZERO, fastest);
    const double most = largest(fastest);
    const Scheme *scheme = e->schemes;
    while (scheme < e->schemes + SCHEME_COUNT - 1 && most > scheme->shift) scheme++;
    const int halved = most > scheme->shift;
    for (double limit = scheme->shift; limit < most; limit *= 2.0)
        scale = choose(fastest > limit, scale * 0.5, scale);
    if (halved || any(left)) scale_rates(e, scale, left);

    for (int i = 0; i < n; i++) e->rates[i * n + i] = scheme->shift - e->leaving[i];
    fill_powers(n, scheme->top, e->rates);
    /* Squaring needs the deaths, which come from the first integral. */
    for (int order = 0; order <= (halved && !integrals ? 1 : integrals); order++) {
        lanes *result = e->results[order];
        const lanes absorbing = all_of(order == 2 ? 0.5 : 1.0);
        polynomial(n, scheme->top, scheme->degree, scheme->series[order], e->rates, result,
                   e->scratch);
        for (int i = 0; i < n; i++)
            result[i * n + i] = choose(e->leaving[i] == 0.0, absorbing, result[i * n + i]);
    }
    if (halved) {
        for (int i = 0; i < n; i++) e->dead[i] = dot(n, e->results[1] + i * n, e->loss);
        for (; any(scale < 1.0); scale *= 2.0) square(e, integrals, scale < 1.0);
    }
    /* No other cell comes near 1 unless the interval was doubled, when rows are scaled to it. */
    for (int i = 0; i < n; i++)
        e->results[0][i * n + i] = lesser(all_of(1.0), e->results[0][i * n + i]);
    for (int order = 1; order <= integrals; order++) {
        const lanes years = order == 2 ? interval * interval : interval;
        EACH_CELL(n, cell) e->results[order][cell] *= years;
    }
    return left;
}

static size_t exponential_room(const Job *job) {
    return exponential_numbers(SIZE(job, 'n')) * sizeof(lanes);
}

INLINE void exponentials(const int n, const Job *job, void *room) {
    enum { RATES, MORTALITY, INTERVAL, PROBABILITIES, FIRST_INTEGRAL, SECOND_INTEGRAL };
    const int integrals = is_wanted(job, SECOND_INTEGRAL) ? 2 : is_wanted(job, FIRST_INTEGRAL);
    lanes *workspace = room;
    Exponential e;
    prepare_exponential(&e, n, &workspace);
    EACH_GROUP(job, first) {
        read_matrix(n, locate(job, RATES, first), e.rates);
        read_vector(n, locate(job, MORTALITY, first), e.loss);
        leave(job, first, exponentiate(&e, read_number(locate(job, INTERVAL, first)), integrals));
        for (int order = 0; order <= integrals; order++)
            if (is_wanted(job, PROBABILITIES + order))
                write_matrix(n, locate(job, PROBABILITIES + order, first), e.results[order]);
    }
}

/* The loops of the smallest matrices cost more than their sums, unless the compiler knows the size. */
FLATTENED void exponentials_of_2(const Job *job, void *room) { exponentials(2, job, room); }
FLATTENED void exponentials_of_3(const Job *job, void *room) { exponentials(3, job, room); }
FLATTENED void exponentials_of_4(const Job *job, void *room) { exponentials(4, job, room); }

static void exponential_kernel(const Job *job, void *room) {
    const int n = (int)SIZE(job, 'n');
    if (n == 2) exponentials_of_2(job, room);
    else if (n == 3) exponentials_of_3(job, room);
    else if (n == 4) exponentials_of_4(job, room);
    else exponentials(n, job, room);
}

#endif
