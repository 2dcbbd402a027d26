/* Undoing the edge collapses that make a solid intersect itself.
 *
 * A collapse changes only its own block, so a block can return to a checkpoint by itself. The
 * vertices that merged into an intersecting face are then frozen. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_ROLLBACK_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_ROLLBACK_H

#include "kernels/common/base/morton.h"
#include "kernels/common/simplify/rings.h"
#include "kernels/common/spatial/bvh.h"

typedef struct rollback_totals {
    uint32_t restored_count; /* the faces in the dirty blocks */
    uint32_t revived_count;  /* the restored faces that had been removed */
} rollback_totals;

typedef struct rollback_args {
    collapse_args mesh;
    collapse_args saved; /* its attributes are indexed by current vertex, and it has no parents */
    bvh_tree tree;       /* over the faces */
    uint32_t *is_intersecting; /* by a vertex's original index */
    uint32_t *is_dirty;        /* by block */
    rollback_totals *totals;
    bool restores; /* the direction of the two copying kernels */
} rollback_args;

typedef rollback_args copy_checkpoint_vertices_args;
typedef rollback_args copy_checkpoint_faces_args;
typedef rollback_args find_intersections_args;
typedef rollback_args freeze_intersecting_vertices_args;

KERNEL void copy_vertex(const collapse_args *source, size_t source_index,
                        const collapse_args *target, size_t target_index, size_t v)
{
    target->points[v] = source->points[v];
    target->quadrics[v] = source->quadrics[v];
    target->states[v] = source->states[v];
    target->budgets[v] = source->budgets[v];
    UNROLL for (size_t k = 0; k < 3; k++)
    {
        if (source->attributes.colors)
            target->attributes.colors[3 * target_index + k] =
                source->attributes.colors[3 * source_index + k];
        if (source->attributes.normals)
            target->attributes.normals[3 * target_index + k] =
                source->attributes.normals[3 * source_index + k];
    }
    if (source->attributes.confidence)
        target->attributes.confidence[target_index] = source->attributes.confidence[source_index];
}

/* For each vertex: saves it, or with `restores`, restores it if its block is dirty. The vertices of
 * clean blocks are then deferred, so the next sweep skips them. */
KERNEL void copy_checkpoint_vertices(const copy_checkpoint_vertices_args *a, size_t v)
{
    const uint32_t original_index = a->mesh.points[v].payload;
    if (!a->restores) {
        copy_vertex(&a->mesh, original_index, &a->saved, v, v);
    } else if (a->is_dirty[v / a->mesh.block_size]) {
        copy_vertex(&a->saved, v, &a->mesh, original_index, v);
        a->mesh.attributes.parents[original_index] = original_index;
    } else {
        a->mesh.states[v].flags |= VERTEX_DEFERRED;
    }
}

/* For each face: saves it, or with `restores`, restores and counts it if its block is dirty. */
KERNEL void copy_checkpoint_faces(const copy_checkpoint_faces_args *a, size_t f)
{
    const collapse_args *source = a->restores ? &a->saved : &a->mesh,
                        *target = a->restores ? &a->mesh : &a->saved;
    if (a->restores) {
        if (!a->is_dirty[source->faces[f].vertex[0] / a->mesh.block_size])
            return;
        atomic_add_u32(&a->totals->restored_count, 1);
        if (target->faces[f].vertex[0] == NO_INDEX)
            atomic_add_u32(&a->totals->revived_count, 1);
    }
    target->faces[f] = source->faces[f];
    UNROLL for (size_t k = 0; k < 3; k++) target->next_corner[3 * f + k] =
        source->next_corner[3 * f + k];
}

/* Whether the segment from `start` to `end` passes through a triangle. One that ends within a
 * rounding error of its plane only touches it. */
KERNEL bool does_segment_cross_face(const float start[3], const float end[3], float corners[3][3])
{
    constexpr float TOLERANCE = 1e-5F;
    float offsets[3][3], direction[3], edges[2][3], normal[3];
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        direction[axis] = end[axis] - start[axis];
        UNROLL for (int k = 0; k < 3; k++) offsets[k][axis] = corners[k][axis] - start[axis];
        UNROLL for (int k = 0; k < 2; k++) edges[k][axis] = corners[k + 1][axis] - corners[0][axis];
    }
    cross(edges[0], edges[1], normal);
    const float start_distance = dot(normal, offsets[0]),
                end_distance = start_distance - dot(normal, direction),
                min_distance = min_f32(fabsf(start_distance), fabsf(end_distance));
    if ((start_distance < 0) == (end_distance < 0) ||
        min_distance * min_distance <=
            TOLERANCE * TOLERANCE * dot(normal, normal) * dot(edges[0], edges[0]))
        return false;
    bool is_inside = true;
    UNROLL for (int k = 0; k < 3; k++)
    {
        float edge_normal[3];
        cross(offsets[k], offsets[(k + 1) % 3], edge_normal);
        is_inside &= dot(edge_normal, direction) * start_distance >= 0;
    }
    return is_inside;
}

/* Whether an edge of either face passes through the other, with which it shares no vertex. */
KERNEL bool do_faces_intersect(const collapse_args *mesh, triangle first, triangle second)
{
    const triangle faces[2] = {first, second};
    float corners[2][3][3];
    bool is_shared[2][3], intersects = false;
    UNROLL for (int k = 0; k < 6; k++)
    {
        const uint32_t v = faces[k / 3].vertex[k % 3];
        compute_vertex_offset(mesh, mesh->points[first.vertex[0]].position, v,
                              corners[k / 3][k % 3]);
        is_shared[k / 3][k % 3] = contains_vertex(faces[1 - k / 3].vertex, 3, v);
    }
    UNROLL for (int k = 0; k < 6; k++)
    {
        const int face = k / 3, start = k % 3, end = (k + 1) % 3;
        intersects |=
            !is_shared[face][start] && !is_shared[face][end] &&
            does_segment_cross_face(corners[face][start], corners[face][end], corners[1 - face]);
    }
    return intersects;
}

KERNEL bool has_face_changed(const rollback_args *a, size_t f)
{
    bool has_changed = false;
    UNROLL for (int k = 0; k < 3; k++) has_changed |=
        !is_same_cell(a->mesh.points[a->mesh.faces[f].vertex[k]].position,
                      a->saved.points[a->saved.faces[f].vertex[k]].position, 32);
    return has_changed;
}

KERNEL bool overlaps_branch(const item_box *box, const bvh_node *node, size_t branch)
{
    bool overlaps = true;
    UNROLL for (int axis = 0; axis < 3; axis++) overlaps &=
        (box->min[axis] <= node->max[axis][branch]) & (box->max[axis] >= node->min[axis][branch]);
    return overlaps;
}

/* For each changed face that intersects any other: marks its block and its vertices. */
KERNEL void find_intersections(const find_intersections_args *a, size_t f)
{
    const triangle face = a->mesh.faces[f];
    if (face.vertex[0] == NO_INDEX || !has_face_changed(a, f))
        return;
    item_box box = make_empty_box();
    UNROLL for (int k = 0; k < 9; k++)
    {
        const uint32_t coordinate = a->mesh.points[face.vertex[k / 3]].position[k % 3];
        expand_item_box(&box, k % 3, 0x1p-32F * (float)coordinate);
    }
    bvh_traversal traversal = {};
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const float half_side = (box.max[axis] - box.min[axis]) / 2 + 0x1p-23F;
        set_query_coordinate(&traversal, 0, axis, (box.min[axis] + box.max[axis]) / 2);
        traversal.squared_radii[0] += half_side * half_side;
    }
    begin_bvh_traversal(&a->tree, 1, &traversal);
    bool intersects = false;
    for (uint32_t leaf; !intersects && (leaf = find_next_leaf(&a->tree, &traversal)) != NO_INDEX;)
        for (uint32_t k = 0; k < count_leaf_items(&a->tree, leaf); k++)
            intersects |=
                overlaps_branch(&box, &a->tree.nodes[leaf], k) &&
                do_faces_intersect(&a->mesh, face,
                                   a->mesh.faces[a->tree.keys[leaf * BVH_ARITY + k].payload]);
    for (int k = 0; intersects && k < 3; k++) {
        atomic_store_u32(&a->is_intersecting[a->mesh.points[face.vertex[k]].payload], 1);
        atomic_store_u32(&a->is_dirty[face.vertex[k] / a->mesh.block_size], 1);
    }
}

/* For each vertex of a dirty block: freezes it in the checkpoint if it merged into an intersecting
 * face. */
KERNEL void freeze_intersecting_vertices(const freeze_intersecting_vertices_args *a, size_t v)
{
    if (!a->is_dirty[v / a->mesh.block_size])
        return;
    uint32_t survivor = a->mesh.points[v].payload;
    while (a->mesh.attributes.parents[survivor] != survivor)
        survivor = a->mesh.attributes.parents[survivor];
    if (a->is_intersecting[survivor])
        a->saved.states[v].flags |= VERTEX_FROZEN;
}

#endif
