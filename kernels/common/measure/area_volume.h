/* The area of a mesh, and its signed volume by the divergence theorem: the sum of the tetrahedra
 * between each face and the domain's center. */
#ifndef IPIA_KERNELS_COMMON_MEASURE_AREA_VOLUME_H
#define IPIA_KERNELS_COMMON_MEASURE_AREA_VOLUME_H

#include "kernels/common/base/warp.h"
#include "kernels/common/contour/octree.h"

/* Fixed-point units per area of one side of the domain, and per volume of the domain. The sums are
 * integers, so they do not depend on the order of addition. */
constexpr double AREA_FIXED_SCALE = 0x1p48;
constexpr double VOLUME_FIXED_SCALE = 0x1p56;

typedef struct sum_area_and_volume_args {
    struct domain_frame frame;
    const double *vertices;
    const triangle *faces;
    size_t face_count, run_length;
    int64_t *totals; /* the area and the volume */
} sum_area_and_volume_args;

/* An item is a run of `run_length` faces. Adds their area and signed volume to `totals`. */
KERNEL void sum_area_and_volume(const sum_area_and_volume_args *a, size_t item)
{
    const double inverse_side = 1 / a->frame.side;
    double area = 0, volume = 0;
    for (size_t face = item * a->run_length + get_item_thread();
         face < a->face_count && face < (item + 1) * a->run_length; face += ITEM_THREADS) {
        const uint32_t *corners = a->faces[face].vertex;
        double center_offset[3], u[3], v[3];
        UNROLL for (size_t axis = 0; axis < 3; axis++)
        {
            const double first_corner = a->vertices[3 * (size_t)corners[0] + axis];
            center_offset[axis] = (first_corner - a->frame.origin[axis]) * inverse_side - 0.5;
            u[axis] = (a->vertices[3 * (size_t)corners[1] + axis] - first_corner) * inverse_side;
            v[axis] = (a->vertices[3 * (size_t)corners[2] + axis] - first_corner) * inverse_side;
        }
        const double normal[3] = {u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2],
                                  u[0] * v[1] - u[1] * v[0]};
        area +=
            sqrtf((float)(normal[0] * normal[0] + normal[1] * normal[1] + normal[2] * normal[2]));
        volume += normal[0] * center_offset[0] + normal[1] * center_offset[1] +
                  normal[2] * center_offset[2];
    }
    item_atomic_add_i64(&a->totals[0], (int64_t)rint(area * (AREA_FIXED_SCALE / 2)));
    item_atomic_add_i64(&a->totals[1], (int64_t)(volume * (VOLUME_FIXED_SCALE / 6)));
}

#endif
