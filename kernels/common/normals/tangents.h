/* PCA normals: a tangent plane for each finest sample, from its neighbors (Hoppe et al., 1992).
 *
 * The neighbors come from the finest level on which they span a surface, so the cost per sample is
 * the same near the scanner and between scan lines that are meters apart. A group of samples shares
 * one plane where possible. */
#ifndef IPIA_KERNELS_COMMON_NORMALS_TANGENTS_H
#define IPIA_KERNELS_COMMON_NORMALS_TANGENTS_H

#include "kernels/common/normals/neighborhood.h"

/* Minimum number of occupied cells in a window. More neighbors average out more noise, and blur
 * more detail. */
#define MIN_WINDOW_CELLS 11
/* The same minimum for a group in an aerial scan. More gives smoother roofs, and rounder edges. */
#define MIN_AERIAL_WINDOW_CELLS 16
constexpr float TARGET_WINDOW_CELLS = 28.0F; /* a window with more cells gets a smaller radius */
/* Thresholds on the ratio of the middle to the largest variance. Below the first, the neighbors lie
 * along one scan line; below the second, they may lie on a rod; below the third, they may lie at a
 * boundary. */
constexpr float COLLINEAR_RATIO = 0.2F;
constexpr float ELONGATED_RATIO = 0.45F;
constexpr float INTERIOR_RATIO = 0.6F;
/* Thresholds on the thickness, the ratio of the smallest to the middle variance. Above the first, a
 * wider ball is tried. Above the second, that continues even if the thickness grows. */
constexpr float NOISY_THICKNESS = 0.15F;
constexpr float VERY_NOISY_THICKNESS = 0.5F;
/* In an aerial scan, a layer with more variance (roughly in squared spacings) is foliage, so its
 * ball is not widened. */
constexpr float MAX_AERIAL_VARIANCE = 5.0F;
constexpr float MIN_FLATNESS = 0.02F; /* of a sample that has a plane */
/* In radii: a centroid further from the ball's center indicates a boundary. */
constexpr float BOUNDARY_CENTROID_SHIFT = 0.22F;
/* A sample with a lower flatness counts as rough. */
constexpr float ROUGH_FLATNESS = 0.5F;
/* A wider plane must reduce the thickness by this factor. A larger one would merge the two sides of
 * a thin wall. */
constexpr float THICKNESS_GAIN_FACTOR = 0.3F;
/* The minimum ratio of the two variances across a rod's section. */
constexpr float ROD_SECTION_RATIO = 0.45F;
/* Scales the minimum radius at an abnormally dense sample. */
constexpr float DENSE_RADIUS_FACTOR = 3.0F;
/* How often a ball may be widened because its neighbors are noisy, or collinear. */
enum { NOISE_WIDENINGS = 2, LINE_WIDENINGS = 5 };
/* Larger groups are faster, and blur creases. */
constexpr int MAX_GROUP_SIZE = 8;
/* In minimum radii: a lower noise estimate counts as flat. */
constexpr float FLAT_NOISE_RADII = 0.17F;
constexpr float MAX_GROUP_BEND =
    0.001F; /* about a tenth of the squared angle by which a group may turn */

typedef struct neighborhood_fit {
    query_ball ball;
    plane fit; /* in radii from the ball's center */
    float point_count, sample_count;
    float thickness; /* the ratio of the smallest to the middle variance */
    bool is_rod;
} neighborhood_fit;

/* The finest samples of the largest cell that holds at most MAX_GROUP_SIZE. It does not depend on
 * the tiling. */
typedef struct sample_group {
    uint32_t first, end;
    uint32_t centroid[3]; /* the mean of their positions */
    float rms_radius;     /* their RMS distance from the centroid */
} sample_group;

/* The depth of the smallest cell that holds both samples, or -1 if there is no sample j. */
KERNEL int get_common_cell_depth(const sample_level *level, uint32_t i, uint32_t j)
{
    if (j >= level->count)
        return -1;
    const uint32_t *a = level->samples[i].position, *b = level->samples[j].position;
    return count_leading_zeros((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | 1);
}

KERNEL sample_group make_singleton_group(const sample_level *level, uint32_t i)
{
    const uint32_t *position = level->samples[i].position;
    const sample_group group = {i, i + 1, {position[0], position[1], position[2]}, 0};
    return group;
}

KERNEL sample_group find_sample_group(const sample_level *level, uint32_t i)
{
    int overfull_depth = -1;
    for (uint32_t start = i < MAX_GROUP_SIZE ? 0 : i - MAX_GROUP_SIZE; start <= i; start++) {
        const int depth = get_common_cell_depth(level, start, start + MAX_GROUP_SIZE);
        overfull_depth = depth > overfull_depth ? depth : overfull_depth;
    }
    while (get_common_cell_depth(level, i, i - 1) > overfull_depth)
        i--;
    sample_group g = make_singleton_group(level, i);
    float sum[3] = {0, 0, 0}, squared_sum = 0;
    for (; get_common_cell_depth(level, i, g.end) > overfull_depth; g.end++) {
        float offset[3];
        fixed_displacement(g.centroid, level->samples[g.end].position, offset);
        UNROLL for (int axis = 0; axis < 3; axis++) sum[axis] += offset[axis];
        squared_sum += dot(offset, offset);
    }
    const float inverse_count = 1 / (float)(g.end - g.first);
    UNROLL for (int axis = 0; axis < 3; axis++) g.centroid[axis] +=
        (uint32_t)(int64_t)(inverse_count * sum[axis]);
    g.rms_radius = sqrtf(max_f32(inverse_count * (squared_sum - inverse_count * dot(sum, sum)), 0));
    return g;
}

/* The smaller of the distances from sample i to samples i - stride and i + stride. */
KERNEL float get_morton_neighbor_distance(const sample_level *level, uint32_t i, uint32_t stride)
{
    float min_squared_distance = 0x1p64F;
    UNROLL
    for (uint32_t k = 0; k < 2; k++) {
        const uint32_t j = k ? i + stride : i - stride;
        float offset[3];
        if (j >= level->count)
            continue;
        fixed_displacement(level->samples[i].position, level->samples[j].position, offset);
        min_squared_distance = min_f32(dot(offset, offset), min_squared_distance);
    }
    return sqrtf(min_squared_distance);
}

/* The finest depth that can have enough samples near the group. Where a scanner's points are
 * abnormally dense, range noise stretches each scan line into a small sheet, so a wider ball is
 * needed. */
KERNEL int find_start_depth(const fit_tangents_args *a, const sample_group *g)
{
    const uint32_t i = (g->first + g->end) / 2;
    const sample_level *finest = &a->pyramid.levels[a->pyramid.finest_depth];
    const float radius_factor =
        finest->samples[i].point_count > a->dense_point_count ? DENSE_RADIUS_FACTOR : 1;
    const float min_cell_size = max_f32(
        g->end - g->first > 2 ? g->rms_radius / 2 : get_morton_neighbor_distance(finest, i, 2) / 8,
        radius_factor * a->min_radius / WINDOW_RADIUS);
    int depth = a->pyramid.finest_depth;
    while (depth > FIRST_DEPTH && fixed_cell_size(depth) < min_cell_size)
        depth--;
    return depth;
}

/* Of the neighbors' centroid from the ball's center, along their plane, in squared radii. */
KERNEL float get_squared_centroid_shift(const plane *fit)
{
    const float normal_offset = dot(fit->center, fit->normal);
    return dot(fit->center, fit->center) - normal_offset * normal_offset;
}

KERNEL bool is_centroid_shifted(const plane *fit)
{
    return get_squared_centroid_shift(fit) > BOUNDARY_CENTROID_SHIFT * BOUNDARY_CENTROID_SHIFT;
}

/* Variance k in squared fixed-point units, from the smallest (0) to the largest (2). */
KERNEL float get_absolute_variance(const neighborhood_fit *n, int k)
{
    return n->fit.variance[k] * n->ball.radius * n->ball.radius;
}

/* Elongated neighbors form a rod, and not a scan line, if they surround their axis at a distance
 * above the noise. In that case, finds the axis by power iteration, sets the normal to point away
 * from it, and returns true. */
KERNEL bool try_fit_rod(const fit_tangents_args *a, const moments *m, neighborhood_fit *n)
{
    plane *fit = &n->fit;
    if (fit->variance[0] < ROD_SECTION_RATIO * fit->variance[1] ||
        get_absolute_variance(n, 0) < 0.1F * a->min_radius * a->min_radius || n->sample_count < 14)
        return false;

    float axis[3] = {m->xx + m->xy + m->xz, m->xy - m->yy + m->yz, m->xz + 2 * m->yz + 3 * m->zz};
    for (int iteration = 0; iteration < 4; iteration++) {
        const float projection = dot(axis, m->sum), v[3] = {axis[0], axis[1], axis[2]};
        axis[0] = m->xx * v[0] + m->xy * v[1] + m->xz * v[2] - projection * fit->center[0];
        axis[1] = m->xy * v[0] + m->yy * v[1] + m->yz * v[2] - projection * fit->center[1];
        axis[2] = m->xz * v[0] + m->yz * v[1] + m->zz * v[2] - projection * fit->center[2];
        normalize(axis);
    }
    const float projection = dot(axis, fit->center);
    for (int k = 0; k < 3; k++)
        fit->normal[k] = projection * axis[k] - fit->center[k];
    normalize(fit->normal);
    fit->variance[0] = 0;
    return true;
}

/* A short piece of a rod is as isotropic as foliage. In a wider ball, foliage grows thicker, while
 * a rod keeps its cross-section. */
KERNEL bool has_constant_section(const neighborhood_fit *narrow, const neighborhood_fit *wide)
{
    return ROD_SECTION_RATIO * get_absolute_variance(wide, 1) < get_absolute_variance(narrow, 0);
}

/* The state of the search for the best plane at a group's centroid, from fine levels to coarse. */
typedef struct plane_search {
    sample_group group;
    query_ball ball;                  /* the current ball */
    int noisy_count, collinear_count; /* the balls so far that were noisy, or collinear */
    int max_widenings;                /* the limit on noisy_count */
    bool widened;                     /* `best` is not the first plane that was fitted */
    neighborhood_fit best;
    uint32_t neighbors[TANGENT_NEIGHBORS]; /* finest samples in the best ball, or NO_INDEX */
} plane_search;

KERNEL void init_plane_search(const fit_tangents_args *a, sample_group g, int widenings,
                              plane_search *s)
{
    s->group = g;
    memcpy(s->ball.center, g.centroid, sizeof g.centroid);
    s->ball.depth = find_start_depth(a, &g) + 1;
    s->noisy_count = s->collinear_count = 0;
    s->max_widenings = widenings;
    s->widened = false;
    s->best.thickness = 9;
    s->best.ball.depth = 0;
    UNROLL for (int c = 0; c < TANGENT_NEIGHBORS; c++) s->neighbors[c] = NO_INDEX;
}

KERNEL bool is_last_ball(const plane_search *s)
{
    return s->ball.depth <= FIRST_DEPTH + 1 || s->collinear_count == LINE_WIDENINGS;
}

/* Moves to the next coarser level whose window has enough samples, and sets the radius. */
KERNEL void widen_ball(const fit_tangents_args *a, ball_query_cache *cache, plane_search *s)
{
    query_ball *b = &s->ball;
    const uint32_t min_cells =
        a->is_aerial && s->group.rms_radius > 0 ? MIN_AERIAL_WINDOW_CELLS : MIN_WINDOW_CELLS;
    uint32_t cell_count = 0;
    do {
        b->depth--;
        cell_count =
            center_window(&a->pyramid, b->depth, b->center, get_cached_window(cache, b->depth));
    } while (cell_count < min_cells && !is_last_ball(s));
    const float max_radius = WINDOW_RADIUS * fixed_cell_size(b->depth);
    const float fraction = sqrtf(clamp(TARGET_WINDOW_CELLS / (float)cell_count,
                                       s->collinear_count + s->noisy_count ? 1 : 0.4F, 1));
    b->radius = min_f32(max_f32(fraction * max_radius, a->min_radius), max_radius);
}

/* Updates the best plane with the current ball's fit. Returns true if the search has ended. */
KERNEL bool update_best_plane(const fit_tangents_args *a, const ball_sums *sums, plane fit,
                              plane_search *s)
{
    neighborhood_fit n = {s->ball, fit, sums->point_count, sums->sample_count, 0, false};
    const int depth = s->ball.depth;
    if (n.fit.variance[1] < ELONGATED_RATIO * n.fit.variance[2]) {
        const bool noisy = depth < a->pyramid.finest_depth && !s->collinear_count &&
                           ((s->noisy_count && !has_constant_section(&s->best, &n)) ||
                            2 * a->min_radius > WINDOW_RADIUS * fixed_cell_size(depth));
        n.is_rod = !noisy && !a->keep_normals && try_fit_rod(a, &sums->m, &n);
        if (!n.is_rod && n.fit.variance[1] < COLLINEAR_RATIO * n.fit.variance[2] &&
            !is_last_ball(s)) {
            s->collinear_count++;
            return false;
        }
    }
    n.thickness = min_f32(n.fit.variance[0] / (n.fit.variance[1] + 1e-6F), 1);
    if (a->is_aerial && s->noisy_count && n.fit.variance[0] * n.point_count > MAX_AERIAL_VARIANCE)
        return true;
    /* A wider plane wins only if it is much flatter; otherwise it only includes more curvature. */
    if (n.thickness < s->best.thickness * THICKNESS_GAIN_FACTOR) {
        s->best = n;
        s->widened = s->noisy_count > 0;
    }
    /* Widening reduces the thickness that is due to noise, but not that due to shape. */
    const float best_thickness = s->best.thickness;
    return (best_thickness < NOISY_THICKNESS) | is_last_ball(s) |
           ((n.thickness > best_thickness) & (best_thickness < VERY_NOISY_THICKNESS)) |
           (++s->noisy_count > s->max_widenings);
}

/* The noise in fixed-point units, corrected for the bias from fitting few samples and from merging
 * points. */
KERNEL float estimate_plane_noise(const neighborhood_fit *n)
{
    return n->ball.radius * sqrtf(n->fit.variance[0] *
                                  max_f32(2 * n->point_count / max_f32(n->sample_count, 1), 1.4F));
}

/* Whether the group can share this plane. A rod's samples have different normals, so they never do.
 */
KERNEL bool can_share_plane(const fit_tangents_args *a, const sample_group *g,
                            const neighborhood_fit *n)
{
    const bool is_interior = n->fit.variance[1] > INTERIOR_RATIO * n->fit.variance[2];
    const bool is_flat_group = estimate_plane_noise(n) < FLAT_NOISE_RADII * a->min_radius ||
                               g->rms_radius * g->rms_radius * n->thickness <
                                   MAX_GROUP_BEND * n->ball.radius * n->ball.radius;
    return !n->is_rod && (a->sharing == SHARE_ANY ||
                          (is_interior && (a->sharing == SHARE_INNER || is_flat_group)));
}

/* Whether a sample is a spacing and three standard deviations from its neighbors' plane. Its graph
 * edges would otherwise resemble those of a second sheet, and flip the surface under it. */
KERNEL bool is_plane_outlier(const neighborhood_fit *n, const sample *s, float spacing)
{
    float offset[3];
    fixed_displacement(n->ball.center, s->position, offset);
    const float distance =
        dot(offset, n->fit.normal) - n->ball.radius * dot(n->fit.center, n->fit.normal);
    return !n->is_rod &&
           distance * distance > max_f32(spacing * spacing, 9 * get_absolute_variance(n, 0));
}

/* The fraction of a neighborhood's disk that lies inside the scan, if the density is uniform. */
KERNEL float estimate_filled_fraction(const plane *fit)
{
    return max_f32(1 - sqrtf(max_f32(get_squared_centroid_shift(fit), 0)), 0.5F);
}

/* Writes the stats and tangents of the group's samples in [first, end) from the best plane. */
KERNEL void write_tangents(const fit_tangents_args *a, const plane_search *s, uint32_t first,
                           uint32_t end)
{
    const neighborhood_fit *n = &s->best;
    const plane *fit = &n->fit;
    const sample_level *finest = &a->pyramid.levels[a->pyramid.finest_depth];
    const float radius = n->ball.radius,
                uniform_spacing = radius * sqrtf(1.57F / max_f32(n->point_count, 1));
    const float flatness = n->is_rod             ? ROD_FLATNESS
                           : n->sample_count < 4 ? 0
                                                 : max_f32(1 - 2 * n->thickness, MIN_FLATNESS);
    /* Only an aerial scan has a uniform density. Elsewhere a gradient shifts the centroid too. */
    const float point_area =
        uniform_spacing * uniform_spacing * (a->is_aerial ? estimate_filled_fraction(fit) : 1);
    const float noise = estimate_plane_noise(n),
                boundary_radius = is_centroid_shifted(fit) ? radius : NO_BOUNDARY;
    const float sign = dot(fit->center, fit->normal) > 0 ? -1.0F : 1.0F,
                domain_radius = radius * 0x1p-32F;
    for (uint32_t i = first; i < end; i++) {
        const sample *current = &finest->samples[i];
        const float spacing =
            max_f32(min_f32(uniform_spacing, 2.5F * get_morton_neighbor_distance(finest, i, 1)),
                    fixed_cell_size(a->pyramid.finest_depth));
        const bool is_outlier = a->marks_outliers && is_plane_outlier(n, current, uniform_spacing);
        const sample_stats stats = {.radius = radius,
                                    .spacing = spacing,
                                    .noise = noise,
                                    .boundary_radius = boundary_radius,
                                    .flatness = is_outlier ? MIN_FLATNESS : flatness,
                                    .area = point_area * current->point_count};
        finest->stats[i] = stats;
        if (!a->tangents)
            continue;
        tangent *out = &a->tangents[i];
        UNROLL for (int c = 0; c < TANGENT_NEIGHBORS; c++) out->neighbors[c] = NO_INDEX;
        uint32_t edge_count = 0;
        UNROLL for (int c = 0; c < TANGENT_NEIGHBORS; c++)
        {
            if (a->is_aerial)
                break;
            out->neighbors[edge_count] = s->neighbors[c] == i ? NO_INDEX : s->neighbors[c];
            edge_count += s->neighbors[c] != i;
        }
        out->area = 1.57F * domain_radius * domain_radius * current->point_count /
                    max_f32(n->point_count, current->point_count);
        out->view_score = 0;
        out->group_size = i == s->group.first ? s->group.end - i : 0;
        for (int axis = 0; axis < 3; axis++)
            out->normal[axis] = a->keep_normals ? current->target[axis] : sign * fit->normal[axis];
    }
}

/* The samples of a work item whose search has not started. */
typedef struct pending_samples {
    uint32_t first, next, end;
    /* A stack of the samples that could not share their group's plane. An entry is twice the offset
     * from `first`, plus 1 if widening did not help the group, so that the sample skips it. */
    uint32_t retry_count, retries[MAX_VECTOR_LANES * MAX_GROUP_SIZE];
} pending_samples;

KERNEL void start_next_search(const fit_tangents_args *a, pending_samples *w, plane_search *s)
{
    const sample_level *finest = &a->pyramid.levels[a->pyramid.finest_depth];
    const uint32_t entry =
        w->retry_count ? w->retries[w->retry_count - 1] : 2 * (w->next - w->first);
    const sample_group g = w->retry_count || a->sharing == SHARE_NONE
                               ? make_singleton_group(finest, w->first + entry / 2)
                               : find_sample_group(finest, w->next);
    init_plane_search(a, g, entry & 1 ? 0 : NOISE_WIDENINGS, s);
    w->next = w->retry_count ? w->next : g.end;
    w->retry_count -= w->retry_count > 0;
}

KERNEL void finish_plane_search(const fit_tangents_args *a, const plane_search *s,
                                pending_samples *w)
{
    const sample_group *g = &s->group;
    const uint32_t first = g->first > w->first ? g->first : w->first,
                   end = g->end < w->end ? g->end : w->end;
    if (g->end - g->first == 1 || can_share_plane(a, g, &s->best))
        write_tangents(a, s, first, end);
    else
        for (uint32_t i = end; i-- > first;)
            w->retries[w->retry_count++] =
                2 * (i - w->first) + (s->best.thickness >= NOISY_THICKNESS && !s->widened);
}

/* For each sample in run `item` of the finest level, computes the tangent plane, stats and graph
 * neighbors. The steps of one search are sequential, so the CPU runs one search per vector lane. */
KERNEL void fit_tangents(const fit_tangents_args *a, size_t item)
{
    const uint32_t count = a->pyramid.levels[a->pyramid.finest_depth].count;
    pending_samples w;
    w.first = w.next = (uint32_t)item * a->run_length;
    w.end = count - w.first < a->run_length ? count : w.first + a->run_length;
    w.retry_count = 0;
    ball_query_cache cache;
    reset_ball_cache(&cache);
    plane_search searches[MAX_VECTOR_LANES];
    ball_sums sums[MAX_VECTOR_LANES];
    memset(sums, 0, sizeof sums);
    for (uint32_t active = 0; active || w.retry_count || w.next < w.end;) {
        for (uint32_t idle = ~active & ((1U << MAX_VECTOR_LANES) - 1);
             idle && (w.retry_count || w.next < w.end); idle &= idle - 1) {
            start_next_search(a, &w, &searches[get_first_lane(idle)]);
            active |= 1U << get_first_lane(idle);
        }
        for (uint32_t lanes = active; lanes; lanes &= lanes - 1) {
            plane_search *s = &searches[get_first_lane(lanes)];
            widen_ball(a, &cache, s);
            compute_ball_sums(&a->pyramid, &s->ball, &cache, &sums[get_first_lane(lanes)]);
        }
        plane_columns fits;
        fit_planes(sums, &fits);
        uint32_t finished = 0;
        for (uint32_t lanes = active; lanes; lanes &= lanes - 1) {
            const int k = get_first_lane(lanes);
            finished |=
                (uint32_t)update_best_plane(a, &sums[k], get_lane_plane(&fits, k), &searches[k])
                << k;
        }
        for (uint32_t lanes = a->tangents && !a->is_aerial ? active : 0; lanes;
             lanes &= lanes - 1) {
            plane_search *s = &searches[get_first_lane(lanes)];
            if (s->best.ball.depth == s->ball.depth)
                select_graph_neighbors(&a->pyramid, &s->ball, (uint32_t)s->best.sample_count,
                                       &cache, s->neighbors);
        }
        unpin_candidate_lists(&cache);
        for (active &= ~finished; finished; finished &= finished - 1)
            finish_plane_search(a, &searches[get_first_lane(finished)], &w);
    }
}

#endif
