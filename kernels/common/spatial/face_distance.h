/* The closest point of a triangle to the origin. The code is branch-free, so that a CPU can process
 * a vector of triangles. */
#ifndef IPIA_KERNELS_COMMON_SPATIAL_FACE_DISTANCE_H
#define IPIA_KERNELS_COMMON_SPATIAL_FACE_DISTANCE_H

#include "kernels/common/base/portable.h"

typedef struct face_closest_point {
    float squared_distance; /* from the origin to the closest point */
    float plane_distance;   /* the origin's signed distance from the plane, positive in front */
    float corner_cosine;    /* of the face's angle, if the closest point is a corner; else -1 */
} face_closest_point;

KERNEL face_closest_point find_closest_on_face(const float corners[3][3])
{
    float edges[3][3], inverse_length[3], normal[3], min_squared = INFINITY, cosine = -1,
                                                     min_edge_test = INFINITY;
    UNROLL for (int k = 0; k < 3; k++)
    {
        UNROLL for (int axis = 0; axis < 3; axis++) edges[k][axis] =
            corners[(k + 1) % 3][axis] - corners[k][axis];
        inverse_length[k] = 1 / sqrtf(dot(edges[k], edges[k]) + 1e-20F);
    }
    cross(edges[0], edges[1], normal);
    UNROLL for (int k = 0; k < 3; k++)
    {
        const int next = (k + 1) % 3, previous = (k + 2) % 3;
        float edge_cross[3];
        cross(corners[k], edges[k], edge_cross);
        min_edge_test = min_f32(dot(edge_cross, normal), min_edge_test);
        const float projection = -dot(corners[k], edges[k]) * inverse_length[k] * inverse_length[k],
                    t = clamp(projection, 0, 1);
        const float closest[3] = {corners[k][0] + t * edges[k][0], corners[k][1] + t * edges[k][1],
                                  corners[k][2] + t * edges[k][2]};
        const float start_cosine = -dot(edges[k], edges[previous]) * inverse_length[k] *
                                   inverse_length[previous],
                    end_cosine =
                        -dot(edges[k], edges[next]) * inverse_length[k] * inverse_length[next];
        const float corner_cosine = projection <= 0   ? start_cosine
                                    : projection >= 1 ? end_cosine
                                                      : -1;
        cosine = dot(closest, closest) < min_squared ? corner_cosine : cosine;
        min_squared = min_f32(dot(closest, closest), min_squared);
    }
    const float height = -dot(corners[0], normal) / sqrtf(dot(normal, normal) + 1e-36F);
    const face_closest_point result = {min_edge_test > 0 ? min_f32(height * height, min_squared)
                                                         : min_squared,
                                       height, min_edge_test > 0 ? -1 : cosine};
    return result;
}

#endif
