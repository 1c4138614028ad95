/* The kernels for any processor. */
#include "job.h"

#define LANES (HAS_VECTORS ? 2 : 1)
#define TILE 3
#define KERNELS portable_kernels
#include "kernel_table.h"
