/* Meshes a tile with its halo, and stores the submesh that the tile owns. */
#include "host/algorithms/contour/surface.h"
#include "host/pipeline/tiled/submeshes.h"

#include <stdlib.h>

/* The pool memory per sample (without statistics, with them, and on a level finer than the grid),
 * and per child mask of the last two levels. */
constexpr double MESH_SAMPLE_BYTES = 105.0;
constexpr double MESH_STATS_SAMPLE_BYTES = 200.0;
constexpr double FINER_SAMPLE_BYTES = 120.0;
constexpr double FINEST_MASK_BYTES = 9000.0;
constexpr double COARSER_MASK_BYTES = 6000.0;
/* Scales the masks' memory if a solid will be simplified: its submesh then also needs a checkpoint
 * and a BVH, and can no longer be split. */
constexpr double SOLID_SIMPLIFY_FACTOR = 2;

typedef struct owned_surface {
    ownership_args args;
    uint32_t seam_count;
    isosurface mesh;
} owned_surface;

static owned_surface extract_owned_surface(device *dev, const supported_surface *surface,
                                           key_range range)
{
    const isosurface *untrimmed = &surface->untrimmed;
    const uint32_t brick_count = untrimmed->octree.brick_count,
                   vertex_count = untrimmed->vertex_count;
    ownership_args args = {.octree = untrimmed->octree,
                           .range = range,
                           .vertices = surface->original_vertices,
                           .triangles = untrimmed->triangles,
                           .first_triangles = untrimmed->offsets + brick_count,
                           .scores = untrimmed->point_counts,
                           .coverage = surface->support.support,
                           .vertex_count = vertex_count};
    args.vertex_indices = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 2 * (size_t)vertex_count + 1);
    args.offsets = device_allocate_counts(dev, brick_count);
    LAUNCH_ARGS(dev, count_owned_triangles, brick_count, &args);
    LAUNCH_ARGS(dev, classify_seam_vertices, vertex_count, &args);
    uint32_t totals[2];
    device_scan_arrays(dev, args.vertex_indices, vertex_count, 2, totals);
    isosurface owned = {.vertex_count = totals[0] + totals[1],
                        .triangle_count = device_scan(dev, args.offsets, brick_count)};
    owned.triangles = args.owned_triangles = DEVICE_ALLOCATE(dev, triangle, owned.triangle_count);
    LAUNCH_ARGS(dev, compact_owned_triangles, brick_count, &args);
    device_free(dev, untrimmed->triangles);
    args.blends = DEVICE_ALLOCATE(dev, vertex_blend, owned.vertex_count);
    owned.point_counts = args.owned_scores = DEVICE_ALLOCATE(dev, uint32_t, owned.vertex_count);
    args.owned_coverage = args.coverage ? DEVICE_ALLOCATE(dev, float, owned.vertex_count) : NULL;
    args.seams = DEVICE_ALLOCATE(dev, seam_vertex, totals[0]);
    LAUNCH_ARGS(dev, compact_owned_vertices, vertex_count, &args);
    device_free(dev, args.vertex_indices);
    device_free(dev, untrimmed->point_counts);
    return (owned_surface){args, totals[0], owned};
}

/* Labels the submesh's connected components, and stores its seam vertices, component codes and
 * coverage. */
static void write_component_codes(table_set *tables, const owned_surface *owned,
                                  trim_parameters parameters, bool is_trimmed)
{
    device *dev = tables->dev;
    const uint32_t vertex_count = owned->mesh.vertex_count;
    const select_components_args components = count_points_by_component(
        dev, &owned->mesh,
        &(vertex_support){.support = is_trimmed ? owned->args.owned_coverage : NULL,
                          .parameters = parameters});
    const component_codes_args args = {
        .labels = components.labels,
        .component_scores = components.component_point_counts,
        .seam_count = owned->seam_count,
        .seams = owned->args.seams,
        .score_histogram = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, MAX_COMPONENT_SCORE + 1),
        .component_codes = owned->mesh.point_counts};
    LAUNCH_ARGS(dev, compute_component_codes, vertex_count, &args);
    tile_contour_result result = {.min_coverage = parameters.threshold};
    device_download(dev, &result.total_score, components.totals, sizeof result.total_score);
    device_download(dev, result.score_histogram, args.score_histogram,
                    sizeof result.score_histogram);
    WRITE_ROWS(tables, TABLE_RESULTS, &result, 1);
    write_device_chunk(tables, TABLE_SEAMS, owned->seam_count,
                       (column_arrays){{args.seams}, {sizeof(seam_vertex)}}, 0);
    write_device_chunk(tables, TABLE_COMPONENT_CODES, vertex_count,
                       (column_arrays){{args.component_codes, owned->args.owned_coverage},
                                       {sizeof(uint32_t), sizeof(float)}},
                       0);
}

/* Stores the distances to the surface of the check points that lie in `range`. */
static ipia_status write_check_distances(disk_store *store, key_range range)
{
    fit_input *input = &store->tile_field.input;
    const domain_frame *frame = &input->domain.frame;
    size_t owned_count = 0;
    for (size_t k = 0; k < input->check_point_count; k++) {
        uint32_t position[3];
        for (size_t axis = 0; axis < 3; axis++)
            position[axis] = convert_to_fixed(input->check_points[3 * k + axis],
                                              frame->origin[axis], 0x1p32 / frame->side);
        if (key_range_contains(range, position))
            memmove(input->check_points + 3 * owned_count++, input->check_points + 3 * k,
                    3 * sizeof(double));
    }
    input->check_point_count = owned_count;
    double distances[MAX_CHECK_POINTS];
    if (owned_count)
        TRY(measure_check_points(store->job.dev, &store->tile_field, distances));
    WRITE_ROWS(&store->tables, TABLE_CHECK_POINTS, distances, owned_count);
    return IPIA_OK;
}

static ipia_status mesh_tile(disk_store *store, key_range range, const void *user)
{
    (void)user;
    device *dev = store->job.dev;
    ipia_field *field = &store->tile_field;
    TRY(restore_tile_field(store, range));
    TRY(write_check_distances(store, range));

    /* Beyond the halo, the surface continues on ever coarser levels. */
    field->min_leaf_depth = FIRST_DEPTH;
    supported_surface surface;
    TRY(extract_surface(&store->base, field, &surface));
    const owned_surface owned = extract_owned_surface(dev, &surface, range);
    if (owned.mesh.triangle_count == 0)
        return IPIA_OK;
    write_component_codes(&store->tables, &owned, surface.support.parameters,
                          field->surface.is_trimmed);
    write_device_chunk(&store->tables, TABLE_FACES, owned.mesh.triangle_count,
                       (column_arrays){{owned.mesh.triangles}, {sizeof(triangle)}}, 0);
    ipia_mesh mesh = {.vertex_count = owned.mesh.vertex_count};
    const ipia_status status = compute_mesh_attributes(
        dev, field, &surface, &(trimmed_surface){.blends = owned.args.blends}, &mesh);
    if (status == IPIA_OK)
        write_vertex_chunk(&store->tables, TABLE_VERTICES, &mesh);
    free_mesh_arrays(&mesh);
    return status;
}

ipia_status contour_tiles(disk_store *store)
{
    table_set *tables = &store->tables;
    const int depth = store->global_field.input.domain.depth;
    const int finest = get_max_sample_depth(&store->global_field.input, store->job.options);
    if (store->global_field.surface.is_trimmed && store->global_field.max_hole_width > 0)
        log_message(store->job.options, IPIA_LOG_WARNING,
                    "a hole that spans a seam between tiles may be left partly open: a "
                    "larger --max-memory gives fewer seams");
    const ipia_field *field = &store->global_field;
    const bool simplifies_solid =
        !field->surface.is_trimmed && (field->max_faces > 0 || field->max_error > 0);
    const double mask_factor =
        (field->input.has_colors ? 1.6 : 1) * (simplifies_solid ? SOLID_SIMPLIFY_FACTOR : 1);

    TRY(run_tiles(
        store,
        &(pass_config){.stage = STAGE_CUBES,
                       .progress_fraction = 0.7 * (1 - store->progress),
                       .user = NULL,
                       .depth = depth - 3,
                       .costs = {{TABLE_SAMPLES + depth, store->global_field.surface.needs_stats
                                                             ? MESH_STATS_SAMPLE_BYTES
                                                             : MESH_SAMPLE_BYTES},
                                 {TABLE_CHILD_MASKS + depth, mask_factor * FINEST_MASK_BYTES},
                                 {TABLE_CHILD_MASKS + depth - 1, mask_factor * COARSER_MASK_BYTES},
                                 {TABLE_SAMPLES + finest,
                                  store->global_field.surface.needs_stats && finest > depth
                                      ? FINER_SAMPLE_BYTES
                                      : 0}}},
        mesh_tile));
    for (int table_index = TABLE_SAMPLES; table_index < TABLE_COUNT; table_index++)
        clear_table(tables, table_index);
    store->job.report->tile_count = store->submesh_count = tables->tables[TABLE_FACES].chunk_count;
    double distances[MAX_CHECK_POINTS];
    read_table(tables, TABLE_CHECK_POINTS, 0, distances);
    report_fit_distances(distances, tables->tables[TABLE_CHECK_POINTS].count, store->job.report);
    TRY(tables->dev->status);
    return store->submesh_count ? IPIA_OK : report_mesh_counts(store->job.report, 0, 0, 0, 0);
}
