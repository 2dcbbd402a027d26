/* Runs a region task tile by tile. The points that it adds may lie in other tiles, so they are
 * sorted and inserted in a second pass. */
#include "host/pipeline/tiled/tiling.h"

#include <stdlib.h>

static ipia_status run_region_task(disk_store *store, key_range range, const void *user)
{
    const region_task *task = user;
    const int depth = store->global_field.input.samples.finest_depth;
    sample_region tile_region = {
        .owned = load_sample_level(
            store,
            select_records_in_range(&store->tables, TABLE_SAMPLES + depth, range, UINT64_MAX),
            true)};
    if (tile_region.owned.count == 0)
        return IPIA_OK;
    TRY(task->callback(&store->base, &tile_region, task->user));
    write_sample_level(store, depth, &tile_region.rewritten);
    if (tile_region.added_count > 0)
        write_sorted_points(store, sort_quantized_points(store->job.dev, tile_region.added_points,
                                                         tile_region.added_colors,
                                                         tile_region.added_count, depth));
    return IPIA_OK;
}

static pass_config create_region_pass(const disk_store *store, const region_task *task,
                                      const void *user)
{
    const int depth = store->global_field.input.samples.finest_depth;
    return (pass_config){.stage = STAGE_MERGE,
                         .progress_fraction = 0.02,
                         .user = user,
                         .depth = depth,
                         .costs = {{TABLE_SAMPLES + depth, task->bytes_per_sample},
                                   {TABLE_POINTS, task->bytes_per_sample}}};
}

static ipia_status insert_tile_points(disk_store *store, key_range range, const void *radius)
{
    const int depth = store->global_field.input.samples.finest_depth;
    sample_level level = load_sample_level(
        store, select_records_in_range(&store->tables, TABLE_SAMPLES + depth, range, UINT64_MAX),
        true);
    const sorted_points added = load_sorted_points(
        store, select_records_in_range(&store->tables, TABLE_POINTS, range, UINT64_MAX), depth);
    if (added.count)
        level = insert_synthetic_points(store->job.dev, level, added, *(const float *)radius);
    write_sample_level(store, depth, &level);
    return IPIA_OK;
}

ipia_status disk_for_each_region(pipeline *p, const region_task *task)
{
    disk_store *store = get_disk_store(p);
    TRY(ensure_finest_stats(store));
    const pass_config task_pass = create_region_pass(store, task, task),
                      insert_pass = create_region_pass(store, task, &task->added_radius);
    TRY(run_tiles(store, &task_pass, run_region_task));
    if (!task->added_count)
        return invalidate_pyramid(store);
    *task->added_count = store->tables.tables[TABLE_POINTS].count;
    if (*task->added_count == 0)
        return IPIA_OK;
    TRY(run_tiles(store, &insert_pass, insert_tile_points));
    clear_table(&store->tables, TABLE_POINTS);
    return invalidate_pyramid(store);
}

void disk_read_samples(pipeline *p, int depth, const domain_box *box, sample_reader read,
                       void *user)
{
    const disk_store *store = get_disk_store(p);
    sample_level level = load_sample_level(
        store, select_pages_in_box(&store->tables, TABLE_SAMPLES + depth, box), false);
    read(p->job->dev, &level, user);
    free_sample_level(p->job->dev, &level);
}
