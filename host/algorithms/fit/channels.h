/* The auxiliary splines on the surface's grid: its support by the points, and its color. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_CHANNELS_H
#define IPIA_HOST_ALGORITHMS_FIT_CHANNELS_H

#include "host/algorithms/fit/level.h"
#include "host/algorithms/fit/solver.h"

/* Each array holds the coefficients of one level, or is NULL. */
typedef struct spline_channels {
    float *support;
    float *density; /* points per cell; decides whether the next level may update the support */
    uint32_t *colors;
} spline_channels;

/* With `ignore_density`, each fitted level replaces the support, however sparse its points are. */
spline_channels create_root_channels(device *dev, const grid *root, bool with_colors,
                                     bool ignore_density);

/* Frees the coarse level's support and density. Its colors are kept for the vertices of that level.
 */
spline_channels subdivide_channels(device *dev, const grid *coarse, const grid *fine,
                                   spline_channels *coarse_channels);

/* Uses `memory` as scratch space. */
void fit_channels(device *dev, const collocation *b, const solver_memory *memory,
                  spline_channels *level_channels);

void free_support(device *dev, spline_channels *level_channels);

/* Returns the fraction of the surface of `level` that is not supported by points. */
double get_unsupported_fraction(device *dev, const grid_level *level, const float *support);

/* Computes a spline's values at the cell corners, with the filter of sample_cell_corners. */
void sample_corners(device *dev, const grid *g, const float *coefficients, float side_weight,
                    float scale, float *corners);
/* The `side_weight` that gives the spline's exact values. */
#define EXACT_CORNER_WEIGHT (1.0F / 6)

#endif
