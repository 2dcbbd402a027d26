/* Neighbor queries for the samples near a position, on any pyramid level.
 *
 * A window is the 5 x 5 x 5 cells centered on a position, which always lie in 2 x 2 x 2 bricks. */
#ifndef IPIA_KERNELS_COMMON_SPATIAL_NEIGHBORS_H
#define IPIA_KERNELS_COMMON_SPATIAL_NEIGHBORS_H

#include "kernels/common/spatial/sample_index.h"

constexpr float WINDOW_RADIUS = 2.4F; /* in cells; the window contains nearly all of this ball */

/* Returns the mask of the brick's occupied cells, or 0 if `b` is NULL. */
KERNEL uint64_t get_occupied_cells(const indexed_brick *b)
{
#ifdef GPU_THREAD
    return b ? b->cells : 0;
#else
    const uint64_t empty_mask = 0;
    return *(b ? &b->cells : &empty_mask); /* compiles without a branch */
#endif
}

/* Must be zero-initialized. When reused, it skips the hash look-ups if its bricks are unchanged. */
typedef struct window {
    const indexed_brick *bricks[8];
    uint64_t cells[8];
    uint64_t key;
    int depth;
#ifndef GPU_THREAD
    uint32_t cached_blocks; /* a bit for each valid entry of `blocks` */
    uint64_t block_key;
    indexed_block blocks[8];
#endif
} window;

/* Looks up the 2 x 2 x 2 bricks from `corner` on. A CPU caches their blocks, and selects each brick
 * without a branch, since the outcome is unpredictable. */
KERNEL void find_window_bricks(const sample_level *level, int depth, const uint32_t corner[3],
                               window *w)
{
#ifdef GPU_THREAD
    (void)depth;
    UNROLL for (uint32_t k = 0; k < 8; k++) w->bricks[k] =
        find_brick(level, corner[0] + (k & 1), corner[1] + (k >> 1 & 1), corner[2] + (k >> 2));
#else
    const uint32_t x = corner[0] >> 2, y = corner[1] >> 2, z = corner[2] >> 2;
    w->cached_blocks &=
        0 - (uint32_t)((w->depth == depth) & (w->block_key == make_cube_key(x, y, z)));
    w->block_key = make_cube_key(x, y, z);
    uint32_t required_blocks = 1;
    UNROLL for (int axis = 0; axis < 3; axis++) required_blocks |=
        required_blocks << ((uint32_t)(corner[axis] % 4 == 3) << axis);
    for (uint32_t pending = required_blocks & ~w->cached_blocks; pending; pending &= pending - 1) {
        const uint32_t k = (uint32_t)find_lowest_bit(pending);
        w->blocks[k] =
            *find_block(level, make_cube_key(x + (k & 1), y + (k >> 1 & 1), z + (k >> 2)));
    }
    w->cached_blocks |= required_blocks;
    uint32_t axis_bits[3][2]; /* per axis: the lane's bits, and above them the block index's */
    UNROLL for (uint32_t k = 0; k < 6; k++)
    {
        const uint32_t local = (corner[k / 2] & 3) + k % 2;
        axis_bits[k / 2][k % 2] = get_lane_bits(local, (int)k / 2) | (local & 4) << (4 + k / 2);
    }
    UNROLL for (uint32_t k = 0; k < 8; k++)
    {
        const uint32_t code = axis_bits[0][k & 1] | axis_bits[1][k >> 1 & 1] | axis_bits[2][k >> 2],
                       lane = code % BRICK_SIZE;
        const indexed_block *block = &w->blocks[code / BRICK_SIZE];
        const indexed_brick *const candidates[2] = {NULL, level->bricks +
                                                              get_block_brick_index(block, lane)};
        w->bricks[k] = candidates[block->bricks >> lane & 1];
    }
#endif
}

/* Sets the window to the cube of `side` cells a side from `min_cell` on. Returns the number of its
 * occupied cells. */
KERNEL uint32_t set_window_cube(const pyramid *p, int depth, const uint32_t min_cell[3],
                                uint32_t side, window *w)
{
    uint32_t corner[3], count = 0;
    uint64_t axis_masks[3][2];
    UNROLL
    for (int axis = 0; axis < 3; axis++) {
        corner[axis] = min_cell[axis] >> 2;
        axis_masks[axis][0] = get_min_lane_mask(axis, (int32_t)(min_cell[axis] & 3));
        axis_masks[axis][1] = ~get_min_lane_mask(axis, (int32_t)((min_cell[axis] & 3) + side) - 4);
    }
    const uint64_t key = make_cube_key(corner[0], corner[1], corner[2]);
    if (w->depth != depth || w->key != key)
        find_window_bricks(&p->levels[depth], depth, corner, w);
    w->depth = depth;
    w->key = key;
    UNROLL
    for (int k = 0; k < 8; k++) {
        w->cells[k] = get_occupied_cells(w->bricks[k]) & axis_masks[0][k & 1] &
                      axis_masks[1][(k >> 1) & 1] & axis_masks[2][k >> 2];
        count += count_bits(w->cells[k]);
    }
    return count;
}

/* Centers the window on `position`, and returns the number of its occupied cells. */
KERNEL uint32_t center_window(const pyramid *p, int depth, const uint32_t position[3], window *w)
{
    const uint32_t min_cell[3] = {get_cell_coordinate(position[0], depth) - 2,
                                  get_cell_coordinate(position[1], depth) - 2,
                                  get_cell_coordinate(position[2], depth) - 2};
    return set_window_cube(p, depth, min_cell, 5, w);
}

/* Sets the window to the 6 x 6 x 6 cells that contain the window of every position in the same cell
 * at depth - 1. */
KERNEL void center_wide_window(const pyramid *p, int depth, const uint32_t position[3], window *w)
{
    const uint32_t min_cell[3] = {2 * get_cell_coordinate(position[0], depth - 1) - 2,
                                  2 * get_cell_coordinate(position[1], depth - 1) - 2,
                                  2 * get_cell_coordinate(position[2], depth - 1) - 2};
    set_window_cube(p, depth, min_cell, 6, w);
}

/* Lists the indices of up to `max_count` samples in the window, and returns their count. `indices`
 * must have a capacity of max_count + LIST_PADDING. */
KERNEL uint32_t list_window_samples(const sample_level *level, const window *w, uint32_t max_count,
                                    uint32_t *indices)
{
    uint32_t count = 0, occupied_bricks = 0;
    UNROLL for (int k = 0; k < 8; k++) occupied_bricks |= (uint32_t)(w->cells[k] != 0) << k;
    for (; occupied_bricks && count < max_count; occupied_bricks &= occupied_bricks - 1) {
        brick_cursor cell_cursor = {w->bricks[find_lowest_bit(occupied_bricks)],
                                    w->cells[find_lowest_bit(occupied_bricks)], 0, 0};
        append_cells_branchless(&cell_cursor, indices, &count);
        while (cell_cursor.cells) {
            advance_brick_cursor(level, &cell_cursor);
            append_index_range(&cell_cursor.sample, cell_cursor.end, max_count, indices, &count);
        }
    }
    return count < max_count ? count : max_count;
}

/* Iterates over a window's samples one at a time, for a thread without memory for the list. Must be
 * zero-initialized. */
typedef struct window_iterator {
    brick_cursor cursor;
    uint32_t next_brick;
} window_iterator;

/* Advances to the next sample. Returns false when none remain. */
KERNEL bool advance_window_iterator(const sample_level *level, const window *w,
                                    window_iterator *iterator)
{
    if (++iterator->cursor.sample < iterator->cursor.end)
        return true;
    for (; !iterator->cursor.cells && iterator->next_brick < 8; iterator->next_brick++) {
        iterator->cursor.cells = w->cells[iterator->next_brick];
        iterator->cursor.brick = w->bricks[iterator->next_brick];
    }
    if (!iterator->cursor.cells)
        return false;
    advance_brick_cursor(level, &iterator->cursor);
    return true;
}

#endif
