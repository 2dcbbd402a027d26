/* The spline of the surface's color.
 *
 * One 32-bit word holds the red, green and blue coefficients. Each has ten bits and encodes 2
 * (value + 128), since a coefficient may overshoot the range 0 to 255 of the colors that it
 * produces. */
#ifndef IPIA_KERNELS_COMMON_FIT_COLORS_H
#define IPIA_KERNELS_COMMON_FIT_COLORS_H

#include "kernels/common/fit/spline.h"
#include "kernels/common/sampling/points.h"

constexpr int COLOR_COEFFICIENT_BITS = 10;
constexpr int MAX_COLOR_COEFFICIENT = (1 << COLOR_COEFFICIENT_BITS) - 1;
constexpr int COLOR_COEFFICIENT_SCALE = 2;
constexpr int COLOR_BIAS = 128;

#define MID_GRAY_COEFFICIENT (0x100401U * COLOR_COEFFICIENT_SCALE * (COLOR_BIAS + 128))

/* Evaluates red, green and blue, from 0 to 255, at `fraction` within the cell at `lane` of
 * `stencil`. */
KERNEL void evaluate_color_spline(const uint32_t *colors, const brick_octet *stencil, int lane,
                                  const float fraction[3], bool planar, float rgb[3])
{
    const int x = get_lane_coordinate(lane, 0), y = get_lane_coordinate(lane, 1);
    const int z = get_lane_coordinate(lane, 2);
    float sums[3][8] = {{0}};
    GPU_UNROLL(1, UNROLL)
    for (int k = 0; k < 4; k++) {
        const float z_weight = evaluate_z_basis(k, fraction[2], planar);
        UNROLL for (int j = 0; j < 4; j++)
        {
            const float weight = evaluate_basis(j, fraction[1]) * z_weight;
            int32_t row[8];
            load_stencil_row(colors, stencil, x, (uint32_t)(y + j), (uint32_t)(z + k), row);
            UNROLL for (int c = 0; c < 3; c++)
            {
                VECTORIZE for (int i = 0; i < 8; i++) sums[c][i] +=
                    weight * (float)(row[i] & MAX_COLOR_COEFFICIENT << COLOR_COEFFICIENT_BITS * c);
            }
        }
    }
    UNROLL for (int c = 0; c < 3; c++)
    {
        float sum = 0;
        UNROLL for (int i = 0; i < 4; i++) sum += evaluate_basis(i, fraction[0]) * sums[c][x + i];
        rgb[c] = sum / (float)(COLOR_COEFFICIENT_SCALE << COLOR_COEFFICIENT_BITS * c) - COLOR_BIAS;
    }
}

/* B-spline subdivision of the colors. An item is a coefficient of the fine level. */
typedef struct subdivide_colors_args {
    grid fine;
    const brick_octet *coarse_stencils;
    const uint32_t *coarse;
    uint32_t *colors;
} subdivide_colors_args;

/* The subdivision weights are multiples of 1/8 along each axis. So with nine spare bits above each
 * channel, one 64-bit integer sums all three exactly. These macros also accept a CPU's vector
 * types. */
#define WIDEN_COLOR(color) (((color) & 0x3FF003FF) | ((color) & 0xFFC00) << 30)
#define ROUND_COLOR_SUM(sum) (((sum) + 0x1000010000100ULL) >> 9)
#define NARROW_COLOR_SUM(sum)                                                                      \
    ((ROUND_COLOR_SUM(sum) & 0x3FF003FF) | (ROUND_COLOR_SUM(sum) >> 30 & 0xFFC00))

KERNEL void subdivide_colors(const subdivide_colors_args *a, size_t i)
{
    const brick *b = &a->fine.bricks[i / BRICK_SIZE];
    const brick_octet *stencil = &a->coarse_stencils[b->parent];
    const int lane = (int)(i % BRICK_SIZE);
    const bool planar = a->fine.is_planar;
    const int x = 4 * (b->coordinates[0] & 1) + get_lane_coordinate(lane, 0);
    const int y = 4 * (b->coordinates[1] & 1) + get_lane_coordinate(lane, 1);
    const int z = planar ? 0 : 4 * (b->coordinates[2] & 1) + get_lane_coordinate(lane, 2);
    uint64_t sum = 0;
    for (int dz = 0; dz < (planar ? 1 : 2 + (z & 1)); dz++) {
        for (int dy = 0; dy < 2 + (y & 1); dy++) {
            const float yz_weight =
                512 * get_subdivision_weight(y, dy) * (planar ? 1 : get_subdivision_weight(z, dz));
            for (int dx = 0; dx < 2 + (x & 1); dx++) {
                const uint64_t color =
                    a->coarse[get_stencil_index(stencil, x / 2 + dx, y / 2 + dy, z / 2 + dz)];
                sum += (uint32_t)(yz_weight * get_subdivision_weight(x, dx)) * WIDEN_COLOR(color);
            }
        }
    }
    a->colors[i] = (uint32_t)NARROW_COLOR_SUM(sum);
}

/* Computes each sample's color residuals, multiplied by its point count. Each active brick has
 * `items_per_brick` items, which divide its samples. */
typedef struct compute_color_residuals_args {
    struct grid grid;
    const sample *samples;
    const uint32_t *colors;
    uint32_t items_per_brick;
    float *rows[3];
} compute_color_residuals_args;

KERNEL void compute_color_residuals(const compute_color_residuals_args *a, size_t item)
{
    const size_t b = item / a->items_per_brick;
    for (uint32_t i = a->grid.bricks[b].first_sample + (uint32_t)(item % a->items_per_brick);
         i < a->grid.bricks[b].end_sample; i += a->items_per_brick) {
        const sample *s = &a->samples[i];
        float fraction[3], rgb[3];
        get_cell_fractions(s->position, a->grid.depth, fraction);
        evaluate_color_spline(a->colors, &a->grid.stencils[b],
                              get_cell_lane(s->position, a->grid.depth), fraction,
                              a->grid.is_planar, rgb);
        UNROLL for (int c = 0; c < 3; c++) a->rows[c][i] =
            s->point_count * (get_color_channel(s->color, c) - rgb[c]);
    }
}

/* An item is a coefficient. Applies one diagonally preconditioned I-PIA step to `channel`, and
 * clears `residual`. */
typedef struct update_color_channel_args {
    float *residual;
    const float *density;
    float damping;
    int channel;
    uint32_t *colors;
} update_color_channel_args;

KERNEL void update_color_channel(const update_color_channel_args *a, size_t i)
{
    const int shift = COLOR_COEFFICIENT_BITS * a->channel;
    const int32_t old_value = (int32_t)(a->colors[i] >> shift & MAX_COLOR_COEFFICIENT);
    const float correction =
        COLOR_COEFFICIENT_SCALE * a->residual[i] / (a->density[i] + a->damping);
    const int32_t new_value =
        (int32_t)clamp((float)old_value + correction + 0.5F, 0, MAX_COLOR_COEFFICIENT);
    a->colors[i] ^= (uint32_t)(old_value ^ new_value) << shift;
    a->residual[i] = 0;
}

#endif
