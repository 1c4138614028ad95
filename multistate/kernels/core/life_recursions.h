/* The twin of cohorts/life_recursions.py. Tables are by age, origin and destination. */
#ifndef MULTISTATE_LIFE_RECURSIONS_H
#define MULTISTATE_LIFE_RECURSIONS_H

#include "algebra.h"
#include "cursors.h"

/* (-Q)^-1 by elimination in which each pivot is its row's sum, so that nothing is subtracted.
 * It overwrites `rates` and `loss`. Returns where one is not plain, or death cannot be reached. */
static mask years_until_death(int n, lanes *rates, lanes *loss, lanes *years) {
    mask valid = NOT(NOWHERE);
    for (int i = 0; i < n; i++) {
        rates[i * n + i] = ZERO;
        valid &= is_plain(loss[i]);
    }
    EACH_CELL(n, cell) valid &= is_plain(rates[cell]);
    set_identity(n, years);
    for (int k = 0; k < n; k++) {
        lanes *moves = rates + k * n, *lived = years + k * n;
        moves[k] = ZERO;
        const lanes stay = 1.0 / (sum_of(n, moves) + loss[k]);
        loss[k] *= stay;
        for (int j = 0; j < n; j++) {
            moves[j] *= stay;
            lived[j] *= stay;
        }
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            const lanes entering = rates[i * n + k];
            rates[i * n + k] = ZERO;
            loss[i] += entering * loss[k];
            for (int j = 0; j < n; j++) {
                rates[i * n + j] += entering * moves[j];
                years[i * n + j] += entering * lived[j];
            }
        }
    }
    return NOT(valid & is_plain(sum_of(n * n, years)));
}

static size_t open_group_room(const Job *job) {
    const ptrdiff_t n = SIZE(job, 'n');
    return (size_t)(2 * n * n + n) * sizeof(lanes);
}

static void open_group_kernel(const Job *job, void *room) {
    enum { RATES, MORTALITY, YEARS, IMMORTAL };
    const int n = (int)SIZE(job, 'n');
    lanes *workspace = room;
    lanes *rates = take(&workspace, n * n), *years = take(&workspace, n * n);
    lanes *loss = take(&workspace, n);
    EACH_GROUP(job, first) {
        read_matrix(n, locate(job, RATES, first), rates);
        read_vector(n, locate(job, MORTALITY, first), loss);
        leave(job, first, years_until_death(n, rates, loss, years));
        if (is_wanted(job, YEARS)) write_matrix(n, locate(job, YEARS, first), years);
        write_zeros(job, IMMORTAL, first, n);
    }
}

static size_t lives_room(const Job *job) {
    const ptrdiff_t n = SIZE(job, 'n');
    return (size_t)((SIZE(job, 'a') + 3) * n * n) * sizeof(lanes);
}

/* NaN spreads through the products as it does in NumPy, so no problem is left. */
static void lives_kernel(const Job *job, void *room) {
    enum { PROBABILITIES, YEARS, SURVIVORS, LIVED, BY_RESIDENCE, BY_BIRTHPLACE };
    const int n = (int)SIZE(job, 'n');
    const ptrdiff_t ages = SIZE(job, 'a'), cells = n * n;
    const int expecting = is_wanted(job, BY_RESIDENCE) || is_wanted(job, BY_BIRTHPLACE);
    lanes *workspace = room;
    lanes *remaining = take(&workspace, ages * cells), *given = take(&workspace, cells);
    lanes *alive = take(&workspace, cells), *result = take(&workspace, cells);
    EACH_GROUP(job, first) {
        const Cursor all_steps = locate(job, PROBABILITIES, first);
        const Cursor all_years = locate(job, YEARS, first);
        for (ptrdiff_t age = 0; expecting && age < ages; age++)
            read_matrix(n, part(all_years, age), remaining + age * cells);
        for (ptrdiff_t age = ages - 2; expecting && age >= 0; age--) {
            Cursor step = part(all_steps, age);
            step.ahead = -step.ahead;
            read_matrix(n, step, given);
            add_product(n, given, remaining + (age + 1) * cells, remaining + age * cells);
        }

        set_identity(n, alive);
        for (ptrdiff_t age = 0; age < ages; age++) {
            if (is_wanted(job, SURVIVORS))
                write_matrix(n, part(locate(job, SURVIVORS, first), age), alive);
            if (is_wanted(job, LIVED)) {
                read_matrix(n, part(all_years, age), given);
                product(n, alive, given, result);
                write_matrix(n, part(locate(job, LIVED, first), age), result);
            }
            if (is_wanted(job, BY_RESIDENCE))
                write_matrix(n, part(locate(job, BY_RESIDENCE, first), age), remaining + age * cells);
            if (is_wanted(job, BY_BIRTHPLACE)) {
                product(n, alive, remaining + age * cells, result);
                for (int i = 0; i < n; i++) {
                    lanes persons = sum_of(n, alive + i * n);
                    persons = choose(persons > 0.0, persons, all_of(NAN));
                    for (int j = 0; j < n; j++) result[i * n + j] /= persons;
                }
                write_matrix(n, part(locate(job, BY_BIRTHPLACE, first), age), result);
            }
            read_matrix(n, part(all_steps, age), given);
            product(n, alive, given, result);
            lanes *spare = alive;
            alive = result;
            result = spare;
        }
    }
}

static size_t survivorship_room(const Job *job) {
    return (size_t)(4 * SIZE(job, 'n') * SIZE(job, 'n')) * sizeof(lanes);
}

/* The ratios of the widths are by age. Its setting is whether the last two groups are pooled. */
static void survivorship_kernel(const Job *job, void *room) {
    enum { PROBABILITIES, YEARS, WIDTH_RATIOS, SHARES };
    const int n = (int)SIZE(job, 'n'), pooled = job->settings[0] != 0.0;
    const ptrdiff_t ages = SIZE(job, 'a');
    lanes *workspace = room;
    lanes *now = take(&workspace, n * n), *next = take(&workspace, n * n);
    lanes *later = take(&workspace, n * n), *shares = take(&workspace, n * n);
    if (!is_wanted(job, SHARES)) return;
    EACH_GROUP(job, first) {
        const Cursor steps = locate(job, PROBABILITIES, first), years = locate(job, YEARS, first);
        const Cursor ratios = locate(job, WIDTH_RATIOS, first), out = locate(job, SHARES, first);
        mask left = NOWHERE;
        read_matrix(n, part(years, 0), next);
        for (ptrdiff_t age = 0; age + 1 < ages; age++) {
            copy_matrix(n, next, now);
            read_matrix(n, part(years, age + 1), next);
            read_matrix(n, part(steps, age), shares);
            product(n, shares, next, later);
            if (pooled && age + 2 == ages) EACH_CELL(n, cell) now[cell] += later[cell];
            left |= invert(n, now);
            product(n, now, later, shares);
            const lanes ratio = read_number(part(ratios, age));
            EACH_CELL(n, cell) shares[cell] *= ratio;
            write_matrix(n, part(out, age), shares);
        }
        if (!pooled || ages == 1) {
            const lanes last = read_number(part(ratios, ages - 1));
            EACH_CELL(n, cell) shares[cell] = last;
        }
        write_matrix(n, part(out, ages - 1), shares);
        leave(job, first, left);
    }
}

#endif
