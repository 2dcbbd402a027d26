/* Selects, creates and links the bricks of the next finer level.
 *
 * The meshed bricks of all levels form an octree. A brick is meshed if a correction can affect it,
 * or if the surface may cross it and needs finer triangles. A level stores the complete stencil of
 * each meshed brick. A B-spline is bounded by the range of its coefficients, so no surface is
 * missed, and every stored value is exact. The octree is 2:1 balanced along the surface. */
#ifndef IPIA_KERNELS_COMMON_FIT_BRICKS_H
#define IPIA_KERNELS_COMMON_FIT_BRICKS_H

#include "kernels/common/base/morton.h"
#include "kernels/common/fit/convex_bound.h"
#include "kernels/common/spatial/sample_index.h"

enum {
    BRICK_NEIGHBORHOOD = 27
}; /* a brick and its neighbors, indexed by (dx + 1) + 3 (dy + 1) + 9 (dz + 1) */

/* Sets bit `lane` of each brick's mask if that lane's value is below `threshold`. An item is one
 * byte of a mask. */
typedef struct compute_threshold_masks_args {
    const float *values;
    float threshold;
    uint64_t *masks;
} compute_threshold_masks_args;

enum { BRICK_MASK_BYTES = 8 }; /* items per brick, so that a GPU's reads are coalesced */

KERNEL void compute_threshold_masks(const compute_threshold_masks_args *a, size_t byte_index)
{
    uint32_t bits = 0;
    UNROLL
    for (size_t k = 0; k < 8; k++)
        bits |= (uint32_t)(a->values[8 * byte_index + k] < a->threshold) << k;
    ((uint8_t *)a->masks)[byte_index] = (uint8_t)bits;
}

/* Returns the mask of the lanes whose coordinate on `axis` is below `limit` (0 to 4). */
KERNEL uint64_t get_lanes_below(int axis, int limit)
{
    if (limit >= 4)
        return ~0ULL;
    const uint64_t pattern = axis == 0   ? 0x1111111111111111ULL
                             : axis == 1 ? 0x0001000100010001ULL
                                         : 1;
    return pattern * ((1ULL << (limit << (2 * axis))) - 1);
}

/* Returns the mask of the lanes of stencil brick `k` that affect the cells of `child`. Along each
 * axis, these are stencil coefficients 0 to 4 for a lower child, and 2 to 6 for an upper child. */
KERNEL uint64_t get_child_support_lanes(int child, int k)
{
    uint64_t lanes = ~0ULL;
    UNROLL
    for (int axis = 0; axis < 3; axis++) {
        const int first_coordinate = 2 * ((child >> axis) & 1);
        lanes &= (k >> axis) & 1 ? get_lanes_below(axis, first_coordinate + 1)
                                 : ~get_lanes_below(axis, first_coordinate);
    }
    return lanes;
}

/* Bit masks over a brick's eight children. */
typedef struct child_masks {
    uint8_t crossed; /* the surface may cross them */
    uint8_t solved;  /* their samples get rows of B; initially all that are eligible */
    /* Children to mesh even without a solve; initially all that are crossed. */
    uint8_t subdivided;
    /* Children with an edge of the convex bound, or where the bound is near the zero level set. */
    uint8_t creased;
    uint8_t corrected, active, stored;
    uint32_t refinement_flags; /* the four masks from classify_refinement, one byte each */
    /* Indexed by a normal's dominant axis, in fixed-point units; set by classify_refinement. */
    float noise[3];
    /* Child c contains samples offsets[c] to offsets[c + 1]. */
    uint32_t offsets[9];
} child_masks;

typedef struct refinement_args {
    grid coarse;
    brick *coarse_bricks;      /* a writable pointer to coarse.bricks, to record their leaves */
    const uint32_t *neighbors; /* BRICK_NEIGHBORHOOD indices per coarse brick */
    sample_level sample_set; /* of the fine level; if it has no index, it may be any finer level */
    const uint64_t *negative_masks; /* sign masks of the coarse coefficients */
    convex_bound bound;
    child_masks *masks;
    /* Three arrays by coarse brick: active children, passive children, samples. */
    uint32_t *offsets;
    brick_octet *children;
    brick *fine_bricks;
} refinement_args;

typedef refinement_args classify_children_args;
typedef refinement_args select_stored_children_args;
typedef refinement_args create_children_args;

/* Binary search in [low, high) for the first sample whose octant is at least `child`. */
KERNEL uint32_t find_child_start(const sample *samples, uint32_t low, uint32_t high, uint32_t child,
                                 int depth)
{
    while (low < high) {
        const uint32_t middle = low + (high - low) / 2, *position = samples[middle].position;
        const bool is_before = ((get_cell_coordinate(position[0], depth) & 1) |
                                (get_cell_coordinate(position[1], depth) & 1) << 1 |
                                (get_cell_coordinate(position[2], depth) & 1) << 2) < child;
        low = is_before ? middle + 1 : low;
        high = is_before ? high : middle;
    }
    return low;
}

/* Finds the sample range of each child of `parent`, by searching the Morton-sorted samples. */
KERNEL void search_child_samples(const refinement_args *a, const brick *parent, uint32_t offsets[9])
{
    const bool occupied = parent->first_level_sample < parent->end_level_sample;
    const uint64_t key =
        8 * interleave_bits((uint32_t)parent->coordinates[0], (uint32_t)parent->coordinates[1],
                            (uint32_t)parent->coordinates[2]);
    const int depth = a->coarse.depth - 1; /* at which a cell is as large as a fine brick */
    const uint32_t count = occupied ? a->sample_set.count : 0;
    offsets[0] = find_key_lower_bound(a->sample_set.samples, sizeof(sample), 0, count, key, depth);
    uint32_t search_width = 256;
    while (search_width < count - offsets[0] &&
           compute_morton_key(a->sample_set.samples[offsets[0] + search_width].position, depth) <
               key + 8)
        search_width *= 2;
    const uint32_t search_end =
        search_width < count - offsets[0] ? offsets[0] + search_width : count;
    offsets[8] = find_key_lower_bound(a->sample_set.samples, sizeof(sample), offsets[0], search_end,
                                      key + 8, depth);
    for (uint32_t c = 1; c < 8; c++)
        offsets[c] = find_child_start(a->sample_set.samples, offsets[c - 1], offsets[8], c, depth);
}

/* Like search_child_samples, but uses the sample index, in which the children are eight bricks of
 * one block. */
KERNEL void lookup_child_samples(const refinement_args *a, const brick *parent, uint32_t offsets[9])
{
    const uint32_t x = 2 * (uint32_t)parent->coordinates[0],
                   y = 2 * (uint32_t)parent->coordinates[1],
                   z = 2 * (uint32_t)parent->coordinates[2];
    const indexed_block *block = find_block(&a->sample_set, make_cube_key(x >> 2, y >> 2, z >> 2));
    const uint32_t lane = get_lane_in_cube(x, y, z),
                   occupied_mask = (uint32_t)(block->bricks >> lane) & 0xFF;
    const indexed_brick *first_entry = a->sample_set.bricks + get_block_brick_index(block, lane);
    offsets[0] = occupied_mask ? first_entry->first : 0;
    UNROLL for (uint32_t c = 1; c < 9; c++)
    {
        const uint32_t preceding_count = count_bits(occupied_mask & ((1U << c) - 1));
        offsets[c] = *(preceding_count ? &first_entry[preceding_count - 1].end : offsets);
    }
}

KERNEL void find_crossed_children(const refinement_args *a, size_t b, child_masks *masks)
{
    const brick_octet *stencil = &a->coarse.stencils[b];
    uint32_t negative = 0, positive = 0;
    UNROLL
    for (int k = 0; k < 8; k++) {
        const uint64_t mask = a->negative_masks[stencil->brick[k]];
        UNROLL
        for (int child = 0; child < 8; child++) {
            negative |= (uint32_t)((mask & get_child_support_lanes(child, k)) != 0) << child;
            positive |= (uint32_t)((~mask & get_child_support_lanes(child, k)) != 0) << child;
        }
    }
    const child_bound_masks bounded =
        test_children_on_bound(&a->bound, &a->coarse.bricks[b], a->coarse.depth);
    const uint32_t sign_change = negative & positive,
                   solid_mask = a->bound.inside_sign > 0 ? positive : negative;
    masks->crossed = (uint8_t)((sign_change | (solid_mask & bounded.cut)) & ~bounded.outside &
                               (a->coarse.is_planar ? 0x0FU : 0xFFU));
    masks->creased =
        masks->crossed & (uint8_t)((sign_change & bounded.near_plane) | bounded.multiply_cut);
}

/* An item is a coarse brick. Initializes its child_masks: the children's sample ranges, the
 * children that can be solved, and those that the surface may cross. */
KERNEL void classify_children(const classify_children_args *a, size_t b)
{
    const brick *parent = &a->coarse.bricks[b];
    child_masks *masks = &a->masks[b];
    uint32_t occupied_mask = 0;
    if (a->sample_set.table && parent->first_level_sample < parent->end_level_sample)
        lookup_child_samples(a, parent, masks->offsets);
    else
        search_child_samples(a, parent, masks->offsets);
    UNROLL
    for (int c = 0; c < 8; c++)
        occupied_mask |= (uint32_t)(masks->offsets[c] < masks->offsets[c + 1]) << c;
    masks->solved = (uint8_t)(parent->first_sample < parent->end_sample ? occupied_mask : 0);
    masks->crossed = masks->creased = 0;
    if (parent->mesh_mask & 1)
        find_crossed_children(a, b, masks);
    masks->subdivided = masks->crossed & (uint8_t)~parent->locked_octants;
    masks->refinement_flags = 0;
    masks->noise[0] = masks->noise[1] = masks->noise[2] = 0;
}

/* Dilates four child masks, one per byte, along `axis`, given the masks of the previous and next
 * bricks. Bytes 0 and 1 dilate forward by one fine brick, to complete stencils. Byte 3 dilates by
 * one in both directions, to all cells that share a coefficient with a sample. Byte 2 dilates to
 * the stencils of those cells. */
KERNEL uint32_t dilate_masks_on_axis(uint32_t previous, uint32_t current, uint32_t next, int axis)
{
    const uint32_t lower_children = axis == 0 ? 0x55555555U : axis == 1 ? 0x33333333U : 0x0F0F0F0FU;
    const uint32_t wide_byte = 0xFF0000U, symmetric_bytes = 0xFFFF0000U;
    const int shift = 1 << axis;
    const uint32_t lower_result =
        previous >> shift | current | (previous & wide_byte) | (current >> shift & symmetric_bytes);
    const uint32_t upper_result =
        current | current >> shift | (previous >> shift & wide_byte) | (next & symmetric_bytes);
    return (lower_result & lower_children) | (upper_result & lower_children) << shift;
}

KERNEL uint32_t dilate_child_masks(uint32_t masks[BRICK_NEIGHBORHOOD])
{
    UNROLL
    for (size_t k = 0; k < 9; k++)
        masks[k] = dilate_masks_on_axis(masks[3 * k], masks[3 * k + 1], masks[3 * k + 2], 0);
    UNROLL
    for (size_t k = 0; k < 3; k++)
        masks[k] = dilate_masks_on_axis(masks[3 * k], masks[3 * k + 1], masks[3 * k + 2], 1);
    return dilate_masks_on_axis(masks[0], masks[1], masks[2], 2);
}

/* An item is a coarse brick. Selects its corrected, active and stored children by dilating its
 * neighbors' masks, and writes its three counts to `offsets` for a prefix sum. */
KERNEL void select_stored_children(const select_stored_children_args *a, size_t b)
{
    uint32_t masks[BRICK_NEIGHBORHOOD];
    UNROLL
    for (size_t k = 0; k < BRICK_NEIGHBORHOOD; k++) {
        const uint32_t neighbor = a->neighbors[b * BRICK_NEIGHBORHOOD + k];
        masks[k] = neighbor == NO_INDEX ? 0
                                        : a->masks[neighbor].solved * 0x01010001U |
                                              a->masks[neighbor].subdivided * 0x100U;
    }
    const bool off_plane = a->coarse.is_planar && a->coarse.bricks[b].coordinates[2] != 0;
    const uint32_t dilated = off_plane ? 0 : dilate_child_masks(masks);

    child_masks *result = &a->masks[b];
    const uint32_t active = dilated & 0xFF, stored = (dilated >> 8 | dilated >> 16) & 0xFF;
    result->corrected = (uint8_t)(dilated >> 24 & (a->coarse.is_planar ? 0x0FU : 0xFFU));
    result->active = (uint8_t)active;
    result->stored = (uint8_t)stored;
    uint32_t sample_count = 0;
    UNROLL
    for (int c = 0; c < 8; c++)
        sample_count += (result->solved >> c) & 1 ? result->offsets[c + 1] - result->offsets[c] : 0;
    a->offsets[b] = count_bits(active);
    a->offsets[a->coarse.count + b] = count_bits(stored & ~active);
    a->offsets[2 * (size_t)a->coarse.count + b] = sample_count;
}

/* Converts a child mask to the lane mask of a 2 x 2 x 2 block. */
KERNEL uint64_t child_mask_to_lanes(uint32_t mask)
{
    return (mask & 3) | (mask & 0xC) << 2 | (mask & 0x30) << 12 | (mask & 0xC0) << 14;
}

/* Converts the 2 x 2 x 2 block of lanes at (x, y, z) to a child mask. */
KERNEL uint32_t lanes_to_child_mask(uint64_t lanes, int x, int y, int z)
{
    const uint32_t block = (uint32_t)(lanes >> (x + 4 * y + 16 * z));
    return (block & 3) | (block >> 2 & 0xC) | (block >> 12 & 0x30) | (block >> 14 & 0xC0);
}

/* For the 4 x 4 x 4 fine bricks centered on the children of brick `b`, computes the mask of those
 * that are meshed and the mask of those that remain leaves of the coarse level. */
KERNEL void gather_neighbor_masks(const refinement_args *a, size_t b, uint64_t *meshed,
                                  uint64_t *leaves)
{
    *meshed = *leaves = 0;
    for (int z = 0; z < 3; z++) {
        UNROLL
        for (int k = 0; k < 9; k++) {
            const uint32_t neighbor = a->neighbors[b * BRICK_NEIGHBORHOOD + (size_t)(9 * z + k)];
            if (neighbor == NO_INDEX)
                continue;
            const int x = k % 3, y = k / 3, shift = 2 * x + 8 * y + 32 * z - 21;
            const uint32_t adjacent_mask = (x == 0   ? 0xAAU
                                            : x == 1 ? 0xFFU
                                                     : 0x55U) &
                                           (y == 0   ? 0xCCU
                                            : y == 1 ? 0xFFU
                                                     : 0x33U) &
                                           (z == 0   ? 0xF0U
                                            : z == 1 ? 0xFFU
                                                     : 0x0FU);
            const uint32_t refined_mask =
                a->masks[neighbor].corrected | a->masks[neighbor].subdivided;
            const uint64_t meshed_lanes = child_mask_to_lanes(refined_mask & adjacent_mask);
            const uint64_t leaf_lanes =
                child_mask_to_lanes(a->masks[neighbor].crossed & ~refined_mask & adjacent_mask);
            *meshed |= shift < 0 ? meshed_lanes >> -shift : meshed_lanes << shift;
            *leaves |= shift < 0 ? leaf_lanes >> -shift : leaf_lanes << shift;
        }
    }
}

KERNEL void set_child_adjacency(brick *child, int c, uint64_t meshed, uint64_t leaves)
{
    const int x = c & 1, y = (c >> 1) & 1, z = c >> 2;
    const uint32_t block = lanes_to_child_mask(meshed, x, y, z);
    child->mesh_mask = child->locked_octants = 0;
    UNROLL
    for (int k = 0; k < 8; k++)
        child->mesh_mask |= (uint8_t)(((block >> (7 - k)) & 1) << k);
    for (int k = 0; leaves && k < 8; k++)
        if (lanes_to_child_mask(leaves, x + (k & 1), y + ((k >> 1) & 1), z + (k >> 2)))
            child->locked_octants |= (uint8_t)(1 << k);
    child->leaf_octants = child->mesh_mask & 1 ? 0xFF : 0;
}

/* An item is a coarse brick. Creates its stored children at the scanned `offsets`, and records
 * their indices and the brick's leaves. */
KERNEL void create_children(const create_children_args *a, size_t b)
{
    brick *parent = &a->coarse_bricks[b];
    const child_masks *masks = &a->masks[b];
    const size_t count = a->coarse.count;
    uint32_t next_active = a->offsets[b], next_passive = a->offsets[count + b];
    uint32_t row = a->offsets[2 * count + b] - a->offsets[2 * count];
    uint64_t meshed = 0, leaves = 0;
    if (masks->stored)
        gather_neighbor_masks(a, b, &meshed, &leaves);
    parent->leaf_octants = masks->crossed & (uint8_t)~(masks->corrected | masks->subdivided);
    for (int c = 0; c < 8; c++) {
        uint32_t index = NO_INDEX;
        if ((masks->stored >> c) & 1) {
            index = (masks->active >> c) & 1 ? next_active++ : next_passive++;
            brick *child = &a->fine_bricks[index];
            for (int axis = 0; axis < 3; axis++)
                child->coordinates[axis] = 2 * parent->coordinates[axis] + ((c >> axis) & 1);
            child->parent = (uint32_t)b;
            child->first_level_sample = masks->offsets[c];
            child->end_level_sample = masks->offsets[c + 1];
            child->first_sample = row;
            row += (masks->solved >> c) & 1 ? masks->offsets[c + 1] - masks->offsets[c] : 0;
            child->end_sample = row;
            child->age = (masks->corrected >> c) & 1 ? 0 : (uint8_t)(parent->age + 1);
            set_child_adjacency(child, c, meshed, leaves);
        }
        a->children[b].brick[c] = index;
    }
}

/* An item is a fine brick. Computes the indices of its stencil and of its neighbors. */
typedef struct link_bricks_args {
    const brick *bricks;
    const uint32_t *coarse_neighbors;
    const brick_octet *children; /* of the coarse bricks */
    brick_octet *stencils;
    uint32_t *neighbors; /* NULL on the finest level */
} link_bricks_args;

/* Returns the index of the neighbor at (dx, dy, dz), which is a child of one of the parent's
 * neighbors, or NO_INDEX. */
KERNEL uint32_t find_neighbor_brick(const link_bricks_args *a, const brick *origin, int dx, int dy,
                                    int dz)
{
    const int x = (origin->coordinates[0] & 1) + dx + 2, y = (origin->coordinates[1] & 1) + dy + 2;
    const int z = (origin->coordinates[2] & 1) + dz + 2;
    const size_t direction = (size_t)(x >> 1) + 3 * (size_t)(y >> 1) + 9 * (size_t)(z >> 1);
    const uint32_t coarse_index =
        a->coarse_neighbors[(size_t)origin->parent * BRICK_NEIGHBORHOOD + direction];
    return coarse_index == NO_INDEX
               ? NO_INDEX
               : a->children[coarse_index].brick[(x & 1) + 2 * (y & 1) + 4 * (z & 1)];
}

KERNEL void link_bricks(const link_bricks_args *a, size_t b)
{
    const brick current = a->bricks[b];
    UNROLL
    for (int k = 0; k < 8; k++)
        a->stencils[b].brick[k] = find_neighbor_brick(a, &current, k & 1, (k >> 1) & 1, k >> 2);
    for (int z = 0; a->neighbors && z < 3; z++) {
        UNROLL
        for (int k = 0; k < 9; k++)
            a->neighbors[b * BRICK_NEIGHBORHOOD + (size_t)(9 * z + k)] =
                find_neighbor_brick(a, &current, k % 3 - 1, k / 3 - 1, z - 1);
    }
}

#endif
