/* The base surface through the outer boundary of a height map. */
#ifndef IPIA_HOST_ALGORITHMS_MEASURE_BASE_SURFACE_H
#define IPIA_HOST_ALGORITHMS_MEASURE_BASE_SURFACE_H

#include "host/algorithms/measure/height_map.h"

typedef struct boundary_quality {
    double rejected_fraction; /* the fraction of the boundary that is not on the ground */
    /* The kept boundary's maximum distance from its plane, divided by that of the entire surface.
     */
    double unevenness;
} boundary_quality;

/* Sets the base surface of `sums` from its map, after mark_holes. The caller frees
 * `sums->node_heights`. */
ipia_status fit_base_surface(sum_block_volumes_args *sums, boundary_quality *quality);

#endif
