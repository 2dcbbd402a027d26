/* One level of the sparse grid, and its refinement into the next level. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_LEVEL_H
#define IPIA_HOST_ALGORITHMS_FIT_LEVEL_H

#include "host/algorithms/sampling/samples.h"

typedef struct grid_level {
    struct grid grid;
    /* BRICK_NEIGHBORHOOD indices per brick; freed when the next level is created. */
    uint32_t *neighbors;
    brick_octet *children; /* set when the next level is created */
    float *coefficients;   /* in this level's cells */
    uint32_t solved_count; /* the number of samples that get rows of B */
} grid_level;

static inline size_t get_coefficient_count(const grid *g)
{
    return (size_t)g->count * BRICK_SIZE;
}

/* Creates a level that has the constant `value` in and around the domain. */
grid_level create_root_level(device *dev, bool planar, float value);

float *create_constant_spline(device *dev, const grid *g, float value);

/* Returns, for each brick, the mask of its values that are below `threshold`. */
uint64_t *create_threshold_masks(device *dev, const grid *g, const float *values, float threshold);

/* Returns each brick's candidate children: `solved` where `sample_set` has samples, and
 * `subdivided` where the surface may cross. The caller may clear bits of both. `bound` may be NULL.
 */
child_masks *create_child_masks(device *dev, const grid_level *coarse,
                                const sample_level *sample_set, const convex_bound *bound);

/* Creates `fine`, which represents the same function at half the cell size, in the children that
 * `masks` selects. */
ipia_status refine_level(device *dev, grid_level *coarse, child_masks *masks, bool is_finest,
                         grid_level *fine);

/* Subdivides the spline `values` from `coarse` onto `fine`, and multiplies it by `scale`. */
float *subdivide_values(device *dev, const grid *coarse, const grid *fine, const float *values,
                        float scale);

#endif
