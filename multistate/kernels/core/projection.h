/* The twin of cohorts/cohort_step.py, for any run of steps, with one draw in each lane.
 *
 * Vectors are by sex, age and state, and matrices by sex, age, origin and destination. A `group`
 * counts through sexes and ages together. The matrices are kept until an input changes, so a run
 * of constant rates reads them from the cache.
 */
#ifndef MULTISTATE_PROJECTION_H
#define MULTISTATE_PROJECTION_H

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

/* The matrices of a step */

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

/* One step */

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

/* Control totals */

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

/* The run */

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
