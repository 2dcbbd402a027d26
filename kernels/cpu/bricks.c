/* Vectorized versions of the per-coefficient kernels, which process a brick at a time. */
#include "kernels/cpu/cpu.h"

static inline const float4 *get_brick_rows(const float *values, size_t b)
{
    return (const float4 *)(values + b * BRICK_SIZE);
}

/* Replaces four coarse rows, `stride` apart, by the four fine rows that they determine. */
static inline void subdivide_rows(float4 *rows, size_t stride)
{
    const float4 a = rows[0], b = rows[stride], c = rows[2 * stride], d = rows[3 * stride];
    const float4 ab = 0.5F * (a + b), bc = 0.5F * (b + c), cd = 0.5F * (c + d);
    rows[0] = ab;
    rows[stride] = 0.25F * (ab + bc) + 0.5F * b;
    rows[2 * stride] = bc;
    rows[3 * stride] = 0.25F * (bc + cd) + 0.5F * c;
}

static void subdivide_brick(const subdivide_spline_args *a, size_t b)
{
    const brick *fine = &a->fine.bricks[b];
    const brick_octet *stencil = &a->coarse_stencils[fine->parent];
    const int x = 2 * (fine->coordinates[0] & 1), y = 2 * (fine->coordinates[1] & 1),
              z = 2 * (fine->coordinates[2] & 1);
    const float4 weights0 = a->scale * (float4){0.5F, 0.125F, 0, 0};
    const float4 weights1 = a->scale * (float4){0.5F, 0.75F, 0.5F, 0.125F};
    const float4 weights2 = a->scale * (float4){0, 0.125F, 0.5F, 0.75F};
    const float4 weights3 = a->scale * (float4){0, 0, 0, 0.125F};
    float4 rows[16];
    /* The coarse window consists of eight 2 x 2 x 2 blocks, each of which lies within one brick. */
    UNROLL
    for (int block = 0; block < 4; block++) {
        const int j = 2 * (block & 1), k = block & 2;
        const float *low = a->coarse + get_stencil_index(stencil, x, y + j, z + k);
        const float *high = a->coarse + get_stencil_index(stencil, x + 2, y + j, z + k);
        UNROLL
        for (int row = 0; row < 4; row++) {
            const int lane = 4 * (row & 1) + 8 * (row & 2);
            rows[j + 4 * k + lane / 4] = weights0 * low[lane] + weights1 * low[lane + 1] +
                                         weights2 * high[lane] + weights3 * high[lane + 1];
        }
    }
    UNROLL
    for (size_t k = 0; k < 4; k++)
        subdivide_rows(rows + 4 * k, 1);
    UNROLL
    for (size_t j = 0; j < 4; j++)
        subdivide_rows(rows + j, 4);
    UNROLL
    for (size_t row = 0; row < 16; row++)
        ((float4 *)(a->values + b * BRICK_SIZE))[row] = rows[row];
}

void PATH(subdivide_spline_bricks)(const subdivide_spline_args *a, size_t first, size_t end)
{
    for (size_t i = first * BRICK_ROWS; a->fine.is_planar && i < end * BRICK_ROWS; i++)
        subdivide_spline(a, i);
    for (size_t b = first; !a->fine.is_planar && b < end; b++)
        subdivide_brick(a, b);
}

typedef uint64_t wide_color4 __attribute__((vector_size(32)));
typedef uint32_t packed_color4 __attribute__((vector_size(16)));
typedef uint32_t packed_color2 __attribute__((vector_size(8)));

/* Like subdivide_rows in integers; the result is multiplied by 8. */
static inline void subdivide_color_rows(wide_color4 *rows, size_t stride)
{
    const wide_color4 a = rows[0], b = rows[stride], c = rows[2 * stride], d = rows[3 * stride];
    rows[0] = 4 * (a + b);
    rows[stride] = (a + b) + (b + c) + 4 * b;
    rows[2 * stride] = 4 * (b + c);
    rows[3 * stride] = (b + c) + (c + d) + 4 * c;
}

static void subdivide_color_brick(const subdivide_colors_args *a, size_t b)
{
    const brick *fine = &a->fine.bricks[b];
    const brick_octet *stencil = &a->coarse_stencils[fine->parent];
    const int x = 2 * (fine->coordinates[0] & 1), y = 2 * (fine->coordinates[1] & 1),
              z = 2 * (fine->coordinates[2] & 1);
    wide_color4 rows[16];
    UNROLL for (int block = 0; block < 4; block++)
    {
        const int j = 2 * (block & 1), k = block & 2;
        const uint32_t *low = a->coarse + get_stencil_index(stencil, x, y + j, z + k);
        const uint32_t *high = a->coarse + get_stencil_index(stencil, x + 2, y + j, z + k);
        UNROLL for (int row = 0; row < 4; row++)
        {
            const int lane = 4 * (row & 1) + 8 * (row & 2);
            const wide_color4 packed = __builtin_convertvector(
                __builtin_shufflevector(*(const packed_color2 *)(low + lane),
                                        *(const packed_color2 *)(high + lane), 0, 1, 2, 3),
                wide_color4);
            const wide_color4 widened = WIDEN_COLOR(packed),
                              center = __builtin_shufflevector(widened, widened, 1, 1, 2, 2);
            const wide_color4 left_sum =
                                  __builtin_shufflevector(widened, widened, 0, 0, 1, 1) + center,
                              right_sum =
                                  __builtin_shufflevector(widened, widened, 2, 2, 3, 3) + center;
            rows[j + 4 * k + lane / 4] = __builtin_shufflevector(
                4 * left_sum, left_sum + right_sum + 4 * center, 0, 5, 2, 7);
        }
    }
    UNROLL for (size_t k = 0; k < 4; k++) subdivide_color_rows(rows + 4 * k, 1);
    UNROLL for (size_t j = 0; j < 4; j++) subdivide_color_rows(rows + j, 4);
    UNROLL for (size_t row = 0; row < 16;
                row++)((packed_color4 *)(a->colors + b * BRICK_SIZE))[row] =
        __builtin_convertvector(NARROW_COLOR_SUM(rows[row]), packed_color4);
}

void PATH(subdivide_colors_bricks)(const subdivide_colors_args *a, size_t first, size_t end)
{
    for (size_t i = first * BRICK_SIZE; a->fine.is_planar && i < end * BRICK_SIZE; i++)
        subdivide_colors(a, i);
    for (size_t b = first; !a->fine.is_planar && b < end; b++)
        subdivide_color_brick(a, b);
}

static void filter_brick(const sample_cell_corners_args *a, size_t b)
{
    const float side_weight = a->side_weight, center_weight = 1 - 2 * side_weight;
    const float4 *source[8];
    UNROLL
    for (int k = 0; k < 8; k++) {
        const uint32_t brick_index = a->grid.stencils[b].brick[k];
        source[k] = get_brick_rows(a->coefficients, brick_index == NO_INDEX ? b : brick_index);
    }
    float4 planes[6][4];
    UNROLL
    for (int z = 0; z < 6; z++) {
        float4 lines[6];
        UNROLL
        for (int y = 0; y < 6; y++) {
            const int k = 2 * (y >> 2) + 4 * (z >> 2), row = (y & 3) + 4 * (z & 3);
            const float4 low = source[k][row], high = source[k + 1][row];
            lines[y] = side_weight * (low + __builtin_shufflevector(low, high, 2, 3, 4, 5)) +
                       center_weight * __builtin_shufflevector(low, high, 1, 2, 3, 4);
        }
        UNROLL
        for (int y = 0; y < 4; y++)
            planes[z][y] = side_weight * (lines[y] + lines[y + 2]) + center_weight * lines[y + 1];
    }
    float4 *output = (float4 *)(a->corners + b * BRICK_SIZE);
    UNROLL
    for (int row = 0; row < 16; row++) {
        const int y = row & 3, z = row >> 2;
        output[row] = a->scale * side_weight * (planes[z][y] + planes[z + 2][y]) +
                      a->scale * center_weight * planes[z + 1][y];
    }
}

void PATH(sample_cell_corners_bricks)(const sample_cell_corners_args *a, size_t first, size_t end)
{
    for (size_t i = first * BRICK_ROWS; a->grid.is_planar && i < end * BRICK_ROWS; i++)
        sample_cell_corners(a, i);
    for (size_t b = first; !a->grid.is_planar && b < end; b++) {
        const brick_octet *next_stencil = &a->grid.stencils[b + 4 < end ? b + 4 : b];
        UNROLL for (size_t k = 0; k < 16; k++) /* the lower half of each brick; most need no more */
            prefetch(get_brick_rows(a->coefficients, next_stencil->brick[k / 2] == NO_INDEX
                                                         ? b
                                                         : next_stencil->brick[k / 2]) +
                     k % 2 * 4);
        filter_brick(a, b);
    }
}

void PATH(smooth_coefficients_bricks)(const smooth_coefficients_args *shared_args, size_t first,
                                      size_t end)
{
    const smooth_coefficients_args a = *shared_args;
    for (size_t b = first; b < end; b++) {
        const float rate = has_converged_samples(&a, b) ? 0 : a.jacobi_weight;
        float means[BRICK_SIZE];
        for (int z = 0; z < 4; z++) {
            UNROLL
            for (int k = 0; k < 16; k++)
                means[16 * z + k] = compute_neighbor_mean(&a, b, 16 * z + k);
        }
        VECTORIZE
        for (size_t lane = 0; lane < BRICK_SIZE; lane++)
            a.smoothed[b * BRICK_SIZE + lane] =
                compute_smoothed_value(&a, b * BRICK_SIZE + lane, means[lane], rate);
    }
}
