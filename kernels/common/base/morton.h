/* Cell coordinates of fixed-point positions, and their Morton (Z-order) keys. */
#ifndef IPIA_KERNELS_COMMON_BASE_MORTON_H
#define IPIA_KERNELS_COMMON_BASE_MORTON_H

#include "kernels/common/base/types.h"

/* Moves bit i of a 21-bit integer to bit 3 i. */
KERNEL uint64_t spread_bits(uint64_t v)
{
    v = (v | v << 32) & 0x001F00000000FFFFULL;
    v = (v | v << 16) & 0x001F0000FF0000FFULL;
    v = (v | v << 8) & 0x100F00F00F00F00FULL;
    v = (v | v << 4) & 0x10C30C30C30C30C3ULL;
    return (v | v << 2) & 0x1249249249249249ULL;
}

KERNEL uint64_t interleave_bits(uint32_t x, uint32_t y, uint32_t z)
{
#ifdef BMI2_THREAD
    const uint64_t every_third_bit = 0x1249249249249249ULL;
    if (has_fast_pdep())
        return _pdep_u64(x, every_third_bit) | _pdep_u64(y, every_third_bit << 1) |
               _pdep_u64(z, every_third_bit << 2);
#endif
    return spread_bits(x) | spread_bits(y) << 1 | spread_bits(z) << 2;
}

KERNEL uint32_t get_cell_coordinate(uint32_t coordinate, int depth)
{
    return (uint32_t)((uint64_t)coordinate >> (32 - depth));
}

KERNEL uint64_t compute_morton_key(const uint32_t position[3], int depth)
{
    return interleave_bits(get_cell_coordinate(position[0], depth),
                           get_cell_coordinate(position[1], depth),
                           get_cell_coordinate(position[2], depth));
}

KERNEL bool is_same_cell(const uint32_t a[3], const uint32_t b[3], int depth)
{
    return get_cell_coordinate((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]), depth) == 0;
}

/* Returns the index x + 4 y + 16 z of the position's cell within its brick. */
KERNEL int get_cell_lane(const uint32_t position[3], int depth)
{
    return (int)((get_cell_coordinate(position[0], depth) & 3) |
                 (get_cell_coordinate(position[1], depth) & 3) << 2 |
                 (get_cell_coordinate(position[2], depth) & 3) << 4);
}

/* Returns the coordinate's offset within its cell, in [0, 1). */
KERNEL float get_cell_fraction(uint32_t coordinate, int depth)
{
    return (float)(int32_t)((coordinate << depth) >> 8) * 0x1p-24F;
}

/* Binary search: returns the index of the first sorted record in [low, high) whose cell has a
 * Morton key of at least `key`. Records are `stride` bytes apart and begin with their position, as
 * points and samples do. */
KERNEL uint32_t find_key_lower_bound(const void *records, size_t stride, uint32_t low,
                                     uint32_t high, uint64_t key, int depth)
{
    while (low < high) {
        const uint32_t middle = low + (high - low) / 2;
        if (compute_morton_key((const uint32_t *)((const char *)records + middle * stride), depth) <
            key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

#endif
