/* Building the spatial hash index (see sample_index.h) of several pyramid levels in one launch. */
#ifndef IPIA_KERNELS_COMMON_SPATIAL_BUILD_INDEX_H
#define IPIA_KERNELS_COMMON_SPATIAL_BUILD_INDEX_H

#include "kernels/common/spatial/sample_index.h"

/* A support kernel's radius is the minimum of a multiple of the neighborhood radius and a multiple
 * of the spacing. A flat sample gets extra spacings, to span the gap between scan lines. A larger
 * radius leaves fewer holes, and more spurious surface. */
constexpr float SUPPORT_PER_RADIUS = 2.0F;
constexpr float SUPPORT_PER_SPACING = 2.5F;
constexpr float FLAT_SUPPORT_PER_SPACING = 7.5F;

KERNEL float compute_support_radius(float neighborhood_radius, float spacing, float flatness)
{
    const float flatness_cubed = flatness * flatness * flatness;
    return min_f32(SUPPORT_PER_RADIUS * neighborhood_radius,
                   spacing * (SUPPORT_PER_SPACING +
                              FLAT_SUPPORT_PER_SPACING * flatness_cubed * flatness_cubed));
}

/* An item is a range of `range_length` samples of one level, and owns the bricks that begin in it.
 * The finest level's items come first. */
typedef struct indexing_args {
    struct pyramid pyramid;
    uint32_t item_ends[MAX_DEPTH + 2]; /* per depth: the end of the level's items */
    uint32_t range_length;
    uint32_t *offsets; /* per item: its brick count, and then the prefix sum */
} indexing_args;

typedef indexing_args initialize_index_args;
typedef indexing_args build_brick_index_args;

typedef struct index_item_range {
    int depth;
    uint32_t first, end; /* the sample range */
} index_item_range;

KERNEL index_item_range get_index_item_range(const indexing_args *a, size_t item)
{
    int depth = a->pyramid.finest_depth;
    while (item >= a->item_ends[depth])
        depth--;
    const uint32_t first = ((uint32_t)item - a->item_ends[depth + 1]) * a->range_length,
                   count = a->pyramid.levels[depth].count;
    const index_item_range range = {
        depth, first, count - first < a->range_length ? count : first + a->range_length};
    return range;
}

/* Whether sample i is the first in its cell at `depth`. */
KERNEL bool is_first_in_cube(const sample *samples, uint32_t i, int depth)
{
    return i == 0 || !is_same_cell(samples[i - 1].position, samples[i].position, depth);
}

KERNEL uint32_t count_brick_starts(const sample *samples, uint32_t first, uint32_t end, int depth)
{
    uint32_t brick_count = 0;
    for (uint32_t i = first; i < end; i++)
        brick_count += is_first_in_cube(samples, i, depth - 2);
    return brick_count;
}

typedef struct count_bricks_args {
    const sample *samples;
    int depth;
    uint32_t *total;
} count_bricks_args;

/* One item per sample, in batches: adds the number of bricks that begin in the batch to `total`. */
KERNEL void count_bricks(const count_bricks_args *a, uint32_t first, uint32_t count)
{
    const uint32_t brick_count = count_brick_starts(a->samples, first, first + count, a->depth);
    if (brick_count)
        atomic_add_u32(a->total, brick_count);
}

/* One item per sample range: counts the bricks that begin in it, and clears its portion of the
 * level's hash table. */
KERNEL void initialize_index(const initialize_index_args *a, size_t item)
{
    const index_item_range range = get_index_item_range(a, item);
    const sample_level *level = &a->pyramid.levels[range.depth];
    a->offsets[item] = count_brick_starts(level->samples, range.first, range.end, range.depth);
    const uint32_t item_count = a->item_ends[range.depth] - a->item_ends[range.depth + 1],
                   slots_per_item = level->slot_count / item_count + 1,
                   start_slot = ((uint32_t)item - a->item_ends[range.depth + 1]) * slots_per_item;
    const indexed_block empty = {0, 0, 0};
    for (uint32_t slot = start_slot; slot < start_slot + slots_per_item && slot < level->slot_count;
         slot++)
        level->table[slot] = empty;
}

/* Builds the index entry of the brick that begins at sample `first`, and its `cell_starts`. */
KERNEL indexed_brick build_brick_entry(const sample_level *level, int depth, bool has_stats,
                                       uint32_t first)
{
    indexed_brick b = {0, {0, 0}, 0, first, first};
    uint32_t cell_rank = 0;
    do {
        const uint64_t cell = 1ULL << get_morton_lane(level->samples[b.end].position, depth),
                       is_new_cell = (b.cells & cell) == 0;
        level->cell_starts[first + cell_rank] =
            b.end; /* provisional, unless this sample begins a cell */
        cell_rank += (uint32_t)is_new_cell;
        b.cell_start_bits |= is_new_cell << (b.end - first) % BRICK_SIZE;
        b.cells |= cell;
        if (has_stats) {
            const sample_stats *stats = &level->stats[b.end];
            const float radius =
                compute_support_radius(stats->radius, stats->spacing, stats->flatness);
            UNROLL for (int k = 0; k < 2; k++) b.wide_support_cells[k] |=
                cell & (0 - (uint64_t)(radius > fixed_cell_size(depth - k)));
        }
    } while (++b.end < level->count && !is_first_in_cube(level->samples, b.end, depth - 2));
    b.cell_start_bits =
        b.end - first < BRICK_SIZE ? b.cell_start_bits | 1ULL << (b.end - first) : 0;
    return b;
}

/* Inserts `key` by linear probing. The slot depends on thread order, but look-up results do not. */
KERNEL indexed_block *insert_index_block(const sample_level *level, uint64_t key)
{
    uint32_t slot = get_home_slot(level, key);
    while (!atomic_insert_key_u64(&level->table[slot].key, key))
        slot = slot + 1 == level->slot_count ? 0 : slot + 1;
    return &level->table[slot];
}

/* One item per sample range: writes the entries of the bricks that begin in it, and inserts their
 * blocks into the hash table. */
KERNEL void build_brick_index(const build_brick_index_args *a, size_t item)
{
    if (a->offsets[item] == a->offsets[item + 1])
        return;
    const index_item_range range = get_index_item_range(a, item);
    const int depth = range.depth;
    const sample_level level = a->pyramid.levels[depth];
    uint32_t i = range.first, brick_index = a->offsets[item] - a->offsets[a->item_ends[depth + 1]];
    while (!is_first_in_cube(level.samples, i, depth - 2))
        i++;
    while (i < range.end) {
        indexed_block *block =
            insert_index_block(&level, get_position_cube_key(level.samples[i].position, depth - 4));
        if (is_first_in_cube(level.samples, i, depth - 4))
            block->first_brick = brick_index;
        uint64_t brick_mask = 0;
        do {
            brick_mask |= 1ULL << get_morton_lane(level.samples[i].position, depth - 2);
            const indexed_brick entry = build_brick_entry(&level, depth, level.stats, i);
            level.bricks[brick_index++] = entry;
            i = entry.end;
        } while (i < range.end && !is_first_in_cube(level.samples, i, depth - 4));
        atomic_or_u64(&block->bricks, brick_mask);
    }
}

#endif
