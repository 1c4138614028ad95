/* What the binding hands to a kernel. */
#ifndef MULTISTATE_JOB_H
#define MULTISTATE_JOB_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#if defined(__GNUC__) && !defined(MULTISTATE_SCALAR)
#define HAS_VECTORS 1
#else
#define HAS_VECTORS 0
#endif
/* GCC for Windows does not align its stack for the wider registers. */
#if HAS_VECTORS && defined(__x86_64__) && !defined(_WIN32)
#define HAS_AVX 1
#else
#define HAS_AVX 0
#endif

enum { MOST_STACKS = 16, MOST_AXES = 64, MOST_SETTINGS = 8, WIDEST_VECTOR = 64 };

/* An array whose leading axes are the job's batch, and whose other axes make one problem. */
typedef struct {
    char *data;                   /* NULL for an output that is not wanted */
    ptrdiff_t strides[MOST_AXES]; /* in bytes */
    int single;                   /* an input of floats, not doubles */
} Stack;

typedef struct {
    Stack stacks[MOST_STACKS];
    int batch_rank;
    ptrdiff_t batch[MOST_AXES];
    ptrdiff_t sizes[26]; /* by the letters of the signature */
    double settings[MOST_SETTINGS];
    ptrdiff_t start, stop; /* the problems to solve, counted through the batch in C order */
    char *left;            /* from `start`: set for each problem that is left to NumPy */
} Job;

#define SIZE(job, letter) ((job)->sizes[(letter) - 'a'])

typedef struct {
    const char *name;
    const char *signature;          /* as "nn,n->nn": a letter or a digit for each axis */
    size_t (*room)(const Job *job); /* bytes of workspace */
    void (*solve)(const Job *job, void *workspace);
} Kernel;

/* Each ends in a kernel without a name. */
extern const Kernel portable_kernels[], avx2_kernels[], avx512_kernels[];

#endif
