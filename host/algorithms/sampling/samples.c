#include "host/algorithms/sampling/samples.h"

#include "kernels/common/filter/filter.h"
#include "kernels/common/sampling/representatives.h"
#include "kernels/common/sampling/samples.h"
#include "kernels/common/sampling/synthetic_samples.h"
#include "kernels/common/spatial/build_index.h"
#include "kernels/cpu/pages.h"

#include <assert.h>
#include <stdlib.h>

#define DENSE_SAMPLE_FACTOR 6   /* times the mean point count of a sample */
enum { MAX_INDEX_RANGE = 256 }; /* samples per item of the index kernels */

static sample_level launch_merge(device *dev, merge_args args)
{
    const kernel_call call =
        args.points ? BIND_KERNEL(merge_points, &args) : BIND_KERNEL(merge_samples, &args);
    args.range_length =
        args.points ? dev->backend.ops->run_length : dev->backend.ops->search_run_length;
    const size_t range_count = divide_round_up(args.count, args.range_length);
    args.offsets = device_allocate_counts(dev, range_count);
    device_launch(dev, call, range_count);
    const uint32_t count = device_scan(dev, args.offsets, range_count);
    assert(count <= args.count && "merging cannot increase the sample count");
    args.merged = DEVICE_ALLOCATE(dev, sample, count);
    args.merged_stats = args.stats ? DEVICE_ALLOCATE(dev, sample_stats, count) : NULL;
    device_launch(dev, call, range_count);
    device_free(dev, args.offsets);
    return (sample_level){.samples = args.merged, .stats = args.merged_stats, .count = count};
}

sample_level merge_sorted_points(device *dev, const sorted_points *sorted, int depth,
                                 float max_point_count)
{
    return launch_merge(dev, (merge_args){.points = sorted->points,
                                          .colors = sorted->colors,
                                          .count = sorted->count,
                                          .depth = depth,
                                          .max_point_count = max_point_count});
}

sample_level merge_level(device *dev, const sample_level *finer, int depth)
{
    return launch_merge(dev, (merge_args){.samples = finer->samples,
                                          .stats = finer->stats,
                                          .count = finer->count,
                                          .depth = depth});
}

sample_level merge_points_by_cell(device *dev, const sorted_points *sorted, int depth)
{
    return launch_merge(dev, (merge_args){.points = sorted->points,
                                          .count = sorted->count,
                                          .depth = depth,
                                          .max_point_count = INFINITY,
                                          .ignore_facing = true});
}

sample_level merge_samples_by_cell(device *dev, const sample_level *level, int depth)
{
    return launch_merge(dev, (merge_args){.samples = level->samples,
                                          .count = level->count,
                                          .depth = depth,
                                          .ignore_facing = true});
}

pyramid build_pyramid(device *dev, sample_level finest, int depth)
{
    assert(depth <= MAX_DEPTH);
    pyramid p = {.finest_depth = depth};
    p.levels[depth] = finest;
    while (--depth >= FIRST_DEPTH)
        p.levels[depth] = merge_level(dev, &p.levels[depth + 1], depth);
    return p;
}

/* Indexes each level whose `max_bricks[depth]` is not 0. That and `max_blocks[depth]` are upper
 * bounds on the level's brick and block counts. */
static void index_levels(device *dev, pyramid *p, const uint32_t *max_bricks,
                         const uint32_t *max_blocks)
{
    const uint32_t range_length = dev->backend.ops->run_length;
    indexing_args args = {.range_length =
                              range_length < MAX_INDEX_RANGE ? range_length : MAX_INDEX_RANGE};
    uint32_t item_count = 0;
    for (int depth = p->finest_depth; depth >= FIRST_DEPTH; args.item_ends[depth--] = item_count) {
        sample_level *level = &p->levels[depth];
        if (!max_bricks[depth])
            continue;
        level->slot_count = 2 * max_blocks[depth] + 1;
        level->table = DEVICE_ALLOCATE(dev, indexed_block, level->slot_count);
        level->bricks = DEVICE_ALLOCATE(dev, indexed_brick, max_bricks[depth]);
        level->cell_starts = DEVICE_ALLOCATE(dev, uint32_t, level->count);
        item_count += (uint32_t)divide_round_up(level->count + !level->count, args.range_length);
    }
    if (item_count == 0)
        return;
    args.pyramid = *p;
    args.offsets = device_allocate_counts(dev, item_count);
    LAUNCH_ARGS(dev, initialize_index, item_count, &args);
    device_scan_async(dev, args.offsets, item_count);
    LAUNCH_ARGS(dev, build_brick_index, item_count, &args);
    device_free(dev, args.offsets);
}

void index_level(device *dev, sample_level *level, int depth, uint32_t max_bricks)
{
    pyramid single_level = {.finest_depth = depth};
    uint32_t capacities[MAX_DEPTH + 1] = {0};
    single_level.levels[depth] = *level;
    capacities[depth] = max_bricks + 1;
    index_levels(dev, &single_level, capacities, capacities);
    *level = single_level.levels[depth];
}

void count_and_index_level(device *dev, sample_level *level, int depth)
{
    uint32_t *total = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 1), brick_count = 0;
    LAUNCH(dev, count_bricks, level->count, .samples = level->samples, .depth = depth,
           .total = total);
    device_download(dev, &brick_count, total, sizeof brick_count);
    device_free(dev, total);
    index_level(dev, level, depth, brick_count);
}

/* A brick is a cell at depth - 2, and a block is a cell at depth - 4, so those levels' sample
 * counts give the upper bounds. */
void index_pyramid(device *dev, pyramid *p)
{
    uint32_t max_bricks[MAX_DEPTH + 1] = {0}, max_blocks[MAX_DEPTH + 1] = {0};
    for (int depth = FIRST_DEPTH; depth <= p->finest_depth; depth++) {
        if (p->levels[depth].table)
            continue;
        max_bricks[depth] = depth - 2 < FIRST_DEPTH ? 8 : p->levels[depth - 2].count;
        max_blocks[depth] = depth - 4 < FIRST_DEPTH ? 8 : 2 * p->levels[depth - 4].count;
    }
    index_levels(dev, p, max_bricks, max_blocks);
}

void free_sample_index(device *dev, sample_level *level)
{
    device_free(dev, level->table);
    device_free(dev, level->bricks);
    device_free(dev, level->cell_starts);
    *level =
        (sample_level){.samples = level->samples, .stats = level->stats, .count = level->count};
}

void compute_sample_stats(device *dev, pyramid *p, fit_tangents_args args)
{
    sample_level *finest = &p->levels[p->finest_depth];
    finest->stats = DEVICE_ALLOCATE(dev, sample_stats, finest->count);
    args.dense_point_count = DENSE_SAMPLE_FACTOR * args.dense_point_count;
    args.pyramid = *p;
    args.run_length = dev->backend.ops->search_run_length;
    /* Graph edges to a coarse sample go to its finest-level representative. */
    for (int depth = p->finest_depth; args.tangents && !args.is_aerial && depth > FIRST_DEPTH;
         depth--) {
        sample_level *coarse = &args.pyramid.levels[depth - 1];
        coarse->representatives = DEVICE_ALLOCATE(dev, uint32_t, coarse->count);
        LAUNCH(dev, find_finest_representatives, coarse->count, .coarse = *coarse,
               .fine = coarse[1], .depth = depth);
    }
    LAUNCH_ARGS(dev, fit_tangents, divide_round_up(finest->count, args.run_length), &args);
    for (int depth = FIRST_DEPTH; depth < p->finest_depth; depth++)
        device_free(dev, args.pyramid.levels[depth].representatives);
}

void free_sample_level(device *dev, sample_level *level)
{
    device_free(dev, level->samples);
    device_free(dev, level->stats);
    free_sample_index(dev, level);
    *level = (sample_level){0};
}

sample_level extract_finest_level(device *dev, pyramid *p)
{
    sample_level *finest = &p->levels[p->finest_depth];
    const sample_level result = {
        .samples = finest->samples, .stats = finest->stats, .count = finest->count};
    finest->samples = NULL;
    finest->stats = NULL;
    for (int depth = FIRST_DEPTH; depth <= p->finest_depth; depth++)
        free_sample_level(dev, &p->levels[depth]);
    return result;
}

ipia_status download_samples(device *dev, sample_level level, sample **copy)
{
    *copy = allocate_pages(level.count * sizeof(sample));
    if (!*copy)
        return OUT_OF_MEMORY();
    device_download(dev, *copy, level.samples, level.count * sizeof(sample));
    if (dev->status != IPIA_OK) {
        free(*copy);
        *copy = NULL;
    }
    return dev->status;
}

sample_level insert_synthetic_points(device *dev, sample_level measured, sorted_points points,
                                     float radius)
{
    const int depth = points.depth;
    sample_level synthetic = merge_sorted_points(dev, &points, depth, 1);
    free_sorted_points(dev, &points);
    sample_level merged = {.count = measured.count + synthetic.count};
    merged.samples = DEVICE_ALLOCATE(dev, sample, merged.count);
    merged.stats = DEVICE_ALLOCATE(dev, sample_stats, merged.count);
    const insertion_args args = {.measured = measured,
                                 .merged = merged,
                                 .synthetic = synthetic.samples,
                                 .offsets =
                                     DEVICE_ALLOCATE_ZEROS(dev, uint32_t, measured.count + 1),
                                 .depth = depth,
                                 .radius = radius};
    LAUNCH_ARGS(dev, insert_synthetic_samples, synthetic.count, &args);
    device_scan_async(dev, args.offsets, measured.count);
    LAUNCH_ARGS(dev, insert_measured_samples, measured.count, &args);
    device_free(dev, args.offsets);
    free_sample_level(dev, &measured);
    free_sample_level(dev, &synthetic);
    return merged;
}

sample_level select_samples(device *dev, sample_level source, uint32_t *flags)
{
    const uint32_t count = device_scan(dev, flags, source.count);
    sample_level result = source;
    if (count < source.count) {
        result = (sample_level){.samples = DEVICE_ALLOCATE(dev, sample, count),
                                .stats = DEVICE_ALLOCATE(dev, sample_stats, count),
                                .count = count};
        LAUNCH(dev, compact_samples, source.count, .source = source, .result = result,
               .offsets = flags);
    }
    device_free(dev, flags);
    return result;
}

page compute_sample_bounds(device *dev, const sample_level *level)
{
    enum { MAX_PAGES = 1024 };
    const size_t page_size = divide_round_up(level->count, MAX_PAGES),
                 count = divide_round_up(level->count, page_size);
    page pages[MAX_PAGES], *device_pages = DEVICE_ALLOCATE(dev, page, count);
    LAUNCH(dev, compute_page_bounds, count, .records = level->samples, .stride = sizeof(sample),
           .count = level->count, .page_size = page_size, .pages = device_pages);
    device_download(dev, pages, device_pages, count * sizeof(page));
    for (size_t k = 1; k < count; k++) {
        for (int axis = 0; axis < 3; axis++) {
            pages->min[axis] =
                pages[k].min[axis] < pages->min[axis] ? pages[k].min[axis] : pages->min[axis];
            pages->max[axis] =
                pages[k].max[axis] > pages->max[axis] ? pages[k].max[axis] : pages->max[axis];
        }
    }
    return *pages;
}
