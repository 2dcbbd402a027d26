/* The page index of records in Morton order, with which a tile finds the records near it. */
#ifndef IPIA_KERNELS_COMMON_TILES_PAGES_H
#define IPIA_KERNELS_COMMON_TILES_PAGES_H

#include "kernels/common/base/morton.h"
#include "kernels/common/base/types.h"

/* The half-open range [first, end) of Morton keys at MAX_DEPTH. A tile is one such range. */
typedef struct key_range {
    uint64_t first, end;
} key_range;

KERNEL bool key_range_contains(key_range range, const uint32_t position[3])
{
    const uint64_t key = compute_morton_key(position, MAX_DEPTH);
    return key >= range.first && key < range.end;
}

/* A page of consecutive records: the Morton key of the first, and the bounding box of all. */
typedef struct page {
    uint64_t key;
    uint32_t min[3], max[3];
} page;

typedef struct compute_page_bounds_args {
    const void *records; /* each begins with its position */
    size_t stride, count, page_size;
    page *pages;
} compute_page_bounds_args;

/* An item is a page of `get_page_size` records. Computes its first key and its bounding box. */
KERNEL void compute_page_bounds(const compute_page_bounds_args *a, size_t item)
{
    const char *records = (const char *)a->records;
    const size_t first_record = item * a->page_size;
    page bounds = {
        compute_morton_key((const uint32_t *)(records + first_record * a->stride), MAX_DEPTH),
        {NO_INDEX, NO_INDEX, NO_INDEX},
        {0, 0, 0}};
    for (size_t i = first_record; i < a->count && i < first_record + a->page_size; i++) {
        const uint32_t *position = (const uint32_t *)(records + i * a->stride);
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            bounds.min[axis] =
                position[axis] < bounds.min[axis] ? position[axis] : bounds.min[axis];
            bounds.max[axis] =
                position[axis] > bounds.max[axis] ? position[axis] : bounds.max[axis];
        }
    }
    a->pages[item] = bounds;
}

#endif
