/* The vector kernels of preconditioned conjugate gradients (PCG). The scalars stay on the device.
 *
 * They solve A d = B^T W (b - B C), where A = B^T W B + damping I, and accumulate d into C. The
 * diagonal preconditioner is M = diag(weighted column sums of B) + damping I. With r as the
 * residual and p as the search direction, one iteration is
 *
 *     rho = r . M^-1 r
 *     p = M^-1 r + (rho / previous_rho) p
 *     alpha = rho / (p . A p)
 *     C += alpha p
 *     r -= alpha A p
 *
 * The paper's I-PIA is the Richardson iteration: p = mu r and alpha = 1. An item of each kernel is
 * one active coefficient. */
#ifndef IPIA_KERNELS_COMMON_FIT_SOLVER_H
#define IPIA_KERNELS_COMMON_FIT_SOLVER_H

#include "kernels/common/base/portable.h"

enum {
    RHO_HISTORY_LENGTH = 16
}; /* exceeds the number of iterations that the host queues at a time */

typedef struct solver_scalars {
    /* rho before the first iteration, and a ring buffer of the latest values. */
    float initial_rho, rho_history[RHO_HISTORY_LENGTH];
    float curvature;
    uint32_t max_column_sum; /* see set_global_step_size */
} solver_scalars;

/* The host may queue several iterations without reading rho. Iterations after convergence do not
 * change the solution. */
typedef struct pcg_args {
    float *total; /* output of a summing kernel */
    float *coefficients, *residual, *inverse_diagonal, *direction, *product;
    const float *initial_rho, *previous_rho, *rho, *curvature;
    float damping;
    float tolerance_squared; /* the iteration stops when rho <= tolerance_squared * initial_rho */
    /* The paper's method: beta = 0, alpha = 1, and `inverse_diagonal` already holds mu. */
    bool is_paper_method;
} pcg_args;

typedef pcg_args initialize_pcg_args;
typedef pcg_args update_pcg_direction_args;
typedef pcg_args update_pcg_solution_args;

/* Replaces the weighted column sums in `inverse_diagonal` by M^-1, and sets p = M^-1 r. Sums rho.
 */
KERNEL float initialize_pcg(const initialize_pcg_args *a, size_t i)
{
    const float inverse =
        a->is_paper_method ? a->inverse_diagonal[i] : 1 / (a->inverse_diagonal[i] + a->damping);
    a->inverse_diagonal[i] = inverse;
    a->direction[i] = inverse * a->residual[i];
    a->product[i] = 0;
    return a->residual[i] * a->residual[i] * inverse;
}

/* Sets p = M^-1 r + beta p, where beta = rho / previous_rho, and clears `product`. */
KERNEL void update_pcg_direction(const update_pcg_direction_args *a, size_t i)
{
    const float beta = a->is_paper_method ? 0 : *a->rho / max_f32(*a->previous_rho, 1e-37F);
    a->direction[i] = a->inverse_diagonal[i] * a->residual[i] + beta * a->direction[i];
    a->product[i] = 0;
}

/* Sums the curvature p . A p, where A p = product + damping p. A GPU fuses this sum into the matrix
 * product. */
typedef struct sum_pcg_curvature_args {
    float *total;
    const float *direction, *image;
    float damping;
} sum_pcg_curvature_args;

KERNEL float sum_pcg_curvature(const sum_pcg_curvature_args *a, size_t i)
{
    return a->direction[i] * (a->image[i] + a->damping * a->direction[i]);
}

/* Sets C += alpha p and r -= alpha A p, where alpha = rho / (p . A p), or 1 for the paper's method.
 * Sums the new rho. */
KERNEL float update_pcg_solution(const update_pcg_solution_args *a, size_t i)
{
    const float rho = *a->rho;
    const float exact_alpha = a->is_paper_method ? 1 : rho / max_f32(*a->curvature, 1e-37F);
    const float alpha = rho > a->tolerance_squared * *a->initial_rho ? exact_alpha : 0;
    const float residual = a->residual[i] - alpha * (a->product[i] + a->damping * a->direction[i]);
    a->coefficients[i] += alpha * a->direction[i];
    a->residual[i] = residual;
    return residual * residual * a->inverse_diagonal[i];
}

/* The paper's global step size: mu = 2 / (maximum column sum of B). */
typedef struct set_global_step_size_args {
    /* The bits of a non-negative float, which compare in the same order as its value. */
    uint32_t *max_column_sum;
    float *inverse_diagonal;
} set_global_step_size_args;

typedef set_global_step_size_args find_max_column_sum_args;

/* Reduces the column sums in `inverse_diagonal` to their maximum. */
KERNEL void find_max_column_sum(const find_max_column_sum_args *a, size_t i)
{
    atomic_max_u32(a->max_column_sum, float_to_bits(max_f32(a->inverse_diagonal[i], 0)));
}

/* Replaces each column sum by mu. */
KERNEL void set_global_step_size(const set_global_step_size_args *a, size_t i)
{
    a->inverse_diagonal[i] = 2 / bits_to_float(*a->max_column_sum);
}

#endif
