/* The kernels around the edge collapses: importing a mesh, repartitioning it into blocks, exporting
 * it, and measuring its deviation. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_PARTITION_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_PARTITION_H

#include "kernels/common/simplify/collapse.h"
#include "kernels/common/spatial/face_distance.h"

/* The mesh spans a quarter of the frame's side, so that it can be shifted and no fixed-point
 * difference overflows. */
typedef struct partition_args {
    collapse_args source, target;
    struct domain_frame frame;
    const double *positions; /* by original index */
    uint32_t *offsets;       /* the prefix sum of the remaining vertices or faces */
    point *keys;             /* shifted positions, with the source index as the payload */
    uint32_t shift[3];
    uint32_t *new_indices;    /* by source index */
    uint32_t *output_indices; /* by original index */
    const uint32_t *pinned;
    double *out_positions;
    vertex_attributes out_attributes;
    uint32_t *max_deviation; /* the float bits of the largest squared deviation */
} partition_args;
typedef partition_args import_mesh_vertices_args;
typedef partition_args pin_vertices_args;
typedef partition_args compute_vertex_keys_args;
typedef partition_args reorder_vertices_args;
typedef partition_args compact_faces_args;
typedef partition_args export_mesh_vertices_args;
typedef partition_args measure_deviation_args;

KERNEL void get_original_position(const partition_args *a, size_t v, uint32_t position[3])
{
    for (size_t axis = 0; axis < 3; axis++)
        position[axis] = convert_to_fixed(a->positions[3 * v + axis], a->frame.origin[axis],
                                          0x1p32 / a->frame.side);
}

/* For each vertex: converts its position to fixed point, and initializes its state. */
KERNEL void import_mesh_vertices(const import_mesh_vertices_args *a, size_t v)
{
    get_original_position(a, v, a->source.points[v].position);
    a->source.points[v].payload = a->source.attributes.parents[v] = (uint32_t)v;
    a->source.states[v].flags = 0;
    a->source.budgets[v].error = 0;
}

/* For each entry of `pinned`: excludes that vertex from all collapses. */
KERNEL void pin_vertices(const pin_vertices_args *a, size_t i)
{
    atomic_store_u32(&a->source.states[a->pinned[i]].flags, VERTEX_PINNED);
}

/* For each vertex: if `keys` is NULL, writes to `offsets` whether it remains; otherwise writes its
 * sort key. */
KERNEL void compute_vertex_keys(const compute_vertex_keys_args *a, size_t v)
{
    const bool remains = !(a->source.states[v].flags & VERTEX_REMOVED);
    const uint32_t *position = a->source.points[v].position;
    const point key = {
        {position[0] + a->shift[0], position[1] + a->shift[1], position[2] + a->shift[2]},
        (uint32_t)v};
    if (!a->keys)
        a->offsets[v] = remains;
    else if (remains)
        a->keys[a->offsets[v]] = key;
}

/* For each sorted key: copies its vertex from `source` to `target`, and records the new index. */
KERNEL void reorder_vertices(const reorder_vertices_args *a, size_t v)
{
    const uint32_t source_index = a->keys[v].payload;
    /* Without an error limit, frozen vertices are released, since the face count may be unreachable
     * otherwise. */
    const uint32_t kept_flags = VERTEX_PINNED | VERTEX_ON_BOUNDARY |
                                (a->source.max_error < INFINITE_COST ? VERTEX_FROZEN : 0);
    const vertex_state state = {(a->source.states[source_index].flags & kept_flags) | VERTEX_STALE,
                                NO_INDEX, NO_INDEX, INFINITE_COST};
    a->new_indices[source_index] = (uint32_t)v;
    a->target.points[v] = a->source.points[source_index];
    a->target.states[v] = state;
    const error_budget budget = {
        a->source.max_error < INFINITE_COST ? a->source.budgets[source_index].error : 0,
        a->source.max_error};
    a->target.budgets[v] = budget;
    if (a->source.quadrics)
        a->target.quadrics[v] = a->source.quadrics[source_index];
}

/* For each face: if target.faces is NULL, writes to `offsets` whether it remains; otherwise writes
 * it with the new vertex indices. */
KERNEL void compact_faces(const compact_faces_args *a, size_t f)
{
    const triangle face = a->source.faces[f];
    const bool remains = face.vertex[0] != NO_INDEX;
    if (!a->target.faces)
        a->offsets[f] = remains;
    for (int k = 0; a->target.faces && remains && k < 3; k++)
        a->target.faces[a->offsets[f]].vertex[k] = a->new_indices[face.vertex[k]];
}

/* For each remaining vertex: writes its output position and attributes. */
KERNEL void export_mesh_vertices(const export_mesh_vertices_args *a, size_t v)
{
    const point p = a->source.points[v];
    const vertex_attributes *attributes = &a->source.attributes;
    const size_t original_index = p.payload;
    uint32_t original_position[3];
    get_original_position(a, original_index, original_position);
    a->output_indices[original_index] = (uint32_t)v;
    for (size_t k = 0; k < 3; k++) {
        a->out_positions[3 * v + k] =
            a->positions[3 * original_index + k] +
            a->frame.side * 0x1p-32 * (int32_t)(p.position[k] - original_position[k]);
        if (attributes->colors)
            a->out_attributes.colors[3 * v + k] = attributes->colors[3 * original_index + k];
        if (attributes->normals)
            a->out_attributes.normals[3 * v + k] = attributes->normals[3 * original_index + k];
    }
    if (attributes->confidence)
        a->out_attributes.confidence[v] = attributes->confidence[original_index];
}

/* Lowers `*min_square` to the squared distance from `position` to the faces at `v`, and updates
 * `*nearest_face`. Stops once it is at most `threshold`. */
KERNEL void find_nearest_ring_face(const collapse_args *a, const uint32_t position[3], uint32_t v,
                                   float threshold, float *min_square, uint32_t *nearest_face)
{
    for (uint32_t corner = a->states[v].first_corner; corner != NO_INDEX && *min_square > threshold;
         corner = a->next_corner[corner]) {
        float corners[3][3];
        UNROLL for (int k = 0; k < 3; k++)
            compute_vertex_offset(a, position, a->faces[corner / 3].vertex[k], corners[k]);
        const float distance = find_closest_on_face((const float (*)[3])corners).squared_distance;
        *nearest_face =
            distance < *min_square || (distance == *min_square && corner / 3 < *nearest_face)
                ? corner / 3
                : *nearest_face;
        *min_square = min_f32(distance, *min_square);
    }
}

/* For each original vertex: raises max_deviation to its squared distance from the simplified mesh.
 * The search starts at the vertex that it collapsed into, and descends greedily over adjacent
 * faces. It stops at a distance that cannot raise the maximum. */
KERNEL void measure_deviation(const measure_deviation_args *a, size_t v)
{
    uint32_t survivor = (uint32_t)v, position[3], nearest_face = NO_INDEX;
    if (a->source.attributes.parents[v] == NO_INDEX) /* its component was dropped */
        return;
    while (a->source.attributes.parents[survivor] != survivor)
        survivor = a->source.attributes.parents[survivor];
    get_original_position(a, v, position);
    const float threshold = bits_to_float(atomic_load_u32(a->max_deviation));
    float min_square = INFINITE_COST;
    find_nearest_ring_face(&a->source, position, a->output_indices[survivor], threshold,
                           &min_square, &nearest_face);
    for (uint32_t previous_face = NO_INDEX;
         min_square > threshold && previous_face != nearest_face;) {
        previous_face = nearest_face;
        for (int k = 0; k < 3; k++)
            find_nearest_ring_face(&a->source, position, a->source.faces[previous_face].vertex[k],
                                   threshold, &min_square, &nearest_face);
    }
    if (nearest_face != NO_INDEX)
        atomic_max_u32(a->max_deviation, float_to_bits(min_square));
}

#endif
