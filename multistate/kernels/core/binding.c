/* The Python module. It checks every shape against the kernel's signature, so that no call can
 * reach outside its arrays, and runs the kernel without the interpreter lock. */
#define PY_SSIZE_T_CLEAN
#ifndef Py_LIMITED_API
#define Py_LIMITED_API 0x030B0000
#endif
#include <Python.h>
#include <stdint.h>

#include "job.h"

#define MOST_STATES 1024 /* A matrix's cells are counted in an int. */

typedef struct {
    const char *name;
    const Kernel *kernels;
} InstructionSet;

/* Those that this processor has, the fastest first. Returns their number. */
static int find_instruction_sets(InstructionSet found[3]) {
    int count = 0;
#if HAS_AVX
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
            found[count++] = (InstructionSet){"avx512", avx512_kernels};
        found[count++] = (InstructionSet){"avx2", avx2_kernels};
    }
#endif
    found[count++] = (InstructionSet){"portable", portable_kernels};
    return count;
}

static int refuse(const char *problem) {
    PyErr_SetString(PyExc_ValueError, problem);
    return 0;
}

static const Kernel *find_kernel(const char *set, const char *name) {
    InstructionSet sets[3];
    const int count = find_instruction_sets(sets);
    for (int k = 0; k < count; k++)
        for (const Kernel *kernel = sets[k].kernels; kernel->name; kernel++)
            if (!strcmp(sets[k].name, set) && !strcmp(kernel->name, name)) return kernel;
    refuse("There is no such kernel for this processor.");
    return NULL;
}

/* The first array sets the batch, and the first with each letter sets its size. */
static int check_shape(Job *job, const Py_buffer *view, const char *axes, int rank) {
    if (!job->batch_rank) job->batch_rank = view->ndim - rank;
    if (job->batch_rank < 1 || view->ndim != job->batch_rank + rank || view->ndim > MOST_AXES)
        return refuse("An array has the wrong number of axes.");
    for (int axis = 0; axis < view->ndim; axis++) {
        const int own = axis - job->batch_rank;
        ptrdiff_t digit = own < 0 ? 0 : axes[own] - '0';
        ptrdiff_t *size = own < 0 ? &job->batch[axis] : digit <= 9 ? &digit : &SIZE(job, axes[own]);
        if (!*size) *size = view->shape[axis];
        if (*size != view->shape[axis] || !*size) return refuse("An array has the wrong shape.");
    }
    return SIZE(job, 'n') <= MOST_STATES || refuse("The matrices are too large.");
}

static int describe(Stack *stack, const Py_buffer *view, int output) {
    stack->single = !output && !strcmp(view->format, "f");
    if (!stack->single && strcmp(view->format, "d")) return refuse("An array has the wrong type.");
    stack->data = view->buf;
    uintptr_t offsets = (uintptr_t)view->buf;
    for (int axis = 0; axis < view->ndim; axis++) {
        stack->strides[axis] = view->shape[axis] > 1 ? view->strides[axis] : 0;
        offsets |= (uintptr_t)stack->strides[axis];
    }
    return offsets % (uintptr_t)view->itemsize == 0 || refuse("An array is not aligned.");
}

/* Outputs may be None, or missing at the end. `held` counts the views to release. */
static int take_arrays(Job *job, const char *signature, PyObject *arrays, Py_buffer *views,
                       int *held) {
    const Py_ssize_t given = PyTuple_Size(arrays);
    int output = 0, position = 0;
    for (const char *axes = signature;; position++) {
        const int rank = (int)strcspn(axes, ",-");
        PyObject *array = position < given ? PyTuple_GetItem(arrays, position) : Py_None;
        if (!output || array != Py_None) {
            Py_buffer *view = &views[*held];
            if (PyObject_GetBuffer(array, view, output ? PyBUF_RECORDS : PyBUF_RECORDS_RO)) return 0;
            ++*held;
            if (!check_shape(job, view, axes, rank)) return 0;
            if (!describe(&job->stacks[position], view, output)) return 0;
        }
        if (!axes[rank]) break;
        output |= axes[rank] == '-';
        axes += rank + (axes[rank] == '-' ? 2 : 1);
    }
    return given <= position + 1 || refuse("There are too many arrays.");
}

static int take_settings(Job *job, PyObject *settings) {
    const Py_ssize_t count = PyTuple_Size(settings);
    if (count > MOST_SETTINGS) return refuse("There are too many settings.");
    for (Py_ssize_t k = 0; k < count; k++) {
        job->settings[k] = PyFloat_AsDouble(PyTuple_GetItem(settings, k));
        if (PyErr_Occurred()) return 0;
    }
    return 1;
}

static PyObject *run(const Kernel *kernel, Job *job) {
    ptrdiff_t problems = 1;
    for (int axis = 0; axis < job->batch_rank; axis++) problems *= job->batch[axis];
    if (job->start < 0 || job->start > job->stop || job->stop > problems) {
        refuse("The range is outside the stack.");
        return NULL;
    }
    const ptrdiff_t count = job->stop - job->start;
    char *memory = PyMem_Malloc(kernel->room(job) + WIDEST_VECTOR);
    job->left = PyMem_Calloc((size_t)count + 1, 1);
    PyObject *left = NULL;
    if (memory && job->left) {
        Py_BEGIN_ALLOW_THREADS
        kernel->solve(job, memory + WIDEST_VECTOR - (uintptr_t)memory % WIDEST_VECTOR);
        Py_END_ALLOW_THREADS
        left = PyBytes_FromStringAndSize(job->left, memchr(job->left, 1, (size_t)count) ? count : 0);
    } else {
        PyErr_NoMemory();
    }
    PyMem_Free(memory);
    PyMem_Free(job->left);
    return left;
}

static PyObject *solve(PyObject *module, PyObject *arguments) {
    (void)module;
    const char *set, *name;
    PyObject *arrays, *settings, *left = NULL;
    Py_ssize_t start, stop;
    if (!PyArg_ParseTuple(arguments, "ssO!O!nn", &set, &name, &PyTuple_Type, &arrays, &PyTuple_Type,
                          &settings, &start, &stop))
        return NULL;
    const Kernel *kernel = find_kernel(set, name);
    Job job = {.start = start, .stop = stop};
    Py_buffer views[MOST_STACKS];
    int held = 0;
    if (kernel && take_settings(&job, settings) &&
        take_arrays(&job, kernel->signature, arrays, views, &held))
        left = run(kernel, &job);
    while (held) PyBuffer_Release(&views[--held]);
    return left;
}

static PyObject *instruction_sets(PyObject *module, PyObject *unused) {
    (void)module, (void)unused;
    InstructionSet sets[3] = {{NULL, NULL}};
    const char *formats[] = {"(s)", "(ss)", "(sss)"};
    const int count = find_instruction_sets(sets);
    return Py_BuildValue(formats[count - 1], sets[0].name, sets[1].name, sets[2].name);
}

static PyObject *built_from(PyObject *module, PyObject *unused) {
    (void)module, (void)unused;
#ifdef SOURCE_CHECKSUM
    return PyLong_FromLongLong(SOURCE_CHECKSUM);
#else
    return Py_BuildValue("");
#endif
}

static PyMethodDef methods[] = {
    {"built_from", built_from, METH_NOARGS, NULL},
    {"solve", solve, METH_VARARGS, NULL},
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_methods = methods};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModuleDef_Init(&definition); }
