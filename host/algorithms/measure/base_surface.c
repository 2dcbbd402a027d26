/* Fits a base surface to the outer boundary of a height map. Where a crop polygon or a wall cuts
 * through a pile, the boundary is above the ground. A least-quantile-of-squares plane estimates the
 * ground, and the boundary samples far from it are rejected. If no part of the boundary is planar,
 * all samples are kept. */
#include "host/algorithms/measure/base_surface.h"

#include "host/base/sort.h"
#include "host/device/context.h"

#include <stdlib.h>

/* The range of the limit on the number of boundary samples. */
constexpr size_t MIN_SAMPLE_LIMIT = 2048;
constexpr size_t MAX_SAMPLE_LIMIT = 8192;
constexpr double CELLS_PER_SAMPLE = 8; /* the sampling interval along a long boundary */
constexpr double SMOOTHED_SAMPLES = 4; /* the noise is averaged over about this many samples */
/* The target number of interpolation nodes in the map. */
constexpr double NODE_BUDGET = 32768;

/* The number of random planes tried, and of samples that score each. */
constexpr size_t TRIAL_COUNT = 256;
constexpr size_t SCORED_SAMPLE_COUNT = 256;
constexpr double GROUND_FRACTION = 0.4; /* the minimum fraction of the boundary on the ground */
constexpr double TOLERANCE_PER_QUANTILE = 5.7; /* three standard deviations of Gaussian residuals */
constexpr double MIN_CUT_TOLERANCES = 3;       /* a cut's peak exceeds this many tolerances */
constexpr double MIN_CUT_RELIEF = 0.04;        /* and this fraction of the surface's relief */
/* The ground's maximum height per length of raised boundary. */
constexpr double MAX_GROUND_SLOPE = 0.04;
/* Ground samples span a wider area than the top of a wall. */
constexpr double MIN_GROUND_ASPECT = 0.15;

/* A plane of heights above the map's `min_height`, as a function of column and row. */
typedef struct base_plane {
    double level, slope[2];
} base_plane;

typedef struct sample_moments {
    double count, mean[3];
    double xx, xy, yy, xh, yh; /* sums of central second moments */
} sample_moments;

static double compute_residual(const base_plane *base, boundary_cell cell)
{
    return cell.height - base->level - base->slope[0] * cell.position[0] -
           base->slope[1] * cell.position[1];
}

/* Welford's update. */
static void accumulate_sample(sample_moments *sums, boundary_cell cell)
{
    const double x = cell.position[0] - sums->mean[0], y = cell.position[1] - sums->mean[1],
                 height = cell.height - sums->mean[2];
    const double weight = sums->count / (sums->count + 1);
    sums->count++;
    sums->mean[0] += x / sums->count;
    sums->mean[1] += y / sums->count;
    sums->mean[2] += height / sums->count;
    sums->xx += weight * x * x;
    sums->xy += weight * x * y;
    sums->yy += weight * y * y;
    sums->xh += weight * x * height;
    sums->yh += weight * y * height;
}

/* Fits a least-squares plane, with damping so that collinear samples also have a solution. */
static base_plane solve_plane(const sample_moments *moments)
{
    const double xx = moments->xx + 1, yy = moments->yy + 1,
                 determinant = xx * yy - moments->xy * moments->xy;
    base_plane base = {.slope = {(yy * moments->xh - moments->xy * moments->yh) / determinant,
                                 (xx * moments->yh - moments->xy * moments->xh) / determinant}};
    base.level =
        moments->mean[2] - base.slope[0] * moments->mean[0] - base.slope[1] * moments->mean[1];
    return base;
}

static base_plane fit_plane_within(const boundary_cell *samples, size_t count,
                                   const base_plane *reference, double tolerance)
{
    sample_moments sums = {};
    for (size_t k = 0; k < count; k++)
        if (fabs(compute_residual(reference, samples[k])) <= tolerance)
            accumulate_sample(&sums, samples[k]);
    return solve_plane(&sums);
}

/* Returns the GROUND_FRACTION quantile of the absolute residuals, or `limit` if that is less. */
static double score_plane(const boundary_cell *samples, size_t count, const base_plane *base,
                          double limit)
{
    double residuals[SCORED_SAMPLE_COUNT];
    const size_t scored_count = count < SCORED_SAMPLE_COUNT ? count : SCORED_SAMPLE_COUNT,
                 rank = (size_t)(GROUND_FRACTION * (double)scored_count);
    size_t inlier_count = 0;
    for (size_t k = 0; k < scored_count; k++) {
        residuals[inlier_count] = fabs(compute_residual(base, samples[k * count / scored_count]));
        inlier_count += residuals[inlier_count] < limit;
    }
    if (inlier_count <= rank)
        return limit;
    sort_doubles(residuals, inlier_count);
    return residuals[rank];
}

/* Fits a plane by least quantile of squares, over deterministic pseudo-random triples. Returns the
 * inlier tolerance. */
static double find_ground_plane(const boundary_cell *samples, size_t count, base_plane *ground)
{
    double best_score = INFINITY;
    for (size_t trial = 0; trial < TRIAL_COUNT; trial++) {
        sample_moments sums = {};
        for (size_t k = 0; k < 3; k++)
            accumulate_sample(&sums, samples[hash_u64(hash_pair(trial, k)) % count]);
        const base_plane base = solve_plane(&sums);
        const double score = score_plane(samples, count, &base, best_score);
        *ground = score < best_score ? base : *ground;
        best_score = score;
    }
    *ground = fit_plane_within(samples, count, ground, TOLERANCE_PER_QUANTILE * best_score);
    return TOLERANCE_PER_QUANTILE * score_plane(samples, count, ground, INFINITY);
}

typedef struct surface_relief {
    double max_distance, sum; /* of the residuals of all cells */
} surface_relief;

static boundary_cell make_sample(const height_map *map, map_position position, uint32_t cell)
{
    return (boundary_cell){{position.column, position.row},
                           (float)(decode_height(map, cell) - map->min_height)};
}

static surface_relief measure_relief(const height_map *map, const base_plane *base)
{
    constexpr size_t MAX_VISITED_CELLS = 1 << 16;
    const size_t count = count_map_cells(map), stride = count / MAX_VISITED_CELLS | 1;
    surface_relief relief = {};
    for (size_t k = 0; k < count; k += stride) {
        if (map->cells[k] < HEIGHT_OFFSET)
            continue;
        const double residual =
            compute_residual(base, make_sample(map, get_cell_position(map, k), map->cells[k]));
        relief.max_distance = fmax(fabs(residual), relief.max_distance);
        relief.sum += residual;
    }
    return relief;
}

/* The ground plane of the boundary, and the side of it (`sign`) that is searched for a cut. */
typedef struct cut_search {
    base_plane ground;
    double tolerance, relief;
    double sample_spacing; /* along the boundary, in the unit of the heights */
    double sign;
} cut_search;

static bool spans_area(const sample_moments *moments)
{
    return sqrt(fmax(moments->xx * moments->yy - moments->xy * moments->xy, 0)) >
           MIN_GROUND_ASPECT * (moments->xx + moments->yy);
}

/* Tests whether the outliers enclose ground too, such as a gentle slope or a terrace. */
static bool is_other_ground(const boundary_cell *samples, size_t count, const cut_search *search,
                            double peak)
{
    sample_moments outliers = {}, top = {};
    for (size_t k = 0; k < count; k++) {
        const double residual = search->sign * compute_residual(&search->ground, samples[k]);
        if (residual > search->tolerance)
            accumulate_sample(&outliers, samples[k]);
        if (residual > peak - 2 * search->tolerance)
            accumulate_sample(&top, samples[k]);
    }
    const bool is_gentle = peak < MAX_GROUND_SLOPE * outliers.count * search->sample_spacing;
    return (is_gentle && spans_area(&outliers)) ||
           (2 * top.count > outliers.count && spans_area(&top));
}

/* Removes the samples beyond the tolerance on one side, if they are a cut. */
static size_t reject_cut_samples(boundary_cell *samples, size_t count, const cut_search *search)
{
    double peak = 0;
    for (size_t k = 0; k < count; k++)
        peak = fmax(search->sign * compute_residual(&search->ground, samples[k]), peak);
    if (peak <= fmax(MIN_CUT_TOLERANCES * search->tolerance, MIN_CUT_RELIEF * search->relief) ||
        is_other_ground(samples, count, search, peak))
        return count;
    size_t kept_count = 0;
    for (size_t k = 0; k < count; k++)
        if (search->sign * compute_residual(&search->ground, samples[k]) <= search->tolerance)
            samples[kept_count++] = samples[k];
    return kept_count;
}

/* Removes the boundary samples on cuts, and returns the remaining count. Samples below the ground
 * count as a cut only if the surface is a pit. */
static size_t reject_cuts(const height_map *map, boundary_cell *samples, size_t count,
                          size_t stride)
{
    cut_search search = {.sample_spacing = (double)stride * map->cell_size[0], .sign = 1};
    const double tolerance = find_ground_plane(samples, count, &search.ground);
    const surface_relief relief = measure_relief(map, &search.ground);
    search.relief = relief.max_distance;
    search.tolerance = fmax(tolerance, 1e-4 * relief.max_distance + map->height_step);
    count = reject_cut_samples(samples, count, &search);
    search.sign = -1;
    return relief.sum < 0 ? reject_cut_samples(samples, count, &search) : count;
}

static ipia_status interpolate_samples(boundary_cell *samples, size_t sample_count, size_t stride,
                                       sum_block_volumes_args *sums, boundary_quality *quality)
{
    const height_map *map = &sums->map;
    const size_t count = reject_cuts(map, samples, sample_count, stride);
    const base_plane base = fit_plane_within(samples, count, &(base_plane){}, INFINITY);
    double max_residual = 0;
    for (size_t k = 0; k < count; k++) {
        samples[k].height = (float)compute_residual(&base, samples[k]);
        max_residual = fmax(fabsf(samples[k].height), max_residual);
    }
    quality->rejected_fraction = 1 - (double)count / (double)sample_count;
    if (max_residual > 0)
        quality->unevenness =
            max_residual / fmax(measure_relief(map, &base).max_distance, max_residual);
    sums->level = map->min_height + base.level;
    memcpy(sums->slope, base.slope, sizeof base.slope);
    sums->node_side = (uint32_t)fmin(fmax(sqrt(NODE_BUDGET / map->block_count), 2), 5);
    const size_t node_count = (size_t)map->block_count * sums->node_side * sums->node_side;
    float *heights = malloc(node_count * sizeof *heights);
    if (!heights)
        return OUT_OF_MEMORY();
    sums->node_heights = heights;
    device cpu = make_host_device();
    LAUNCH(&cpu, interpolate_boundary, node_count, .boundary = samples, .count = (uint32_t)count,
           .block_origins = map->block_origins, .node_side = sums->node_side,
           .softening = (float)pow(SMOOTHED_SAMPLES * (double)stride, 2), .heights = heights);
    return IPIA_OK;
}

ipia_status fit_base_surface(sum_block_volumes_args *sums, boundary_quality *quality)
{
    const height_map *map = &sums->map;
    map_position *boundary = nullptr;
    size_t boundary_count = 0;
    TRY(list_boundary_cells(map, &boundary, &boundary_count));
    const size_t limit = (size_t)fmin(
        fmax((double)boundary_count / CELLS_PER_SAMPLE, MIN_SAMPLE_LIMIT), MAX_SAMPLE_LIMIT);
    const size_t stride = divide_round_up(boundary_count + 1, limit) | 1,
                 count = divide_round_up(boundary_count, stride);
    boundary_cell *samples = malloc((count + 1) * sizeof *samples);
    for (size_t k = 0; samples && k < count; k++) {
        const map_position position = boundary[k * stride];
        samples[k] = make_sample(map, position, *find_map_cell(map, position.column, position.row));
    }
    free(boundary);
    *quality = (boundary_quality){};
    const ipia_status status = !samples ? OUT_OF_MEMORY()
                               : count  ? interpolate_samples(samples, count, stride, sums, quality)
                                        : IPIA_OK;
    free(samples);
    return status;
}
