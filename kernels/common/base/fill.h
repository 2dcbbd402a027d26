/* Filling a device array with a constant. */
#ifndef IPIA_KERNELS_COMMON_BASE_FILL_H
#define IPIA_KERNELS_COMMON_BASE_FILL_H

#include "kernels/common/base/portable.h"

typedef struct fill_values_args {
    float value;
    float *values;
} fill_values_args;

/* One item per element: sets values[i] to `value`. */
KERNEL void fill_values(const fill_values_args *a, size_t i)
{
    a->values[i] = a->value;
}

#endif
