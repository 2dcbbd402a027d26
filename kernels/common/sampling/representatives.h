/* Choosing, for each sample of a coarse level, one finest-level sample that represents it. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_REPRESENTATIVES_H
#define IPIA_KERNELS_COMMON_SAMPLING_REPRESENTATIVES_H

#include "kernels/common/spatial/sample_index.h"

typedef struct find_finest_representatives_args {
    sample_level coarse,
        fine;  /* `fine` is indexed, and has `representatives` unless it is the finest */
    int depth; /* the fine level's */
} find_finest_representatives_args;

/* One item per coarse sample: stores the representative of its child that has the same facing and
 * the most points. Beyond a tile's halo there is no child. */
KERNEL void find_finest_representatives(const find_finest_representatives_args *a, size_t i)
{
    const sample *s = &a->coarse.samples[i];
    const indexed_brick *b = find_containing_brick(&a->fine, s->position, a->depth);
    const int lane = get_morton_lane(s->position, a->depth) & ~7;
    uint64_t best_rank = 0;
    for (uint32_t j = b ? find_first_lane_sample(&a->fine, b, lane) : 0,
                  end = b ? find_first_lane_sample(&a->fine, b, lane + 8) : 0;
         j < end; j++) {
        const sample *child = &a->fine.samples[j];
        const uint64_t rank = (child->color ^ s->color) >> FACING_SHIFT
                                  ? 0
                                  : (uint64_t)float_to_bits(child->point_count) << 32 | ~j;
        best_rank = rank > best_rank ? rank : best_rank;
    }
    const uint32_t best_child = ~(uint32_t)best_rank;
    a->coarse.representatives[i] =
        best_rank && a->fine.representatives ? a->fine.representatives[best_child] : best_child;
}

#endif
