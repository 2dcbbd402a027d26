/* The uniform cubic B-spline basis, and evaluation of the tensor-product spline within one cell. */
#ifndef IPIA_KERNELS_COMMON_BASE_BASIS_H
#define IPIA_KERNELS_COMMON_BASE_BASIS_H

#include "kernels/common/base/morton.h"
#include "kernels/common/base/transpose.h"

/* Evaluates the k-th of the four basis functions that are nonzero in a cell, at the parameter t in
 * [0, 1]. */
KERNEL float evaluate_basis(int k, float t)
{
    const float u = k < 2 ? 1 - t : t;
    return k == 0 || k == 3 ? u * u * u * (1.0F / 6) : (1.0F / 6) + 0.5F * u * (1 + u * (1 - u));
}

KERNEL void evaluate_all_bases(float t, float values[4])
{
    UNROLL
    for (int k = 0; k < 4; k++)
        values[k] = evaluate_basis(k, t);
}

/* The derivative of evaluate_basis with respect to t. */
KERNEL float evaluate_basis_derivative(int k, float t)
{
    const float u = k < 2 ? 1 - t : t;
    const float derivative = k == 0 || k == 3 ? 0.5F * u * u : 0.5F + u * (1 - 1.5F * u);
    return k < 2 ? -derivative : derivative;
}

/* The basis function along z. A planar spline uses only its first layer of coefficients (k = 0). */
KERNEL float evaluate_z_basis(int k, float t, bool planar)
{
    return planar ? (float)(k == 0) : evaluate_basis(k, t);
}

KERNEL float evaluate_z_derivative(int k, float t, bool planar)
{
    return planar ? 0 : evaluate_basis_derivative(k, t);
}

/* Converts a fixed-point position to its coordinates in [0, 1) within its cell at `depth`. */
KERNEL void get_cell_fractions(const uint32_t position[3], int depth, float fraction[3])
{
    for (int axis = 0; axis < 3; axis++)
        fraction[axis] = get_cell_fraction(position[axis], depth);
}

/* Computes the entries of a sample's four rows of B (value, d/dx, d/dy, d/dz) in the column of its
 * cell's coefficient (i, j, k). `fraction` is the sample's position within the cell. */
KERNEL void compute_row_entries(const float fraction[3], int i, int j, int k, bool planar,
                                float entries[4])
{
    const float x = evaluate_basis(i, fraction[0]), y = evaluate_basis(j, fraction[1]);
    const float z = evaluate_z_basis(k, fraction[2], planar);
    entries[0] = x * y * z;
    entries[1] = evaluate_basis_derivative(i, fraction[0]) * y * z;
    entries[2] = x * evaluate_basis_derivative(j, fraction[1]) * z;
    entries[3] = x * y * evaluate_z_derivative(k, fraction[2], planar);
}

/* Loads the eight coefficients along x of a stencil's row (y, z). A cell whose `x` is 0 needs only
 * the first four, and the brick of the other four may be missing. */
KERNEL void load_stencil_row(const void *coefficients, const brick_octet *stencil, int x,
                             uint32_t y, uint32_t z, void *row)
{
    uint64_t index_pair; /* two brick indices, then the two half rows' coefficient indices */
    memcpy(&index_pair, &stencil->brick[(y / 4 * 2) + (z & 4)], sizeof index_pair);
    index_pair = index_pair * BRICK_SIZE + (y % 4 * 0x400000004ULL + z % 4 * 0x1000000010ULL);
    concatenate_rows((const float *)coefficients + (uint32_t)index_pair,
                     (const float *)coefficients + (uint32_t)(index_pair >> (x ? 32 : 0)), row);
}

/* Evaluates the spline's value (result[0]) and gradient (result[1..3]) at `fraction` within the
 * cell `lane` of a complete stencil. */
KERNEL void evaluate_cell_spline(const float *coefficients, const brick_octet *stencil, int lane,
                                 const float fraction[3], bool planar, float result[4])
{
    const int x = get_lane_coordinate(lane, 0), y = get_lane_coordinate(lane, 1);
    const int z = get_lane_coordinate(lane, 2);
    /* Sum full rows of eight along x as vectors, and apply the cell's four x weights last. */
    float sum[8] = {0}, sum_dy[8] = {0}, sum_dz[8] = {0};
    GPU_UNROLL(1, UNROLL)
    for (int k = 0; k < 4; k++) {
        const float basis_z = evaluate_z_basis(k, fraction[2], planar),
                    derivative_z = evaluate_z_derivative(k, fraction[2], planar);
        UNROLL
        for (int j = 0; j < 4; j++) {
            const float basis_y = evaluate_basis(j, fraction[1]),
                        derivative_y = evaluate_basis_derivative(j, fraction[1]);
            float row[8];
            load_stencil_row(coefficients, stencil, x, (uint32_t)(y + j), (uint32_t)(z + k), row);
            VECTORIZE
            for (int i = 0; i < 8; i++) {
                sum[i] += basis_y * basis_z * row[i];
                sum_dy[i] += derivative_y * basis_z * row[i];
                sum_dz[i] += basis_y * derivative_z * row[i];
            }
        }
    }
    result[0] = result[1] = result[2] = result[3] = 0;
    UNROLL
    for (int i = 0; i < 4; i++) {
        result[0] += evaluate_basis(i, fraction[0]) * sum[x + i];
        result[1] += evaluate_basis_derivative(i, fraction[0]) * sum[x + i];
        result[2] += evaluate_basis(i, fraction[0]) * sum_dy[x + i];
        result[3] += evaluate_basis(i, fraction[0]) * sum_dz[x + i];
    }
}

#endif
