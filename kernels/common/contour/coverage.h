/* The coverage of each vertex by the points.
 *
 * Each sample spreads its area over a support kernel in its tangent plane, as wide as its support
 * radius. On scanned surface the kernels sum to about 1, at any point density. Beyond a boundary
 * they all lie to one side of the vertex, which is penalized. So gaps between scan lines are
 * spanned, and boundaries stay close to the points.
 *
 * A sample contributes on the levels whose cells are no wider than its support radius. The vertices
 * of a brick share one box query on each level. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_COVERAGE_H
#define IPIA_KERNELS_COMMON_CONTOUR_COVERAGE_H

#include "kernels/common/contour/vertices.h"
#include "kernels/common/spatial/box_query.h"
#include "kernels/common/spatial/build_index.h"

constexpr int MAX_KERNEL_RADIUS = 2; /* in cells of the sample's level */
/* The maximum number of levels that one brick queries. */
constexpr int MAX_COVERAGE_LEVELS = 6;
/* The vertices of one lane of a warp, and the vertices and the kernels of the whole warp. */
enum {
    COVERAGE_LANES = VECTOR_LANES == 1 ? 1 : 2 * VECTOR_LANES,
    COVERAGE_BATCH_SIZE = COVERAGE_LANES * (int)ITEM_THREADS,
    KERNEL_BATCH_SIZE = WORD_BATCH_SIZE * (int)ITEM_THREADS
};

constexpr float MIN_KERNEL_RADIUS =
    1.2F; /* in cells: a sample represents all the points in its cell */
constexpr float FLAT_ANISOTROPY =
    16.0F; /* about (radius / height)^2 of a kernel in a flat region */
constexpr float CENTROID_PENALTY = 2.15F; /* per radius of offset of the kernels' centroid */
/* The kernel sum that gives coverage 1; the boundary is at half of it. */
constexpr float FULL_COVERAGE_SUM = 0.42F;
constexpr float MIN_KERNEL_COVERAGE = 0x1p-10F; /* the minimum coverage inside any kernel */
constexpr float MIN_INTERIOR_SUM =
    0.12F; /* this sum of interior samples' kernels proves full coverage */
constexpr float SUFFICIENT_COVERAGE =
    0.6F; /* from this coverage up, coarser levels are not queried */

typedef struct compute_vertex_coverage_args {
    struct octree octree;
    struct pyramid pyramid;
    const cell_vertex *vertices;
    const uint32_t *offsets; /* each brick's first vertex */
    bool measured_only;
    float *coverage;
} compute_vertex_coverage_args;

/* A batch of one brick's vertices. Lengths are in the brick's cells, from its first corner. */
typedef struct coverage_batch {
    float position[3][COVERAGE_LANES];
    float sum[COVERAGE_LANES],
        offset_sum[3][COVERAGE_LANES]; /* sums of the kernels, and of their weighted offsets */
    float min[3], max[3];              /* the bounding box of the unfinished vertices */
    uint32_t origin[3];
    float cells_per_unit;
    bool has_changed; /* a kernel was added since the last update_coverage */
} coverage_batch;

/* Converts a fixed-point coordinate to the batch's frame. The operands are halved against overflow,
 * since a coarse level's kernels extend over half the domain. */
KERNEL float get_batch_coordinate(const coverage_batch *batch, uint32_t coordinate, int axis)
{
    return (float)(int32_t)(coordinate / 2 - batch->origin[axis] / 2) * (2 * batch->cells_per_unit);
}

/* A pack of support kernels. All are computed before any is added, since a CPU cannot predict the
 * branch that selects them. */
typedef struct support_kernel_pack {
    float center[3][WORD_BATCH_SIZE], normal[3][WORD_BATCH_SIZE];
    float weight[WORD_BATCH_SIZE], inverse_radius[WORD_BATCH_SIZE], anisotropy[WORD_BATCH_SIZE];
} support_kernel_pack;

/* Computes VECTOR_LANES kernels, and stores them from index `first` on. `cell_size` is that of the
 * samples' level, in the brick's cells. Returns the mask of the kernels that may contain a vertex.
 */
KERNEL uint32_t compute_support_kernels(const compute_vertex_coverage_args *a,
                                        const sample_columns *s, const stats_columns *stats,
                                        float cell_size, bool interior_only,
                                        const coverage_batch *batch, size_t first,
                                        support_kernel_pack *pack)
{
    /* The flags are converted to numbers, since a branch on an argument would prevent
     * vectorization. */
    const float inverse_cell_size = 1 / cell_size, min_level_weight = (float)(cell_size == 1),
                min_boundary_radius = (float)interior_only * NO_BOUNDARY;
    const int32_t max_facing = (FACING_SYNTHETIC << !a->measured_only) - 1;
    uint32_t overlap_mask = 0;
    SIMD_REDUCE_OR(overlap_mask)
    for (uint32_t k = 0; k < VECTOR_LANES; k++) {
        const float flatness = stats->flatness[k];
        const float support_radius =
            compute_support_radius(stats->radius[k], stats->spacing[k], flatness) *
            batch->cells_per_unit;
        /* The vertices' level also represents all finer ones. On coarser levels, a kernel's weight
         * ramps up with its radius. */
        const float level_weight =
            clamp(3 * (support_radius * inverse_cell_size - 1), min_level_weight, 1);
        const float inverse_radius = 1 / clamp(support_radius, MIN_KERNEL_RADIUS * cell_size,
                                               MAX_KERNEL_RADIUS * cell_size),
                    inverse_radius_squared = inverse_radius * inverse_radius;
        const float area = (float)((int32_t)(s->color[k] >> FACING_SHIFT) <= max_facing) *
                           min_f32(stats->area[k] * batch->cells_per_unit * batch->cells_per_unit,
                                   2 * cell_size * cell_size);
        float squared_box_distance = 0;
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            const float coordinate = get_batch_coordinate(batch, s->position[axis][k], axis);
            const float box_offset =
                coordinate - clamp(coordinate, batch->min[axis], batch->max[axis]);
            pack->center[axis][first + k] = coordinate;
            pack->normal[axis][first + k] = s->target[axis][k];
            squared_box_distance += box_offset * box_offset;
        }

        pack->inverse_radius[first + k] = inverse_radius;
        pack->weight[first + k] = level_weight * (1 + flatness) / 2 * area * inverse_radius_squared;
        pack->anisotropy[first + k] =
            FLAT_ANISOTROPY * flatness * flatness * flatness * inverse_radius_squared;
        overlap_mask |= (uint32_t)((squared_box_distance * inverse_radius_squared < 1) &
                                   (stats->boundary_radius[k] >= min_boundary_radius))
                        << k;
    }
    return overlap_mask;
}

/* Returns the value of kernel k, from whichever lane of the warp holds it. */
KERNEL float get_kernel_value(const float values[WORD_BATCH_SIZE], int k)
{
    return shuffle_f32(values[VECTOR_LANES == 1 ? 0 : k], (uint32_t)k);
}

/* Adds kernel k to the sums of the batch's vertices. */
KERNEL void add_support_kernel(const support_kernel_pack *pack, int k, coverage_batch *batch)
{
    const float center[3] = {get_kernel_value(pack->center[0], k),
                             get_kernel_value(pack->center[1], k),
                             get_kernel_value(pack->center[2], k)},
                normal[3] = {get_kernel_value(pack->normal[0], k),
                             get_kernel_value(pack->normal[1], k),
                             get_kernel_value(pack->normal[2], k)};
    const float inverse_radius = get_kernel_value(pack->inverse_radius, k),
                inverse_radius_squared = inverse_radius * inverse_radius,
                anisotropy = get_kernel_value(pack->anisotropy, k),
                weight = get_kernel_value(pack->weight, k);
    VECTORIZE for (size_t lane = 0; lane < COVERAGE_LANES; lane++)
    {
        const float x = center[0] - batch->position[0][lane],
                    y = center[1] - batch->position[1][lane],
                    z = center[2] - batch->position[2][lane];
        const float plane_distance = dot_xyz(normal, x, y, z);
        const float falloff = max_f32(1 - inverse_radius_squared * (x * x + y * y + z * z) -
                                          anisotropy * plane_distance * plane_distance,
                                      0);
        const float contribution = weight * falloff * falloff;
        batch->sum[lane] += contribution;
        batch->offset_sum[0][lane] += contribution * inverse_radius * x;
        batch->offset_sum[1][lane] += contribution * inverse_radius * y;
        batch->offset_sum[2][lane] += contribution * inverse_radius * z;
    }
}

/* Adds the kernels of the samples in `list`, and empties it. With `interior_only`, it skips the
 * samples on a boundary. */
KERNEL void add_sample_kernels(const compute_vertex_coverage_args *a, const sample_level *level,
                               sample_list *list, float cell_size, bool interior_only,
                               coverage_batch *batch)
{
    support_kernel_pack pack;
    pad_sample_list(list);
    for (uint32_t offset = 0; offset < list->count; offset += KERNEL_BATCH_SIZE) {
        const uint32_t count = list->count - offset < KERNEL_BATCH_SIZE
                                   ? list->count - offset
                                   : (uint32_t)KERNEL_BATCH_SIZE;
        const uint32_t *indices = list->indices + (VECTOR_LANES == 1 ? 0 : offset);
        uint64_t overlap_mask = 0;
        for (uint32_t first = 0; first < (VECTOR_LANES == 1 ? 1 : count); first += VECTOR_LANES) {
            sample_columns s;
            stats_columns stats;
            gather_sample_columns(level->samples, indices + first, &s);
            gather_stats_columns(level->stats, indices + first, &stats);
            overlap_mask |= (uint64_t)compute_support_kernels(a, &s, &stats, cell_size,
                                                              interior_only, batch, first, &pack)
                            << first;
        }
        overlap_mask = item_ballot(overlap_mask) & ~0ULL >> (64 - count);
        batch->has_changed |= overlap_mask != 0;
        for (; overlap_mask; overlap_mask &= overlap_mask - 1)
            add_support_kernel(&pack, find_lowest_bit(overlap_mask), batch);
    }
    list->count = 0;
}

/* Adds the kernels of the level that is `levels_up` coarser than the brick's. Returns whether
 * coarser levels may contribute: if a kernel's radius exceeds this level's maximum, or the query
 * found no samples. */
KERNEL bool add_level_kernels(const compute_vertex_coverage_args *a, const brick *owner, int depth,
                              int levels_up, coverage_batch *batch)
{
    const sample_level *level = &a->pyramid.levels[depth - levels_up];
    const float cell_size = (float)(1 << levels_up);
    cell_box brick_box, query_box;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const int32_t corner = 4 * owner->coordinates[axis],
                      origin = (int32_t)get_cell_coordinate(batch->origin[axis], depth);
        const int32_t min_cell = origin + (int32_t)floorf(batch->min[axis]),
                      max_cell = origin + (int32_t)floorf(batch->max[axis]);
        brick_box.min[axis] = (corner >> levels_up) - MAX_KERNEL_RADIUS;
        brick_box.max[axis] = ((corner + 3) >> levels_up) + MAX_KERNEL_RADIUS;
        query_box.min[axis] = (min_cell >> levels_up) - MAX_KERNEL_RADIUS;
        query_box.max[axis] =
            ((max_cell < corner + 3 ? max_cell : corner + 3) >> levels_up) + MAX_KERNEL_RADIUS;
    }
    box_iterator query;
    sample_list list;
    begin_box_query(brick_box, query_box, levels_up > 0, &query);
    while (list_box_samples(level, &query, &list))
        add_sample_kernels(a, level, &list, cell_size, false, batch);
    return !query.has_samples || query.has_wide_support;
}

/* Computes the bounding box of the vertices whose coverage is below `sufficient`. */
KERNEL void bound_unfinished_vertices(const float coverage[COVERAGE_LANES], float sufficient,
                                      coverage_batch *batch)
{
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        float extents[2][VECTOR_LANES];
        VECTORIZE for (size_t k = 0; k < VECTOR_LANES; k++)
        {
            const size_t j = k + COVERAGE_LANES - VECTOR_LANES;
            const float first_exclusion = coverage[k] < sufficient ? 0 : 0x1p40F,
                        second_exclusion = coverage[j] < sufficient ? 0 : 0x1p40F;
            extents[0][k] = -min_f32(batch->position[axis][k] + first_exclusion,
                                     batch->position[axis][j] + second_exclusion);
            extents[1][k] = max_f32(batch->position[axis][k] - first_exclusion,
                                    batch->position[axis][j] - second_exclusion);
        }
        batch->min[axis] = -item_reduce_max(reduce_max_lanes(extents[0]));
        batch->max[axis] = item_reduce_max(reduce_max_lanes(extents[1]));
    }
}

/* VECTOR_LANES cell_vertex values as a structure of arrays. */
typedef struct cell_vertex_columns {
    uint32_t corner[VECTOR_LANES];
    float offset[3][VECTOR_LANES];
} cell_vertex_columns;

KERNEL void init_coverage_batch(const brick *owner, int depth, const cell_vertex *vertices,
                                uint32_t count, coverage_batch *batch)
{
    memset(batch->sum, 0, sizeof batch->sum);
    memset(batch->offset_sum, 0, sizeof batch->offset_sum);
    batch->cells_per_unit = 1 / fixed_cell_size(depth);
    batch->has_changed = false;
    int32_t corner_offset[3];
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const int32_t corner = 4 * owner->coordinates[axis], max_cell = (1 << depth) - 1;
        const int32_t clamped_corner = corner < 0 ? 0 : corner > max_cell ? max_cell : corner;
        batch->origin[axis] = (uint32_t)clamped_corner << (32 - depth);
        corner_offset[axis] = corner - clamped_corner;
    }
    UNROLL for (uint32_t first = 0; first < COVERAGE_LANES; first += VECTOR_LANES)
    {
        uint32_t indices[VECTOR_LANES];
        cell_vertex_columns v;
        VECTORIZE for (uint32_t k = 0; k < VECTOR_LANES; k++) indices[k] =
            first + k + get_item_thread() < count ? first + k + get_item_thread() : 0;
        gather_columns(vertices, sizeof *vertices, 0, indices, &v);
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            VECTORIZE for (size_t k = 0; k < VECTOR_LANES; k++) batch->position[axis][first + k] =
                (float)(corner_offset[axis] +
                        get_lane_coordinate((int)(v.corner[k] % BRICK_SIZE), axis)) +
                v.offset[axis][k];
        }
    }
    const float zero_coverage[COVERAGE_LANES] = {0};
    bound_unfinished_vertices(zero_coverage, 1, batch);
}

/* Returns whether a vertex in [first, end) needs a neighbor query. In most bricks none does, since
 * the kernels of the brick's own interior samples cover every vertex. */
KERNEL bool needs_neighbor_query(const compute_vertex_coverage_args *a, const brick *owner,
                                 int depth, uint32_t first, uint32_t end)
{
    for (; first < end; first += COVERAGE_BATCH_SIZE) {
        coverage_batch batch;
        init_coverage_batch(owner, depth, a->vertices + first, end - first, &batch);
        sample_list list;
        list.count = list.indices[0] = 0;
        for (uint32_t i = owner->first_level_sample; i < owner->end_level_sample;) {
            append_warp_range(&i, owner->end_level_sample, list.indices, &list.count);
            add_sample_kernels(a, &a->pyramid.levels[depth], &list, 1, true, &batch);
        }
        int uncovered_count = 0;
        for (size_t lane = 0; lane < COVERAGE_LANES; lane++)
            uncovered_count += batch.sum[lane] < MIN_INTERIOR_SUM;
        if (item_any(uncovered_count))
            return true;
    }
    return false;
}

/* Recomputes the coverage of the unfinished vertices from their kernel sums. Returns whether any
 * vertex is still unfinished. */
KERNEL bool update_coverage(const compute_vertex_coverage_args *a, coverage_batch *batch,
                            float coverage[COVERAGE_LANES])
{
    const float sufficient = a->measured_only ? 1 : SUFFICIENT_COVERAGE,
                min_coverage = a->measured_only ? 0 : MIN_KERNEL_COVERAGE;
    batch->has_changed = false;
    int uncovered_count = 0;
    for (size_t lane = 0; lane < COVERAGE_LANES; lane++) {
        const float x = batch->offset_sum[0][lane], y = batch->offset_sum[1][lane],
                    z = batch->offset_sum[2][lane];
        const float new_coverage =
            max_f32((batch->sum[lane] - CENTROID_PENALTY * sqrtf(x * x + y * y + z * z)) *
                        (1 / FULL_COVERAGE_SUM),
                    batch->sum[lane] > 0 ? min_coverage : 0);
        coverage[lane] = coverage[lane] < sufficient ? new_coverage : coverage[lane];
        uncovered_count += coverage[lane] < sufficient;
    }
    const bool has_unfinished = item_any(uncovered_count);
    if (has_unfinished)
        bound_unfinished_vertices(coverage, sufficient, batch);
    return has_unfinished;
}

/* For each brick: computes the coverage of its vertices. A vertex's result does not depend on the
 * other vertices in its batch. */
KERNEL void compute_vertex_coverage(const compute_vertex_coverage_args *a, size_t brick_index)
{
    const uint32_t start = a->offsets[brick_index], end = a->offsets[brick_index + 1];
    if (start == end)
        return;
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const brick *owner = &level->grid.bricks[brick_index - level->first_brick];
    const int depth = level->grid.depth;
    const bool needs_query = owner->first_level_sample == owner->end_level_sample ||
                             needs_neighbor_query(a, owner, depth, start, end);
    for (uint32_t first = start; first < end; first += COVERAGE_BATCH_SIZE) {
        bool continues = needs_query;
        float coverage[COVERAGE_LANES];
        for (size_t lane = 0; lane < COVERAGE_LANES; lane++)
            coverage[lane] = continues ? 0 : 1 / FULL_COVERAGE_SUM;
        coverage_batch batch;
        if (continues)
            init_coverage_batch(owner, depth, a->vertices + first, end - first, &batch);
        for (int levels_up = 0; continues; levels_up++) {
            continues = add_level_kernels(a, owner, depth, levels_up, &batch) &&
                        levels_up + 1 < MAX_COVERAGE_LEVELS && depth - levels_up > FIRST_DEPTH;
            continues &= !batch.has_changed || update_coverage(a, &batch, coverage);
        }
        for (uint32_t lane = 0, v = first + get_item_thread(); lane < COVERAGE_LANES && v < end;
             lane++, v++)
            a->coverage[v] = coverage[lane];
    }
}

#endif
