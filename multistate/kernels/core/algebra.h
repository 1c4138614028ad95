/* Square matrices of `lanes`, by row and column. No result may overlap an argument. */
#ifndef MULTISTATE_ALGEBRA_H
#define MULTISTATE_ALGEBRA_H

#include "lanes.h"

#define EACH_CELL(n, cell) for (int cell = 0; cell < (n) * (n); cell++)

/* The next `count` numbers of a workspace. */
INLINE lanes *take(lanes **workspace, ptrdiff_t count) {
    lanes *taken = *workspace;
    *workspace += count;
    return taken;
}

INLINE void copy_matrix(int n, const lanes *from, lanes *to) {
    memcpy(to, from, (size_t)(n * n) * sizeof(lanes));
}

INLINE void set_identity(int n, lanes *matrix) {
    EACH_CELL(n, cell) matrix[cell] = ZERO;
    for (int i = 0; i < n; i++) matrix[i * n + i] = all_of(1.0);
}

INLINE lanes sum_of(int n, const lanes *vector) {
    lanes sum = ZERO;
    for (int i = 0; i < n; i++) sum += vector[i];
    return sum;
}

INLINE lanes dot(int n, const lanes *one, const lanes *other) {
    lanes sum = ZERO;
    for (int i = 0; i < n; i++) sum += one[i] * other[i];
    return sum;
}

/* A part of a product whose sums stay in registers, as its shape is known when compiling. */
INLINE void product_tile(const int rows, const int columns, int n, const lanes *left,
                         const lanes *right, lanes *out, int adding) {
    lanes sums[TILE][TILE];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) sums[i][j] = adding ? out[i * n + j] : ZERO;
    for (int k = 0; k < n; k++)
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < columns; j++) sums[i][j] += left[i * n + k] * right[k * n + j];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) out[i * n + j] = sums[i][j];
}

/* Covers a product with tiles `side` and `side` - 1 long. */
INLINE void product_by_tiles(const int side, int n, const lanes *left, const lanes *right,
                             lanes *out, int adding) {
    const int tiles = (n + side - 1) / side, long_until = (n - tiles * (side - 1)) * side;
    for (int i = 0; i < n; i += side - (i >= long_until)) {
        const lanes *rows = left + i * n;
        for (int j = 0; j < n; j += side - (j >= long_until)) {
            lanes *to = out + i * n + j;
            if (i < long_until && j < long_until)
                product_tile(side, side, n, rows, right + j, to, adding);
            else if (i < long_until)
                product_tile(side, side - 1, n, rows, right + j, to, adding);
            else if (j < long_until)
                product_tile(side - 1, side, n, rows, right + j, to, adding);
            else
                product_tile(side - 1, side - 1, n, rows, right + j, to, adding);
        }
    }
}

static void any_product(int n, const lanes *left, const lanes *right, lanes *out, int adding) {
    if (n == 1) product_tile(1, 1, 1, left, right, out, adding);
    else if (n == 2) product_tile(2, 2, 2, left, right, out, adding);
    else if (n == 3) product_tile(3, 3, 3, left, right, out, adding);
#if TILE == 5
    else if (n == 4) product_tile(4, 4, 4, left, right, out, adding);
    else if (n == 5) product_tile(5, 5, 5, left, right, out, adding);
    /* Fives and fours do not add up to these. */
    else if (n == 6 || n == 7 || n == 11) product_by_tiles(4, n, left, right, out, adding);
#endif
    else product_by_tiles(TILE, n, left, right, out, adding);
}

INLINE void product(int n, const lanes *left, const lanes *right, lanes *out) {
    any_product(n, left, right, out, 0);
}

INLINE void add_product(int n, const lanes *left, const lanes *right, lanes *out) {
    any_product(n, left, right, out, 1);
}

/* Inverts in place, without exchanging rows. Returns where that is unsafe, or a cell is NaN. */
static mask invert(int n, lanes *matrix) {
    mask safe = NOT(NOWHERE);
    for (int k = 0; k < n; k++) {
        lanes *pivot_row = matrix + k * n;
        const lanes size = magnitude(pivot_row[k]), reciprocal = 1.0 / pivot_row[k];
        safe &= size > 0.0;
        pivot_row[k] = all_of(1.0);
        for (int j = 0; j < n; j++) pivot_row[j] *= reciprocal;
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            lanes *row = matrix + i * n;
            const lanes factor = row[k];
            safe &= magnitude(factor) <= 4.0 * size;
            row[k] = ZERO;
            for (int j = 0; j < n; j++) row[j] -= factor * pivot_row[j];
        }
    }
    return NOT(safe & (magnitude(sum_of(n * n, matrix)) <= DBL_MAX));
}

/* `powers` holds X, and gets the powers up to `top` after it. */
INLINE void fill_powers(int n, int top, lanes *powers) {
    for (int k = 1; k < top; k++) product(n, powers + (k - 1) * n * n, powers, powers + k * n * n);
}

/* The terms of a polynomial up to the power `last`. */
INLINE void first_terms(int n, const int last, const double *coefficients, const lanes *powers,
                        lanes *out) {
    lanes weights[5];
    for (int k = 0; k <= last; k++) weights[k] = all_of(coefficients[k]);
    EACH_CELL(n, cell) {
        lanes sum = weights[last] * powers[(last - 1) * n * n + cell];
        for (int k = last - 1; k > 0; k--) sum += weights[k] * powers[(k - 1) * n * n + cell];
        out[cell] = sum;
    }
    for (int i = 0; i < n; i++) out[i * n + i] += weights[0];
}

/* As `polynomial.evaluate`: the degree is a multiple of `top`, which is 3 or 4. */
static void polynomial(int n, int top, int degree, const double *coefficients,
                       const lanes *powers, lanes *out, lanes *scratch) {
    lanes *sum = degree / top % 2 ? out : scratch, *next = sum == out ? scratch : out;
    int start = degree - top;
    if (top == 3) first_terms(n, 3, coefficients + start, powers, sum);
    else first_terms(n, 4, coefficients + start, powers, sum);
    while (start > 0) {
        start -= top;
        if (top == 3) first_terms(n, 2, coefficients + start, powers, next);
        else first_terms(n, 3, coefficients + start, powers, next);
        add_product(n, sum, powers + (top - 1) * n * n, next);
        lanes *spare = sum;
        sum = next;
        next = spare;
    }
}

#endif
