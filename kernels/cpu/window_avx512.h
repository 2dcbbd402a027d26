/* Products with one sample's rows of B, with AVX-512. A window is the 4 x 4 x 4 coefficients that
 * affect a cell.
 *
 * A z layer of a brick fills one register. A layer of a window overlaps four bricks, and each of
 * the 16 lanes comes from exactly one of them. So masked loads assemble it without a shuffle or a
 * copy of the stencil, and the basis is rotated to match. */
#ifndef IPIA_KERNELS_CPU_WINDOW_AVX512_H
#define IPIA_KERNELS_CPU_WINDOW_AVX512_H

#include "kernels/cpu/cpu.h"
#include "kernels/cpu/cubics.h"

#include <immintrin.h>

typedef struct stencil_view {
    const float *x;
    float *y;
    size_t layer[7][4]; /* the offset of each stencil layer in each of its four bricks */
} stencil_view;

typedef struct window {
    __m512 xy, dx_y, x_dy;
    float z[4], dz[4]; /* in memory, since a broadcast load is free */
    __mmask16 masks[4];
    int layer;
} window;

/* `x` or `y` may be NULL. */
KERNEL void load_stencil(stencil_view *view, const brick_octet *stencil, const float *x, float *y)
{
    view->x = x;
    view->y = y;
    UNROLL
    for (size_t z = 0; z < 7; z++)
        for (size_t quadrant = 0; quadrant < 4; quadrant++)
            view->layer[z][quadrant] =
                (size_t)stencil->brick[4 * (z >> 2) + quadrant] * BRICK_SIZE + 16 * (z & 3);
}

KERNEL void flush_stencil(const stencil_view *view, const float *y)
{
    (void)view;
    (void)y;
}

#define REPEAT_EACH_4(a, b, c, d) a, a, a, a, b, b, b, b, c, c, c, c, d, d, d, d
#define REPEAT_EACH(cubic) REPEAT_EACH_4(cubic)

KERNEL void compute_window_basis(window *w, const sample *s, int depth, bool planar)
{
    static const float repeated[4][8] = {
        {CUBIC_0, CUBIC_0}, {CUBIC_1, CUBIC_1}, {CUBIC_2, CUBIC_2}, {CUBIC_3, CUBIC_3}};
    static const float by_row[4][32] = {{REPEAT_EACH(CUBIC_0), REPEAT_EACH(CUBIC_0)},
                                        {REPEAT_EACH(CUBIC_1), REPEAT_EACH(CUBIC_1)},
                                        {REPEAT_EACH(CUBIC_2), REPEAT_EACH(CUBIC_2)},
                                        {REPEAT_EACH(CUBIC_3), REPEAT_EACH(CUBIC_3)}};
    const __m128i position = _mm_load_si128((const __m128i *)s);
    const __m128 fraction =
        _mm_cvtepi32_ps(_mm_srli_epi32(_mm_sllv_epi32(position, _mm_set1_epi32(depth)), 8)) *
        0x1p-24F;
    const size_t column = get_cell_coordinate(s->position[0], depth) & 3,
                 row = get_cell_coordinate(s->position[1], depth) & 3;
    w->layer = (int)(get_cell_coordinate(s->position[2], depth) & 3);

    const uint32_t right = 0x1111U * ((1U << column) - 1), above = (1U << (4 * row)) - 1;
    w->masks[1] = (__mmask16)(right & ~above);
    w->masks[2] = (__mmask16)(above & ~right);
    w->masks[3] = (__mmask16)(right & above);
    w->masks[0] = (__mmask16) ~(right | above);

    __m512 x, dx, y, dy;
    __m128 z = {1, 0, 0, 0}, dz = {0};
#define LOAD_BASIS_X(power) _mm512_broadcast_f32x4(_mm_loadu_ps(&repeated[power][4 - column]))
#define LOAD_BASIS_Y(power) _mm512_loadu_ps(&by_row[power][16 - 4 * row])
#define LOAD_BASIS_Z(power) _mm_loadu_ps(repeated[power])
    EVALUATE_CUBIC(x, dx, fraction[0], LOAD_BASIS_X(0), LOAD_BASIS_X(1), LOAD_BASIS_X(2),
                   LOAD_BASIS_X(3));
    EVALUATE_CUBIC(y, dy, fraction[1], LOAD_BASIS_Y(0), LOAD_BASIS_Y(1), LOAD_BASIS_Y(2),
                   LOAD_BASIS_Y(3));
    if (!planar)
        EVALUATE_CUBIC(z, dz, fraction[2], LOAD_BASIS_Z(0), LOAD_BASIS_Z(1), LOAD_BASIS_Z(2),
                       LOAD_BASIS_Z(3));
    w->xy = x * y;
    w->dx_y = dx * y;
    w->x_dy = x * dy;
    _mm_storeu_ps(w->z, z);
    _mm_storeu_ps(w->dz, dz);
}

/* Returns f and its gradient. Without `gradient`, only lane 0 is valid. */
KERNEL float4 evaluate_window(const stencil_view *view, const window *w, bool gradient)
{
    __m512 sum = _mm512_setzero_ps(), sum_dz = sum;
    UNROLL
    for (int k = 0; k < 4; k++) {
        const size_t *start = view->layer[w->layer + k];
        __m512 c = _mm512_load_ps(view->x + start[0]);
        UNROLL
        for (int quadrant = 1; quadrant < 4; quadrant++)
            c = _mm512_mask_load_ps(c, w->masks[quadrant], view->x + start[quadrant]);
        sum += w->z[k] * c;
        sum_dz += w->dz[k] * c;
    }
    if (!gradient)
        return (float4){_mm512_reduce_add_ps(sum * w->xy)};
    const __m512 f = sum * w->xy, fx = sum * w->dx_y, fy = sum * w->x_dy, fz = sum_dz * w->xy;
    const __m512 first = _mm512_unpacklo_ps(f, fx) + _mm512_unpackhi_ps(f, fx);
    const __m512 second = _mm512_unpacklo_ps(fy, fz) + _mm512_unpackhi_ps(fy, fz);
    const __m512 quarters =
        _mm512_shuffle_ps(first, second, 0x44) + _mm512_shuffle_ps(first, second, 0xEE);
    const __m256 halves = _mm512_castps512_ps256(quarters) + _mm512_extractf32x8_ps(quarters, 1);
    return _mm256_castps256_ps128(halves) + _mm256_extractf128_ps(halves, 1);
}

/* Applies the transpose of evaluate_window: accumulates B^T rows. */
KERNEL void accumulate_window(stencil_view *view, const window *w, float4 rows, bool gradient)
{
    const __m512 xy_term =
        gradient ? rows[0] * w->xy + rows[1] * w->dx_y + rows[2] * w->x_dy : rows[0] * w->xy;
    const __m512 dz_term = rows[3] * w->xy;
    float *y = view->y;
    UNROLL
    for (int k = 0; k < 4; k++) {
        const __m512 increment =
            gradient ? w->z[k] * xy_term + w->dz[k] * dz_term : w->z[k] * xy_term;
        UNROLL
        for (int quadrant = 0; quadrant < 4; quadrant++) {
            float *sum = y + view->layer[w->layer + k][quadrant];
            const __m512 old = _mm512_load_ps(sum);
            _mm512_store_ps(sum, _mm512_mask_add_ps(old, w->masks[quadrant], old, increment));
        }
    }
}

#endif
