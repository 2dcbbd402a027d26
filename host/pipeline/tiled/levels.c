/* The sample pyramid on disk, with the samples' statistics. */
#include "host/pipeline/tiled/tiling.h"

#include <stdlib.h>

/* The pool memory per sample, to merge a level and to compute its statistics. */
constexpr double MERGE_SAMPLE_BYTES = 90.0;
constexpr double STATS_SAMPLE_BYTES = 140.0;

static bool has_stats(const disk_store *store)
{
    return store->tables.tables[TABLE_SAMPLES + store->global_field.input.samples.finest_depth]
               .chunks->widths[1] > 0;
}

sample_level load_sample_level(const disk_store *store, record_selection selected, bool with_stats)
{
    sample_level level = {.samples = load_selection(&store->tables, &selected, 0),
                          .count = (uint32_t)selected.count};
    level.stats = with_stats ? load_selection(&store->tables, &selected, 1) : NULL;
    if (with_stats && level.count == 0 && has_stats(store))
        level.stats =
            /* Callers test `stats` for NULL, even on an empty level. */
            DEVICE_ALLOCATE(store->job.dev, sample_stats, 0);
    free(selected.spans);
    return level;
}

record_selection select_tile_samples(const disk_store *store, key_range range, int depth)
{
    return select_pages_near_range(&store->tables, TABLE_SAMPLES + depth, range,
                                   get_halo_width(0, depth));
}

tile_samples load_tile_pyramid(const disk_store *store, key_range range, bool with_stats)
{
    const int finest = store->global_field.input.samples.finest_depth,
              table_index = TABLE_SAMPLES + finest;
    tile_samples tile = {.selected = select_tile_samples(store, range, finest),
                         .pyramid.finest_depth = finest};
    for (int depth = FIRST_DEPTH; depth <= finest; depth++) {
        sample_level *level = &tile.pyramid.levels[depth];
        *level = load_sample_level(store, select_tile_samples(store, range, depth), with_stats);
        count_and_index_level(store->job.dev, level, depth);
    }
    tile.first_owned =
        (uint32_t)count_selected_before(&store->tables, table_index, &tile.selected, range.first);
    tile.owned_count =
        (uint32_t)count_selected_before(&store->tables, table_index, &tile.selected, range.end) -
        tile.first_owned;
    return tile;
}

sample_level get_owned_samples(const device *dev, const tile_samples *tile)
{
    const sample_level *finest = &tile->pyramid.levels[tile->pyramid.finest_depth];
    if (dev->status != IPIA_OK)
        return (sample_level){0};
    return (sample_level){.samples = finest->samples + tile->first_owned,
                          .stats = finest->stats ? finest->stats + tile->first_owned : NULL,
                          .count = tile->owned_count};
}

void write_sample_level(disk_store *store, int depth, const sample_level *level)
{
    if (level->count)
        write_device_chunk(
            &store->tables, TABLE_SAMPLES + depth, level->count,
            (column_arrays){{level->samples, level->stats}, {sizeof(sample), sizeof(sample_stats)}},
            store->page_size);
}

static ipia_status coarsen_tile(disk_store *store, key_range range, const void *user)
{
    device *dev = store->job.dev;
    const int depth = *(const int *)user;
    sample_level fine = load_sample_level(
        store, select_records_in_range(&store->tables, TABLE_SAMPLES + depth, range, UINT64_MAX),
        true);
    sample_level coarse = merge_level(dev, &fine, depth - 1);

    write_sample_level(store, depth - 1, &coarse);
    return IPIA_OK;
}

ipia_status invalidate_pyramid(disk_store *store)
{
    fit_input *input = &store->global_field.input;
    store->pyramid_is_valid = false;
    input->total_sample_counts[input->samples.finest_depth] =
        (double)store->tables.tables[TABLE_SAMPLES + input->samples.finest_depth].count;
    return IPIA_OK;
}

ipia_status disk_update_pyramid(pipeline *p, bool with_stats)
{
    disk_store *store = get_disk_store(p);
    if (with_stats)
        TRY(ensure_finest_stats(store));
    if (store->pyramid_is_valid)
        return IPIA_OK;
    store->pyramid_is_valid = true;
    fit_input *input = &store->global_field.input;
    for (int depth = input->samples.finest_depth; depth > FIRST_DEPTH; depth--)
        TRY(run_tiles(store,
                      &(pass_config){.stage = STAGE_MERGE,
                                     .progress_fraction = 0.001,
                                     .user = &depth,
                                     .depth = depth - 1,
                                     .costs = {{TABLE_SAMPLES + depth, MERGE_SAMPLE_BYTES}}},
                      coarsen_tile));
    for (int depth = FIRST_DEPTH; depth <= input->samples.finest_depth; depth++)
        input->total_sample_counts[depth] =
            (double)store->tables.tables[TABLE_SAMPLES + depth].count;
    return IPIA_OK;
}

static ipia_status compute_tile_stats(disk_store *store, key_range range, const void *user)
{
    (void)user;
    const fit_input *input = &store->global_field.input;
    tile_samples tile = load_tile_pyramid(store, range, false);
    free(tile.selected.spans);
    compute_sample_stats(store->job.dev, &tile.pyramid, make_stats_only_args(input));
    const sample_level owned = get_owned_samples(store->job.dev, &tile);
    write_sample_level(store, input->samples.finest_depth, &owned);
    return IPIA_OK;
}

ipia_status ensure_finest_stats(disk_store *store)
{
    const int finest = store->global_field.input.samples.finest_depth;
    if (has_stats(store))
        return IPIA_OK;
    TRY(run_tiles(store,
                  &(pass_config){.stage = STAGE_MERGE,
                                 .progress_fraction = 0.08,
                                 .user = NULL,
                                 .depth = finest,
                                 .costs = {{TABLE_SAMPLES + finest, STATS_SAMPLE_BYTES}}},
                  compute_tile_stats));
    return invalidate_pyramid(store);
}
