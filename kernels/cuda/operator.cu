/* The collocation matrix B on the GPU: either stored with its transpose for cuSPARSE, or
 * matrix-free. */
#include "kernels/cuda/sparse.cuh"
#include "kernels/cuda/sums.cuh"

#include <algorithm>
#include <cstdlib>

namespace
{

/* With at most this many bricks, a GPU would idle while the fullest one is summed, so several warps
 * divide each brick. Compacting the occupied bricks would not be worth a synchronization either. */
constexpr uint32_t small_level_bricks = 8192;

struct gpu_operator {
    uint32_t *sample_bricks, *slots, *occupied, occupied_count;
    float *partials;
    brick_octet *contributors;
    float *rows, *columns; /* intermediate products; always finite if B is stored */
    sparse_matrix forward, transposed;
};

gpu_operator &get_operator(const collocation *b)
{
    return *static_cast<gpu_operator *>(b->backend_data);
}

size_t get_column_count(const collocation *b)
{
    return get_active_column_count(&b->grid);
}

operator_args make_operator_args(const collocation *b, const float *input, const float *weights,
                                 float *output)
{
    const gpu_operator &op = get_operator(b);
    operator_args args = {*b,
                          op.sample_bricks,
                          op.contributors,
                          {},
                          op.slots,
                          op.occupied,
                          op.slots ? 1 : max_brick_warps,
                          op.partials,
                          input,
                          weights,
                          output};
    args.b.backend_data = nullptr; /* a host pointer */
    return args;
}

void store_matrices(backend *self, const collocation *b)
{
    gpu_operator &op = get_operator(b);
    const size_t rows = get_matrix_row_count(b), columns = get_column_count(b),
                 non_zeros = rows * BRICK_SIZE;
    if (non_zeros > max_non_zeros || columns > max_non_zeros)
        throw backend_error{IPIA_ERROR_LIMIT, "storing B",
                            "it needs more than 32-bit indices; use the matrix-free operator"};
    sparse_allocate(self, op.forward, rows, non_zeros);
    sparse_allocate(self, op.transposed, columns, non_zeros);
    op.columns = pool_allocate<float>(self, columns);

    operator_args args = make_operator_args(b, nullptr, nullptr, nullptr);
    args.matrix = op.forward.arrays;
    const size_t entries = size_t{b->sample_count} * BRICK_SIZE;
    launch<build_csr_args, build_csr_first_pass, true>(
        self, std::max(entries, columns) / WARP_SIZE,
        {args, op.transposed.arrays.offsets, op.rows, op.columns, entries, rows, columns});
    args.matrix = op.transposed.arrays;
    scan_in_place(self, args.matrix.offsets, columns + 1);
    launch<operator_args, write_csr_columns, true>(self, columns / WARP_SIZE, args);

    sparse_prepare(self, op.forward, rows, columns, non_zeros, op.columns, op.rows);
    sparse_prepare(self, op.transposed, columns, rows, non_zeros, op.rows, op.columns);
}

void multiply_forward(backend *self, const collocation *b, const float *weights, const float *x,
                      float *rows)
{
    launch<operator_args, multiply_rows>(self, b->sample_count,
                                         make_operator_args(b, x, weights, rows));
}

template <size_t Products>
void launch_partial_sums(backend *self, const collocation *b, const operator_args &args)
{
    launch<operator_args, accumulate_stencil_partials<Products>>(
        self, get_operator(b).occupied_count * threads_per_stencil * args.warps_per_brick, args);
}

void add_transposed(backend *self, const collocation *b, const float *rows, float *y)
{
    const operator_args args = make_operator_args(b, rows, nullptr, y);
    launch_partial_sums<1>(self, b, args);
    launch<operator_args, gather_columns>(self, get_column_count(b) / 4, args);
}

void compute_residual(backend *self, const collocation *b,
                      const compute_row_weights_args &weight_args, const float *x, float *y,
                      float *sums)
{
    launch<residual_args, compute_sample_residuals>(
        self, b->sample_count, {make_operator_args(b, x, nullptr, weight_args.rows), weight_args});
    operator_args args = make_operator_args(b, weight_args.rows, nullptr, y);
    args.diagonal_weights = weight_args.diagonal_weights;
    args.column_sums = sums;
    /* If several warps divide a brick, half as many are used, and each keeps both products. */
    const bool is_divided = args.warps_per_brick > 1;
    args.warps_per_brick = is_divided ? args.warps_per_brick / 2 : 1;
    const size_t partial_count =
        stencil_size * args.warps_per_brick * get_operator(b).occupied_count;
    const scratch_buffer<float> extra_partials(self, is_divided ? 0 : partial_count);
    args.column_sum_partials = is_divided ? args.partials + partial_count : extra_partials.get();
    launch_partial_sums<2>(self, b, args);
    launch<operator_args, gather_both_products>(self, get_column_count(b) / 2, args);
}

/* Computes y = B^T W B x, once per solver iteration. Only this uses the stored matrices: for a
 * product that is computed once, reading B takes longer than recomputing it. */
void multiply_normal(backend *self, const collocation *b, const float *weights, const float *x,
                     float *y, float damping, float *curvature)
{
    const gpu_operator &op = get_operator(b);
    const bool stored = b->kind != IPIA_OPERATOR_MATRIX_FREE;
    operator_args args = make_operator_args(b, op.rows, weights, stored ? op.rows : y);
    args.total = curvature ? curvature : get_discarded_sum(self);
    args.direction = x;
    args.damping = damping;
    if (stored) {
        sparse_multiply(self, op.forward, x, op.rows);
        launch_sum<operator_args, apply_weights>(
            self, std::max(get_matrix_row_count(b), get_column_count(b)), &args);
        sparse_multiply(self, op.transposed, op.rows, y);
    } else {
        multiply_forward(self, b, weights, x, op.rows);
        launch_partial_sums<1>(self, b, args);
        launch_sum<operator_args, gather_with_curvature>(self, get_column_count(b) / 4, &args);
    }
}

/* Whether `auto` stores B and its transpose. The multilevel method multiplies by them only a few
 * times, so they get a small budget. The paper's method, with one row for each sample, multiplies
 * hundreds of times: it stores them wherever they can be allocated. */
bool fits_matrix_budget(const collocation *b)
{
    constexpr size_t budget_bytes = 128'000'000, entry_bytes = sizeof(float) + sizeof(uint32_t);
    const size_t offset_bytes =
        (get_matrix_row_count(b) + get_column_count(b) + 2) * sizeof(uint32_t);
    return b->rows_per_sample == 1 ||
           2 * get_matrix_row_count(b) * BRICK_SIZE * entry_bytes + offset_bytes <= budget_bytes;
}

void select_and_store_operator(backend *self, collocation *b)
{
    const bool requested = b->kind == IPIA_OPERATOR_SPARSE;
    if (!requested && !fits_matrix_budget(b)) {
        b->kind = IPIA_OPERATOR_MATRIX_FREE;
        return;
    }
    const char *load_error = load_sparse_library(self);
    if (load_error && requested)
        throw backend_error{IPIA_ERROR_DEVICE, "storing B", load_error};
    if (load_error)
        snprintf(self->note, sizeof self->note, "%s, so the GPU ran matrix-free", load_error);
    else
        store_matrices(self, b);
    b->kind = load_error ? IPIA_OPERATOR_MATRIX_FREE : IPIA_OPERATOR_SPARSE;
}

void index_operator(backend *self, collocation *b)
{
    b->backend_data = calloc(1, sizeof(gpu_operator));
    if (!b->backend_data)
        throw std::bad_alloc();
    gpu_operator &op = get_operator(b);
    op.sample_bricks = pool_allocate<uint32_t>(self, b->sample_count);
    op.contributors = pool_allocate<brick_octet>(self, b->grid.active_count);
    op.rows = pool_allocate<float>(self, get_matrix_row_count(b));
    const bool is_small = b->grid.active_count <= small_level_bricks &&
                          b->sample_count > max_brick_warps * b->grid.active_count;
    op.slots = is_small ? nullptr : pool_allocate<uint32_t>(self, b->grid.active_count + size_t{1});
    fill_bytes(self, op.contributors, 0xFF, b->grid.active_count * sizeof(brick_octet));
    launch<operator_args, index_brick_samples>(self, b->grid.active_count,
                                               make_operator_args(b, nullptr, nullptr, nullptr));
    if (is_small) {
        op.occupied_count = b->grid.active_count;
        op.partials =
            pool_allocate<float>(self, stencil_size * max_brick_warps * op.occupied_count);
        return;
    }
    scan_in_place(self, op.slots, b->grid.active_count + size_t{1});
    download_blocking(self, &op.occupied_count, op.slots + b->grid.active_count,
                      sizeof op.occupied_count);
    op.occupied = pool_allocate<uint32_t>(self, op.occupied_count);
    op.partials = pool_allocate<float>(self, op.occupied_count * stencil_size);
    launch<operator_args, compact_occupied_bricks>(
        self, b->grid.active_count, make_operator_args(b, nullptr, nullptr, nullptr));
}

} // namespace

ipia_status cuda_build_operator(backend *self, collocation *b)
{
    ipia_status status = run_guarded(self, [&] { index_operator(self, b); });
    if (status != IPIA_OK || b->kind == IPIA_OPERATOR_MATRIX_FREE)
        return status;
    status = run_guarded(self, [&] { select_and_store_operator(self, b); });
    if (b->kind == IPIA_OPERATOR_AUTO &&
        (status == IPIA_ERROR_MEMORY || status == IPIA_ERROR_LIMIT)) {
        sparse_free(self, get_operator(b).forward);
        sparse_free(self, get_operator(b).transposed);
        b->kind = IPIA_OPERATOR_MATRIX_FREE;
        return IPIA_OK;
    }
    return status;
}

void cuda_free_operator(backend *self, collocation *b)
{
    if (!b->backend_data)
        return;
    gpu_operator &op = get_operator(b);
    sparse_free(self, op.forward);
    sparse_free(self, op.transposed);
    self->deallocate(self->pool, op.columns);
    self->deallocate(self->pool, op.partials);
    self->deallocate(self->pool, op.occupied);
    self->deallocate(self->pool, op.slots);
    self->deallocate(self->pool, op.rows);
    self->deallocate(self->pool, op.contributors);
    self->deallocate(self->pool, op.sample_bricks);
    free(b->backend_data);
    b->backend_data = nullptr;
}

ipia_status cuda_multiply(backend *self, const collocation *b, const float *x, float *rows)
{
    return run_guarded(self, [&] { multiply_forward(self, b, nullptr, x, rows); });
}

ipia_status cuda_add_transposed(backend *self, const collocation *b, const float *rows, float *y)
{
    return run_guarded(self, [&] { add_transposed(self, b, rows, y); });
}

ipia_status cuda_multiply_normal(backend *self, const collocation *b, const float *weights,
                                 const float *x, float *y, float damping, float *curvature)
{
    return run_guarded(self, [&] { multiply_normal(self, b, weights, x, y, damping, curvature); });
}

ipia_status cuda_compute_residual(backend *self, const collocation *b,
                                  const compute_row_weights_args *weight_args, const float *x,
                                  float *y, float *sums)
{
    return run_guarded(self, [&] { compute_residual(self, b, *weight_args, x, y, sums); });
}
