/* Hole filling by size. The fitted surface continues across every hole, and also beyond the outer
 * boundary. A hole is an unsupported component that is narrower than an adjacent supported
 * component. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_HOLES_H
#define IPIA_KERNELS_COMMON_CONTOUR_HOLES_H

#include "kernels/common/contour/vertices.h"

/* A component's bounds are a 14-DOP: its maximum signed extent in both directions of the 3 axes and
 * the 4 diagonals. The extents are biased to be positive, so 0 means no vertex yet. */
enum { DOP_AXIS_COUNT = 7 };
typedef struct component_bounds {
    uint32_t extents[DOP_AXIS_COUNT][2];
    uint32_t is_enclosed;
} component_bounds;

typedef struct holes_args {
    struct octree octree;
    const cell_vertex *vertices;
    const triangle *triangles;
    const uint32_t *labels[2]; /* [0] labels the supported components, and [1] the unsupported */
    const uint32_t *bounds_indices; /* by root vertex: its index in `bounds` */
    component_bounds *bounds;
    float threshold, max_width; /* max_width is a fraction of the domain's side */
    float *support, *confidence;
    uint32_t *is_root;
} holes_args;

typedef holes_args compute_component_bounds_args;
typedef holes_args mark_enclosed_holes_args;
typedef holes_args fill_holes_args;

constexpr float EXTENT_SCALE = 0x1p24F; /* fixed-point units in the domain's side */

KERNEL uint32_t get_component_root(const holes_args *a, size_t v)
{
    return a->labels[a->support[v] < a->threshold][v];
}

/* For each vertex: extends the bounds of its component. If `bounds` is NULL, it only sets
 * `is_root`. */
KERNEL void compute_component_bounds(const compute_component_bounds_args *a, size_t v)
{
    if (!a->bounds) {
        a->is_root[v] = get_component_root(a, v) == v;
        return;
    }
    double position[3];
    get_vertex_position(&a->octree, &a->vertices[v], position);
    component_bounds *bounds = &a->bounds[a->bounds_indices[get_component_root(a, v)]];
    UNROLL for (int k = 0; k < DOP_AXIS_COUNT; k++)
    {
        const float projection =
            (float)(k < 3 ? position[k]
                          : (position[0] + (k & 1 ? position[1] : -position[1]) +
                             (k & 2 ? position[2] : -position[2])) *
                                0.57735);
        atomic_max_u32(&bounds->extents[k][0], (uint32_t)((16 + projection) * EXTENT_SCALE));
        atomic_max_u32(&bounds->extents[k][1], (uint32_t)((16 - projection) * EXTENT_SCALE));
    }
}

KERNEL float get_component_width(const component_bounds *bounds)
{
    uint32_t max_width = 0;
    UNROLL for (int k = 0; k < DOP_AXIS_COUNT; k++) max_width =
        bounds->extents[k][0] + bounds->extents[k][1] > max_width
            ? bounds->extents[k][0] + bounds->extents[k][1]
            : max_width;
    return (float)(int32_t)(max_width - (uint32_t)(32 * EXTENT_SCALE)) / EXTENT_SCALE;
}

/* The maximum ratio of a hole's width to that of the adjacent supported component. A wider
 * unsupported component lies beyond the outer boundary. */
constexpr float MAX_HOLE_WIDTH_RATIO = 0.9F;

/* For each triangle: marks an unsupported component as enclosed if it is narrow enough compared
 * with the supported component across an edge. */
KERNEL void mark_enclosed_holes(const mark_enclosed_holes_args *a, size_t t)
{
    const uint32_t *v = a->triangles[t].vertex;
    for (int k = 0; k < 3; k++) {
        const uint32_t unsupported = v[k], supported = v[(k + 1) % 3];
        if (a->support[unsupported] >= a->threshold || a->support[supported] < a->threshold)
            continue;
        component_bounds *hole = &a->bounds[a->bounds_indices[get_component_root(a, unsupported)]];
        if (get_component_width(hole) <=
            min_f32(MAX_HOLE_WIDTH_RATIO *
                        get_component_width(
                            &a->bounds[a->bounds_indices[get_component_root(a, supported)]]),
                    a->max_width))
            atomic_store_u32(&hole->is_enclosed, 1);
    }
}

/* For each vertex of an enclosed hole: raises its support to `threshold`, and zeroes its
 * confidence. */
KERNEL void fill_holes(const fill_holes_args *a, size_t v)
{
    if (a->support[v] >= a->threshold ||
        !a->bounds[a->bounds_indices[get_component_root(a, v)]].is_enclosed)
        return;
    a->support[v] = a->threshold;
    if (a->confidence)
        a->confidence[v] = 0;
}

#endif
