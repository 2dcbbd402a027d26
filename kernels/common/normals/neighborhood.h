/* Weighted PCA over the samples in a ball, and the choice of some of them as graph neighbors.
 *
 * The CPU caches one vectorized candidate list for all the samples of a cell. A GPU thread has no
 * memory for the list, and traverses the window for each query. */
#ifndef IPIA_KERNELS_COMMON_NORMALS_NEIGHBORHOOD_H
#define IPIA_KERNELS_COMMON_NORMALS_NEIGHBORHOOD_H

#include "kernels/common/base/plane.h"
#include "kernels/common/base/transpose.h"
#include "kernels/common/spatial/neighbors.h"

/* The maximum number of graph edges from one sample. */
enum { TANGENT_NEIGHBORS = 6 };

typedef struct tangent {
    float normal[3];  /* if estimated, points away from the neighbors' centroid */
    float area;       /* that the sample represents, in squared domain sides */
    float view_score; /* 1 if seen from the side of `normal`, -1 from the other */
    uint32_t neighbors[TANGENT_NEIGHBORS]; /* graph neighbors, padded with NO_INDEX */
    uint32_t group_size; /* samples that share this plane, on the first of them; 0 on the others */
} tangent;

/* Sample 0 always counts, since a tile may begin within a group. */
KERNEL bool is_group_start(const tangent *tangents, size_t i)
{
    return i == 0 || tangents[i].group_size > 0;
}

/* Which groups of samples share a plane. */
typedef enum plane_sharing {
    SHARE_INNER, /* those that are surrounded by their neighbors */
    SHARE_FLAT,  /* those that are also flat apart from noise, which preserves thin features */
    SHARE_ANY,
    SHARE_NONE
} plane_sharing;

typedef struct fit_tangents_args {
    struct pyramid pyramid;
    uint32_t run_length;
    float min_radius;        /* in fixed-point units */
    float dense_point_count; /* a sample with more points is abnormally dense */
    bool keep_normals;
    plane_sharing sharing;
    /* An aerial scan needs no graph edges, and the envelope gives rough samples their normals. */
    bool is_aerial;
    tangent *tangents;   /* NULL computes only the finest level's stats */
    bool marks_outliers; /* only for an object: in a scene, such samples are clutter to keep */
} fit_tangents_args;

enum { MAX_BALL_CANDIDATES = 224, BALL_SUM_TERMS = 12 };

/* The candidate neighbors around one parent cell, shared by all queries in that cell. Positions are
 * relative to `origin`, in fixed-point units. */
typedef struct ball_candidates {
    uint32_t origin[3];
#ifndef GPU_THREAD
    uint32_t count, indices[MAX_BALL_CANDIDATES + LIST_PADDING];
    float positions[3][MAX_BALL_CANDIDATES], point_counts[MAX_BALL_CANDIDATES],
        weights[MAX_BALL_CANDIDATES];
#endif
} ball_candidates;

enum { CACHED_WINDOWS = VECTOR_LANES == 1 ? 1 : 4 };

/* The windows and candidate lists of recent queries, since consecutive queries are close together.
 */
typedef struct ball_query_cache {
    window windows[CACHED_WINDOWS];
#ifndef GPU_THREAD
    uint32_t last_replaced,
        pinned; /* bit masks: the last list replaced, and the lists pinned by active queries */
    uint64_t keys[MAX_VECTOR_LANES]; /* the cell key of each list, or 0 */
    ball_candidates lists[MAX_VECTOR_LANES];
#endif
} ball_query_cache;

/* A query ball, and the pyramid depth whose samples it searches. */
typedef struct query_ball {
    uint32_t center[3];
    int depth;
    float radius;
} query_ball;

/* Sums over the neighbors in a ball. Positions are in radii from its center. */
typedef struct ball_sums {
    moments m;
    float point_count, sample_count;
} ball_sums;

typedef float ball_lane_sums[BALL_SUM_TERMS][MAX_VECTOR_LANES];

KERNEL void reset_ball_cache(ball_query_cache *cache)
{
    const window empty_window = {{NULL}};
    for (int k = 0; k < CACHED_WINDOWS; k++)
        cache->windows[k] = empty_window;
#ifndef GPU_THREAD
    cache->last_replaced = cache->pinned = 0;
    memset(cache->keys, 0, sizeof cache->keys);
#endif
}

/* Unpins all lists, once the graph neighbors of the current balls have been chosen. */
KERNEL void unpin_candidate_lists(ball_query_cache *cache)
{
#ifdef GPU_THREAD
    (void)cache;
#else
    cache->pinned = 0;
#endif
}

KERNEL window *get_cached_window(ball_query_cache *cache, int depth)
{
    return &cache->windows[(uint32_t)depth % CACHED_WINDOWS];
}

/* The radial kernel 1 - r^2, clamped to 0 for r >= 1. */
KERNEL float compute_radial_weight(float x, float y, float z)
{
    return max_f32(1 - x * x - y * y - z * z, 0);
}

/* A sample's weight, which saturates at 1 as `get_las_point_count` grows. */
KERNEL float compute_count_weight(float point_count)
{
    return point_count / (point_count + 4);
}

/* Accumulates one neighbor, at (x, y, z) in radii from the ball's center. */
KERNEL void accumulate_ball_neighbor(ball_lane_sums sums, size_t lane, float x, float y, float z,
                                     float weight, float point_count)
{
    const float radial_weight = compute_radial_weight(x, y, z), w = radial_weight * weight;
    sums[0][lane] += w;
    sums[1][lane] += w * x;
    sums[2][lane] += w * y;
    sums[3][lane] += w * z;
    sums[4][lane] += w * x * x;
    sums[5][lane] += w * x * y;
    sums[6][lane] += w * x * z;
    sums[7][lane] += w * y * y;
    sums[8][lane] += w * y * z;
    sums[9][lane] += w * z * z;
    sums[10][lane] += radial_weight * point_count;
    sums[11][lane] += radial_weight > 0 ? 1.0F : 0.0F;
}

KERNEL void reduce_ball_sums(ball_lane_sums sums, ball_sums *total)
{
    float folded[BALL_SUM_TERMS][VECTOR_LANES], sum[BALL_SUM_TERMS];
    UNROLL for (int k = 0; k < BALL_SUM_TERMS; k++) fold_lanes(sums[k], folded[k]);
    UNROLL for (int k = 0; k < BALL_SUM_TERMS; k += 4) sum_four_columns(folded + k, sum + k);
    memcpy(total, sum, sizeof sum);
}

typedef struct plane_columns {
    float center[3][MAX_VECTOR_LANES], normal[3][MAX_VECTOR_LANES], variance[3][MAX_VECTOR_LANES];
} plane_columns;

KERNEL void fit_planes(const ball_sums sums[MAX_VECTOR_LANES], plane_columns *fits)
{
    float terms[BALL_SUM_TERMS][MAX_VECTOR_LANES];
    uint32_t indices[MAX_VECTOR_LANES];
    UNROLL for (uint32_t k = 0; k < MAX_VECTOR_LANES; k++) indices[k] = k;
    UNROLL for (size_t k = 0; k < BALL_SUM_TERMS; k += 4)
        gather_wide_columns(sums, sizeof *sums, k * sizeof(float), indices, terms[k]);
    GPU_UNROLL(1, _Pragma("GCC unroll 1"))
    for (size_t k = 0; k < MAX_VECTOR_LANES; k++) {
        const moments m = {terms[0][k] + 1e-6F, {terms[1][k], terms[2][k], terms[3][k]},
                           terms[4][k],         terms[5][k],
                           terms[6][k],         terms[7][k],
                           terms[8][k],         terms[9][k]};
        const plane fit = fit_plane(&m);
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            fits->center[axis][k] = fit.center[axis];
            fits->normal[axis][k] = fit.normal[axis];
            fits->variance[axis][k] = fit.variance[axis];
        }
    }
}

KERNEL plane get_lane_plane(const plane_columns *fits, int k)
{
    plane fit;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        fit.center[axis] = fits->center[axis][k];
        fit.normal[axis] = fits->normal[axis][k];
        fit.variance[axis] = fits->variance[axis][k];
    }
    return fit;
}

/* Positions the level's window around the ball's parent cell, and sets the list's origin to that
 * cell's center. */
KERNEL const window *center_ball_window(const pyramid *p, const query_ball *b,
                                        ball_query_cache *cache, ball_candidates *list)
{
    const uint32_t half_cell = 1U << (32 - b->depth);
    window *w = get_cached_window(cache, b->depth);
    center_wide_window(p, b->depth, b->center, w);

    UNROLL for (int axis = 0; axis < 3; axis++) list->origin[axis] =
        (b->center[axis] & (0 - half_cell)) | half_cell;
    return w;
}

/* The rank of graph neighbor `edge` among `count` candidates. They are in Morton order, so a
 * uniform stride covers all directions. */
KERNEL uint32_t get_neighbor_rank(uint32_t edge, uint32_t count)
{
    return count > TANGENT_NEIGHBORS ? (2 * edge + 1) * count / (2 * TANGENT_NEIGHBORS) : edge;
}

KERNEL uint32_t get_finest_sample_index(const pyramid *p, int depth, uint32_t j)
{
    return depth == p->finest_depth ? j : p->levels[depth].representatives[j];
}

#ifdef GPU_THREAD

/* Calls visit(index, sample, offset in radii) for each sample in the ball's window, in the same
 * order as the CPU's list. */
template <class Visit>
KERNEL void visit_ball_candidates(const pyramid *p, const query_ball *b, ball_query_cache *cache,
                                  Visit visit)
{
    const sample_level *level = &p->levels[b->depth];
    ball_candidates list;
    const window *w = center_ball_window(p, b, cache, &list);
    const float inverse_radius = 1 / b->radius;
    float center[3];
    fixed_displacement(list.origin, b->center, center);
    window_iterator walk = {{nullptr, 0, 0, 0}, 0};
    for (uint32_t count = 0;
         count < MAX_BALL_CANDIDATES && advance_window_iterator(level, w, &walk); count++) {
        const sample *s = &level->samples[walk.cursor.sample];
        float offset[3];
        UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
            inverse_radius *
            ((float)(int32_t)(s->position[axis] - list.origin[axis]) - center[axis]);
        visit(walk.cursor.sample, s, offset);
    }
}

KERNEL void compute_ball_sums(const pyramid *p, const query_ball *b, ball_query_cache *cache,
                              ball_sums *total)
{
    ball_lane_sums sums = {{0}};
    visit_ball_candidates(
        p, b, cache, [&](uint32_t /*index*/, const sample *s, const float *offset) {
            accumulate_ball_neighbor(sums, 0, offset[0], offset[1], offset[2],
                                     compute_count_weight(s->point_count), s->point_count);
        });
    reduce_ball_sums(sums, total);
}

KERNEL void select_graph_neighbors(const pyramid *p, const query_ball *b, uint32_t count,
                                   ball_query_cache *cache, uint32_t neighbors[TANGENT_NEIGHBORS])
{
    uint32_t inside_count = 0, edge_count = 0, next_rank = get_neighbor_rank(0, count);
    UNROLL for (int c = 0; c < TANGENT_NEIGHBORS; c++) neighbors[c] = NO_INDEX;
    visit_ball_candidates(
        p, b, cache, [&](uint32_t index, const sample * /*s*/, const float *offset) {
            if (compute_radial_weight(offset[0], offset[1], offset[2]) > 0 &&
                inside_count++ == next_rank && edge_count < TANGENT_NEIGHBORS) {
                neighbors[edge_count++] = get_finest_sample_index(p, b->depth, index);
                next_rank = get_neighbor_rank(edge_count, count);
            }
        });
}

#else

KERNEL void gather_ball_candidates(const pyramid *p, const query_ball *b, ball_query_cache *cache,
                                   ball_candidates *list)
{
    const sample_level *level = &p->levels[b->depth];
    const uint32_t count = list_window_samples(level, center_ball_window(p, b, cache, list),
                                               MAX_BALL_CANDIDATES, list->indices);
    const uint32_t origin[3] = {list->origin[0], list->origin[1], list->origin[2]};
    VECTORIZE for (size_t lane = 0; lane < MAX_VECTOR_LANES; lane++) list->indices[count + lane] =
        0;
    for (uint32_t first = 0; first < count; first += MAX_VECTOR_LANES) {
        uint32_t fields[4][MAX_VECTOR_LANES];
        gather_wide_columns(level->samples, sizeof(sample), 0, list->indices + first, fields);
        VECTORIZE for (size_t lane = 0; lane < MAX_VECTOR_LANES; lane++)
        {
            const size_t k = first + lane;
            const float padding_offset = (int32_t)(first + (uint32_t)lane) < (int32_t)count
                                             ? 0
                                             : 0x1p40F; /* puts padding lanes outside every ball */
            list->positions[0][k] = (float)(int32_t)(fields[0][lane] - origin[0]) + padding_offset;
            list->positions[1][k] = (float)(int32_t)(fields[1][lane] - origin[1]);
            list->positions[2][k] = (float)(int32_t)(fields[2][lane] - origin[2]);
            list->point_counts[k] = bits_to_float(fields[3][lane]);
            list->weights[k] = compute_count_weight(list->point_counts[k]);
        }
    }
    list->count = count;
}

KERNEL const ball_candidates *get_ball_candidates(const pyramid *p, const query_ball *b,
                                                  ball_query_cache *cache)
{
    const uint64_t key = get_position_cube_key(b->center, b->depth - 1) | 1U << (b->depth - 1);
    uint32_t list_bit = 0;
    SIMD_REDUCE_OR(list_bit)
    for (uint32_t k = 0; k < MAX_VECTOR_LANES; k++)
        list_bit |= (uint32_t)(cache->keys[k] == key) << k;
    if (!list_bit) {
        const uint32_t unpinned = ~cache->pinned & ((1U << MAX_VECTOR_LANES) - 1),
                       unpinned_after_last = unpinned & (0 - 2 * cache->last_replaced);
        list_bit = unpinned_after_last ? unpinned_after_last : unpinned;
        cache->last_replaced = list_bit = list_bit & (0 - list_bit);
        cache->keys[find_lowest_bit(list_bit)] = key;
        gather_ball_candidates(p, b, cache, &cache->lists[find_lowest_bit(list_bit)]);
    }
    cache->pinned |= list_bit;
    return &cache->lists[find_lowest_bit(list_bit)];
}

KERNEL void compute_ball_sums(const pyramid *p, const query_ball *b, ball_query_cache *cache,
                              ball_sums *total)
{
    const ball_candidates *list = get_ball_candidates(p, b, cache);
    const float inverse_radius = 1 / b->radius;
    float center[3];
    ball_lane_sums sums = {{0}};
    fixed_displacement(list->origin, b->center, center);
    for (size_t first = 0; first < list->count; first += MAX_VECTOR_LANES) {
        VECTORIZE for (size_t lane = 0; lane < MAX_VECTOR_LANES; lane++)
        {
            const size_t k = first + lane;
            accumulate_ball_neighbor(sums, lane,
                                     inverse_radius * (list->positions[0][k] - center[0]),
                                     inverse_radius * (list->positions[1][k] - center[1]),
                                     inverse_radius * (list->positions[2][k] - center[2]),
                                     list->weights[k], list->point_counts[k]);
        }
    }
    reduce_ball_sums(sums, total);
}

KERNEL void select_graph_neighbors(const pyramid *p, const query_ball *b, uint32_t count,
                                   ball_query_cache *cache, uint32_t neighbors[TANGENT_NEIGHBORS])
{
    const ball_candidates *list = get_ball_candidates(p, b, cache);
    const float inverse_radius = 1 / b->radius;
    float center[3];
    fixed_displacement(list->origin, b->center, center);
    uint32_t inside_indices[MAX_BALL_CANDIDATES];
    count = 0;
    for (size_t first = 0; first < list->count; first += MAX_VECTOR_LANES) {
        uint32_t inside[MAX_VECTOR_LANES];
        VECTORIZE for (size_t lane = 0; lane < MAX_VECTOR_LANES; lane++) inside[lane] =
            compute_radial_weight(inverse_radius * (list->positions[0][first + lane] - center[0]),
                                  inverse_radius * (list->positions[1][first + lane] - center[1]),
                                  inverse_radius * (list->positions[2][first + lane] - center[2])) >
            0;
        count += compress_lanes(list->indices + first, inside, inside_indices + count);
    }
    for (uint32_t c = 0; c < TANGENT_NEIGHBORS; c++)
        neighbors[c] =
            c < count
                ? get_finest_sample_index(p, b->depth, inside_indices[get_neighbor_rank(c, count)])
                : NO_INDEX;
}

#endif

#endif
