/* The linear solver of one level, for both back ends: preconditioned conjugate gradients, or the
 * paper's I-PIA iteration. kernels/common/fit/solver.h has the equations. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_SOLVER_H
#define IPIA_HOST_ALGORITHMS_FIT_SOLVER_H

#include "host/algorithms/fit/level.h"
#include "kernels/common/fit/solver.h"

typedef struct solver_parameters {
    bool is_paper_method; /* unweighted rows, a global step size, and no conjugate directions */
    weight_parameters weights;
    float damping;
    int smoothing_passes;      /* pairs of sweeps of smooth_coefficients after the solve */
    float smoothing_threshold; /* the column sum at which smoothing has half its effect */
    double tolerance;
    int max_iterations;
    bool has_priors; /* solver_memory.weights initially holds each sample's sample_prior */
} solver_parameters;

/* Vectors over the active coefficients (r, M^-1, p and B^T W B p), and over the rows of B. */
typedef struct solver_memory {
    float *residual, *inverse_diagonal, *direction, *product;
    float *weights;
    /* Aliases of `direction` and `product`, for use before and after the iteration. */
    float *rows, *diagonal_weights;
    solver_scalars *scalars;
} solver_memory;

solver_memory allocate_solver_memory(device *dev, const collocation *b);
void free_solver_memory(device *dev, const solver_memory *memory);

/* Adds to `coefficients` the d that solves (B^T W B + damping I) d = B^T W (b - B C). */
ipia_status solve_correction(const job *fit_job, const collocation *b,
                             const solver_parameters *parameters, const solver_memory *memory,
                             float *coefficients, level_report *result);

/* Smooths the coefficients that the samples of the last solve constrained only weakly. */
void smooth_weak_coefficients(device *dev, const grid_level *level,
                              const solver_parameters *parameters, const solver_memory *memory);

#endif
