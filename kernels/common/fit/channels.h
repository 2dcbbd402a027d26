/* Kernels for the support spline, which measures how well the points cover the surface. */
#ifndef IPIA_KERNELS_COMMON_FIT_CHANNELS_H
#define IPIA_KERNELS_COMMON_FIT_CHANNELS_H

#include "kernels/common/sampling/points.h"

/* Item i writes the point count of sample i to its value row, and clears element i of `sums`, to
 * which B^T rows is then added. */
typedef struct compute_density_rows_args {
    const sample *samples;
    size_t sample_count, sum_count;
    /* If nonzero, each point count is divided by the density in `rows`, or by this minimum. The
     * quotients sum to 1 on covered surface. */
    float min_density;
    float *rows, *sums;
} compute_density_rows_args;

KERNEL void compute_density_rows(const compute_density_rows_args *a, size_t i)
{
    if (i < a->sum_count)
        a->sums[i] = 0;
    if (i < a->sample_count)
        a->rows[i] = a->samples[i].point_count /
                     (a->min_density > 0 ? max_f32(a->rows[i], a->min_density) : 1);
}

/* An item is a coefficient. Blends the support toward this level's coverage where the coarser level
 * predicts a high enough density. Elsewhere the coverage would resolve the gaps between points, so
 * the coarser support is kept. */
typedef struct update_support_args {
    const float *predicted_density, *coverage;
    size_t coverage_count; /* coverage is 0 from this coefficient on */
    float low_density, high_density;
    float *support;
} update_support_args;

KERNEL void update_support(const update_support_args *a, size_t i)
{
    const float blend_weight = clamp(
        (a->predicted_density[i] - a->low_density) / (a->high_density - a->low_density), 0, 1);
    const float coverage = i < a->coverage_count ? a->coverage[i] : 0;
    a->support[i] += blend_weight * (coverage - a->support[i]);
}

#endif
