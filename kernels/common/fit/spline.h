/* Operations on a stored tricubic B-spline: subdivision, sampling at cell corners, and evaluation.
 */
#ifndef IPIA_KERNELS_COMMON_FIT_SPLINE_H
#define IPIA_KERNELS_COMMON_FIT_SPLINE_H

#include "kernels/common/base/basis.h"

/* B-spline subdivision: computes the coefficients of the same function on the next finer level,
 * multiplied by `scale`. */
typedef struct subdivide_spline_args {
    grid fine;
    const brick_octet *coarse_stencils;
    const float *coarse;
    float scale;
    float *values;
} subdivide_spline_args;

/* fine[2 i] = (c[i] + c[i + 1]) / 2 and fine[2 i + 1] = (c[i] + 6 c[i + 1] + c[i + 2]) / 8 */
KERNEL float get_subdivision_weight(int fine_index, int k)
{
    return fine_index & 1 ? (k == 1 ? 0.75F : 0.125F) : 0.5F;
}

/* An item of subdivide_spline and sample_cell_corners is one row of a brick: four coefficients
 * along x. */
enum { BRICK_ROWS = BRICK_SIZE / 4 };

KERNEL void store_row(float *values, size_t item, const float row[4])
{
    memcpy(__builtin_assume_aligned((void *)(values + 4 * item), 16), row, 4 * sizeof *row);
}

KERNEL void subdivide_spline(const subdivide_spline_args *a, size_t item)
{
    const brick *b = &a->fine.bricks[item / BRICK_ROWS];
    const brick_octet *stencil = &a->coarse_stencils[b->parent];
    const bool planar = a->fine.is_planar;
    const int x = b->coordinates[0] & 1, y = 4 * (b->coordinates[1] & 1) + (int)(item % 4);
    const int z = planar ? 0 : 4 * (b->coordinates[2] & 1) + (int)(item / 4 % 4);
    float sum[4] = {0}, fine[4];
    for (int dz = 0; dz < (planar ? 1 : 2 + (z & 1)); dz++) {
        for (int dy = 0; dy < 2 + (y & 1); dy++) {
            const float weight =
                get_subdivision_weight(y, dy) * (planar ? 1 : get_subdivision_weight(z, dz));
            float row[8];
            load_stencil_row(a->coarse, stencil, x, (uint32_t)(y / 2 + dy), (uint32_t)(z / 2 + dz),
                             row);
            UNROLL for (int i = 0; i < 4; i++) sum[i] += weight * (x ? row[i + 2] : row[i]);
        }
    }
    UNROLL for (int i = 0; i < 4; i++)
    {
        fine[i] = 0;
        UNROLL for (int dx = 0; dx < 2 + (i & 1); dx++) fine[i] +=
            a->scale * get_subdivision_weight(i, dx) * sum[i / 2 + dx];
    }
    store_row(a->values, item, fine);
}

/* Applies the filter (w, 1 - 2 w, w) along each axis, where w is `side_weight`, and multiplies by
 * `scale`. With w = 1/6 the result is the spline's value at each cell's minimum corner. The value
 * at a corner that no complete stencil uses is unspecified. A planar spline is constant in z. */
typedef struct sample_cell_corners_args {
    struct grid grid;
    const float *coefficients;
    float side_weight, scale;
    float *corners;
} sample_cell_corners_args;

KERNEL void sample_cell_corners(const sample_cell_corners_args *a, size_t item)
{
    const size_t b = item / BRICK_ROWS;
    const float center_weight = 1 - 2 * a->side_weight;
    const bool planar = a->grid.is_planar;
    float sum[6] = {0}, corners[4];
    for (size_t dz = 0; dz < (planar ? 1U : 3U); dz++) {
        const size_t z = planar ? 0 : item / 4 % 4 + dz;
        UNROLL for (size_t dy = 0; dy < 3; dy++)
        {
            const size_t y = item % 4 + dy;
            const uint32_t *brick_indices = a->grid.stencils[b].brick + 2 * (y / 4) + (z & 4);
            const float *row_start = a->coefficients + 4 * (y % 4) + 16 * (z % 4);
            const float weight =
                (dy == 1 ? center_weight : a->side_weight) * (planar    ? 1
                                                              : dz == 1 ? center_weight
                                                                        : a->side_weight);
            float row[8];
            concatenate_rows(
                row_start + (brick_indices[0] == NO_INDEX ? b : brick_indices[0]) * BRICK_SIZE,
                row_start + (brick_indices[1] == NO_INDEX ? b : brick_indices[1]) * BRICK_SIZE,
                row);
            UNROLL for (int i = 0; i < 6; i++) sum[i] += weight * row[i];
        }
    }
    UNROLL for (int i = 0; i < 4; i++) corners[i] =
        a->scale * (a->side_weight * (sum[i] + sum[i + 2]) + center_weight * sum[i + 1]);
    store_row(a->corners, item, corners);
}

typedef struct stored_level {
    struct grid grid;
    const brick_octet *children; /* NULL on the finest level */
    const float *coefficients;
} stored_level;

/* An item is a query point. Computes the spline's value and gradient on the finest level that
 * stores the point's complete stencil. A finer level does not change the function where it stores
 * no bricks. */
typedef struct evaluate_spline_points_args {
    stored_level levels[MAX_DEPTH]; /* the root first */
    struct domain_frame frame;
    /* The length that a root coefficient of 1 represents, in the caller's units; halved on each
     * level. */
    double unit;
    double outside_value; /* the value outside the root level */
    int dimensions;
    const double *points;
    double *values, *gradients;
    double *cell_sizes; /* output: the cell size of the level that was evaluated; may be NULL */
} evaluate_spline_points_args;

enum { ROOT_SIDE = 3 }; /* bricks -1 to 1 along each axis */

KERNEL void evaluate_spline_points(const evaluate_spline_points_args *a, size_t i)
{
    const size_t dimensions = (size_t)a->dimensions;
    double position[3] = {0, 0, 0}; /* in cells of the current level */
    bool finite = true, inside = true;
    uint32_t index = 0;
    UNROLL
    for (size_t k = 0; k < 3; k++) {
        const size_t axis = 2 - k;
        if (axis < dimensions)
            position[axis] = (a->points[i * dimensions + axis] - a->frame.origin[axis]) /
                             a->frame.side * (1 << ROOT_DEPTH);
        finite &= fabs(position[axis]) < INFINITY;
        inside &= position[axis] >= -4 && position[axis] < 4;
        index = index * ROOT_SIDE + (position[axis] < 0 ? 0 : 1);
    }

    float result[4] = {0, 0, 0, 0};
    double unit = a->unit;
    const stored_level *level = a->levels;
    while (inside && level->children) {
        int child = 0;
        for (int axis = 0; axis < 3; axis++)
            child |= ((int)floor(position[axis] / 2) & 1) << axis;
        const uint32_t child_index = level->children[index].brick[child];
        if (child_index == NO_INDEX || !is_stencil_complete(&level[1].grid.stencils[child_index]))
            break;
        for (int axis = 0; axis < 3; axis++)
            position[axis] *= 2;
        index = child_index;
        unit /= 2;
        level++;
    }
    if (inside) {
        float fraction[3];
        int lane = 0;
        for (int axis = 0; axis < 3; axis++) {
            fraction[axis] = (float)(position[axis] - floor(position[axis]));
            lane |= ((int)floor(position[axis]) & 3) << (2 * axis);
        }
        evaluate_cell_spline(level->coefficients, &level->grid.stencils[index], lane, fraction,
                             level->grid.is_planar, result);
    }

    const double cell_size = a->frame.side / (1 << level->grid.depth);
    if (a->cell_sizes)
        a->cell_sizes[i] = cell_size;
    a->values[i] = !finite ? (double)NAN : inside ? unit * result[0] : a->outside_value;
    UNROLL
    for (size_t axis = 0; axis < 3; axis++)
        if (axis < dimensions)
            a->gradients[i * dimensions + axis] =
                finite ? unit / cell_size * result[axis + 1] : (double)NAN;
}

#endif
