/* The kernels for AVX-512. The binding calls them only on a processor that has it. */
#include "job.h"

#if HAS_AVX
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,fma")
#endif

#define LANES 8
#define TILE 5
#define KERNELS avx512_kernels
#include "kernel_table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
