/* Stores the bricks that a tile owns, and locates stored bricks in another tile's grid. */
#ifndef IPIA_KERNELS_COMMON_TILES_STORED_BRICKS_H
#define IPIA_KERNELS_COMMON_TILES_STORED_BRICKS_H

#include "kernels/common/fit/bricks.h"
#include "kernels/common/fit/spline.h"
#include "kernels/common/tiles/pages.h"

typedef struct stored_brick {
    uint32_t corner[3]; /* the brick's minimum corner in fixed point, clamped to the domain */
    int32_t coordinates[3];
    uint32_t
        child_mask; /* bits 0-7: the children that are solved; bits 8-15: those that are meshed */
} stored_brick;

KERNEL void compute_brick_corner(const brick *b, int depth, uint32_t corner[3])
{
    for (int axis = 0; axis < 3; axis++) {
        const int64_t position = b->coordinates[axis] * ((int64_t)4 << (32 - depth));
        corner[axis] = position < 0 ? 0 : position > 0xFFFFFFFF ? 0xFFFFFFFFU : (uint32_t)position;
    }
}

KERNEL bool owns_brick(key_range range, const brick *b, int depth)
{
    uint32_t corner[3];
    compute_brick_corner(b, depth, corner);
    return key_range_contains(range, corner);
}

/* An item is a brick. If `stored` is NULL, the kernel writes to `offsets` whether the tile owns it.
 * Otherwise it compacts the owned bricks into `stored`. */
typedef struct compact_owned_bricks_args {
    struct grid grid;
    const child_masks *sets; /* or NULL. If given, a brick with no selected child is omitted */
    key_range range;
    uint32_t *offsets;
    stored_brick *stored;
    uint32_t *grid_indices; /* by stored brick: its index in the grid */
} compact_owned_bricks_args;

KERNEL void compact_owned_bricks(const compact_owned_bricks_args *a, size_t brick_index)
{
    const brick *current = &a->grid.bricks[brick_index];
    const uint32_t child_mask =
        a->sets ? a->sets[brick_index].solved | (uint32_t)a->sets[brick_index].subdivided << 8 : 0;
    if (!a->stored) {
        a->offsets[brick_index] =
            (child_mask || !a->sets) && owns_brick(a->range, current, a->grid.depth);
    } else if (a->offsets[brick_index] != a->offsets[brick_index + 1]) {
        stored_brick record = {
            {0, 0, 0},
            {current->coordinates[0], current->coordinates[1], current->coordinates[2]},
            child_mask};
        compute_brick_corner(current, a->grid.depth, record.corner);
        a->stored[a->offsets[brick_index]] = record;
        a->grid_indices[a->offsets[brick_index]] = (uint32_t)brick_index;
    }
}

typedef struct locate_stored_bricks_args {
    const brick_octet *children[MAX_DEPTH + 1]; /* by depth */
    int depth;
    const stored_brick *stored;
    uint32_t *grid_indices; /* by stored brick, or NULL. NO_INDEX if the brick is not in the grid */
    uint32_t *child_masks;  /* by brick of the grid, or NULL */
} locate_stored_bricks_args;

/* An item is a stored brick. Finds its index in the grid by descending the octree from the root,
 * and copies its child mask to that index. */
KERNEL void locate_stored_bricks(const locate_stored_bricks_args *a, size_t i)
{
    const int32_t *coordinates = a->stored[i].coordinates;
    uint32_t index = 0;
    UNROLL for (int k = 0; k < 3; k++) index =
        index * ROOT_SIDE + (uint32_t)((coordinates[2 - k] >> (a->depth - ROOT_DEPTH)) + 1);
    for (int depth = ROOT_DEPTH; depth < a->depth && index != NO_INDEX; depth++) {
        const int shift = a->depth - depth - 1;
        index = a->children[depth][index]
                    .brick[((coordinates[0] >> shift) & 1) | ((coordinates[1] >> shift) & 1) << 1 |
                           ((coordinates[2] >> shift) & 1) << 2];
    }
    if (a->grid_indices)
        a->grid_indices[i] = index;
    if (a->child_masks && index != NO_INDEX)
        a->child_masks[index] = a->stored[i].child_mask;
}

/* The width of the halo. This many bricks of one level, or twice as many of the next, cover all the
 * data that the refinement test reads. */
enum { HALO_BRICKS = 2, HALO_CELLS = 8 * HALO_BRICKS };

/* Tests whether brick `b` is within HALO_BRICKS bricks of `range` on every axis. */
KERNEL bool is_brick_in_halo(key_range range, const brick *b, int depth)
{
    enum { HALO_WIDTH = 2 * HALO_BRICKS + 1 };
    if (depth <= 2 || owns_brick(range, b, depth))
        return true;
    const uint64_t max_coordinate = (1ULL << (depth - 2)) - 1;
    const int shift = 3 * (MAX_DEPTH - depth + 2);
    uint64_t bits[3][HALO_WIDTH];
    bool in_halo = false;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        UNROLL for (int k = 0; k < HALO_WIDTH; k++)
        {
            const uint64_t shifted = (uint64_t)b->coordinates[axis] + k,
                           coordinate = shifted < HALO_BRICKS ? 0 : shifted - HALO_BRICKS;
            bits[axis][k] = spread_bits(coordinate > max_coordinate ? max_coordinate : coordinate)
                            << axis;
        }
    }
    const uint64_t first_key = range.first >> shift,
                   key_span = ((range.end - 1) >> shift) - first_key;
    for (int z = 0; z < HALO_WIDTH && !in_halo; z++) {
        UNROLL for (int y = 0; y < HALO_WIDTH; y++)
        {
            UNROLL for (int x = 0; x < HALO_WIDTH; x++) in_halo |=
                (bits[0][x] | bits[1][y] | bits[2][z]) - first_key <= key_span;
        }
    }
    return in_halo;
}

/* An item is a brick of the coarse level. Clears its candidate children if it lies beyond the halo,
 * and those that are not in the owning tile's mask. */
typedef struct restrict_children_to_tile_args {
    struct grid coarse;
    key_range range;
    const uint32_t *owner_masks; /* or NULL */
    child_masks *sets;
} restrict_children_to_tile_args;

KERNEL void restrict_children_to_tile(const restrict_children_to_tile_args *a, size_t brick_index)
{
    child_masks *sets = &a->sets[brick_index];
    uint32_t child_mask = (sets->solved | (uint32_t)sets->subdivided << 8) &
                          (a->owner_masks ? a->owner_masks[brick_index] : 0xFFFF);
    child_mask =
        child_mask && is_brick_in_halo(a->range, &a->coarse.bricks[brick_index], a->coarse.depth)
            ? child_mask
            : 0;
    sets->solved = (uint8_t)child_mask;
    sets->subdivided = (uint8_t)(child_mask >> 8);
}

/* A brick has this many z layers of coefficients. */
constexpr int BRICK_LAYERS = 4;
constexpr int MAX_SPLINES = 2; /* the surface spline and the color spline */

/* An item is one layer of a stored brick. Copies its coefficients from the grid to `stored`, or
 * back if `is_loading` is set. The splines of a stored brick are consecutive. */
typedef struct copy_stored_coefficients_args {
    void *splines[MAX_SPLINES];
    size_t spline_count;
    const uint32_t *grid_indices;
    float *stored;
    bool is_loading;
} copy_stored_coefficients_args;

KERNEL void copy_stored_coefficients(const copy_stored_coefficients_args *a, size_t item)
{
    const size_t i = item / BRICK_LAYERS, length = BRICK_SIZE / BRICK_LAYERS,
                 lane = item % BRICK_LAYERS * length;
    for (size_t k = 0; k < a->spline_count && a->grid_indices[i] != NO_INDEX; k++) {
        float *in_grid = (float *)a->splines[k] + (size_t)a->grid_indices[i] * BRICK_SIZE + lane;
        float *in_store = a->stored + (i * a->spline_count + k) * BRICK_SIZE + lane;
        memcpy(a->is_loading ? in_grid : in_store, a->is_loading ? in_store : in_grid,
               length * sizeof(float));
    }
}

#endif
