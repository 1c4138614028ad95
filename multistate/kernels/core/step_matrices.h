/* A projection's workspace and the matrices of its step, with one draw in each lane.
 *
 * Vectors are by sex, age and state, and matrices by sex, age, origin and destination. A `group`
 * counts through sexes and ages together. The matrices are kept until an input changes, so a run
 * of constant rates reads them from the cache.
 */
#ifndef MULTISTATE_STEP_MATRICES_H
#define MULTISTATE_STEP_MATRICES_H

#include "exponential.h"
#include "life_recursions.h"

/* As `cohort_step.ACCOUNTS`. */
enum { BIRTHS, DEATHS, COMERS, LEAVERS, IMMIGRANTS, EMIGRANTS, ADJUSTMENT, ACCOUNT_COUNT };

typedef struct {
    int n, pooled;
    ptrdiff_t sexes, ages;
    double width, mothers;
    const double *newborn; /* the first sex's share of the births, and the second's */
    Exponential exponential;
    /* Matrices. If pooled, the last closed group's `inverse` is T^-1; else the open has a `u`. */
    lanes *rates, *p, *u, *v, *inverse;
    lanes *mortality, *emigration, *immigration, *exits;
    lanes *fertility; /* by age and state */
    lanes *start, *end, *years;
    lanes *growth;   /* the step's yearly entrants, less those of the step before */
    lanes *accounts; /* by sex, account and state */
    lanes *spare[3]; /* by state */
} Projection;

static size_t projection_room(const Job *job) {
    const size_t n = (size_t)SIZE(job, 'n'), sexes = (size_t)SIZE(job, 's');
    const size_t cells = sexes * (size_t)SIZE(job, 'a') * n;
    const size_t own = 5 * cells * n + 9 * cells + (sexes * ACCOUNT_COUNT + 3) * n;
    return (own + exponential_numbers(SIZE(job, 'n'))) * sizeof(lanes);
}

static void prepare_projection(Projection *m, const Job *job, lanes *workspace) {
    enum { WIDTH, POOLED, MOTHERS, NEWBORN };
    m->n = (int)SIZE(job, 'n');
    m->sexes = SIZE(job, 's');
    m->ages = SIZE(job, 'a');
    m->width = job->settings[WIDTH];
    m->pooled = job->settings[POOLED] != 0.0;
    m->mothers = job->settings[MOTHERS];
    m->newborn = job->settings + NEWBORN;
    const ptrdiff_t cells = m->sexes * m->ages * m->n;
    lanes **matrices[] = {&m->rates, &m->p, &m->u, &m->v, &m->inverse};
    lanes **vectors[] = {&m->mortality, &m->emigration, &m->immigration, &m->exits, &m->fertility,
                         &m->start,     &m->end,        &m->years,       &m->growth};
    for (int k = 0; k < 5; k++) *matrices[k] = take(&workspace, cells * m->n);
    for (int k = 0; k < 9; k++) *vectors[k] = take(&workspace, cells);
    for (int k = 0; k < 3; k++) m->spare[k] = take(&workspace, m->n);
    m->accounts = take(&workspace, m->sexes * ACCOUNT_COUNT * m->n);
    prepare_exponential(&m->exponential, m->n, &workspace);
}

/* Hands a group's rates and loss to the exponential's workspace. */
static void load_group(Projection *m, ptrdiff_t group) {
    const int n = m->n;
    copy_matrix(n, m->rates + group * n * n, m->exponential.rates);
    for (int i = 0; i < n; i++)
        m->exponential.loss[i] = m->mortality[group * n + i] + m->emigration[group * n + i];
}

static mask closed_matrices(Projection *m, ptrdiff_t group, int inverted) {
    const int n = m->n;
    const ptrdiff_t at = group * n * n;
    Exponential *e = &m->exponential;
    load_group(m, group);
    const mask left = exponentiate(e, all_of(m->width), 2);
    copy_matrix(n, e->results[0], m->p + at);
    copy_matrix(n, e->results[1], m->u + at);
    copy_matrix(n, e->results[2], m->v + at);
    if (!inverted) return left;
    copy_matrix(n, e->results[1], m->inverse + at);
    return left | invert(n, m->inverse + at);
}

static mask open_matrices(Projection *m, ptrdiff_t group) {
    const int n = m->n;
    const ptrdiff_t before = (group - 1) * n * n;
    lanes *outflow = m->exponential.rates, *loss = m->exponential.loss;
    lanes *pool = m->exponential.results[0];
    load_group(m, group);
    if (!m->pooled) return years_until_death(n, outflow, loss, m->u + group * n * n);
    /* T^-1 in a form that stays finite when no one dies; `outflow` is minus the generator. */
    EACH_CELL(n, cell) outflow[cell] = -outflow[cell];
    for (int i = 0; i < n; i++) outflow[i * n + i] = m->exits[group * n + i] + loss[i];
    copy_matrix(n, m->p + before, pool);
    add_product(n, m->u + before, outflow, pool);
    const mask left = invert(n, pool);
    product(n, outflow, pool, m->inverse + before);
    return left;
}

/* As `DenseStep`, from rates by sex and age. Returns the lanes that it leaves. */
static mask make_matrices(Projection *m, Cursor rates) {
    const int n = m->n;
    mask left = NOWHERE;
    for (ptrdiff_t group = 0; group < m->sexes * m->ages; group++) {
        const ptrdiff_t age = group % m->ages;
        lanes *own = m->rates + group * n * n;
        read_matrix(n, part(part(rates, group / m->ages), age), own);
        for (int i = 0; i < n; i++) {
            own[i * n + i] = ZERO;
            m->exits[group * n + i] = sum_of(n, own + i * n);
        }
        if (age == m->ages - 1) left |= open_matrices(m, group);
        else left |= closed_matrices(m, group, !(m->pooled && age == m->ages - 2));
    }
    return left;
}

#endif
