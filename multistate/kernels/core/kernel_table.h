/* Every kernel, compiled once for each instruction set. */
#include "exponential.h"
#include "life_recursions.h"
#include "logarithm.h"
#include "panel_passes.h"
#include "projection.h"

const Kernel KERNELS[] = {
    {"exponential", "nn,n,->nn,nn,nn", exponential_room, exponential_kernel},
    {"rates", "nn,n,->nn,n,4", rates_room, rates_kernel},
    {"open_group", "nn,n->nn,n", open_group_room, open_group_kernel},
    {"lives", "ann,ann->ann,ann,ann,ann", lives_room, lives_kernel},
    {"survivorship", "ann,ann,a->ann", survivorship_room, survivorship_kernel},
    {"projection", PROJECTION_SIGNATURE, projection_room, projection_kernel},
    {"panel", PANEL_SIGNATURE, panel_room, panel_kernel},
    {NULL, NULL, NULL, NULL},
};
