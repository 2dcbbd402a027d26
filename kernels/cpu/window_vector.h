/* Products with one sample's rows of B, with eight-lane vectors: for AVX2 and any other processor.
 * A window is the 4 x 4 x 4 coefficients that affect a cell.
 *
 * The stencil is copied into rows of eight floats. A window is then 16 aligned rows, and the basis
 * along x is shifted to the cell's offset within them. */
#ifndef IPIA_KERNELS_CPU_WINDOW_VECTOR_H
#define IPIA_KERNELS_CPU_WINDOW_VECTOR_H

#include "kernels/cpu/cpu.h"
#include "kernels/cpu/cubics.h"

typedef float unaligned_float8 __attribute__((vector_size(32), aligned(4)));

typedef uint32_t unaligned_uint4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t int4 __attribute__((vector_size(16)));

typedef struct stencil_view {
    const brick_octet *stencil;
    float8 x[7 * 7], y[7 * 7]; /* row y + 7 z */
} stencil_view;

typedef struct window {
    size_t first_row;
    float8 x, dx;
    float y_z[8], dy_dz[8]; /* in memory, since a broadcast load is free */
} window;

/* `x` or `y` may be NULL. */
KERNEL void load_stencil(stencil_view *view, const brick_octet *stencil, const float *x,
                         const float *y)
{
    const brick_octet indices = *stencil;
    view->stencil = stencil;
    UNROLL
    for (int z = 0; z < 7; z++) {
        UNROLL
        for (int row = 0; row < 7; row++) {
            if (x)
                view->x[row + 7 * z] = __builtin_shufflevector(
                    *(const float4 *)(x + get_stencil_index(&indices, 0, row, z)),
                    *(const float4 *)(x + get_stencil_index(&indices, 4, row, z)), 0, 1, 2, 3, 4, 5,
                    6, 7);
            if (y)
                view->y[row + 7 * z] = (float8){0};
        }
    }
}

KERNEL void flush_stencil(const stencil_view *view, float *y)
{
    const brick_octet indices = *view->stencil;
    UNROLL
    for (int z = 0; z < 7; z++) {
        UNROLL
        for (int row = 0; row < 7; row++) {
            const float8 sum = view->y[row + 7 * z];
            *(float4 *)(y + get_stencil_index(&indices, 0, row, z)) +=
                __builtin_shufflevector(sum, sum, 0, 1, 2, 3);
            *(float4 *)(y + get_stencil_index(&indices, 4, row, z)) +=
                __builtin_shufflevector(sum, sum, 4, 5, 6, 7);
        }
    }
}

KERNEL void compute_window_basis(window *w, const sample *s, int depth, bool planar)
{
    static const float shifted[4][11] = {
        {0, 0, 0, CUBIC_0}, {0, 0, 0, CUBIC_1}, {0, 0, 0, CUBIC_2}, {0, 0, 0, CUBIC_3}};
    const float8 c0 = {CUBIC_0, CUBIC_0}, c1 = {CUBIC_1, CUBIC_1}, c2 = {CUBIC_2, CUBIC_2},
                 c3 = {CUBIC_3, CUBIC_3};
    const uint32_t start = 3 - (get_cell_coordinate(s->position[0], depth) & 3);
    const float4 fraction =
        __builtin_convertvector((int4)(*(const unaligned_uint4 *)s << depth >> 8), float4) *
        0x1p-24F;
    w->first_row = (get_cell_coordinate(s->position[1], depth) & 3) +
                   7 * (get_cell_coordinate(s->position[2], depth) & 3);
    EVALUATE_CUBIC(w->x, w->dx, fraction[0], *(const unaligned_float8 *)&shifted[0][start],
                   *(const unaligned_float8 *)&shifted[1][start],
                   *(const unaligned_float8 *)&shifted[2][start],
                   *(const unaligned_float8 *)&shifted[3][start]);
    float8 yz, slopes;
    EVALUATE_CUBIC(yz, slopes, __builtin_shufflevector(fraction, fraction, 1, 1, 1, 1, 2, 2, 2, 2),
                   c0, c1, c2, c3);
    if (planar) {
        const float8 planar_basis = {1};
        yz = __builtin_shufflevector(yz, planar_basis, 0, 1, 2, 3, 8, 9, 10, 11);
        slopes = __builtin_shufflevector(slopes, planar_basis, 0, 1, 2, 3, 12, 13, 14, 15);
    }
    memcpy(w->y_z, &yz, sizeof yz);
    memcpy(w->dy_dz, &slopes, sizeof slopes);
}

/* Returns f and its gradient. Without `gradient`, only lane 0 is valid. */
KERNEL float4 evaluate_window(const stencil_view *view, const window *w, bool gradient)
{
    const float8 *first = view->x + w->first_row;
    float8 line = {0}, line_dy = {0}, line_dz = {0};
    UNROLL
    for (int j = 0; j < 4; j++) {
        float8 column = {0}, column_dz = {0};
        UNROLL
        for (int k = 0; k < 4; k++) {
            const float8 c = first[j + 7 * k];
            column += w->y_z[4 + k] * c;
            column_dz += w->dy_dz[4 + k] * c;
        }
        line += w->y_z[j] * column;
        line_dy += w->dy_dz[j] * column;
        line_dz += w->y_z[j] * column_dz;
    }
    const float8 f = line * w->x, fx = gradient ? line * w->dx : f;
    const float8 fy = gradient ? line_dy * w->x : f, fz = gradient ? line_dz * w->x : f;
    const float8 f_fx = __builtin_shufflevector(f, fx, 0, 8, 1, 9, 4, 12, 5, 13) +
                        __builtin_shufflevector(f, fx, 2, 10, 3, 11, 6, 14, 7, 15);
    const float8 fy_fz = __builtin_shufflevector(fy, fz, 0, 8, 1, 9, 4, 12, 5, 13) +
                         __builtin_shufflevector(fy, fz, 2, 10, 3, 11, 6, 14, 7, 15);
    const float8 halves = __builtin_shufflevector(f_fx, fy_fz, 0, 1, 8, 9, 4, 5, 12, 13) +
                          __builtin_shufflevector(f_fx, fy_fz, 2, 3, 10, 11, 6, 7, 14, 15);
    return __builtin_shufflevector(halves, halves, 0, 1, 2, 3) +
           __builtin_shufflevector(halves, halves, 4, 5, 6, 7);
}

/* Applies the transpose of evaluate_window: accumulates B^T rows. */
KERNEL void accumulate_window(stencil_view *view, const window *w, float4 rows, bool gradient)
{
    float8 *first = view->y + w->first_row;
    const float8 line = gradient ? rows[0] * w->x + rows[1] * w->dx : rows[0] * w->x;
    const float8 line_dy = rows[2] * w->x, line_dz = rows[3] * w->x;
    UNROLL
    for (int j = 0; j < 4; j++) {
        const float8 column =
            gradient ? w->y_z[j] * line + w->dy_dz[j] * line_dy : w->y_z[j] * line;
        const float8 column_dz = w->y_z[j] * line_dz;
        UNROLL
        for (int k = 0; k < 4; k++) {
            float8 *sum = &first[j + 7 * k];
            *sum = gradient ? *sum + w->y_z[4 + k] * column + w->dy_dz[4 + k] * column_dz
                            : *sum + w->y_z[4 + k] * column;
        }
    }
}

#endif
