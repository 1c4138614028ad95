/* Moves LANES problems between a job's arrays, however strided, and the lanes. */
#ifndef MULTISTATE_CURSORS_H
#define MULTISTATE_CURSORS_H

#include "transpose.h"

/* A kernel's loop. The lanes after the job's last problem repeat that one. */
#define EACH_GROUP(job, first) \
    for (ptrdiff_t first = (job)->start; first < (job)->stop; first += LANES)

typedef struct {
    char *at[LANES];
    const ptrdiff_t *strides; /* of the axes that remain */
    ptrdiff_t ahead;          /* bytes to what is read soon after */
    int single;
} Cursor;

INLINE int is_wanted(const Job *job, int stack) { return job->stacks[stack].data != NULL; }

INLINE char *address(const Job *job, const Stack *stack, ptrdiff_t problem) {
    char *at = stack->data;
    for (int axis = job->batch_rank - 1; axis > 0; axis--) {
        at += problem % job->batch[axis] * stack->strides[axis];
        problem /= job->batch[axis];
    }
    return at + problem * stack->strides[0];
}

/* The problems from `first` in one of the job's arrays, by its place in the signature. */
INLINE Cursor locate(const Job *job, int position, ptrdiff_t first) {
    const Stack *stack = &job->stacks[position];
    const int inner = job->batch_rank - 1;
    const ptrdiff_t along = inner ? first % job->batch[inner] : first;
    Cursor cursor;
    cursor.strides = stack->strides + job->batch_rank;
    cursor.ahead = 2 * LANES * stack->strides[inner];
    cursor.single = stack->single;
    if (first + LANES <= job->stop && along + LANES <= job->batch[inner]) {
        char *at = address(job, stack, first);
        EACH_LANE(lane) cursor.at[lane] = at + lane * stack->strides[inner];
    } else {
        EACH_LANE(lane) {
            const ptrdiff_t problem = first + lane < job->stop ? first + lane : job->stop - 1;
            cursor.at[lane] = address(job, stack, problem);
        }
    }
    return cursor;
}

/* As `array[index]`, for each problem. */
INLINE Cursor part(Cursor cursor, ptrdiff_t index) {
    EACH_LANE(lane) cursor.at[lane] += index * cursor.strides[0];
    cursor.ahead = 2 * *cursor.strides++;
    return cursor;
}

INLINE lanes read_at(const Cursor *cursor, ptrdiff_t offset) {
    lanes values = ZERO;
    if (cursor->single) {
        EACH_LANE(lane) LANE(values, lane) = *(const float *)(cursor->at[lane] + offset);
    } else {
        EACH_LANE(lane) LANE(values, lane) = *(const double *)(cursor->at[lane] + offset);
    }
    return values;
}

INLINE void write_at(const Cursor *cursor, ptrdiff_t offset, lanes values) {
    EACH_LANE(lane) *(double *)(cursor->at[lane] + offset) = LANE(values, lane);
}

INLINE lanes read_number(Cursor from) { return read_at(&from, 0); }
INLINE void write_number(Cursor to, lanes values) { write_at(&to, 0, values); }

/* Whether `count` doubles, `stride` bytes apart, can be moved a whole vector at a time. */
INLINE int is_packed(const Cursor *cursor, ptrdiff_t count, ptrdiff_t stride) {
    return count >= LANES && stride == sizeof(double) && !cursor->single;
}

/* The last vector of a packed run overlaps the one before. */
#define EACH_VECTOR(count, at)                                      \
    for (ptrdiff_t at = 0, next = LANES; next - LANES < (count); \
         at = next + LANES <= (count) ? next : (count) - LANES, next += LANES)

INLINE void read_run(const Cursor *from, ptrdiff_t offset, ptrdiff_t count, ptrdiff_t stride,
                     lanes *run) {
    if (!is_packed(from, count, stride)) {
        for (ptrdiff_t i = 0; i < count; i++) run[i] = read_at(from, offset + i * stride);
        return;
    }
    EACH_VECTOR(count, at) {
        lanes rows[LANES];
        EACH_LANE(lane) {
            const char *numbers = from->at[lane] + offset + at * stride;
            rows[lane] = *(const unaligned *)numbers;
            PREFETCH(numbers, from->ahead);
        }
        transpose(rows);
        EACH_LANE(lane) run[at + lane] = rows[lane];
    }
}

INLINE void write_run(const Cursor *to, ptrdiff_t offset, ptrdiff_t count, ptrdiff_t stride,
                      const lanes *run) {
    if (!is_packed(to, count, stride)) {
        for (ptrdiff_t i = 0; i < count; i++) write_at(to, offset + i * stride, run[i]);
        return;
    }
    EACH_VECTOR(count, at) {
        lanes rows[LANES];
        EACH_LANE(lane) rows[lane] = run[at + lane];
        transpose(rows);
        EACH_LANE(lane) {
            char *numbers = to->at[lane] + offset + at * stride;
            *(unaligned *)numbers = rows[lane];
            PREFETCH(numbers, to->ahead);
        }
    }
}

INLINE void read_vector(ptrdiff_t size, Cursor from, lanes *vector) {
    read_run(&from, 0, size, from.strides[0], vector);
}

INLINE void write_vector(ptrdiff_t size, Cursor to, const lanes *vector) {
    write_run(&to, 0, size, to.strides[0], vector);
}

INLINE void read_matrix(int n, Cursor from, lanes *matrix) {
    const ptrdiff_t down = from.strides[0], across = from.strides[1];
    const int runs = down == n * across ? 1 : n, count = runs == 1 ? n * n : n;
    for (int i = 0; i < runs; i++) read_run(&from, i * down, count, across, matrix + i * n);
}

INLINE void write_matrix(int n, Cursor to, const lanes *matrix) {
    const ptrdiff_t down = to.strides[0], across = to.strides[1];
    const int runs = down == n * across ? 1 : n, count = runs == 1 ? n * n : n;
    for (int i = 0; i < runs; i++) write_run(&to, i * down, count, across, matrix + i * n);
}

/* For an output of `size` zeros, if it is wanted. */
INLINE void write_zeros(const Job *job, int stack, ptrdiff_t first, ptrdiff_t size) {
    if (!is_wanted(job, stack)) return;
    const Cursor to = locate(job, stack, first);
    for (ptrdiff_t i = 0; i < size; i++) write_at(&to, i * to.strides[0], ZERO);
}

/* Leaves some of the problems from `first` to NumPy, which overwrites their outputs. */
INLINE void leave(const Job *job, ptrdiff_t first, mask where) {
    if (!any(where)) return;
    EACH_LANE(lane) {
        if (LANE(where, lane) && first + lane < job->stop) job->left[first + lane - job->start] = 1;
    }
}

#endif
