/* The twin of cohorts/projection_runs.py: a run of steps, with its control totals. */
#ifndef MULTISTATE_PROJECTION_H
#define MULTISTATE_PROJECTION_H

#include "cohort_step.h"

/* The indices from `from` and before `to`, along sex, age and state. */
typedef struct {
    ptrdiff_t from[3], to[3];
} Cells;

#define EACH_OF(cells, sex, age, i)                                       \
    for (ptrdiff_t sex = (cells).from[0]; sex < (cells).to[0]; sex++)     \
        for (ptrdiff_t age = (cells).from[1]; age < (cells).to[1]; age++) \
            for (ptrdiff_t i = (cells).from[2]; i < (cells).to[2]; i++)

static void meet_total(Projection *m, Cells cells, lanes wanted) {
    lanes sum = ZERO;
    EACH_OF(cells, sex, age, i) sum += m->end[(sex * m->ages + age) * m->n + i];
    const mask scaled = (wanted == wanted) & (sum != 0.0);
    const lanes scale = choose(scaled, wanted / choose(scaled, sum, all_of(1.0)), all_of(1.0));
    EACH_OF(cells, sex, age, i) {
        lanes *persons = m->end + (sex * m->ages + age) * m->n + i;
        account(m, sex, ADJUSTMENT)[i] += *persons * (scale - 1.0);
        *persons *= scale;
    }
}

/* `totals` has the `shape`, in which 1 stands for a sum, and is NaN where it sets nothing. */
static void meet_totals(Projection *m, Cursor totals, const ptrdiff_t shape[3]) {
    const ptrdiff_t whole[3] = {m->sexes, m->ages, m->n};
    Cells given = {{0}, {0}};
    for (int axis = 0; axis < 3; axis++)
        given.to[axis] = shape[axis] == whole[axis] ? whole[axis] : 1;
    EACH_OF(given, sex, age, i) {
        const lanes wanted = read_number(part(part(part(totals, sex), age), i));
        if (!any(wanted == wanted)) continue;
        Cells cells = {{sex, age, i}, {0}};
        for (int axis = 0; axis < 3; axis++)
            cells.to[axis] = given.to[axis] == 1 ? whole[axis] : cells.from[axis] + 1;
        meet_total(m, cells, wanted);
    }
}

static void read_groups(const Projection *m, ptrdiff_t sexes, Cursor from, lanes *vectors) {
    for (ptrdiff_t sex = 0; sex < sexes; sex++)
        for (ptrdiff_t age = 0; age < m->ages; age++)
            read_vector(m->n, part(part(from, sex), age), vectors + (sex * m->ages + age) * m->n);
}

static void write_population(const Projection *m, Cursor to) {
    for (ptrdiff_t sex = 0; sex < m->sexes; sex++)
        for (ptrdiff_t age = 0; age < m->ages; age++)
            write_vector(m->n, part(part(to, sex), age), m->end + (sex * m->ages + age) * m->n);
}

static void write_accounts(const Projection *m, Cursor to, ptrdiff_t year) {
    for (int which = 0; which < ACCOUNT_COUNT; which++)
        for (ptrdiff_t sex = 0; sex < m->sexes; sex++)
            write_vector(m->n, part(part(part(to, which), year), sex), account(m, sex, which));
}

/* Where a result is NaN or infinite. How far that spreads is for NumPy to say. */
static mask is_unknown(const Projection *m) {
    lanes sum = sum_of((int)m->sexes * ACCOUNT_COUNT * m->n, m->accounts);
    for (ptrdiff_t group = 0; group < m->sexes * m->ages; group++)
        sum += sum_of(m->n, m->end + group * m->n);
    return NOT(magnitude(sum) <= DBL_MAX);
}

/* Each input has its own number of years, and its last holds from then on. */
#define PROJECTION_SIGNATURE "san,rsann,msan,esan,f1an,isan,tuvw->ysan,7ysn,a,"
enum { IN_PERSONS, IN_RATES, IN_MORTALITY, IN_EMIGRATION, IN_FERTILITY, IN_IMMIGRATION, IN_TOTALS };
enum { OUT_POPULATION = IN_TOTALS + 1, OUT_ACCOUNTS, OUT_LOWEST, OUT_MISSED };

INLINE Cursor in_year(const Job *job, int stack, ptrdiff_t first, ptrdiff_t year, ptrdiff_t years) {
    return part(locate(job, stack, first), year < years ? year : years - 1);
}

/* Reads what changes in `year`, and remakes the matrices if need be. Returns what that leaves. */
static mask read_year(Projection *m, const Job *job, ptrdiff_t first, ptrdiff_t year) {
    const int dying = year < SIZE(job, 'm'), emigrating = year < SIZE(job, 'e');
    if (dying) read_groups(m, m->sexes, part(locate(job, IN_MORTALITY, first), year), m->mortality);
    if (emigrating)
        read_groups(m, m->sexes, part(locate(job, IN_EMIGRATION, first), year), m->emigration);
    if (year < SIZE(job, 'f'))
        read_groups(m, 1, part(locate(job, IN_FERTILITY, first), year), m->fertility);
    if (year < SIZE(job, 'i'))
        read_groups(m, m->sexes, part(locate(job, IN_IMMIGRATION, first), year), m->immigration);
    if (!dying && !emigrating && year >= SIZE(job, 'r')) return NOWHERE;
    return make_matrices(m, in_year(job, IN_RATES, first, year, SIZE(job, 'r')));
}

/* Its settings are the step's width, whether the open group is pooled, the mothers' sex, and each
 * sex's share of the births. */
static void projection_kernel(const Job *job, void *room) {
    const ptrdiff_t steps = SIZE(job, 'y') - 1;
    const ptrdiff_t totals[3] = {SIZE(job, 'u'), SIZE(job, 'v'), SIZE(job, 'w')};
    Projection model, *m = &model;
    prepare_projection(m, job, room);
    EACH_GROUP(job, first) {
        if (m->ages < 2 || !is_wanted(job, OUT_POPULATION) || !is_wanted(job, OUT_ACCOUNTS)) {
            leave(job, first, NOT(NOWHERE));
            continue;
        }
        const Cursor population = locate(job, OUT_POPULATION, first);
        const Cursor accounts = locate(job, OUT_ACCOUNTS, first);
        read_groups(m, m->sexes, locate(job, IN_PERSONS, first), m->end);
        write_population(m, part(population, 0));
        for (ptrdiff_t year = 0; year < steps; year++) {
            const mask left = read_year(m, job, first, year);
            advance(m);
            meet_totals(m, in_year(job, IN_TOTALS, first, year, SIZE(job, 't')), totals);
            leave(job, first, left | is_unknown(m));
            write_population(m, part(population, year + 1));
            write_accounts(m, accounts, year);
        }
        for (ptrdiff_t at = 0; at < m->sexes * ACCOUNT_COUNT * m->n; at++)
            m->accounts[at] = all_of(NAN);
        write_accounts(m, accounts, steps);
        /* These report on the linear method and on moves, which NumPy alone has. */
        write_zeros(job, OUT_LOWEST, first, m->ages);
        if (is_wanted(job, OUT_MISSED)) write_number(locate(job, OUT_MISSED, first), ZERO);
    }
}

#endif
