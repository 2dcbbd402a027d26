/* Kernels that compare a surface with the crop region. */
#ifndef IPIA_KERNELS_COMMON_CROP_CROP_H
#define IPIA_KERNELS_COMMON_CROP_CROP_H

#include "kernels/common/contour/vertices.h"

/* In cells: no face that touches the region's boundary has a vertex further from it. */
constexpr double MAX_FACE_EXTENT = 4.0;

typedef struct extend_support_to_crop_args {
    struct octree octree;
    const cell_vertex *vertices;
    convex_bound bound;
    crop_region region;
    struct domain_frame frame;
    float threshold;
    float *support, *confidence; /* `confidence` may be NULL */
} extend_support_to_crop_args;

/* For each unsupported vertex within MAX_FACE_EXTENT of the crop region: raises its support to
 * `threshold`, unless it lies on a cap of the convex bound. */
KERNEL void extend_support_to_crop(const extend_support_to_crop_args *a, size_t v)
{
    if (a->support[v] >= a->threshold)
        return;
    const cell_vertex *vertex = &a->vertices[v];
    const octree_level *level = find_brick_level(&a->octree, vertex->corner / BRICK_SIZE);
    const double position[3] = {get_vertex_coordinate(level, vertex, 0),
                                get_vertex_coordinate(level, vertex, 1),
                                get_vertex_coordinate(level, vertex, 2)};
    const float zero_direction[3] = {0, 0, 0};
    if (is_near_cap(&a->bound, position, level->grid.depth, zero_direction, CAP_TOLERANCE) ||
        get_crop_cell_distance(&a->region, &a->frame, position, level->grid.depth,
                               2 * MAX_FACE_EXTENT)
                .distance > MAX_FACE_EXTENT)
        return;
    a->support[v] = a->threshold;
    if (a->confidence)
        a->confidence[v] = 0;
}

enum { FACE_OUTSIDE, FACE_INSIDE, FACE_CROSSED };

typedef struct classify_crop_faces_args {
    crop_region region;
    const double *vertices;
    const triangle *faces;
    uint8_t *classes;
} classify_crop_faces_args;

/* For each face: classifies it as outside, inside or crossed by the region's boundary. A face that
 * is only near the boundary may be classified as crossed. */
KERNEL void classify_crop_faces(const classify_crop_faces_args *a, size_t f)
{
    const double *first = a->vertices + 3 * (size_t)a->faces[f].vertex[0];
    double max_square = 0;
    UNROLL for (int k = 1; k < 3; k++)
    {
        const double *other = a->vertices + 3 * (size_t)a->faces[f].vertex[k];
        const double x = other[0] - first[0], y = other[1] - first[1], z = other[2] - first[2];
        max_square = fmax(x * x + y * y + z * z, max_square);
    }
    const double radius = sqrt(max_square),
                 distance = compute_crop_distance(&a->region, first, 2 * radius).distance;
    a->classes[f] = (uint8_t)(distance > radius    ? FACE_OUTSIDE
                              : distance < -radius ? FACE_INSIDE
                                                   : FACE_CROSSED);
}

#endif
