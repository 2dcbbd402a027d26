/* Kernels that traverse B: by row, to store or apply it, and by column, to store or apply B^T. All
 * are gathers, so every sum has a fixed order. A brick is occupied if it has samples. */
#ifndef IPIA_KERNELS_CUDA_COLLOCATION_CUH
#define IPIA_KERNELS_CUDA_COLLOCATION_CUH

#include "kernels/backend.h"
#include "kernels/common/base/basis.h"
#include "kernels/common/base/warp.h"
#include "kernels/common/fit/rows.h"

#include <vector_types.h>

struct csr_arrays {
    uint32_t *offsets, *columns;
    float *values;
};

struct operator_args {
    collocation b;
    uint32_t *sample_bricks; /* each sample's brick */
    brick_octet
        *contributors; /* for each active brick, the occupied bricks whose stencils contain it */
    csr_arrays matrix;
    uint32_t *slots; /* for each active brick, the number of occupied bricks before it */
    /* NULL if all active bricks are treated as occupied; `slots` is then NULL too. */
    uint32_t *occupied;
    uint32_t warps_per_brick; /* they divide the brick's samples */
    float *partials; /* for each such warp, its samples' terms of B^T input, over the stencil */
    const float *input, *weights;
    float *output;
    /* For a second product with B^T in the same pass, over the value rows alone. */
    const float *diagonal_weights = nullptr;
    float *column_sum_partials = nullptr, *column_sums = nullptr;
    /* For the curvature p . A p, where p is `direction`. */
    float *total = nullptr;
    const float *direction = nullptr;
    float damping = 0;
};

constexpr uint32_t max_brick_warps = 4;

KERNEL size_t count_active_columns(const operator_args *a)
{
    return size_t{a->b.grid.active_count} * BRICK_SIZE;
}

/* An item is an active brick. Fills `sample_bricks` and `contributors`, which must be initialized
 * to NO_INDEX, and flags the brick in `slots` if it is occupied. */
KERNEL void index_brick_samples(const operator_args *a, size_t b)
{
    const brick &owner = a->b.grid.bricks[b];
    if (a->slots)
        a->slots[b] = owner.first_sample < owner.end_sample;
    for (uint32_t i = owner.first_sample; i < owner.end_sample; i++)
        a->sample_bricks[i] = static_cast<uint32_t>(b);
    for (int k = 0; k < 8 && owner.first_sample < owner.end_sample; k++)
        a->contributors[a->b.grid.stencils[b].brick[k]].brick[k] = static_cast<uint32_t>(b);
}

/* An item is an active brick. Compacts the occupied bricks, after a prefix sum of `slots`. */
KERNEL void compact_occupied_bricks(const operator_args *a, size_t b)
{
    if (a->slots[b + 1] > a->slots[b])
        a->occupied[a->slots[b]] = static_cast<uint32_t>(b);
}

/* Writes the CSR entries of B. An item is a sample and one coefficient of its cell, so that a
 * warp's writes are coalesced. */
KERNEL void write_csr_rows(const operator_args *a, size_t item)
{
    const size_t index = item / BRICK_SIZE, rows = static_cast<size_t>(a->b.rows_per_sample);
    const sample &s = a->b.samples[index];
    const int coefficient = static_cast<int>(item % BRICK_SIZE),
              cell = get_cell_lane(s.position, a->b.grid.depth);
    const int i = get_lane_coordinate(coefficient, 0), j = get_lane_coordinate(coefficient, 1);
    const int k = get_lane_coordinate(coefficient, 2);
    const size_t column = get_stencil_index(
        &a->b.grid.stencils[a->sample_bricks[index]], get_lane_coordinate(cell, 0) + i,
        get_lane_coordinate(cell, 1) + j, get_lane_coordinate(cell, 2) + k);
    float fraction[3], entry[4];
    get_cell_fractions(s.position, a->b.grid.depth, fraction);
    compute_row_entries(fraction, i, j, k, a->b.grid.is_planar, entry);
    UNROLL
    for (size_t r = 0; r < 4; r++) {
        if (r >= rows)
            break;
        const size_t row = index * rows + r, slot = row * BRICK_SIZE + item % BRICK_SIZE;
        a->matrix.columns[slot] = static_cast<uint32_t>(column);
        a->matrix.values[slot] = entry[r];
        if (coefficient == BRICK_SIZE - 1)
            a->matrix.offsets[row + 1] = static_cast<uint32_t>(slot + 1);
    }
    if (item == 0)
        a->matrix.offsets[0] = 0;
}

/* A sample, relative to the columns of one brick. */
struct contributing_sample {
    uint32_t index;
    int offset[3]; /* of the brick's first coefficient from the sample's */
    float location[3];
};

/* Returns element `list_index` of the concatenated samples of the contributors to brick `b`. Past
 * the end of that list, the result affects no column. */
KERNEL contributing_sample get_contributing_sample(const operator_args *a, size_t b,
                                                   uint32_t list_index)
{
    const grid &g = a->b.grid;
    contributing_sample s = {NO_INDEX, {4, 4, 4}};
    int found_octant = 0;
    UNROLL
    for (int octant = 7; octant >= 0; octant--) {
        const uint32_t owner = a->contributors[b].brick[octant];
        if (owner == NO_INDEX)
            continue;
        const uint32_t first = g.bricks[owner].first_sample,
                       count = g.bricks[owner].end_sample - first;
        if (list_index < count) { /* it then wraps around, and is never less again */
            s.index = first + list_index;
            found_octant = octant;
        }
        list_index -= count;
    }
    if (s.index == NO_INDEX)
        return s;
    const uint32_t *position = a->b.samples[s.index].position;
    UNROLL
    for (int axis = 0; axis < 3; axis++)
        s.offset[axis] = 4 * (found_octant >> axis & 1) -
                         static_cast<int>(get_cell_coordinate(position[axis], g.depth) & 3);
    get_cell_fractions(position, g.depth, s.location);
    return s;
}

KERNEL void store_entries(const operator_args *a, uint32_t slot, uint32_t s, const float entry[4])
{
    if (a->b.rows_per_sample == 1) {
        a->matrix.columns[slot] = s;
        a->matrix.values[slot] = entry[0];
        return;
    }
    *reinterpret_cast<uint4 *>(a->matrix.columns + slot) = {4 * s, 4 * s + 1, 4 * s + 2, 4 * s + 3};
    *reinterpret_cast<float4 *>(a->matrix.values + slot) = {entry[0], entry[1], entry[2], entry[3]};
}

/* A warp counts or stores 32 columns, which are half a brick. Each thread loads one sample, and the
 * threads iterate over the columns together, so that their writes are coalesced. `cursors` are the
 * columns' offsets, one per thread. */
template <bool WritesEntries>
KERNEL void traverse_columns(const operator_args *a, size_t half_brick,
                             uint32_t cursors[WARP_SIZE / ITEM_THREADS])
{
    const uint32_t thread = get_item_thread(), rows = static_cast<uint32_t>(a->b.rows_per_sample);
    for (uint32_t list_index = thread;; list_index += ITEM_THREADS) {
        const contributing_sample s = get_contributing_sample(a, half_brick / 2, list_index);
        if (!item_any(s.index != NO_INDEX))
            return;
        GPU_UNROLL(8, )
        for (uint32_t column = 0; column < WARP_SIZE; column++) {
            const int lane = static_cast<int>(half_brick % 2 * WARP_SIZE + column),
                      i = s.offset[0] + static_cast<int>(column % 4),
                      j = s.offset[1] + get_lane_coordinate(lane, 1),
                      k = s.offset[2] + get_lane_coordinate(lane, 2);
            const bool in_support = !((i | j | k) & ~3);
            const uint64_t ballot = item_ballot(in_support);
            uint32_t &end = cursors[ITEM_THREADS > 1 ? 0 : column];
            const uint32_t slot = shuffle_u32(end, column) + rows * get_ballot_rank(ballot);
            if (WritesEntries && in_support) {
                float entry[4];
                compute_row_entries(s.location, i, j, k, a->b.grid.is_planar, entry);
                store_entries(a, slot, s.index, entry);
            }
            end += column % ITEM_THREADS == thread ? rows * count_bits(ballot) : 0;
        }
    }
}

/* The first pass of storing B and B^T: writes the rows of B, counts the entries of each column, and
 * clears the buffers. An item is a warp. */
struct build_csr_args {
    operator_args traversal;
    uint32_t *column_counts;
    float *row_buffer, *column_buffer; /* to clear */
    size_t entries, row_count, column_count;
};

KERNEL void build_csr_first_pass(const build_csr_args *a, size_t warp)
{
    uint32_t counts[WARP_SIZE / ITEM_THREADS] = {};
    if (warp * WARP_SIZE < a->column_count)
        traverse_columns<false>(&a->traversal, warp, counts);
    for (size_t local = 0; local < WARP_SIZE / ITEM_THREADS; local++) {
        const size_t item = warp * WARP_SIZE + get_item_thread() + local;
        if (item < a->entries)
            write_csr_rows(&a->traversal, item);
        if (item < a->row_count)
            a->row_buffer[item] = 0;
        if (item < a->column_count) {
            a->column_counts[item] = counts[local];
            a->column_buffer[item] = 0;
        }
    }
}

/* Writes the CSR entries of B^T. An item is a warp, which writes 32 columns of B. */
KERNEL void write_csr_columns(const operator_args *a, size_t warp)
{
    uint32_t cursors[WARP_SIZE / ITEM_THREADS];
    for (size_t local = 0; local < WARP_SIZE / ITEM_THREADS; local++)
        cursors[local] = a->matrix.offsets[warp * WARP_SIZE + get_item_thread() + local];
    traverse_columns<true>(a, warp, cursors);
}

/* An item is a sample. Computes its rows of output = B input, times `weights` unless that is NULL.
 */
KERNEL void multiply_rows(const operator_args *a, size_t index)
{
    const grid &g = a->b.grid;
    const uint32_t *position = a->b.samples[index].position;
    const auto rows = static_cast<size_t>(a->b.rows_per_sample);
    float fraction[3], result[4];
    get_cell_fractions(position, g.depth, fraction);
    evaluate_cell_spline(a->input, &g.stencils[a->sample_bricks[index]],
                         get_cell_lane(position, g.depth), fraction, g.is_planar, result);
    UNROLL
    for (size_t r = 0; r < 4; r++)
        if (r < rows)
            a->output[index * rows + r] =
                result[r] * (a->weights ? a->weights[index * rows + r] : 1);
}

struct residual_args {
    operator_args traversal;
    compute_row_weights_args weight_args;
};

/* An item is a sample. Computes its row weights and weighted residuals W (b - B C). */
KERNEL void compute_sample_residuals(const residual_args *a, size_t index)
{
    multiply_rows(&a->traversal, index);
    compute_row_weights(&a->weight_args, index);
}

/* Adds `weight` times a sample's four terms along x to a line of the stencil, starting at `Cell`.
 */
template <int Cell>
KERNEL void add_line(const float line[4], float weight, float sums[8])
{
    UNROLL
    for (int i = 0; i < 4; i++)
        sums[Cell + i] += weight * line[i];
}

template <int Cell, size_t Products>
KERNEL void add_to_layer(const float lines[Products][4], bool upper, float sums[Products][2][8])
{
    UNROLL
    for (size_t p = 0; p < Products; p++) {
        add_line<Cell>(lines[p], upper ? 0.0F : 1.0F, sums[p][0]);
        add_line<Cell>(lines[p], upper ? 1.0F : 0.0F, sums[p][1]);
    }
}

constexpr size_t threads_per_stencil = 32, stencil_size = 8 * BRICK_SIZE;

/* The first pass of B^T input: a warp sums an occupied brick's samples over its stencil. Each
 * thread keeps the lines (y, z) and (y, z + 4) in registers; a sample affects at most one of them.
 */
template <size_t Products>
KERNEL void accumulate_stencil_partials(const operator_args *a, size_t item)
{
    const grid &g = a->b.grid;
    const auto warp = static_cast<uint32_t>(item / threads_per_stencil),
               slot = warp / a->warps_per_brick;
    const brick &owner = g.bricks[a->occupied ? a->occupied[slot] : slot];
    if (owner.first_sample == owner.end_sample)
        return;
    const int y = static_cast<int>(item & 7), z = static_cast<int>(item >> 3 & 3);
    const size_t rows = static_cast<size_t>(a->b.rows_per_sample), step = rows / 4;
    /* The scale is 0 if there are only value rows, which avoids a branch. */
    const auto gradient_scale = static_cast<float>(step);
    float sums[Products][2][8] = {};
    for (uint32_t s = owner.first_sample + warp % a->warps_per_brick, end = owner.end_sample;
         s < end; s += a->warps_per_brick) {
        const uint32_t *position = a->b.samples[s].position;
        const float *row = a->input + s * rows;
        const float4 input = {row[0], gradient_scale * row[step], gradient_scale * row[2 * step],
                              gradient_scale * row[3 * step]};
        const int cell = get_cell_lane(position, g.depth), j = y - get_lane_coordinate(cell, 1);
        const int k = z - get_lane_coordinate(cell, 2);
        float fraction[3], lines[Products][4];
        get_cell_fractions(position, g.depth, fraction);
        const float inside = j & ~3 ? 0.0F : 1.0F;
        const float by = inside * evaluate_basis(j, fraction[1]),
                    dy = inside * evaluate_basis_derivative(j, fraction[1]);
        const float bz = evaluate_z_basis(k & 3, fraction[2], g.is_planar);
        const float dz = evaluate_z_derivative(k & 3, fraction[2], g.is_planar);
        const float value_factor = by * (bz * input.x + dz * input.w) + dy * bz * input.z,
                    slope_factor = by * bz * input.y;
        UNROLL
        for (int i = 0; i < 4; i++) {
            lines[0][i] = value_factor * evaluate_basis(i, fraction[0]) +
                          slope_factor * evaluate_basis_derivative(i, fraction[0]);
            if constexpr (Products == 2)
                lines[1][i] = a->diagonal_weights[s] * by * bz * evaluate_basis(i, fraction[0]);
        }
        switch (get_lane_coordinate(cell, 0)) {
        case 0:
            add_to_layer<0, Products>(lines, k < 0, sums);
            break;
        case 1:
            add_to_layer<1, Products>(lines, k < 0, sums);
            break;
        case 2:
            add_to_layer<2, Products>(lines, k < 0, sums);
            break;
        default:
            add_to_layer<3, Products>(lines, k < 0, sums);
        }
    }
    UNROLL
    for (size_t k = 0; k < 4 * Products; k++) {
        auto *output = reinterpret_cast<float4 *>((k < 4 ? a->partials : a->column_sum_partials) +
                                                  item / threads_per_stencil * stencil_size);
        const size_t quarter = k % 4;
        const float *values = sums[k / 4][quarter >> 1] + 4 * (quarter & 1);
        const size_t octant = (quarter & 1) + static_cast<size_t>(y >> 2) * 2 + (quarter >> 1) * 4;
        output[16 * octant + static_cast<size_t>((y & 3) + 4 * z)] = {values[0], values[1],
                                                                      values[2], values[3]};
    }
}

/* The second pass: for four coefficients, adds up the partial sums of the stencils that contain
 * them. */
template <size_t Warps>
KERNEL float4 sum_partials(const operator_args *a, const float *partials, size_t item, float4 sum)
{
    const brick_octet owners = a->contributors[item / 16];
    UNROLL
    for (size_t octant = 0; octant < 8; octant++) {
        const uint32_t owner = owners.brick[octant];
        if (owner == NO_INDEX)
            continue;
        const size_t first = Warps * (a->slots ? a->slots[owner] : owner);
        UNROLL
        for (size_t warp = 0; warp < Warps; warp++) {
            const float4 partial = reinterpret_cast<const float4 *>(
                partials + (first + warp) * stencil_size)[16 * octant + item % 16];
            sum = {sum.x + partial.x, sum.y + partial.y, sum.z + partial.z, sum.w + partial.w};
        }
    }
    return sum;
}

KERNEL float4 sum_brick_partials(const operator_args *a, const float *partials, size_t item,
                                 float4 sum)
{
    return a->warps_per_brick == 1 ? sum_partials<1>(a, partials, item, sum)
           : a->warps_per_brick < max_brick_warps
               ? sum_partials<max_brick_warps / 2>(a, partials, item, sum)
               : sum_partials<max_brick_warps>(a, partials, item, sum);
}

/* An item is four coefficients. Adds their partial sums to `output`. */
KERNEL void gather_columns(const operator_args *a, size_t item)
{
    float4 *output = reinterpret_cast<float4 *>(a->output) + item;
    *output = sum_brick_partials(a, a->partials, item, *output);
}

/* Like gather_columns for both products, but overwrites `output` and `column_sums`. */
KERNEL void gather_both_products(const operator_args *a, size_t item)
{
    const size_t count = count_active_columns(a) / 4, local = item < count ? item : item - count;
    reinterpret_cast<float4 *>(item < count ? a->output : a->column_sums)[local] =
        sum_brick_partials(a, item < count ? a->partials : a->column_sum_partials, local,
                           {0, 0, 0, 0});
}

/* Like gather_columns, but overwrites `output`, and sums the curvature. */
KERNEL float gather_with_curvature(const operator_args *a, size_t item)
{
    const float4 y = sum_brick_partials(a, a->partials, item, {0, 0, 0, 0}),
                 x = reinterpret_cast<const float4 *>(a->direction)[item];
    reinterpret_cast<float4 *>(a->output)[item] = y;
    return x.x * (y.x + a->damping * x.x) + x.y * (y.y + a->damping * x.y) +
           x.z * (y.z + a->damping * x.z) + x.w * (y.w + a->damping * x.w);
}

/* Multiplies the rows of B x in `output` by `weights`, and sums the curvature (B x) . W B x +
 * damping x . x. */
KERNEL float apply_weights(const operator_args *a, size_t i)
{
    float sum = i < count_active_columns(a) ? a->damping * a->direction[i] * a->direction[i] : 0;
    if (i < size_t{a->b.sample_count} * static_cast<size_t>(a->b.rows_per_sample)) {
        const float row = a->output[i];
        a->output[i] = row * a->weights[i];
        sum += row * a->output[i];
    }
    return sum;
}

#endif
