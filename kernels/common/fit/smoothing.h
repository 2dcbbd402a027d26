/* Laplacian smoothing of the coefficients that few points constrain, so that the surface spans
 * holes smoothly. */
#ifndef IPIA_KERNELS_COMMON_FIT_SMOOTHING_H
#define IPIA_KERNELS_COMMON_FIT_SMOOTHING_H

#include "kernels/common/fit/bricks.h"

/* One weighted Jacobi sweep of Laplace's equation. An item is a coefficient of an active brick. All
 * neighbors of such a brick exist, and the grid stores every cell that its coefficients affect, so
 * the surface cannot leave the grid. */
typedef struct smooth_coefficients_args {
    struct grid grid;
    const uint32_t *neighbors;
    const float *active, *passive; /* the coefficients of each kind of brick */
    const float *inverse_diagonal;
    float damping, smoothing_threshold, jacobi_weight;
    float *smoothed;
} smooth_coefficients_args;

KERNEL const float *get_brick_coefficients(const smooth_coefficients_args *a, size_t b)
{
    return (b < a->grid.active_count ? a->active : a->passive) + b * BRICK_SIZE;
}

KERNEL float sum_axis_neighbors(const smooth_coefficients_args *a, size_t b, int lane, int axis)
{
    const int stride = 1 << (2 * axis), brick_stride = axis == 0 ? 1 : axis == 1 ? 3 : 9;
    const int coordinate = get_lane_coordinate(lane, axis), base = lane - coordinate * stride;
    const uint32_t *center = a->neighbors + b * BRICK_NEIGHBORHOOD + BRICK_NEIGHBORHOOD / 2;
    const float *previous = get_brick_coefficients(a, coordinate > 0 ? b : center[-brick_stride]);
    const float *next = get_brick_coefficients(a, coordinate < 3 ? b : center[brick_stride]);
    return previous[base + ((coordinate + 3) & 3) * stride] +
           next[base + ((coordinate + 1) & 3) * stride];
}

/* Returns whether brick `b` is affected by samples that no longer get rows. Those samples still
 * constrain its coefficients. */
KERNEL bool has_converged_samples(const smooth_coefficients_args *a, size_t b)
{
    bool converged = false;
    UNROLL
    for (size_t k = 0; k < 8; k++) {
        const brick *neighbor = &a->grid.bricks[a->neighbors[b * BRICK_NEIGHBORHOOD + (k & 1) +
                                                             3 * (k >> 1 & 1) + 9 * (k >> 2)]];
        converged |= neighbor->first_level_sample < neighbor->end_level_sample &&
                     neighbor->first_sample == neighbor->end_sample;
    }
    return converged;
}

KERNEL float compute_neighbor_mean(const smooth_coefficients_args *a, size_t b, int lane)
{
    const float xy_sum = sum_axis_neighbors(a, b, lane, 0) + sum_axis_neighbors(a, b, lane, 1);
    return a->grid.is_planar ? xy_sum / 4
                             : (xy_sum + sum_axis_neighbors(a, b, lane, 2)) * (1.0F / 6);
}

/* In cells. The field has a steep, narrow minimum at a small isolated object. Without this limit,
 * smoothing would flip the sign of the object's interior. */
constexpr float MAX_SMOOTHING_STEP = 0.5F;

KERNEL float compute_smoothed_value(const smooth_coefficients_args *a, size_t i, float mean,
                                    float rate)
{
    const float column_sum = max_f32(1 / a->inverse_diagonal[i] - a->damping, 0);
    return a->active[i] + rate * a->smoothing_threshold / (a->smoothing_threshold + column_sum) *
                              clamp(mean - a->active[i], -MAX_SMOOTHING_STEP, MAX_SMOOTHING_STEP);
}

KERNEL void smooth_coefficients(const smooth_coefficients_args *a, size_t i)
{
    const size_t b = i / BRICK_SIZE;
    a->smoothed[i] =
        compute_smoothed_value(a, i, compute_neighbor_mean(a, b, (int)(i % BRICK_SIZE)),
                               has_converged_samples(a, b) ? 0 : a->jacobi_weight);
}

#endif
