/* Scaling each axis by its own factor. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_SCALE_H
#define IPIA_KERNELS_COMMON_SAMPLING_SCALE_H

#include "kernels/common/sampling/points.h"

typedef struct scale_points_args {
    double scale[3];
    positions source;
    double *result;                  /* may be the source */
    float *normals, *sensor_offsets; /* changed in place, or nullptr */
} scale_points_args;

/* One item per point: scales its position and its sensor offset by `scale`, and its normal by the
 * inverse. */
KERNEL void scale_points(const scale_points_args *a, size_t index)
{
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const size_t offset = 3 * index + (size_t)axis;
        a->result[offset] = load_coordinate(a->source, offset) * a->scale[axis];
        if (a->normals)
            a->normals[offset] /= (float)a->scale[axis];
        if (a->sensor_offsets)
            a->sensor_offsets[offset] *= (float)a->scale[axis];
    }
    if (a->normals)
        normalize(a->normals + 3 * index);
}

#endif
