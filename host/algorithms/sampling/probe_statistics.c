/* Robust statistics of a scan, as quantiles over its probes, which are local plane fits. */
#include "host/algorithms/sampling/probe_statistics.h"

#include "host/base/sort.h"
#include "kernels/common/viewpoints/visibility.h"

#include <stdlib.h>

/* The mean cosine between a patch's normal and true input normals exceeds this, even with noise. */
constexpr float MIN_NORMAL_AGREEMENT = 0.85F;
constexpr float NORMAL_TOLERANCE = 1e-3F; /* the quantization error of a packed normal */
enum { LAYERED_PROBE_DIVISOR = 12 };      /* layers count if one probe in this many finds them */

probe *run_probes(device *dev, estimate_local_statistics_args args, const sorted_points *sorted,
                  size_t first_index, size_t end_index, size_t *probe_count)
{
    args.points = sorted->points;
    args.count = sorted->count;
    args.depth = sorted->depth;
    args.first_point = first_index;
    size_t count = 0;
    for (uint32_t k = 0; k < args.probe_count; k++) {
        const size_t point_index =
            get_probe_point_index(k, args.probe_count, args.total_point_count);
        args.first_probe += point_index < first_index;
        count += point_index >= first_index && point_index < end_index;
    }
    args.probes = DEVICE_ALLOCATE(dev, probe, count);
    LAUNCH_ARGS(dev, estimate_local_statistics, count, &args);
    *probe_count = count;
    return args.probes;
}

void select_valid_probes(probe_set *probes, uint32_t count)
{
    probes->count = 0;
    probes->duplicate_fraction = 0;
    for (uint32_t i = 0; i < count; i++)
        probes->duplicate_fraction += probes->probes[i].is_duplicated / (float)count;
    for (uint32_t i = 0; i < count; i++)
        if (probes->probes[i].spacing > 0)
            probes->probes[probes->count++] = probes->probes[i];
}

typedef enum probe_metric {
    METRIC_LAYER_DEVIATION,
    METRIC_CELL_SIZE,
    METRIC_SPACING,
    METRIC_NOISE
} probe_metric;

static void sort_probe_metric(const probe_set *probes, probe_metric metric, double *sorted)
{
    for (uint32_t i = 0; i < probes->count; i++) {
        const probe *p = &probes->probes[i];
        const double values[] = {p->layer_deviation, compute_min_cell_size(p->spacing, p->noise),
                                 p->spacing, p->noise};
        sorted[i] = values[metric];
    }
    sort_doubles(sorted, probes->count);
}

ipia_status summarize_probes(const probe_set *probes, double points_per_probe,
                             const domain *scan_domain, scan_statistics *statistics)
{
    const double side = scan_domain->frame.side;
    const uint32_t count = probes->count;
    double *sorted = malloc(count * sizeof *sorted);
    if (!sorted)
        return OUT_OF_MEMORY();
    *statistics = (scan_statistics){0};
    sort_probe_metric(probes, METRIC_LAYER_DEVIATION, sorted);
    statistics->layer_deviation = side * sorted[count - 1 - count / LAYERED_PROBE_DIVISOR];
    sort_probe_metric(probes, METRIC_CELL_SIZE, sorted);
    statistics->finest_cell_size = side * sorted[count / 20];
    sort_probe_metric(probes, METRIC_SPACING, sorted);
    statistics->spacing = side * sorted[count / 2];
    statistics->sparse_spacing = side * sorted[count - 1 - count / 30];
    const double max_spacing = sorted[count * 9 / 10]; /* larger spacings belong to outliers */
    for (uint32_t i = 0; i < count; i++) {
        statistics->area += points_per_probe * pow(side * fmin(sorted[i], max_spacing),
                                                   scan_domain->is_planar ? 1 : 2);
        statistics->nonplanar_fraction += (1.0 - probes->probes[i].flatness) / count;
    }
    sort_probe_metric(probes, METRIC_NOISE, sorted);
    statistics->noise = side * sorted[count / 2];
    statistics->low_noise = fmin(statistics->noise, 2 * side * sorted[count / 4]);
    free(sorted);
    return IPIA_OK;
}

double find_quantization_step(const ipia_cloud *cloud)
{
    enum { SUBSAMPLE_COUNT = 1024, MIN_STEP_COUNT = 8 };
    double max_step = 0, values[SUBSAMPLE_COUNT], points[SUBSAMPLE_COUNT][3];
    for (size_t k = 0; k < SUBSAMPLE_COUNT; k++)
        cloud_fetch_point(cloud, get_subsample_index(cloud, k, SUBSAMPLE_COUNT), points[k]);
    for (size_t axis = 0; axis < 3; axis++) {
        for (size_t k = 0; k < SUBSAMPLE_COUNT; k++)
            values[k] = points[k][axis];
        sort_doubles(values, SUBSAMPLE_COUNT);
        size_t gap_count = 0;
        for (size_t k = 1; k < SUBSAMPLE_COUNT; k++)
            if (values[k] > values[k - 1])
                values[gap_count++] = values[k] - values[k - 1];
        sort_doubles(values, gap_count);
        if (gap_count >= MIN_STEP_COUNT && gap_count < SUBSAMPLE_COUNT * 3 / 4 &&
            values[gap_count / 10] > 0.9 * values[gap_count / 2])
            max_step = fmax(max_step, values[gap_count / 2]);
    }
    return max_step;
}

scan_statistics estimate_statistics_from_bounds(const ipia_cloud *cloud, bool is_planar)
{
    const double longest = get_max_extent(cloud->min, cloud->max);
    const double point_count = fmin((double)cloud->count, MIN_PATCH_POINTS);
    return is_planar ? (scan_statistics){.spacing = longest / point_count,
                                         .noise = 0,
                                         .area = longest,
                                         .low_noise = 0,
                                         .finest_cell_size = longest}
                     : (scan_statistics){.spacing = longest / sqrt(point_count),
                                         .noise = 0,
                                         .area = longest * longest,
                                         .low_noise = 0,
                                         .finest_cell_size = longest};
}

void build_noise_map(probe_set *probes, const domain *scan_domain, host_noise_map *host_map)
{
    enum { MEDIAN_RADIUS = 3 }; /* neighbors on each side; the median rejects sharp edges */
    enum { AXIS_SHIFT = 3 * MAX_DEPTH };
    noise_map_entry *entries = host_map->entries;
    const uint32_t count =
        probes->count < NONUNIFORM_PROBE_COUNT ? probes->count : NONUNIFORM_PROBE_COUNT;
    const double scale = probes->frame.side / scan_domain->frame.side;
    for (uint32_t i = 0; i < count; i++) {
        for (int axis = 0; axis < 3; axis++) {
            const double shift = probes->frame.origin[axis] - scan_domain->frame.origin[axis];
            uint32_t *coordinate = &probes->probes[i].position[axis];
            *coordinate = (uint32_t)fmin(
                fmax(scale * *coordinate + shift / scan_domain->frame.side * 0x1p32, 0),
                UINT32_MAX);
        }
    }
    for (probe *converted = probes->probes; converted < probes->probes + count; converted++) {
        converted->spacing *= (float)scale;
        converted->noise *= (float)scale;
    }
    probes->count = count;
    probes->frame = scan_domain->frame;
    /* Sort by axis, then by Morton key. The key's low bits are replaced by the probe's index. */
    uint64_t order[NONUNIFORM_PROBE_COUNT];
    for (uint32_t i = 0; i < count; i++)
        order[i] = (uint64_t)probes->probes[i].axis << AXIS_SHIFT |
                   compute_morton_key(probes->probes[i].position, MAX_DEPTH) /
                       NONUNIFORM_PROBE_COUNT * NONUNIFORM_PROBE_COUNT |
                   i;
    sort_keys(order, count);
    noise_map map = {.entries = NULL}; /* an axis without a probe uses the first entry */
    for (uint32_t i = 0; i < count; i++) {
        const probe *current = &probes->probes[order[i] % NONUNIFORM_PROBE_COUNT];
        double neighbor_noises[2 * MEDIAN_RADIUS + 1];
        size_t neighbor_count = 0;
        for (uint32_t j = i < MEDIAN_RADIUS ? 0 : i - MEDIAN_RADIUS;
             j <= i + MEDIAN_RADIUS && j < count; j++)
            if (order[j] >> AXIS_SHIFT == current->axis)
                neighbor_noises[neighbor_count++] =
                    probes->probes[order[j] % NONUNIFORM_PROBE_COUNT].noise;
        sort_doubles(neighbor_noises, neighbor_count);
        entries[i] =
            (noise_map_entry){order[i] % (1ULL << AXIS_SHIFT),
                              {current->position[0], current->position[1], current->position[2]},
                              (float)(neighbor_noises[neighbor_count / 2] * 0x1p32)};
        if (i == 0 || order[i - 1] >> AXIS_SHIFT != current->axis)
            map.first[current->axis] = i;
        map.last[current->axis] = i;
    }
    host_map->lists = map;
    host_map->count = count ? count : 1;
}

bool has_view_direction_normals(const probe_set *probes)
{
    size_t flat_count = 0, tilted_count = 0;
    for (const probe *current = probes->probes; current < probes->probes + probes->count;
         current++) {
        flat_count += current->flatness == 1;
        tilted_count += current->flatness == 1 && current->normal_agreement < MIN_NORMAL_AGREEMENT;
    }
    return flat_count > DEFAULT_PROBE_COUNT / 4 && 2 * tilted_count > flat_count;
}

bool has_degenerate_normals(const probe_set *probes)
{
    size_t flat_count = 0, tilted_count = 0;
    bool all_equal = true, all_positive = true;
    for (const probe *current = probes->probes; current < probes->probes + probes->count;
         current++) {
        for (int axis = 0; axis < 3; axis++)
            all_equal &= current->input_normal[axis] == probes->probes->input_normal[axis];
        all_positive &= min_f32(min_f32(current->input_normal[0], current->input_normal[1]),
                                current->input_normal[2]) > -NORMAL_TOLERANCE;
        flat_count += current->flatness == 1;
        tilted_count += current->flatness == 1 &&
                        fabsf(dot(current->input_normal, current->normal)) < MIN_NORMAL_AGREEMENT;
    }
    return (all_equal || all_positive) && 4 * tilted_count > flat_count &&
           flat_count > MIN_VALID_PROBES;
}

bool has_thin_walls(const probe_set *probes, const view_map *views)
{
    uint32_t layered_count = 0, front_count = 0, back_count = 0;
    for (const probe *current = probes->probes;
         views->cells && current < probes->probes + probes->count; current++) {
        float direction[3];
        if (current->layer_deviation == 0)
            continue;
        get_view_direction(views, current->position, direction);
        layered_count++;
        front_count += dot(direction, current->normal) > 2 * OCCLUDED_VISIBILITY;
        back_count += dot(direction, current->normal) < -2 * OCCLUDED_VISIBILITY;
    }
    return 2 * front_count > layered_count && front_count > 2 * back_count;
}
