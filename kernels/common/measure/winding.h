/* The winding number of a mesh's closed shells at a point, by a ray cast along +z. */
#ifndef IPIA_KERNELS_COMMON_MEASURE_WINDING_H
#define IPIA_KERNELS_COMMON_MEASURE_WINDING_H

#include "kernels/common/measure/distance.h"

typedef struct winding_args {
    compute_mesh_distances_args mesh;
    const uint32_t *face_shells; /* the index of each face's closed shell, or NO_INDEX */
    uint32_t *enclosed_counts;   /* by shell; the output of count_enclosed_faces */
    /* For sign_distances: the sign of a point with winding number 0. If it is 0, only the signs of
     * enclosed points change. */
    int exterior_sign;
} winding_args;
typedef winding_args sign_distances_args;
typedef winding_args count_enclosed_faces_args;

/* Returns the side of the edge from `a` to `b` on which the origin lies in x and y, as 1 or -1. The
 * products are compared and not subtracted, so that no fused multiply-add breaks the antisymmetry
 * between the two faces of an edge. A tie is broken by simulation of simplicity. */
KERNEL int classify_edge_side(const double a[3], const double b[3])
{
    const double left = a[0] * b[1], right = a[1] * b[0];
    if (left != right)
        return left > right ? 1 : -1;
    if (a[1] != b[1])
        return a[1] > b[1] ? 1 : -1;
    return (b[0] > a[0]) - (b[0] < a[0]);
}

/* Returns 1 if the ray from `origin` leaves through the face's front, -1 if it enters, and 0 if it
 * misses. */
KERNEL int compute_ray_crossing(const compute_mesh_distances_args *mesh, uint32_t face,
                                const double origin[3])
{
    double corners[3][3], height = 0;
    UNROLL for (int k = 0; k < 9; k++) corners[k / 3][k % 3] =
        mesh->vertices[3 * (size_t)mesh->faces[face].vertex[k / 3] + k % 3] - origin[k % 3];
    int side_sum = 0;
    UNROLL for (int k = 0; k < 3; k++)
    {
        const double *a = corners[(k + 1) % 3], *b = corners[(k + 2) % 3];
        side_sum += classify_edge_side(a, b);
        height += (a[0] * b[1] - a[1] * b[0]) * corners[k][2];
    }
    return side_sum * height > 0 ? side_sum / 3 : 0;
}

/* Sums the ray's crossings by a stackless traversal of the BVH. The faces of `excluded_shell` are
 * skipped. */
KERNEL int compute_winding_number(const winding_args *a, const double origin[3],
                                  uint32_t excluded_shell)
{
    const bvh_tree *tree = &a->mesh.tree;
    float position[3];
    UNROLL for (int axis = 0; axis < 3; axis++) position[axis] =
        (float)((origin[axis] - a->mesh.frame.origin[axis]) / a->mesh.frame.side);
    int winding_number = 0, level = tree->top_level;
    for (uint32_t branch = 0; level < tree->top_level || branch < BVH_ARITY;) {
        const bvh_node *node = &tree->nodes[tree->level_starts[level] + branch / BVH_ARITY];
        const uint32_t k = branch % BVH_ARITY;
        const bool is_hit = (node->min[0][k] <= position[0]) & (position[0] <= node->max[0][k]) &
                            (node->min[1][k] <= position[1]) & (position[1] <= node->max[1][k]) &
                            (position[2] <= node->max[2][k]);
        if (is_hit && level > 0) {
            branch *= BVH_ARITY;
            level--;
            continue;
        }
        if (is_hit) {
            const uint32_t face = tree->keys[branch].payload, shell = a->face_shells[face];
            if (shell != NO_INDEX && shell != excluded_shell)
                winding_number += compute_ray_crossing(&a->mesh, face, origin);
        }
        for (branch++; level < tree->top_level && branch % BVH_ARITY == 0; level++)
            branch /= BVH_ARITY;
    }
    return winding_number;
}

/* An item is a point, in Morton order. Sets the sign of its distance from the winding number. It
 * runs after compute_mesh_distances. */
KERNEL void sign_distances(const sign_distances_args *a, size_t rank)
{
    const size_t i = a->mesh.order[rank].payload;
    double position[3];
    load_point_position(a->mesh.points, i, position);
    if (!is_finite_position(position))
        return;
    const int winding_number = compute_winding_number(a, position, NO_INDEX);
    if (winding_number <= 0 && a->exterior_sign == 0)
        return;
    const bool is_behind = winding_number ? winding_number > 0 : a->exterior_sign < 0;
    a->mesh.distances[i] = (is_behind ? -1 : 1) * fabs(a->mesh.distances[i]) + 0.0;
}

/* An item is a face. Counts it for its shell if its centroid lies inside an odd number of other
 * shells. */
KERNEL void count_enclosed_faces(const count_enclosed_faces_args *a, size_t face)
{
    const uint32_t shell = a->face_shells[face];
    if (shell == NO_INDEX)
        return;
    double centroid[3] = {0, 0, 0};
    UNROLL for (int k = 0; k < 9; k++) centroid[k % 3] +=
        a->mesh.vertices[3 * (size_t)a->mesh.faces[face].vertex[k / 3] + k % 3] / 3;
    if (compute_winding_number(a, centroid, shell) % 2)
        atomic_add_u32(&a->enclosed_counts[shell], 1);
}

#endif
