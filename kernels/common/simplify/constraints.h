/* Constraints on simplification: keeping the two sides of a thin wall apart, and dropping the
 * smallest connected components. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_CONSTRAINTS_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_CONSTRAINTS_H

#include "kernels/common/simplify/rings.h"
#include "kernels/common/spatial/bvh.h"
#include "kernels/common/spatial/face_distance.h"

/* The minimum cosine between one side's normal and the other side's negated normal. */
constexpr float WALL_COSINE = 0.9F;

typedef struct measure_thin_walls_args {
    collapse_args mesh;
    item_box *boxes; /* by face */
    bvh_tree tree;
    uint32_t *inverse_thickness; /* by vertex: the float bits of 1 / wall thickness, or 0 */
} measure_thin_walls_args;
typedef measure_thin_walls_args compute_live_face_boxes_args;
typedef measure_thin_walls_args limit_wall_errors_args;

/* For each face: computes its bounding box. A removed face gets a box at the frame's origin, far
 * from the mesh. */
KERNEL void compute_live_face_boxes(const compute_live_face_boxes_args *a, size_t f)
{
    const bool is_live = a->mesh.faces[f].vertex[0] != NO_INDEX;
    item_box box = make_empty_box();
    UNROLL for (int k = 0; k < 3; k++)
    {
        UNROLL for (int axis = 0; axis < 3; axis++) expand_item_box(
            &box, axis,
            is_live ? 0x1p-32F * (float)a->mesh.points[a->mesh.faces[f].vertex[k]].position[axis]
                    : 0);
    }
    a->boxes[f] = box;
}

/* Returns the squared distance from `v` to face f, or INFINITE_COST if the face contains `v` or its
 * normal is not opposite to `normal`. */
KERNEL float compute_wall_distance(const collapse_args *mesh, uint32_t v, const float normal[3],
                                   uint32_t f)
{
    const uint32_t *face = mesh->faces[f].vertex;
    float corners[3][3], u[3], w[3], n[3];
    compute_vertex_offset(mesh, mesh->points[face[0]].position, face[1], u);
    compute_vertex_offset(mesh, mesh->points[face[0]].position, face[2], w);
    cross(u, w, n);
    if (dot(n, normal) >= -WALL_COSINE * sqrtf(dot(n, n)) || contains_vertex(face, 3, v))
        return INFINITE_COST;
    UNROLL for (int k = 0; k < 3; k++)
        compute_vertex_offset(mesh, mesh->points[v].position, face[k], corners[k]);
    return find_closest_on_face((const float (*)[3])corners).squared_distance;
}

/* For each vertex: finds the nearest opposite face, and records the wall's thickness if that is
 * less than both the longest edge at `v` and 2 * max_error. It is also recorded at that face's
 * vertices: on a curved wall, they are further from this side than their face is. */
KERNEL void measure_thin_walls(const measure_thin_walls_args *a, size_t v)
{
    const uint32_t *position = a->mesh.points[v].position;
    float normal[3] = {0, 0, 0}, min_square = 0;
    one_ring r;
    if (!load_one_ring(&a->mesh, (uint32_t)v, &r))
        return;
    sort_one_ring(&r);
    for (uint32_t k = 0; k < r.count; k++) {
        float u[3], w[3], n[3];
        compute_vertex_offset(&a->mesh, position, r.second[k], u);
        compute_vertex_offset(&a->mesh, position, r.third[k], w);
        cross(u, w, n);
        UNROLL for (int axis = 0; axis < 3; axis++) normal[axis] += n[axis];
        min_square = max_f32(dot(u, u), min_square);
    }
    normalize(normal);
    const float max_thickness = min_f32(2 * a->mesh.max_error, sqrtf(min_square));
    min_square = max_thickness * max_thickness;
    const float cell_size = 0x1p-32F / a->mesh.cells_per_unit;
    bvh_traversal traversal = {{{0}}};
    UNROLL for (int axis = 0; axis < 3; axis++)
        set_query_coordinate(&traversal, 0, axis, 0x1p-32 * position[axis]);
    traversal.squared_radii[0] = min_square * cell_size * cell_size;
    begin_bvh_traversal(&a->tree, 1, &traversal);
    uint32_t opposite_face = NO_INDEX;
    for (uint32_t leaf; (leaf = find_next_leaf(&a->tree, &traversal)) != NO_INDEX;) {
        for (uint32_t k = 0; k < count_leaf_items(&a->tree, leaf); k++) {
            if (!is_child_in_range(&a->tree.nodes[leaf], k, &traversal))
                continue;
            const uint32_t f = a->tree.keys[leaf * BVH_ARITY + k].payload;
            const float squared_distance = compute_wall_distance(&a->mesh, (uint32_t)v, normal, f);
            opposite_face = squared_distance < min_square ? f : opposite_face;
            min_square = min_f32(squared_distance, min_square);
            traversal.squared_radii[0] = min_square * cell_size * cell_size;
        }
    }
    for (int k = 0; opposite_face != NO_INDEX && k < 4; k++)
        atomic_max_u32(&a->inverse_thickness[k < 3 ? a->mesh.faces[opposite_face].vertex[k] : v],
                       float_to_bits(1 / sqrtf(min_square + 1e-20F)));
}

/* For each vertex of a thin wall: limits its further error to half the thickness, until the walls
 * are measured again. */
KERNEL void limit_wall_errors(const limit_wall_errors_args *a, size_t v)
{
    error_budget *budget = &a->mesh.budgets[v];
    if (a->inverse_thickness[v])
        budget->limit =
            min_f32(budget->error + 0.5F / bits_to_float(a->inverse_thickness[v]), budget->limit);
}

typedef struct count_component_faces_args {
    collapse_args mesh;
    const uint32_t *labels;
    uint32_t *sizes;    /* by label: the component's face count */
    uint32_t min_faces; /* a component with fewer faces is dropped */
    uint32_t *totals;   /* min(min_faces, the largest size), and the count of dropped components */
} count_component_faces_args;
typedef count_component_faces_args drop_component_faces_args;
typedef count_component_faces_args drop_component_vertices_args;

/* For each face: increments the size of its component, and updates totals[0]. */
KERNEL void count_component_faces(const count_component_faces_args *a, size_t f)
{
    const uint32_t size = atomic_add_u32(&a->sizes[a->labels[a->mesh.faces[f].vertex[0]]], 1) + 1;
    if (size <= a->min_faces)
        atomic_max_u32(&a->totals[0], size);
}

KERNEL bool is_component_dropped(const count_component_faces_args *a, size_t v)
{
    return a->sizes[a->labels[v]] < a->totals[0];
}

/* For each face: removes it if its component is dropped. */
KERNEL void drop_component_faces(const drop_component_faces_args *a, size_t f)
{
    if (is_component_dropped(a, a->mesh.faces[f].vertex[0]))
        a->mesh.faces[f].vertex[0] = NO_INDEX;
}

/* For each vertex: removes it if its component is dropped. Also counts the dropped components. */
KERNEL void drop_component_vertices(const drop_component_vertices_args *a, size_t v)
{
    if (!is_component_dropped(a, v))
        return;
    a->mesh.states[v].flags = VERTEX_REMOVED;
    a->mesh.attributes.parents[v] = NO_INDEX;
    if (a->labels[v] == v)
        atomic_add_u32(&a->totals[1], 1);
}

#endif
