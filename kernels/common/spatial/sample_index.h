/* A spatial hash index that finds a level's samples by position.
 *
 * The occupied bricks are listed in Morton order. A hash table with linear probing holds the blocks
 * of 4 x 4 x 4 bricks, each with an occupancy bit for every brick. So adjacent bricks share one
 * look-up, and empty bricks cost none. */
#ifndef IPIA_KERNELS_COMMON_SPATIAL_SAMPLE_INDEX_H
#define IPIA_KERNELS_COMMON_SPATIAL_SAMPLE_INDEX_H

#include "kernels/common/base/morton.h"
#include "kernels/common/base/transpose.h"
#include "kernels/common/sampling/points.h"

typedef struct indexed_brick {
    uint64_t cells; /* the occupancy mask, in Morton order */
    uint64_t
        wide_support_cells[2]; /* the cells with a support radius above one cell, and above two */
    uint64_t
        cell_start_bits; /* a bit at each cell's first sample and at `end`; 0 if 64 are too few */
    uint32_t first, end; /* the sample range */
} indexed_brick;

typedef struct indexed_block {
    uint64_t key;         /* 0 in an empty slot */
    uint64_t bricks;      /* the occupancy mask, in Morton order */
    uint32_t first_brick; /* the index of its first occupied brick */
} indexed_block;

typedef struct sample_level {
    sample *samples;
    sample_stats *stats;
    indexed_block *table;
    indexed_brick *bricks;
    uint32_t
        *cell_starts; /* at a brick's `first` + k: the first sample of its k-th occupied cell */
    uint32_t
        *representatives; /* per sample, while the neighbor graph is built: a finest-level sample */
    uint32_t count, slot_count;
} sample_level;

/* The samples of every level, by depth. */
typedef struct pyramid {
    sample_level levels[MAX_DEPTH + 1];
    int finest_depth;
} pyramid;

enum { FIRST_DEPTH = ROOT_DEPTH + 1 };

/* Returns the hash key of a cell, brick or block with these coordinates. It is never 0. */
KERNEL uint64_t make_cube_key(uint32_t x, uint32_t y, uint32_t z)
{
    return (uint64_t)(x & 0xFFFFF) | (uint64_t)(y & 0xFFFFF) << 20 | (uint64_t)(z & 0xFFFFF) << 40 |
           1ULL << 60;
}

KERNEL uint64_t get_position_cube_key(const uint32_t position[3], int depth)
{
    return make_cube_key(get_cell_coordinate(position[0], depth),
                         get_cell_coordinate(position[1], depth),
                         get_cell_coordinate(position[2], depth));
}

KERNEL uint32_t get_home_slot(const sample_level *level, uint64_t key)
{
    return (uint32_t)((uint64_t)hash_u64(key) * level->slot_count >> 32);
}

/* Returns the bits that a coordinate on `axis` contributes to a Morton lane. */
KERNEL uint32_t get_lane_bits(uint32_t coordinate, int axis)
{
    return ((coordinate & 1) | (coordinate & 2) << 2) << axis;
}

/* Returns the Morton lane of a cell in its brick, or of a brick in its block. */
KERNEL uint32_t get_lane_in_cube(uint32_t x, uint32_t y, uint32_t z)
{
    return get_lane_bits(x, 0) | get_lane_bits(y, 1) | get_lane_bits(z, 2);
}

KERNEL int get_morton_lane(const uint32_t position[3], int depth)
{
    return (int)get_lane_in_cube(get_cell_coordinate(position[0], depth),
                                 get_cell_coordinate(position[1], depth),
                                 get_cell_coordinate(position[2], depth));
}

/* If the block has no samples, returns an empty slot, whose brick mask is 0. */
KERNEL const indexed_block *find_block(const sample_level *level, uint64_t key)
{
    uint32_t slot = get_home_slot(level, key);
    while (level->table[slot].key != key && level->table[slot].key != 0)
        slot = slot + 1 == level->slot_count ? 0 : slot + 1;
    return &level->table[slot];
}

/* Returns the index in the level's `bricks` of the block's occupied brick at `lane`. */
KERNEL uint32_t get_block_brick_index(const indexed_block *block, uint32_t lane)
{
    return block->first_brick + count_bits(block->bricks & ((1ULL << lane) - 1));
}

/* Returns NULL if the brick has no samples. */
KERNEL const indexed_brick *find_brick(const sample_level *level, uint32_t x, uint32_t y,
                                       uint32_t z)
{
    const indexed_block *block = find_block(level, make_cube_key(x >> 2, y >> 2, z >> 2));
    const uint32_t lane = get_lane_in_cube(x, y, z);
    return block->bricks >> lane & 1 ? level->bricks + get_block_brick_index(block, lane) : NULL;
}

KERNEL const indexed_brick *find_containing_brick(const sample_level *level,
                                                  const uint32_t position[3], int depth)
{
    return find_brick(level, get_cell_coordinate(position[0], depth - 2),
                      get_cell_coordinate(position[1], depth - 2),
                      get_cell_coordinate(position[2], depth - 2));
}

/* Returns the first sample of the brick's first occupied cell from `lane` on, or the brick's `end`.
 * `lane` may be 64. */
KERNEL uint32_t find_first_lane_sample(const sample_level *level, const indexed_brick *b, int lane)
{
    if (lane >= BRICK_SIZE || b->cells >> lane == 0)
        return b->end;
    return level->cell_starts[b->first + count_bits(b->cells & ((1ULL << lane) - 1))];
}

/* Returns the mask of the Morton lanes whose coordinate on `axis` is at least `minimum`, which is
 * from -16 to 31. */
KERNEL uint64_t get_min_lane_mask(int axis, int32_t minimum)
{
#define ODD(axis)                                                                                  \
    ((axis) == 0   ? 0xAAAAAAAAAAAAAAAAULL                                                         \
     : (axis) == 1 ? 0xCCCCCCCCCCCCCCCCULL                                                         \
                   : 0xF0F0F0F0F0F0F0F0ULL)
#define UPPER(axis)                                                                                \
    ((axis) == 0   ? 0xFF00FF00FF00FF00ULL                                                         \
     : (axis) == 1 ? 0xFFFF0000FFFF0000ULL                                                         \
                   : 0xFFFFFFFF00000000ULL)
#ifdef GPU_THREAD
    return minimum <= 0   ? ~0ULL
           : minimum == 1 ? ODD(axis) | UPPER(axis)
           : minimum == 2 ? UPPER(axis)
           : minimum == 3 ? ODD(axis) & UPPER(axis)
                          : 0;
#else
#define FOUR_FULL ~0ULL, ~0ULL, ~0ULL, ~0ULL
#define STEPS(axis)                                                                                \
    {                                                                                              \
        FOUR_FULL, FOUR_FULL, FOUR_FULL, FOUR_FULL, ~0ULL, ODD(axis) | UPPER(axis), UPPER(axis),   \
            ODD(axis) & UPPER(axis)                                                                \
    }
    static const uint64_t lanes[3][48] = {STEPS(0), STEPS(1), STEPS(2)};
    return lanes[axis][minimum + 16];
#undef STEPS
#undef FOUR_FULL
#endif
#undef UPPER
#undef ODD
}

/* Iterates over some of a brick's cells: `cells` are the remaining ones, and `sample` to `end` is
 * the current sample range. */
typedef struct brick_cursor {
    const indexed_brick *brick;
    uint64_t cells;
    uint32_t sample, end;
} brick_cursor;

/* Removes the first group of cells with contiguous samples, and makes it the current range. */
KERNEL void advance_brick_cursor(const sample_level *level, brick_cursor *cell_cursor)
{
    const indexed_brick *b = cell_cursor->brick;
    const uint64_t lower_mask = (cell_cursor->cells & (0 - cell_cursor->cells)) - 1,
                   excluded = b->cells & ~cell_cursor->cells & ~lower_mask,
                   first_excluded = excluded & (0 - excluded);
    const uint32_t *starts = level->cell_starts + b->first;
    cell_cursor->sample = starts[count_bits(b->cells & lower_mask)];
    cell_cursor->end = *(excluded ? starts + count_bits(b->cells & (first_excluded - 1)) : &b->end);
    cell_cursor->cells &= 0 - first_excluded;
}

/* The number of entries that vector stores may write beyond a list's end. */
constexpr int LIST_PADDING = VECTOR_LANES == 1 ? 0 : BRICK_SIZE + VECTOR_LANES;

/* Appends the sample indices of all remaining cells, if the processor can do that without a branch
 * per range (BMI2). Otherwise it does nothing. */
KERNEL void append_cells_branchless(brick_cursor *cell_cursor, uint32_t *indices, uint32_t *count)
{
#ifdef BMI2_THREAD
    const indexed_brick *b = cell_cursor->brick;
    if (!b->cell_start_bits || !has_fast_pdep())
        return;
    const uint64_t selected = _pext_u64(cell_cursor->cells, b->cells);
    *count += list_set_bits(_pdep_u64(selected << 1, b->cell_start_bits) -
                                _pdep_u64(selected, b->cell_start_bits),
                            b->first, indices + *count);
    cell_cursor->cells = 0;
#else
    (void)cell_cursor;
    (void)indices;
    (void)count;
#endif
}

/* Appends the indices from `*first` to `end` while `*count` is below `max_count`, and advances
 * `*first` past them. */
KERNEL void append_index_range(uint32_t *first, uint32_t end, uint32_t max_count, uint32_t *indices,
                               uint32_t *count)
{
    enum { STEP = VECTOR_LANES == 1 ? 1 : 2 * VECTOR_LANES };
    while (*first < end && *count < max_count) {
        const uint32_t appended_count = end - *first < STEP ? end - *first : (uint32_t)STEP;
        uint32_t *output = indices + (max_count == 1 ? 0 : *count);
        VECTORIZE for (uint32_t lane = 0; lane < STEP; lane++) output[lane] = *first + lane;
        *count += appended_count;
        *first += appended_count;
    }
}

#endif
