/* Range query for the samples in a box of cells that overlaps at most 3 x 3 x 3 bricks.
 *
 * The results come in batches, so that a CPU can process them as vectors. On a GPU a warp traverses
 * the box together, and each lane holds one sample of the batch. */
#ifndef IPIA_KERNELS_COMMON_SPATIAL_BOX_QUERY_H
#define IPIA_KERNELS_COMMON_SPATIAL_BOX_QUERY_H

#include "kernels/common/base/warp.h"
#include "kernels/common/spatial/sample_index.h"

constexpr int SAMPLE_LIST_CAPACITY = VECTOR_LANES == 1 ? ITEM_THREADS : 32 * VECTOR_LANES;

typedef struct sample_list {
    uint32_t count, indices[SAMPLE_LIST_CAPACITY / ITEM_THREADS + LIST_PADDING + VECTOR_LANES - 1];
} sample_list;

/* Like append_index_range, but on a GPU each lane stores only its own entry of the list. */
KERNEL void append_warp_range(uint32_t *first, uint32_t end, uint32_t *indices, uint32_t *count)
{
#ifdef GPU_THREAD
    const uint32_t capacity = SAMPLE_LIST_CAPACITY - *count,
                   appended_count = end - *first < capacity ? end - *first : capacity,
                   lane_offset = get_item_thread() - *count;
    indices[0] = lane_offset < appended_count ? *first + lane_offset : indices[0];
    *count += appended_count;
    *first += appended_count;
#else
    append_index_range(first, end, SAMPLE_LIST_CAPACITY, indices, count);
#endif
}

/* Pads the list to a full vector, or a full warp, with copies of its first sample index. */
KERNEL void pad_sample_list(sample_list *list)
{
    const uint32_t first_index = shuffle_u32(list->indices[0], 0);
#ifdef GPU_THREAD
    list->indices[0] = get_item_thread() < list->count ? list->indices[0] : first_index;
#else
    uint32_t *end = list->indices + list->count;
    VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++) end[lane] = first_index;
#endif
}

/* Inclusive bounds, in cell coordinates. */
typedef struct cell_box {
    int32_t min[3], max[3];
} cell_box;

typedef struct box_iterator {
    cell_box outer_box, query_box; /* `query_box` lies within `outer_box` */
    bool only_wide_support;        /* list only cells with a support radius above one cell */
    uint64_t has_samples;          /* nonzero once `outer_box` had a sample */
    uint64_t has_wide_support;     /* nonzero once it had a support radius above two cells */
    uint32_t pending_blocks;       /* a bit for each of the 2 x 2 x 2 blocks not yet visited */
    int32_t corner[3];             /* the brick coordinates of the current block's minimum corner */
    const indexed_block *block;
    uint64_t pending_bricks; /* a bit for each of its bricks not yet visited */
    brick_cursor cursor;
} box_iterator;

/* For a 4 x 4 x 4 cube that starts at `corner` along `axis`, returns the mask of the Morton lanes
 * whose coordinate is in [low, high]. */
KERNEL uint64_t get_lane_range_mask(int axis, int32_t corner, int32_t low, int32_t high)
{
    return get_min_lane_mask(axis, low - corner) & ~get_min_lane_mask(axis, high + 1 - corner);
}

KERNEL void enter_next_block(const sample_level *level, box_iterator *iterator)
{
    const int k = find_lowest_bit(iterator->pending_blocks);
    iterator->pending_blocks &= iterator->pending_blocks - 1;
    iterator->pending_bricks = ~0ULL;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        iterator->corner[axis] = 4 * ((iterator->outer_box.min[axis] >> 4) + (k >> axis & 1));
        iterator->pending_bricks &=
            get_lane_range_mask(axis, iterator->corner[axis], iterator->outer_box.min[axis] >> 2,
                                iterator->outer_box.max[axis] >> 2);
    }
    iterator->block = find_block(level, make_cube_key((uint32_t)(iterator->corner[0] >> 2),
                                                      (uint32_t)(iterator->corner[1] >> 2),
                                                      (uint32_t)(iterator->corner[2] >> 2)));
    iterator->pending_bricks &= iterator->block->bricks;
}

KERNEL void enter_next_brick(const sample_level *level, box_iterator *iterator)
{
    const int lane = find_lowest_bit(iterator->pending_bricks);
    iterator->pending_bricks &= iterator->pending_bricks - 1;
    const indexed_brick *b = iterator->cursor.brick =
        level->bricks + get_block_brick_index(iterator->block, (uint32_t)lane);
    uint64_t outer_cells = b->cells,
             query_cells = iterator->only_wide_support ? b->wide_support_cells[0] : b->cells;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const int32_t corner =
            4 * (iterator->corner[axis] + (lane >> axis & 1) + (lane >> (axis + 2) & 2));
        outer_cells &= get_lane_range_mask(axis, corner, iterator->outer_box.min[axis],
                                           iterator->outer_box.max[axis]);
        query_cells &= get_lane_range_mask(axis, corner, iterator->query_box.min[axis],
                                           iterator->query_box.max[axis]);
    }
    iterator->has_samples |= outer_cells;
    iterator->has_wide_support |= outer_cells & b->wide_support_cells[1];
    iterator->cursor.cells = query_cells;
}

KERNEL void begin_box_query(cell_box outer_box, cell_box query_box, bool only_wide_support,
                            box_iterator *iterator)
{
    iterator->pending_blocks = 1;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        iterator->pending_blocks |=
            iterator->pending_blocks
            << (((outer_box.max[axis] >> 4) - (outer_box.min[axis] >> 4)) << axis);
        iterator->corner[axis] = 0;
    }
    iterator->outer_box = outer_box;
    iterator->query_box = query_box;
    iterator->only_wide_support = only_wide_support;
    iterator->has_samples = iterator->has_wide_support = 0;
    iterator->block = NULL;
    iterator->cursor.brick = NULL;
    iterator->pending_bricks = iterator->cursor.cells = iterator->cursor.sample =
        iterator->cursor.end = 0;
}

/* Fills `list` with the next batch of sample indices. Returns false when none remain. */
KERNEL bool list_box_samples(const sample_level *level, box_iterator *iterator, sample_list *list)
{
    uint32_t count = list->indices[0] = 0;
    append_warp_range(&iterator->cursor.sample, iterator->cursor.end, list->indices, &count);
    while (count < SAMPLE_LIST_CAPACITY) {
        if (iterator->cursor.cells) {
            advance_brick_cursor(level, &iterator->cursor);
            append_warp_range(&iterator->cursor.sample, iterator->cursor.end, list->indices,
                              &count);
        } else if (iterator->pending_bricks) {
            enter_next_brick(level, iterator);
            append_cells_branchless(&iterator->cursor, list->indices, &count);
        } else if (iterator->pending_blocks) {
            enter_next_block(level, iterator);
        } else {
            break;
        }
    }
    list->count = count;
    return count > 0;
}

#endif
