#include "host/algorithms/fit/solver.h"
#include "kernels/common/fit/smoothing.h"

#include <assert.h>

solver_memory allocate_solver_memory(device *dev, const collocation *b)
{
    const size_t column_count = get_active_column_count(&b->grid), rows = get_matrix_row_count(b);
    solver_memory memory;
    memory.residual =
        device_allocate(dev, 2 * column_count * sizeof(float) + sizeof(solver_scalars));
    memory.inverse_diagonal = memory.residual ? memory.residual + column_count : NULL;
    memory.scalars =
        memory.residual ? (solver_scalars *)(memory.inverse_diagonal + column_count) : NULL;
    memory.direction = memory.rows =
        DEVICE_ALLOCATE(dev, float, column_count > rows ? column_count : rows);
    memory.product = memory.diagonal_weights = DEVICE_ALLOCATE(
        dev, float, column_count > b->sample_count ? column_count : b->sample_count);
    memory.weights = DEVICE_ALLOCATE(dev, float, rows);
    return memory;
}

void free_solver_memory(device *dev, const solver_memory *memory)
{
    DEVICE_FREE(dev, memory->residual, memory->direction, memory->product, memory->weights);
}

/* Computes r = B^T W (b - B C), and the column sums for the preconditioner. */
static void compute_initial_residual(device *dev, const collocation *b,
                                     const solver_parameters *parameters,
                                     const solver_memory *memory, const float *coefficients)
{
    const size_t column_count = get_active_column_count(&b->grid);

    const compute_row_weights_args weight_args = {
        .samples = b->samples,
        .parameters = parameters->weights,
        .rows = memory->rows,
        .weights = memory->weights,
        .diagonal_weights = memory->diagonal_weights,
        .priors = parameters->has_priors ? (const sample_prior *)memory->weights : NULL};
    if (!parameters->is_paper_method) {
        device_weight_residuals(dev, b, &weight_args, coefficients, memory->residual,
                                memory->inverse_diagonal);
        return;
    }
    device_fill(dev, memory->residual, 0,
                2 * column_count * sizeof(float) + sizeof(solver_scalars));
    device_multiply(dev, b, coefficients, memory->rows);
    LAUNCH_ARGS(dev, compute_unweighted_rows, b->sample_count, &weight_args);
    device_add_transposed(dev, b, memory->rows, memory->residual);
    device_add_transposed(dev, b, memory->diagonal_weights, memory->inverse_diagonal);
    const set_global_step_size_args args = {.max_column_sum = &memory->scalars->max_column_sum,
                                            .inverse_diagonal = memory->inverse_diagonal};
    LAUNCH_ARGS(dev, find_max_column_sum, column_count, &args);
    LAUNCH_ARGS(dev, set_global_step_size, column_count, &args);
}

/* Returns the address of rho = r . M^-1 r at the start of `iteration`. */
static float *get_rho_address(solver_scalars *scalars, int iteration)
{
    return iteration ? &scalars->rho_history[iteration % RHO_HISTORY_LENGTH]
                     : &scalars->initial_rho;
}

static void enqueue_iteration(device *dev, const collocation *b, const solver_memory *memory,
                              pcg_args args, int iteration)
{
    const size_t column_count = get_active_column_count(&b->grid);
    args.rho = get_rho_address(memory->scalars, iteration);
    if (iteration > 0) {
        args.previous_rho = get_rho_address(memory->scalars, iteration - 1);
        LAUNCH_ARGS(dev, update_pcg_direction, column_count, &args);
    }
    device_normal_product(dev, b, memory->weights, memory->direction, memory->product, args.damping,
                          args.is_paper_method ? NULL : &memory->scalars->curvature);
    args.total = get_rho_address(memory->scalars, iteration + 1);
    LAUNCH_ARGS(dev, update_pcg_solution, column_count, &args);
}

ipia_status solve_correction(const job *fit_job, const collocation *b,
                             const solver_parameters *parameters, const solver_memory *memory,
                             float *coefficients, level_report *result)
{
    device *dev = fit_job->dev;
    TRY(dev->status);
    assert(b->grid.active_count <= b->grid.count && "the active bricks come first");
    assert(b->rows_per_sample == 1 || b->rows_per_sample == 4);
    solver_scalars *scalars = memory->scalars, host_scalars;
    const pcg_args args = {.total = &scalars->initial_rho,
                           .coefficients = coefficients,
                           .residual = memory->residual,
                           .inverse_diagonal = memory->inverse_diagonal,
                           .direction = memory->direction,
                           .product = memory->product,
                           .initial_rho = &scalars->initial_rho,
                           .curvature = &scalars->curvature,
                           .damping = parameters->damping,
                           .tolerance_squared =
                               (float)(parameters->tolerance * parameters->tolerance),
                           .is_paper_method = parameters->is_paper_method};
    compute_initial_residual(dev, b, parameters, memory, coefficients);
    LAUNCH_ARGS(dev, initialize_pcg, get_active_column_count(&b->grid), &args);

    /* Synchronizing with a GPU costs more than one redundant iteration, so iterations are queued in
     * batches. Most levels that do not converge in the first batch need just one more iteration.
     * The paper's method needs hundreds. */
    const int sync_interval = dev->backend.ops->iterations_per_sync,
              batch_size = parameters->is_paper_method && sync_interval > 1 ? RHO_HISTORY_LENGTH - 1
                                                                            : sync_interval;
    result->iteration_count = 0;
    result->converged = false;
    for (int queued = 0; !result->converged && queued < parameters->max_iterations;) {
        for (int k = queued == sync_interval && !parameters->is_paper_method ? batch_size - 1 : 0;
             k < batch_size && queued < parameters->max_iterations; k++)
            enqueue_iteration(dev, b, memory, args, queued++);
        device_download(dev, &host_scalars, scalars, sizeof host_scalars);
        const float target_rho = args.tolerance_squared * host_scalars.initial_rho;
        float rho = *get_rho_address(&host_scalars, result->iteration_count);
        while (rho > target_rho && result->iteration_count != queued)
            rho = *get_rho_address(&host_scalars, ++result->iteration_count);
        result->residual =
            host_scalars.initial_rho > 0 ? sqrt((double)rho / host_scalars.initial_rho) : 0;
        result->converged = !(rho > target_rho);
        TRY(job_poll_status(fit_job));
    }
    return dev->status;
}

void smooth_weak_coefficients(device *dev, const grid_level *level,
                              const solver_parameters *parameters, const solver_memory *memory)
{
    /* Two Jacobi weights alternate. Neither is suitable alone, but the pair is stable, and smooths
     * as much as four unweighted sweeps. */
    static const float jacobi_weights[2] = {2.65F, 0.55F};
    float *const buffers[2] = {level->coefficients, memory->product};
    for (int sweep = 0; sweep < 2 * parameters->smoothing_passes; sweep++)
        LAUNCH(dev, smooth_coefficients, get_active_column_count(&level->grid), .grid = level->grid,
               .neighbors = level->neighbors, .passive = level->coefficients,
               .active = buffers[sweep % 2], .inverse_diagonal = memory->inverse_diagonal,
               .damping = parameters->damping,
               .smoothing_threshold = parameters->smoothing_threshold,
               .jacobi_weight = jacobi_weights[sweep % 2], .smoothed = buffers[1 - sweep % 2]);
}
