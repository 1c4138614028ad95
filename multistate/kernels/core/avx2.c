/* The kernels for AVX2. The binding calls them only on a processor that has it. */
#include "job.h"

#if HAS_AVX
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define LANES 4
#define TILE 3
#define KERNELS avx2_kernels
#include "kernel_table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
