/* A hash key of each point's labels, with which sample merging detects the boundaries between
 * labels. */
#ifndef IPIA_KERNELS_COMMON_ATTRIBUTES_LABEL_KEYS_H
#define IPIA_KERNELS_COMMON_ATTRIBUTES_LABEL_KEYS_H

#include "kernels/common/sampling/points.h"

typedef struct pack_label_keys_args {
    const double *values; /* a row of `width` values for each point, which ends with the labels */
    uint32_t width, label_count;
    bool has_colors;
    uint32_t *colors;
} pack_label_keys_args;

/* An item is a point. Hashes its labels into an 8-bit key, stored above its color. Rows that differ
 * in one label, within an aligned range of 256 values, get different keys. */
KERNEL void pack_label_keys(const pack_label_keys_args *a, size_t i)
{
    uint32_t key = 0;
    for (uint32_t k = a->width - a->label_count; k < a->width; k++) {
        const double value = a->values[i * a->width + k];
        const uint32_t label = fabs(value) < 0x1p31 ? (uint32_t)(int32_t)value : NO_INDEX;
        key = 101 * key + label + hash_u64(label >> 8);
    }
    a->colors[i] = (a->has_colors ? a->colors[i] : 0) | key << LABEL_SHIFT;
}

#endif
