/* The stage that computes the volumes between the top of the mesh and a base surface, on a height
 * map. */
#include "host/algorithms/measure/base_surface.h"
#include "host/device/context.h"
#include "host/device/ground_coordinates.h"
#include "host/io/import/read.h"
#include "host/io/text/numbers.h"
#include "host/model/crs/systems.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>
#include <unistd.h>

constexpr double DEFAULT_MAP_CELL =
    0.5; /* the map's default cell size, in finest cells of the mesh */
constexpr double MIN_MAP_CELL = 1.0 / 16; /* its minimum, in the same unit */
constexpr double MIN_MAP_RESOLUTION =
    512; /* map cells along a square of the mesh's projected area */
constexpr double MAX_MAP_RESOLUTION = 2048; /* the maximum, in the same unit */
constexpr double MAP_CELL_BYTES = 64;       /* of the memory budget, per map cell */
/* An initial estimate of the cells stored per covered cell. */
constexpr double BLOCK_OVERHEAD = 1.25;
/* In mesh cells: the width of a solid's rounded top edge. */
constexpr double ROUNDED_EDGE_CELLS = 1.5;
/* The minimum ratio of the smaller to the larger of the floor and ceiling areas. */
constexpr double MIN_CEILING_FRACTION = 0.1;
constexpr double MAX_FLOOR_SLOPE = 10; /* under a ceiling, steeper faces are walls */
/* A larger rejected fraction of the boundary is logged. */
constexpr double LOGGED_REJECTED_FRACTION = 0.05;
constexpr double MAX_MISSING_FRACTION =
    0.01; /* a warning is logged if more of the area lacks a surface or a base */
/* A warning is logged if boundary_quality.unevenness exceeds this. */
constexpr double MAX_UNEVENNESS = 0.3;
constexpr double MIN_NORMAL_SUM_RATIO =
    0.2; /* a mesh faces one direction if |sum of normals| / area exceeds this */
/* The minimum cosine between that direction and z, below which a warning is logged. */
constexpr double MIN_UPRIGHT_COSINE = 0.7;

typedef enum base_kind { BASE_BOUNDARY, BASE_LEVEL, BASE_MESH } base_kind;

/* Twice the projected area of the faces that point up, or down, and its first moment in height. */
typedef struct projected_area {
    double area, moment;
} projected_area;

typedef struct volume_state {
    pipeline *p;
    bounding_box bounds;
    double normal_sum[3]; /* the sum of the face normals, each weighted by twice the face's area */
    double area;          /* twice the total area */
    projected_area upward, downward;
    height_map map;                     /* in host memory */
    rasterize_face_heights_args raster; /* holds a copy of a map on the device */
    height_map base_map; /* for a base mesh: shares the blocks of `map`, and owns its cells */
    ipia_mesh *base_mesh;

    /* The totals over all polygons, with each cell counted once. */
    double sums[VOLUME_SUM_COUNT];
    boundary_quality worst_boundary;
} volume_state;

static base_kind parse_base_kind(const char *base, double *height)
{
    if (strcmp(base, "rim") == 0)
        return BASE_BOUNDARY;
    return parse_number(make_string_span(base), '.', height) && isfinite(*height) ? BASE_LEVEL
                                                                                  : BASE_MESH;
}

/* Runs before the fit, so that a mistyped file name fails early. */
ipia_status check_base(pipeline *p)
{
    const char *base = p->job->options->base;
    if (parse_base_kind(base, &(double){0}) == BASE_MESH && access(base, R_OK) != 0)
        return FAIL(IPIA_ERROR_FILE,
                    "the base is rim, a height or a mesh's file, and '%s' cannot be read", base);
    return IPIA_OK;
}

static ipia_status accumulate_mesh_extent(const submesh *part, void *user)
{
    volume_state *state = user;
    const ipia_mesh *mesh = part->mesh;
    bounding_box part_bounds;
    compute_mesh_bounds(mesh, part_bounds.min, part_bounds.max);
    for (int axis = 0; axis < 3; axis++) {
        state->bounds.min[axis] = fmin(part_bounds.min[axis], state->bounds.min[axis]);
        state->bounds.max[axis] = fmax(part_bounds.max[axis], state->bounds.max[axis]);
    }
    for (size_t face = 0; face < mesh->face_count; face++) {
        const double *a = mesh->vertices + 3 * (size_t)mesh->faces[3 * face],
                     *b = mesh->vertices + 3 * (size_t)mesh->faces[3 * face + 1],
                     *c = mesh->vertices + 3 * (size_t)mesh->faces[3 * face + 2];
        double normal[3];
        for (int i = 0, j = 1, k = 2; i < 3; j = k, k = i++) {
            normal[i] = (b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j]);
            state->normal_sum[i] += normal[i];
        }
        state->area += sqrt(normal[0] * normal[0] + normal[1] * normal[1] + normal[2] * normal[2]);
        const int up = state->map.axes[2];
        projected_area *projected =
            state->map.up_sign * normal[up] > 0 ? &state->upward : &state->downward;
        projected->area += fabs(normal[up]);
        projected->moment += fabs(normal[up]) * state->map.up_sign * (a[up] + b[up] + c[up]) / 3;
    }
    return IPIA_OK;
}

/* Photogrammetry output often has y up, or no vertical axis at all. */
static void warn_if_not_upright(const volume_state *state)
{
    const job *current_job = state->p->job;
    const double *direction = state->normal_sum,
                 length = hypot(hypot(direction[0], direction[1]), direction[2]);
    if (!current_job->options->up && length > MIN_NORMAL_SUM_RATIO * state->area &&
        direction[2] < MIN_UPRIGHT_COSINE * length)
        log_message(current_job->options, IPIA_LOG_WARNING,
                    "the volumes are measured along z, but the mesh faces %.2f,%.2f,%.2f: --up "
                    "sets the vertical axis",
                    direction[0] / length, direction[1] / length, direction[2] / length);
}

/* Tests whether the downward faces lie above the upward faces on average, as in the scan of an
 * interior. */
static bool has_ceiling(const volume_state *state)
{
    const projected_area *up = &state->upward, *down = &state->downward;
    return fmin(up->area, down->area) > MIN_CEILING_FRACTION * fmax(up->area, down->area) &&
           down->moment / down->area > up->moment / up->area;
}

static ipia_status mark_submesh_blocks(const submesh *part, void *map)
{
    mark_mesh_blocks(map, part->mesh);
    return IPIA_OK;
}

/* Chooses the map's resolution and allocates it. The cells are nearly square and divide the bounds
 * exactly, so the area of a box is exact. */
static ipia_status allocate_surface_map(volume_state *state)
{
    pipeline *p = state->p;
    height_map *map = &state->map;
    const double mesh_cell = p->field->input.domain.cell_size,
                 area = fmax(state->upward.area, state->downward.area) / 2;
    const double cell_budget =
                     p->job->memory_budget > 0 ? p->job->memory_budget / MAP_CELL_BYTES : INFINITY,
                 max_cells = BLOCK_OVERHEAD *
                             fmin(fmax(cell_budget, MIN_MAP_RESOLUTION * MIN_MAP_RESOLUTION),
                                  MAX_MAP_RESOLUTION * MAX_MAP_RESOLUTION);
    double extents[2];
    for (int k = 0; k < 2; k++) {
        map->origin[k] = state->bounds.min[map->axes[k]];
        extents[k] = fmax(state->bounds.max[map->axes[k]] - map->origin[k], mesh_cell);
    }
    const double table_limit = sqrt(extents[0] * extents[1] / max_cells) / MAP_BLOCK_SIDE;
    double map_cell = fmax(fmin(DEFAULT_MAP_CELL * mesh_cell, sqrt(area) / MIN_MAP_RESOLUTION),
                           MIN_MAP_CELL * mesh_cell);
    map_cell = fmax(fmax(map_cell, sqrt(BLOCK_OVERHEAD * area / max_cells)),
                    fmax(table_limit, fmax(extents[0], extents[1]) / MAX_MAP_SIDE));
    for (;;) {
        for (int k = 0; k < 2; k++) {
            map->size[k] = (uint32_t)ceil(extents[k] / map_cell);
            map->cell_size[k] = extents[k] / map->size[k];
        }
        TRY(allocate_block_table(map));
        TRY(p->store->visit_data(
            p, &(store_visitor){.visit_submesh = mark_submesh_blocks, .user = map}));
        if ((double)count_map_cells(map) <= max_cells)
            return allocate_map_cells(map);
        map_cell *= BLOCK_OVERHEAD * sqrt((double)count_map_cells(map) / max_cells);
    }
}

/* Sets the height range of `map`, and puts an empty copy of it on the device in `state->raster`. */
static void begin_raster(volume_state *state, const bounding_box *bounds, height_map *map)
{
    device *dev = state->p->job->dev;
    const int up = map->axes[2];
    map->min_height = map->up_sign > 0 ? bounds->min[up] : -bounds->max[up];
    map->height_step = fmax(bounds->max[up] - bounds->min[up], map->cell_size[0]) / HEIGHT_STEPS;
    state->raster.map = *map;
    state->raster.map.block_origins = nullptr; /* in host memory */
    state->raster.map.table =
        device_upload_copy(dev, map->table, count_table_entries(map) * sizeof(uint32_t));
    state->raster.map.cells = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count_map_cells(map) + 1);
}

static ipia_status end_raster(const volume_state *state, const height_map *map)
{
    device *dev = state->p->job->dev;
    device_download(dev, map->cells, state->raster.map.cells,
                    count_map_cells(map) * sizeof(uint32_t));
    DEVICE_FREE(dev, state->raster.map.table, state->raster.map.cells);
    return dev->status;
}

static ipia_status rasterize_submesh(const submesh *part, void *user)
{
    const volume_state *state = user;
    const ipia_mesh *mesh = part->mesh;
    device *dev = state->p->job->dev;
    rasterize_face_heights_args args = state->raster;
    args.vertices = device_map_input(dev, mesh->vertices, 3 * mesh->vertex_count * sizeof(double));
    args.confidence = device_map_input(dev, mesh->confidence, mesh->vertex_count * sizeof(float));
    args.faces = device_map_input(dev, mesh->faces, mesh->face_count * sizeof(triangle));
    LAUNCH_ARGS(dev, rasterize_face_heights, mesh->face_count, &args);
    DEVICE_FREE(dev, args.vertices, args.confidence, args.faces);
    return dev->status;
}

/* Rasterizes the mesh. A solid is measured like the open surface: its caps and rounded edges are
 * excluded. */
static ipia_status rasterize_surface(volume_state *state)
{
    pipeline *p = state->p;
    const bool is_solid = p->job->options->surface == IPIA_SURFACE_CLOSED;
    TRY(allocate_surface_map(state));
    state->raster.upward_flag = HEIGHT_FACES_UP;
    state->raster.max_slope = has_ceiling(state) ? MAX_FLOOR_SLOPE : 0;
    if (has_ceiling(state))
        log_message(p->job->options, IPIA_LOG_NOTE,
                    "the mesh has a ceiling, so the volumes are those under its floor");
    begin_raster(state, &state->bounds, &state->map);
    TRY(p->store->visit_data(p,
                             &(store_visitor){.visit_submesh = rasterize_submesh, .user = state}));
    TRY(end_raster(state, &state->map));
    TRY(mark_holes(&state->map, is_solid && p->job->options->fill_holes != IPIA_FILL_ALL));
    const double edge_width =
        ROUNDED_EDGE_CELLS * p->field->input.domain.cell_size / state->map.cell_size[0];
    return is_solid ? extend_interior(&state->map, (size_t)edge_width) : IPIA_OK;
}

static ipia_status rasterize_base_mesh(volume_state *state)
{
    const job *current_job = state->p->job;
    const ground_frame *ground = &state->p->field->ground;
    crs_match match;
    TRY(read_mesh_file(current_job->options->base, current_job->options, &state->base_mesh));
    TRY(match_crs((named_crs){"the scan", state->p->field->crs},
                  (named_crs){"the mesh of --base", state->base_mesh->report.crs}, true, &match));
    if (ground->is_scaled || match.height_scale != 1)
        scale_mesh(state->base_mesh,
                   (double[]){get_axis_scale(ground, 0), get_axis_scale(ground, 1),
                              get_axis_scale(ground, 2) * match.height_scale});
    bounding_box bounds;
    compute_mesh_bounds(state->base_mesh, bounds.min, bounds.max);
    state->base_map = state->map;
    state->base_map.cells = malloc((count_map_cells(&state->map) + 1) * sizeof(uint32_t));
    if (!state->base_map.cells)
        return OUT_OF_MEMORY();
    /* A file's winding is arbitrary, so only max_slope uses it, where there is a ceiling. */
    state->raster.upward_flag = 0;
    begin_raster(state, &bounds, &state->base_map);
    TRY(rasterize_submesh(&(submesh){.mesh = state->base_mesh}, state));
    return end_raster(state, &state->base_map);
}

static ipia_status report_missing_base(const volume_state *state)
{
    if (!state->base_mesh)
        return FAIL(
            IPIA_ERROR_DATA,
            "the mesh covers no area from above, so it has no volume over a base: give --up");
    const int u = state->map.axes[0], v = state->map.axes[1];
    const double *scan_min = state->bounds.min, *scan_max = state->bounds.max;
    double base_min[3], base_max[3];
    compute_mesh_bounds(state->base_mesh, base_min, base_max);
    return FAIL(
        IPIA_ERROR_DATA,
        "the base misses the scan: it extends from %.10g,%.10g to %.10g,%.10g, and the scan "
        "from %.10g,%.10g to %.10g,%.10g",
        base_min[u], base_min[v], base_max[u], base_max[v], scan_min[u], scan_min[v], scan_max[u],
        scan_max[v]);
}

static volumes convert_sums(const height_map *map, const double sums[VOLUME_SUM_COUNT])
{
    const double cell_area = map->cell_size[0] * map->cell_size[1];
    return (volumes){.above = cell_area * sums[SUM_ABOVE],
                     .below = cell_area * sums[SUM_BELOW],
                     .area = cell_area * sums[SUM_COVERED],
                     .filled_area = cell_area * sums[SUM_FILLED]};
}

static ipia_status sum_blocks(sum_block_volumes_args args, volume_sums *total)
{
    args.sums = malloc((args.map.block_count + 1) * sizeof *args.sums);
    if (!args.sums)
        return OUT_OF_MEMORY();
    device cpu = make_host_device();
    LAUNCH_ARGS(&cpu, sum_block_volumes, args.map.block_count, &args);
    for (const volume_sums *block = args.sums; block < args.sums + args.map.block_count; block++) {
        for (int k = 0; k < VOLUME_SUM_COUNT; k++) {
            total->total[k] += block->total[k];
            total->uncounted[k] += block->uncounted[k];
        }
    }
    for (size_t k = 0; k < count_table_entries(&args.map); k++)
        total->uncounted[SUM_HOLES] += args.map.table[k] == CELL_HOLE ? MAP_BLOCK_CELLS : 0;
    free(args.sums);
    return IPIA_OK;
}

/* `area` is the polygon's area, excluding its interior rings. */
static ipia_status measure_map(volume_state *state, const height_map *map, double area,
                               volumes *result)
{
    const job *current_job = state->p->job;
    sum_block_volumes_args args = {.map = *map, .base_map = state->base_map};
    double height = 0;
    const base_kind kind = parse_base_kind(current_job->options->base, &height);
    if (kind == BASE_LEVEL)
        args.level = map->up_sign * height * get_axis_scale(&state->p->field->ground, map->axes[2]);
    boundary_quality quality = {};
    if (kind == BASE_BOUNDARY)
        TRY(fit_base_surface(&args, &quality));
    state->worst_boundary.rejected_fraction =
        fmax(quality.rejected_fraction, state->worst_boundary.rejected_fraction);
    state->worst_boundary.unevenness = fmax(quality.unevenness, state->worst_boundary.unevenness);
    volume_sums sums = {};
    const ipia_status status = sum_blocks(args, &sums);
    free((void *)args.node_heights);
    const double uncovered = area / (map->cell_size[0] * map->cell_size[1]) -
                             sums.total[SUM_COVERED] - sums.total[SUM_WITHOUT_BASE];
    sums.uncounted[SUM_HOLES] = fmin(sums.uncounted[SUM_HOLES], fmax(uncovered, 0));
    for (int k = 0; k < VOLUME_SUM_COUNT; k++)
        state->sums[k] += sums.uncounted[k];
    *result = convert_sums(map, sums.total);
    return status;
}

static ipia_status measure_polygons(volume_state *state, const crop_region *crop)
{
    run_report *report = state->p->job->report;
    free(report->polygon_volumes); /* the job may be a retry on the CPU after a GPU failure */
    report->polygon_volumes = calloc(crop->polygon_count, sizeof(volumes));
    report->polygon_count = report->polygon_volumes ? crop->polygon_count : 0;
    if (!report->polygon_volumes)
        return OUT_OF_MEMORY();
    for (size_t k = 0, first_edge = 0; k < crop->polygon_count;
         first_edge = crop->polygon_ends[k++]) {
        const polygon_edge *edges = crop->edges + first_edge;
        const size_t edge_count = crop->polygon_ends[k] - first_edge;
        double area = 0;
        for (size_t edge = 0; edge < edge_count; edge++)
            area += compute_edge_side(&edges[edge], edges->from) / 2;
        height_map polygon_map = {};
        const bool is_single = crop->polygon_count == 1;
        ipia_status status =
            is_single ? IPIA_OK : extract_polygon(&state->map, edges, edge_count, &polygon_map);
        if (status == IPIA_OK)
            status = measure_map(state, is_single ? &state->map : &polygon_map, area,
                                 &report->polygon_volumes[k]);
        free_height_map(&polygon_map);
        TRY(status);
    }
    return IPIA_OK;
}

static void log_coverage(const volume_state *state)
{
    const ipia_options *options = state->p->job->options;
    const double *sums = state->sums,
                 total_cells = sums[SUM_COVERED] + sums[SUM_HOLES] + sums[SUM_WITHOUT_BASE];
    if (state->worst_boundary.rejected_fraction > LOGGED_REJECTED_FRACTION)
        log_message(options, IPIA_LOG_NOTE,
                    "%.0f%% of a rim is off the ground, as at a wall or a cut, and the base "
                    "continues the ground there",
                    100 * state->worst_boundary.rejected_fraction);
    if (state->worst_boundary.unevenness > MAX_UNEVENNESS)
        log_message(options, IPIA_LOG_WARNING,
                    "the rim is %.0f%% as uneven as the surface within it, so it may not lie on "
                    "the ground: move it with --crop, or give --base a height or a mesh",
                    100 * state->worst_boundary.unevenness);
    if (sums[SUM_HOLES] > MAX_MISSING_FRACTION * total_cells)
        log_message(options, IPIA_LOG_WARNING,
                    "holes take %.0f%% of the area within the rim, and the volumes exclude them; "
                    "--fill-holes all counts them",
                    100 * sums[SUM_HOLES] / total_cells);
    if (sums[SUM_WITHOUT_BASE] > MAX_MISSING_FRACTION * total_cells)
        log_message(options, IPIA_LOG_WARNING,
                    "%.0f%% of the mesh has no base under it, and the volumes exclude that area",
                    100 * sums[SUM_WITHOUT_BASE] / total_cells);
}

static ipia_status compute_volumes(volume_state *state)
{
    pipeline *p = state->p;
    const crop_region *crop = &p->field->crop;
    TRY(p->store->visit_data(
        p, &(store_visitor){.visit_submesh = accumulate_mesh_extent, .user = state}));
    warn_if_not_upright(state);
    TRY(rasterize_surface(state));
    if (parse_base_kind(p->job->options->base, &(double){0}) == BASE_MESH)
        TRY(rasterize_base_mesh(state));
    /* The crop polygons are in x and y, so they are regions of the map only if z is the vertical
     * axis. */
    TRY(crop->polygon_count && state->map.axes[2] == 2
            ? measure_polygons(state, crop)
            : measure_map(state, &state->map, INFINITY, &(volumes){}));
    if (state->sums[SUM_COVERED] == 0)
        return report_missing_base(state);
    p->job->report->volumes = convert_sums(&state->map, state->sums);
    log_coverage(state);
    return IPIA_OK;
}

static ipia_status run_volume_task(pipeline *p, submesh *, const void *)
{
    const int up = (p->job->options->up ? p->job->options->up : IPIA_UP_Z) - IPIA_UP_X;
    volume_state state = {
        .p = p,
        .bounds = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}},
        .map = {.axes = {(up + 1) % 3, (up + 2) % 3, up % 3}, .up_sign = up < 3 ? 1 : -1}};
    const ipia_status status = compute_volumes(&state);
    free_height_map(&state.map);
    free(state.base_map.cells);
    ipia_mesh_free(state.base_mesh);
    return status;
}

static ipia_status free_confidence(pipeline *p, submesh *part, const void *user)
{
    (void)p;
    (void)user;
    free(part->mesh->confidence);
    part->mesh->confidence = NULL;
    return IPIA_OK;
}

ipia_status measure_volumes(pipeline *p)
{
    TRY(p->store->for_each_submesh(p, &(submesh_task){.callback = run_volume_task,
                                                      .user = NULL,
                                                      .stage = STAGE_MEASURE,
                                                      .runs_once = true}));
    return p->job->options->attributes & IPIA_VERTEX_CONFIDENCE
               ? IPIA_OK
               : p->store->for_each_submesh(p, &(submesh_task){.callback = free_confidence,
                                                               .user = NULL,
                                                               .stage = STAGE_MEASURE});
}
