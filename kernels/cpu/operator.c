/* Matrix-free products with B, B^T and B^T W B, each computed in one pass over the samples. */
#include "kernels/cpu/work_sharing.h"

#if defined(__AVX512F__) || defined(IMITATED_AVX512)
#include "kernels/cpu/window_avx512.h"
#else
#include "kernels/cpu/window_vector.h"
#endif

typedef enum product_kind { FORWARD, TRANSPOSED, NORMAL, RESIDUAL } product_kind;

typedef struct product_operands {
    const float *x;       /* input; unused by TRANSPOSED */
    const float *factors; /* by row: the input of TRANSPOSED, or the weights of COLUMN_NORMAL */
    float *rows;          /* output of FORWARD */
    float *y;             /* output; unused by FORWARD */
    const compute_row_weights_args *weight_args; /* RESIDUAL only, as is `sums` */
    float *sums;
} product_operands;

enum { MAX_SERIAL_SAMPLES = 2048, SAMPLE_GROUP_SIZE = 16 };

/* The operations on one sample form a dependency chain. Short loops over a group of samples let a
 * core overlap the chains. */
KERNEL void apply_to_group(const collocation *b, product_operands vectors, stencil_view *view,
                           size_t first, size_t count, product_kind kind, bool gradient)
{
    window windows[SAMPLE_GROUP_SIZE];
    float4 rows[SAMPLE_GROUP_SIZE];
    for (size_t k = 0; k < count; k++)
        compute_window_basis(&windows[k], &b->samples[first + k], b->grid.depth, b->grid.is_planar);
    for (size_t k = 0, i = first; k < count; k++, i++) {
        rows[k] = kind == TRANSPOSED ? (float4){1, 1, 1, 1}
                                     : evaluate_window(view, &windows[k], gradient);
        if (kind == FORWARD && gradient)
            ((float4 *)vectors.rows)[i] = rows[k];
        else if (kind == FORWARD)
            vectors.rows[i] = rows[k][0];
        else
            rows[k] *=
                gradient ? ((const float4 *)vectors.factors)[i] : (float4){vectors.factors[i]};
    }
    for (size_t k = 0; kind != FORWARD && k < count; k++)
        accumulate_window(view, &windows[k], rows[k], gradient);
}

KERNEL void compute_group_residuals(const collocation *b, product_operands vectors,
                                    stencil_view views[2], size_t first, size_t count)
{
    window windows[SAMPLE_GROUP_SIZE];
    float4 rows[SAMPLE_GROUP_SIZE], weights[SAMPLE_GROUP_SIZE];
    float diagonal_weights[SAMPLE_GROUP_SIZE];
    for (size_t k = 0; k < count; k++)
        compute_window_basis(&windows[k], &b->samples[first + k], b->grid.depth, b->grid.is_planar);
    for (size_t k = 0; k < count; k++)
        rows[k] = evaluate_window(views, &windows[k], true);
    const compute_row_weights_args *level_args = vectors.weight_args;
    const compute_row_weights_args group_args = {
        b->samples + first, level_args->parameters,
        (float *)rows,      (float *)weights,
        diagonal_weights,   level_args->priors ? level_args->priors + first : NULL};
    VECTORIZE for (size_t k = 0; k < count; k++) compute_row_weights(&group_args, k);
    for (size_t k = 0; k < count; k++) {
        ((float4 *)level_args->weights)[first + k] = weights[k];
        accumulate_window(&views[0], &windows[k], rows[k], true);
        accumulate_window(&views[1], &windows[k], (float4){diagonal_weights[k]}, false);
    }
}

KERNEL void prefetch_stencil(const brick_octet *stencil, product_operands vectors,
                             product_kind kind)
{
    UNROLL
    for (size_t line = 4; line < 32; line++) {
        const size_t offset = (size_t)stencil->brick[line / 4] * BRICK_SIZE + line % 4 * 16;
        if (kind != TRANSPOSED)
            __builtin_prefetch(vectors.x + offset);
        if (kind != FORWARD)
            __builtin_prefetch(vectors.y + offset, 1);
        if (kind == RESIDUAL)
            __builtin_prefetch(vectors.sums + offset, 1);
    }
}

/* `kind` and `gradient` are constants at each call site, so each call compiles to a specialized
 * loop. */
KERNEL void apply_to_run(const collocation *b, product_operands vectors, brick_run run,
                         product_kind kind, bool gradient)
{
    const grid g = b->grid;
    if ((kind != TRANSPOSED && !vectors.x) || (kind != FORWARD && !vectors.y) ||
        (kind == RESIDUAL && !vectors.sums))
        return; /* unreachable, but lets the compiler remove these tests from the stencil's loops */
    for (uint32_t index = run.first; index < run.end; index++) {
        const size_t first = g.bricks[index].first_sample, end = g.bricks[index].end_sample;
        if (first == end)
            continue;
        if (index + 1 < run.end) /* bricks 4 to 7 of a stencil are seldom in cache */
            prefetch_stencil(&g.stencils[index + 1], vectors, kind);
        stencil_view views[2];
        load_stencil(&views[0], &g.stencils[index], kind == TRANSPOSED ? NULL : vectors.x,
                     kind == FORWARD ? NULL : vectors.y);
        if (kind == RESIDUAL)
            load_stencil(&views[1], &g.stencils[index], NULL, vectors.sums);
        for (size_t i = first; i < end; i += SAMPLE_GROUP_SIZE) {
            const size_t count = end - i < SAMPLE_GROUP_SIZE ? end - i : SAMPLE_GROUP_SIZE;
            if (kind == RESIDUAL)
                compute_group_residuals(b, vectors, views, i, count);
            else
                apply_to_group(b, vectors, views, i, count, kind, gradient);
        }
        if (kind != FORWARD)
            flush_stencil(&views[0], vectors.y);
        if (kind == RESIDUAL)
            flush_stencil(&views[1], vectors.sums);
    }
}

static void dispatch_run(const collocation *b, product_operands vectors, brick_run run,
                         product_kind kind)
{
    const bool gradient = b->rows_per_sample == 4;
    if (kind == RESIDUAL)
        apply_to_run(b, vectors, run, RESIDUAL, true);
    else if (kind == FORWARD && gradient)
        apply_to_run(b, vectors, run, FORWARD, true);
    else if (kind == FORWARD)
        apply_to_run(b, vectors, run, FORWARD, false);
    else if (kind == TRANSPOSED && gradient)
        apply_to_run(b, vectors, run, TRANSPOSED, true);
    else if (kind == TRANSPOSED)
        apply_to_run(b, vectors, run, TRANSPOSED, false);
    else if (gradient)
        apply_to_run(b, vectors, run, NORMAL, true);
    else
        apply_to_run(b, vectors, run, NORMAL, false);
}

static ipia_status apply_operator(const collocation *b, product_operands vectors, product_kind kind)
{
    const brick_schedule *plan = b->backend_data;
    parallel_loop loops[SCHEDULE_ROUNDS];
    for (int round = 0; round < SCHEDULE_ROUNDS; round++)
        initialize_loop(&loops[round], plan->round_start[round], plan->round_start[round + 1]);
#pragma omp parallel if (b->sample_count > MAX_SERIAL_SAMPLES)
    for (int round = 0; round < SCHEDULE_ROUNDS; round++) {
        for (loop_chunk chunk = {0}; claim_chunk(&loops[round], &chunk);)
            for (uint32_t run = chunk.first; run < chunk.end; run++)
                dispatch_run(b, vectors, plan->runs[run], kind);
#pragma omp barrier
    }
    return IPIA_OK;
}

ipia_status PATH(cpu_multiply)(backend *self, const collocation *b, const float *x, float *rows)
{
    (void)self;
    return apply_operator(b, (product_operands){.x = x, .rows = rows}, FORWARD);
}

ipia_status PATH(cpu_add_transposed)(backend *self, const collocation *b, const float *rows,
                                     float *y)
{
    (void)self;
    return apply_operator(b, (product_operands){.factors = rows, .y = y}, TRANSPOSED);
}

ipia_status PATH(cpu_multiply_normal)(backend *self, const collocation *b, const float *weights,
                                      const float *x, float *y, float damping, float *curvature)
{
    apply_operator(b, (product_operands){.x = x, .factors = weights, .y = y}, NORMAL);
    return curvature ? self->ops->launch(self, KERNEL_sum_pcg_curvature,
                                         get_active_column_count(&b->grid),
                                         &(sum_pcg_curvature_args){curvature, x, y, damping})
                     : IPIA_OK;
}

ipia_status PATH(cpu_compute_residual)(backend *self, const collocation *b,
                                       const compute_row_weights_args *weight_args, const float *x,
                                       float *y, float *sums)
{
    cpu_fill(self, y, 0, get_active_column_count(&b->grid) * sizeof *y);
    cpu_fill(self, sums, 0, get_active_column_count(&b->grid) * sizeof *sums);
    return apply_operator(
        b, (product_operands){.x = x, .y = y, .weight_args = weight_args, .sums = sums}, RESIDUAL);
}
