/* The twin of matrices/logarithm.py, for matrices near the identity whose rates need no repair. */
#ifndef MULTISTATE_LOGARITHM_H
#define MULTISTATE_LOGARITHM_H

#include "algebra.h"
#include "cursors.h"

enum { LOGARITHM_TERMS = 121 }; /* Enough for the largest radius. */
#define LARGEST_NORM 0.31640625 /* of the fourth power: a radius of 0.75 */
#define ROUNDING 1e-13

/* Where the cells are not negative, and each row sums to 1 or falls short by at most `deaths`. */
INLINE mask are_probabilities(int n, const lanes *matrix, double deaths) {
    lanes lowest = ZERO;
    mask valid = NOT(NOWHERE);
    for (int i = 0; i < n; i++) {
        lanes excess = all_of(-1.0);
        for (int j = i * n; j < (i + 1) * n; j++) {
            lowest = lesser(matrix[j], lowest);
            excess += matrix[j];
        }
        valid &= (excess <= 9e-13) & (excess >= -9e-13 - deaths);
    }
    return valid & (lowest >= 0.0);
}

/* `powers` holds the probabilities. Returns the lanes that it leaves, `left` among them. */
static mask logarithm(int n, const double *series, mask left, lanes *powers, lanes *out,
                      lanes *scratch) {
    lanes centre = all_of(1.0), norm = ZERO;
    for (int i = 0; i < n; i++) centre = lesser(powers[i * n + i], centre);
    centre = choose(left, all_of(1.0), 0.5 * (centre + 1.0));
    const lanes reciprocal = 1.0 / centre;
    EACH_CELL(n, cell) powers[cell] *= reciprocal;
    for (int i = 0; i < n; i++) powers[i * n + i] -= 1.0;
    fill_powers(n, 4, powers);

    for (int i = 0; i < n; i++) {
        lanes row = ZERO;
        for (int j = 0; j < n; j++) row += magnitude(powers[(3 * n + i) * n + j]);
        norm = greater(row, norm);
    }
    left |= norm > LARGEST_NORM;
    const double most = largest(choose(left, ZERO, norm));
    const double tolerance = 2e-14 * (1.0 - sqrt(sqrt(most)));
    int degree = 4;
    for (double term = most; term > tolerance && degree < LOGARITHM_TERMS - 1; term *= most)
        degree += 4;
    polynomial(n, 4, degree, series, powers, out, scratch);
    EACH_LANE(lane) LANE(centre, lane) = log(LANE(centre, lane));
    for (int i = 0; i < n; i++) out[i * n + i] += centre;
    return left;
}

/* Splits logarithms into rates and mortality. Returns where one is negative beyond rounding. */
INLINE mask split_rates(int n, lanes interval, lanes *rates, lanes *mortality) {
    const lanes per_year = 1.0 / interval;
    lanes lowest = ZERO;
    for (int i = 0; i < n; i++) {
        lanes *row = rates + i * n;
        const lanes dying = -sum_of(n, row);
        lowest = lesser(dying, lowest);
        mortality[i] = choose(dying >= ROUNDING, dying * per_year, ZERO);
        row[i] = ZERO;
        for (int j = 0; j < n; j++) {
            lowest = lesser(row[j], lowest);
            row[j] = greater(row[j], ZERO) * per_year;
        }
    }
    return lowest < -ROUNDING / 2; /* NumPy judges the doubtful ones. */
}

static size_t rates_room(const Job *job) {
    const ptrdiff_t n = SIZE(job, 'n');
    return (size_t)(6 * n * n + n) * sizeof(lanes);
}

/* Its setting is the most by which a row may fall short of 1. The weights are for repairs. */
static void rates_kernel(const Job *job, void *room) {
    enum { PROBABILITIES, WEIGHTS, INTERVAL, RATES, MORTALITY, REPORT };
    const int n = (int)SIZE(job, 'n');
    lanes *workspace = room;
    lanes *powers = take(&workspace, 4 * n * n), *rates = take(&workspace, n * n);
    lanes *scratch = take(&workspace, n * n), *mortality = take(&workspace, n);
    double series[LOGARITHM_TERMS] = {0.0};
    for (int k = 1; k < LOGARITHM_TERMS; k++) series[k] = (k % 2 ? 1.0 : -1.0) / k;
    EACH_GROUP(job, first) {
        read_matrix(n, locate(job, PROBABILITIES, first), powers);
        mask left = NOT(are_probabilities(n, powers, job->settings[0]));
        left = logarithm(n, series, left, powers, rates, scratch);
        left |= split_rates(n, read_number(locate(job, INTERVAL, first)), rates, mortality);
        leave(job, first, left);
        if (is_wanted(job, RATES)) write_matrix(n, locate(job, RATES, first), rates);
        if (is_wanted(job, MORTALITY)) write_vector(n, locate(job, MORTALITY, first), mortality);
        write_zeros(job, REPORT, first, 4);
    }
}

#endif
