/* The out-of-core fit, level by level and tile by tile.
 *
 * A tile first rebuilds the coarser levels around itself from the bricks that their owners stored.
 * It solves its level over the tile and its halo, and stores only the bricks that it owns, so all
 * tiles hold parts of one global spline. */
#include "host/pipeline/tiled/tiling.h"

#include <stdlib.h>

/* The pool memory per sample, and per child mask of the previous level. The masks account for the
 * surface between the samples. */
constexpr double FIT_SAMPLE_BYTES = 180.0;
constexpr double CHILD_MASK_BYTES = 40000.0;
/* The factor on the memory per child mask if there is a color spline. */
constexpr double COLOR_MEMORY_FACTOR = 1.2;
enum {
    /* The pool memory for a brick and its children, including their coverage. */
    COARSE_BRICK_BYTES = 12000
};

static copy_stored_coefficients_args get_level_splines(const ipia_field *field, int depth)
{
    return (copy_stored_coefficients_args){
        .splines = {field->levels[depth].coefficients, field->channels[depth].colors},
        .spline_count = field->input.has_colors ? MAX_SPLINES : 1};
}

static uint32_t collect_owned_bricks(device *dev, compact_owned_bricks_args *args, uint32_t count)
{
    args->offsets = device_allocate_counts(dev, count);
    LAUNCH_ARGS(dev, compact_owned_bricks, count, args);
    const uint32_t owned_count = device_scan(dev, args->offsets, count);
    args->stored = DEVICE_ALLOCATE(dev, stored_brick, owned_count);
    args->grid_indices = DEVICE_ALLOCATE(dev, uint32_t, owned_count);
    LAUNCH_ARGS(dev, compact_owned_bricks, count, args);
    return owned_count;
}

static void store_level(disk_store *store, key_range range, int depth, const child_masks *sets)
{
    device *dev = store->job.dev;
    const uint32_t page_size = store->page_size / 8;
    compact_owned_bricks_args mask_args = {
        .grid = store->tile_field.levels[depth - 1].grid, .sets = sets, .range = range};
    const uint32_t mask_count = collect_owned_bricks(dev, &mask_args, mask_args.grid.count);
    write_device_chunk(&store->tables, TABLE_CHILD_MASKS + depth, mask_count,
                       (column_arrays){{mask_args.stored}, {sizeof(stored_brick)}}, page_size);
    compact_owned_bricks_args active_args = {
        .grid = store->tile_field.levels[depth].grid, .sets = NULL, .range = range};
    const uint32_t count = collect_owned_bricks(dev, &active_args, active_args.grid.active_count);
    copy_stored_coefficients_args copy_args = get_level_splines(&store->tile_field, depth);
    const size_t width = copy_args.spline_count * BRICK_SIZE * sizeof(float);
    copy_args.grid_indices = active_args.grid_indices;
    copy_args.stored = device_allocate(dev, count * width);
    LAUNCH_ARGS(dev, copy_stored_coefficients, (size_t)count * BRICK_LAYERS, &copy_args);
    write_device_chunk(&store->tables, TABLE_COEFFICIENTS + depth, count,
                       (column_arrays){{active_args.stored, copy_args.stored},
                                       {sizeof(stored_brick), (uint32_t)width}},
                       page_size);
    WRITE_ROWS(&store->tables, TABLE_LEVELS, &store->tile_field.report.levels[depth], 1);
}

static sample_level *load_tile_samples(disk_store *store, key_range range, int depth,
                                       bool with_stats)
{
    sample_level *level = &store->tile_field.input.samples.levels[depth];
    *level = load_sample_level(store, select_tile_samples(store, range, depth), with_stats);
    return level;
}

/* Loads the stored bricks near `range`, and locates them in the tile's grid. A stored brick is
 * indexed by its minimum corner, so `margin` must include its width. */
static record_selection load_stored_bricks(const disk_store *store, int table_index,
                                           key_range range, uint64_t margin,
                                           locate_stored_bricks_args *args)
{
    device *dev = store->job.dev;
    const record_selection selected =
        select_pages_near_range(&store->tables, table_index, range, margin);
    for (int depth = ROOT_DEPTH; depth < args->depth; depth++)
        args->children[depth] = store->tile_field.levels[depth].children;
    args->stored = load_selection(&store->tables, &selected, 0);
    args->grid_indices = args->child_masks ? NULL : DEVICE_ALLOCATE(dev, uint32_t, selected.count);
    LAUNCH_ARGS(dev, locate_stored_bricks, selected.count, args);
    device_free(dev, args->stored);
    return selected;
}

/* Rebuilds level `depth` of the tile's field from the stored child masks and coefficients. */
static ipia_status restore_level(disk_store *store, key_range range, int depth, bool with_stats,
                                 const fit_state *fit)
{
    device *dev = store->job.dev;
    const grid_level *coarse = &store->tile_field.levels[depth - 1];
    child_masks *sets = create_child_masks(
        dev, coarse, load_tile_samples(store, range, depth, with_stats), &fit->input->bound);
    locate_stored_bricks_args mask_args = {
        .depth = depth - 1,
        .child_masks = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, coarse->grid.count)};
    free(load_stored_bricks(store, TABLE_CHILD_MASKS + depth, range, get_halo_width(8, depth),
                            &mask_args)
             .spans);
    LAUNCH(dev, restrict_children_to_tile, coarse->grid.count, .coarse = coarse->grid,
           .range = range, .owner_masks = mask_args.child_masks, .sets = sets);
    device_free(dev, mask_args.child_masks);
    TRY(subdivide_field_level(fit, depth, sets));
    device_free(dev, sets);

    locate_stored_bricks_args locate_args = {.depth = depth};
    const record_selection selected = load_stored_bricks(store, TABLE_COEFFICIENTS + depth, range,
                                                         get_halo_width(4, depth), &locate_args);
    copy_stored_coefficients_args copy_args = get_level_splines(&store->tile_field, depth);
    copy_args.grid_indices = locate_args.grid_indices;
    copy_args.stored = load_selection(&store->tables, &selected, 1);
    copy_args.is_loading = true;
    LAUNCH_ARGS(dev, copy_stored_coefficients, selected.count * BRICK_LAYERS, &copy_args);
    device_free(dev, copy_args.stored);
    device_free(dev, locate_args.grid_indices);
    free(selected.spans);
    return dev->status;
}

static fit_state init_tile_fit(disk_store *store, const key_range *range)
{
    store->tile_field = store->global_field;
    fit_state fit = store->base.fit;
    fit.field = &store->tile_field;
    fit.input = &store->tile_field.input;
    fit.tile = range;
    upload_scan_maps(&store->base, fit.input);
    initialize_root_level(&fit);
    return fit;
}

ipia_status restore_tile_field(disk_store *store, key_range range)
{
    const fit_state fit = init_tile_fit(store, &range);
    const int finest = fit.input->domain.depth;
    for (int depth = FIRST_DEPTH; depth <= finest; depth++)
        TRY(restore_level(store, range, depth, fit.field->surface.needs_stats, &fit));
    for (int depth = FIRST_DEPTH; fit.field->surface.needs_stats &&
                                  depth <= get_max_sample_depth(fit.input, store->job.options);
         depth++)
        count_and_index_level(store->job.dev,
                              depth > finest ? load_tile_samples(store, range, depth, true)
                                             : &fit.input->samples.levels[depth],
                              depth);
    return store->job.dev->status;
}

static ipia_status fit_tile(disk_store *store, key_range range, const void *user)
{
    device *dev = store->job.dev;
    const int depth = *(const int *)user;
    fit_state fit = init_tile_fit(store, &range);
    const child_masks *sets = NULL;
    for (int coarser = FIRST_DEPTH; coarser < depth; coarser++) {
        TRY(restore_level(store, range, coarser, false, &fit));
        free_sample_level(dev, &fit.input->samples.levels[coarser]);
        const copy_stored_coefficients_args unused_splines =
            get_level_splines(fit.field, coarser - 1);
        device_free_each(dev, (const void *const *)unused_splines.splines,
                         unused_splines.spline_count);
    }
    load_tile_samples(store, range, depth, true);
    TRY(fit_next_level(&fit, depth, &sets));
    store_level(store, range, depth, sets);
    return IPIA_OK;
}

/* The decisions of the coarse fit, which apply to all tiles. */
typedef struct coarse_fit_result {
    int depth;
    surface_mode surface;
    double unsupported_fraction;
} coarse_fit_result;

/* Fits the coarsest levels without tiles, since they are small. They determine the field's sign and
 * whether the surface is closed. */
static ipia_status fit_coarse_levels_job(disk_store *store, size_t job_index, const void *user)
{
    (void)job_index;
    (void)user;
    fit_state fit = init_tile_fit(store, NULL);
    int depth = ROOT_DEPTH;
    const size_t brick_capacity =
        store->plan.slab_bytes /
        (fit.input->has_colors ? 2 * COARSE_BRICK_BYTES : COARSE_BRICK_BYTES);
    fit.max_uniform_bricks =
        brick_capacity < fit.max_uniform_bricks ? brick_capacity : fit.max_uniform_bricks;
    while (!fit.field->surface.is_classified) {
        const child_masks *sets = NULL;
        depth++;
        load_tile_samples(store, ALL_KEYS, depth, true);
        TRY(fit_next_level(&fit, depth, &sets));
        store_level(store, ALL_KEYS, depth, sets);
    }
    const ipia_field *field = &store->tile_field;
    const coarse_fit_result result = {.depth = depth,
                                      .surface = field->surface,
                                      .unsupported_fraction = field->report.unsupported_fraction};
    WRITE_ROWS(&store->tables, TABLE_RESULTS, &result, 1);
    return IPIA_OK;
}

static void accumulate_level_report(const table_set *tables, size_t chunk_index,
                                    level_report *total)
{
    level_report tile_report;
    read_chunk(tables, &tables->tables[TABLE_LEVELS].chunks[chunk_index], 0, 0, 1, &tile_report);
    if (tile_report.sample_count == 0)
        return;
    *total = (level_report){
        .sample_count = total->sample_count + tile_report.sample_count,
        .brick_count = total->brick_count + tile_report.brick_count,
        .active_brick_count = total->active_brick_count + tile_report.active_brick_count,
        .operator_kind = tile_report.operator_kind,
        .iteration_count = tile_report.iteration_count > total->iteration_count
                               ? tile_report.iteration_count
                               : total->iteration_count,
        .converged = tile_report.converged && (total->converged || total->sample_count == 0),
        .residual = fmax(tile_report.residual, total->residual)};
}

static ipia_status fit_coarse_levels(pipeline *p)
{
    disk_store *store = get_disk_store(p);
    ipia_field *field = &store->global_field;
    const table_set *tables = &store->tables;
    TRY(disk_update_pyramid(p, false));
    TRY(run_jobs(store, &(pass_config){.stage = STAGE_SOLVE}, 1, fit_coarse_levels_job));
    coarse_fit_result result = {0};
    read_table(tables, TABLE_RESULTS, 0, &result);
    field->surface = result.surface;
    field->report.unsupported_fraction = result.unsupported_fraction;
    p->fitted_depth = result.depth;
    for (int depth = FIRST_DEPTH; depth <= result.depth; depth++)
        accumulate_level_report(tables, (size_t)depth - FIRST_DEPTH, &field->report.levels[depth]);
    return tables->dev->status;
}

ipia_status disk_fit_next_level(pipeline *p)
{
    if (!p->field->surface.is_classified)
        return fit_coarse_levels(p);
    const int depth = ++p->fitted_depth;
    disk_store *store = get_disk_store(p);
    const table_set *tables = &store->tables;
    const fit_input *input = &store->global_field.input;
    const pass_config config = {
        .stage = STAGE_SOLVE,
        .progress_fraction = 0.5 * (1 - store->progress) * pow(0.25, input->domain.depth - depth),
        .user = &depth,
        .depth = depth - 3,
        .costs = {{TABLE_SAMPLES + depth, FIT_SAMPLE_BYTES},
                  {TABLE_CHILD_MASKS + depth - 1,
                   (input->has_colors ? COLOR_MEMORY_FACTOR : 1) * CHILD_MASK_BYTES}}};
    TRY(run_tiles(store, &config, fit_tile));
    for (size_t k = 0; k < tables->tables[TABLE_LEVELS].chunk_count; k++)
        accumulate_level_report(tables, k, &store->global_field.report.levels[depth]);
    return tables->dev->status;
}
