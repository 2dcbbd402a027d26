/* A brick's stencil indexed by (x, y, z), and the spline's value and bend within it. A CPU copies
 * the stencil into one array. A GPU thread has too little local storage for that, and reads the
 * coefficients in place. */
#ifndef IPIA_KERNELS_COMMON_FIT_FLAT_STENCIL_H
#define IPIA_KERNELS_COMMON_FIT_FLAT_STENCIL_H

#include "kernels/common/base/basis.h"
#include "kernels/common/base/warp.h"

#ifdef GPU_THREAD

typedef struct flat_stencil {
    const float *coefficients;
    const brick_octet *stencil;
} flat_stencil;

KERNEL void flatten_stencil(const float *coefficients, const brick_octet *stencil,
                            flat_stencil *flat)
{
    *flat = {coefficients, stencil};
}

KERNEL float get_flat_coefficient(const flat_stencil *flat, size_t x, size_t y, size_t z)
{
    return flat->coefficients[get_stencil_index(flat->stencil, (int)x, (int)y, (int)z)];
}

#else

typedef struct flat_stencil {
    float c[7][7][8];
} flat_stencil;

KERNEL void flatten_stencil(const float *coefficients, const brick_octet *stencil,
                            flat_stencil *flat)
{
    for (int z = 0; z < 7; z++) {
        UNROLL
        for (int y = 0; y < 7; y++) {
            memcpy(flat->c[z][y], coefficients + get_stencil_index(stencil, 0, y, z),
                   4 * sizeof(float));
            memcpy(flat->c[z][y] + 4, coefficients + get_stencil_index(stencil, 4, y, z),
                   4 * sizeof(float));
        }
    }
}

KERNEL float get_flat_coefficient(const flat_stencil *flat, size_t x, size_t y, size_t z)
{
    return flat->c[z][y][x];
}

#endif

KERNEL float evaluate_flat_stencil(const flat_stencil *flat, const uint32_t position[3], int depth)
{
    float basis[3][4], sum[4] = {0, 0, 0, 0};
    UNROLL
    for (int axis = 0; axis < 3; axis++)
        evaluate_all_bases(get_cell_fraction(position[axis], depth), basis[axis]);
    const size_t x = get_cell_coordinate(position[0], depth) & 3,
                 y = get_cell_coordinate(position[1], depth) & 3;
    const size_t z = get_cell_coordinate(position[2], depth) & 3;
    GPU_UNROLL(2, UNROLL)
    for (size_t k = 0; k < 4; k++) {
        VECTORIZE
        for (size_t i = 0; i < 4; i++)
            sum[i] += basis[2][k] * (basis[1][0] * get_flat_coefficient(flat, x + i, y, z + k) +
                                     basis[1][1] * get_flat_coefficient(flat, x + i, y + 1, z + k) +
                                     basis[1][2] * get_flat_coefficient(flat, x + i, y + 2, z + k) +
                                     basis[1][3] * get_flat_coefficient(flat, x + i, y + 3, z + k));
    }
    return sum[0] * basis[0][0] + sum[1] * basis[0][1] + sum[2] * basis[0][2] +
           sum[3] * basis[0][3];
}

/* Returns the square of the angle by which the surface turns across one cell at coefficient (i, j,
 * k): the second differences within the tangent plane, divided by the gradient. A fraction of the
 * second difference along the normal is added, since it displaces a vertex along its edge. The
 * result is 0 away from the surface. */
KERNEL float compute_bend_squared(const flat_stencil *flat, size_t i, size_t j, size_t k)
{
    const float center = get_flat_coefficient(flat, i, j, k);
    const float next_x = get_flat_coefficient(flat, i + 1, j, k),
                prev_x = get_flat_coefficient(flat, i - 1, j, k);
    const float next_y = get_flat_coefficient(flat, i, j + 1, k),
                prev_y = get_flat_coefficient(flat, i, j - 1, k);
    const float next_z = get_flat_coefficient(flat, i, j, k + 1),
                prev_z = get_flat_coefficient(flat, i, j, k - 1);
    const float x = (next_x - prev_x) / 2, y = (next_y - prev_y) / 2, z = (next_z - prev_z) / 2;
    const float norm_squared = x * x + y * y + z * z;
    const float xy =
        (get_flat_coefficient(flat, i + 1, j + 1, k) + get_flat_coefficient(flat, i - 1, j - 1, k) -
         get_flat_coefficient(flat, i - 1, j + 1, k) -
         get_flat_coefficient(flat, i + 1, j - 1, k)) /
        4;
    const float xz =
        (get_flat_coefficient(flat, i + 1, j, k + 1) + get_flat_coefficient(flat, i - 1, j, k - 1) -
         get_flat_coefficient(flat, i - 1, j, k + 1) -
         get_flat_coefficient(flat, i + 1, j, k - 1)) /
        4;
    const float yz =
        (get_flat_coefficient(flat, i, j + 1, k + 1) + get_flat_coefficient(flat, i, j - 1, k - 1) -
         get_flat_coefficient(flat, i, j - 1, k + 1) -
         get_flat_coefficient(flat, i, j + 1, k - 1)) /
        4;
    const float xx = next_x + prev_x - 2 * center, yy = next_y + prev_y - 2 * center,
                zz = next_z + prev_z - 2 * center;
    const float inverse_norm2 =
        (center * center > 0.4F * norm_squared ? 0.0F : 1.0F) / (norm_squared + 1e-12F);
    /* The Hessian times the gradient. */
    const float hg_x = xx * x + xy * y + xz * z, hg_y = xy * x + yy * y + yz * z,
                hg_z = xz * x + yz * y + zz * z;
    const float normal_term = (hg_x * x + hg_y * y + hg_z * z) * inverse_norm2;
    return inverse_norm2 * (xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz) -
                            2 * (hg_x * hg_x + hg_y * hg_y + hg_z * hg_z) * inverse_norm2 +
                            1.3F * normal_term * normal_term);
}

/* Returns the maximum bend over the 3 x 3 x 3 coefficients of `child`. A CPU processes each row of
 * three as a vector, and ignores the fourth lane. */
KERNEL float compute_child_bend(const flat_stencil *flat, int child)
{
    enum { ROW = VECTOR_LANES > 1 ? 4 : 1, ROWS = VECTOR_LANES > 1 ? 9 : 27 };
    float maxima[4] = {0};
    const size_t x0 = 1 + 2 * (size_t)(child & 1), y0 = 1 + (size_t)(child & 2),
                 z0 = 1 + (size_t)(child >> 2) * 2;
    for (size_t n = get_item_thread(); n < ROWS; n += ITEM_THREADS) {
        VECTORIZE for (size_t i = 0; i < ROW; i++) maxima[i] = max_f32(
            compute_bend_squared(flat, x0 + (ROW > 1 ? i : n / 9), y0 + n % 3, z0 + n / 3 % 3),
            maxima[i]);
    }
    return sqrtf(item_reduce_max(max_f32(max_f32(maxima[0], maxima[1]), maxima[2])));
}

#endif
