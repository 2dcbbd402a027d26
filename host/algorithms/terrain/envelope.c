/* The upper envelope of an aerial scan: the morphological closing (dilation, then erosion) of its
 * height map. It selects the samples to keep, and its steps get synthetic walls. */
#include "host/algorithms/terrain/envelope.h"

/* A column's width, in point spacings. A narrower one follows the envelope more closely, and is
 * more often empty. */
constexpr double COLUMN_SPACINGS = 1.2;
constexpr double MAX_COLUMNS_PER_SAMPLE = 12.0; /* a long strip fills little of its bounding box */
/* A solid's base lies below its lowest point by this fraction of the map's side, plus this many
 * columns. */
constexpr double BASE_DEPTH = 0.02;
constexpr double BASE_COLUMNS = 4.0;
/* A heap's whole boundary lies in this lowest fraction of its height, with less than
 * HEAP_FOOT_POINTS of its points. */
constexpr float HEAP_FOOT_HEIGHT = 0.08F;
constexpr float HEAP_FOOT_POINTS = 0.25F;
enum { MARGIN_COLUMNS = MAX_OCCLUDED_COLUMNS + 2 + MAP_BORDER, BOUNDARY_DIRECTIONS = 16 };

/* The interval that a box covers along `axis`, relative to the domain's center. */
static void project_box(const double box_min[3], const double box_max[3], const float axis[3],
                        double interval[2])
{
    interval[0] = interval[1] = 0;
    for (int k = 0; k < 3; k++) {
        interval[0] += axis[k] * ((axis[k] < 0 ? box_max[k] : box_min[k]) - 0x1p31);
        interval[1] += axis[k] * ((axis[k] < 0 ? box_min[k] : box_max[k]) - 0x1p31);
    }
}

static float project_probe(const probe *local_probe, const float direction[3])
{
    return direction[0] * (float)local_probe->position[0] +
           direction[1] * (float)local_probe->position[1] +
           direction[2] * (float)local_probe->position[2];
}

bool is_heap(const probe_set *scan_probes, const terrain_grid *map)
{
    const probe *probes = scan_probes->probes;
    const size_t count = scan_probes->count;
    float min_height = INFINITY, max_height = -INFINITY, foot_count = 0;
    for (size_t i = 0; i < count; i++) {
        min_height = min_f32(project_probe(&probes[i], map->axes[2]), min_height);
        max_height = max_f32(project_probe(&probes[i], map->axes[2]), max_height);
    }
    const float foot_height = min_height + HEAP_FOOT_HEIGHT * (max_height - min_height);
    for (size_t i = 0; i < count; i++)
        foot_count += (float)(project_probe(&probes[i], map->axes[2]) <= foot_height);
    bool result = foot_count < HEAP_FOOT_POINTS * (float)count;
    for (int k = 0; result && k < BOUNDARY_DIRECTIONS; k++) {
        const float angle = (float)(2 * M_PI * k / BOUNDARY_DIRECTIONS);
        float direction[3];
        for (int axis = 0; axis < 3; axis++)
            direction[axis] = cosf(angle) * map->axes[0][axis] + sinf(angle) * map->axes[1][axis];
        const probe *outermost = probes;
        for (size_t i = 1; i < count; i++)
            if (project_probe(&probes[i], direction) > project_probe(outermost, direction))
                outermost = &probes[i];
        result = project_probe(outermost, map->axes[2]) <= foot_height;
    }
    return result;
}

map_plan plan_map(const fit_input *input, const double min[3], const double max[3])
{
    const domain_frame *frame = &input->domain.frame;
    map_plan plan = {.map = {.column_width = 0}};
    terrain_grid *map = &plan.map;
    memcpy(map->axes[2], input->view.up, sizeof map->axes[2]);
    compute_any_tangent(map->axes[2], map->axes[0]);
    cross(map->axes[2], map->axes[0], map->axes[1]);
    double box_min[3], box_max[3], intervals[2][2];
    for (int k = 0; k < 3; k++) {
        box_min[k] = (min[k] - frame->origin[k]) / frame->side * 0x1p32;
        box_max[k] = (max[k] - frame->origin[k]) / frame->side * 0x1p32;
    }
    for (int axis = 0; axis < 3; axis++)
        project_box(box_min, box_max, map->axes[axis], axis < 2 ? intervals[axis] : plan.heights);
    const double area = (intervals[0][1] - intervals[0][0]) * (intervals[1][1] - intervals[1][0]);
    const double spacing = fmax(input->statistics.spacing / frame->side * 0x1p32,
                                0.5 * fixed_cell_size(input->samples.finest_depth));
    map->column_width =
        (float)fmax(COLUMN_SPACINGS * spacing,
                    sqrt(area / (MAX_COLUMNS_PER_SAMPLE *
                                 get_level_sample_count(input, input->samples.finest_depth))));
    plan.side = sqrt(area);
    return plan;
}

void set_base_height(const host_sample_level *coarse, map_plan *plan)
{
    const float *up = plan->map.axes[2], width = plan->map.column_width;
    float interval[2];
    measure_sample_extent(coarse, up, interval);
    const double min_height = (interval[0] - (up[0] + up[1] + up[2]) / 2) * 0x1p32;
    plan->base = (uint32_t)((fmax(min_height - BASE_DEPTH * plan->side - BASE_COLUMNS * width,
                                  width - 0x1p31) +
                             0x1p32) /
                            8);
}

/* Restricts the map to the columns around `bounds`, and expands `bounds` to contain those columns.
 */
static terrain_grid crop_map(const map_plan *plan, page *bounds)
{
    terrain_grid map = plan->map;
    double box_min[3], box_max[3], intervals[3][2] = {[2] = {plan->heights[0], plan->heights[1]}};
    for (int k = 0; k < 3; k++) {
        box_min[k] = bounds->min[k];
        box_max[k] = bounds->max[k];
    }
    for (int axis = 0; axis < 2; axis++) {
        project_box(box_min, box_max, map.axes[axis], intervals[axis]);
        intervals[axis][0] -= MARGIN_COLUMNS * (double)map.column_width;
        intervals[axis][1] += MARGIN_COLUMNS * (double)map.column_width;
        map.origin[axis] = (int32_t)floor(intervals[axis][0] / map.column_width);
        map.size[axis] = (uint32_t)(ceil(intervals[axis][1] / map.column_width) - map.origin[axis]);
    }
    for (int k = 0; k < 3; k++) {
        double lower = 0x1p31, upper = 0x1p31;
        for (int axis = 0; axis < 3; axis++) {
            lower += map.axes[axis][k] * intervals[axis][map.axes[axis][k] < 0];
            upper += map.axes[axis][k] * intervals[axis][map.axes[axis][k] >= 0];
        }
        bounds->min[k] = (uint32_t)fmax(lower - map.column_width, 0);
        bounds->max[k] = (uint32_t)fmin(upper + map.column_width, UINT32_MAX);
    }
    return map;
}

envelope_args create_height_map(device *dev, const map_plan *plan, const sample_level *owned,
                                bool with_floor, page *bounds)
{
    *bounds = compute_sample_bounds(dev, owned);
    envelope_args args = {.map = crop_map(plan, bounds), .base = plan->base};
    terrain_grid *map = &args.map;
    const size_t count = (size_t)map->size[0] * map->size[1];
    map->max_heights = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count);
    map->min_heights = with_floor ? DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count) : NULL;
    return args;
}

void rasterize_samples(device *dev, const sample_level *level, void *user)
{
    envelope_args *args = user;
    args->input = *level;
    LAUNCH_ARGS(dev, rasterize_heights, level->count, args);
}

/* Computes the envelope from the rasterized heights, and makes `owned` the kernels' input. */
static void compute_envelope(device *dev, const sample_level *owned, envelope_args *args)
{
    terrain_grid *map = &args->map;
    const size_t count = (size_t)map->size[0] * map->size[1];
    uint32_t *dilated = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count);
    map->envelope = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count);
    const size_t interior_count = count - 2 * (size_t)map->size[0];
    LAUNCH(dev, filter_heights, interior_count, .map = *map, .source = map->max_heights,
           .destination = dilated);
    LAUNCH(dev, filter_heights, interior_count, .map = *map, .source = dilated,
           .destination = map->envelope, .erodes = true);
    device_free(dev, dilated);
    args->input = *owned;
    args->offsets = device_allocate_counts(dev, owned->count);
}

static void free_height_map(device *dev, const envelope_args *args)
{
    device_free(dev, args->map.max_heights);
    device_free(dev, args->map.min_heights);
    device_free(dev, args->map.envelope);
    device_free(dev, args->offsets);
}

sample_level select_envelope_samples(device *dev, envelope_args args, const sample_level *owned)
{
    compute_envelope(dev, owned, &args);
    LAUNCH_ARGS(dev, flag_envelope_samples, owned->count, &args);
    const uint32_t count = device_scan(dev, args.offsets, owned->count);
    args.output = (sample_level){.samples = DEVICE_ALLOCATE(dev, sample, count),
                                 .stats = DEVICE_ALLOCATE(dev, sample_stats, count),
                                 .count = count};
    LAUNCH_ARGS(dev, compact_envelope_samples, owned->count, &args);
    free_height_map(dev, &args);
    return args.output;
}

uint32_t generate_walls(device *dev, envelope_args args, const sample_level *owned, point **points,
                        uint32_t **colors)
{
    compute_envelope(dev, owned, &args);
    LAUNCH_ARGS(dev, generate_wall_samples, owned->count, &args);
    const uint32_t count = device_scan(dev, args.offsets, owned->count);
    if (count > 0) {
        *points = args.points = DEVICE_ALLOCATE(dev, point, count);
        *colors = args.colors = DEVICE_ALLOCATE(dev, uint32_t, count);
        LAUNCH_ARGS(dev, generate_wall_samples, owned->count, &args);
    }
    free_height_map(dev, &args);
    return count;
}
