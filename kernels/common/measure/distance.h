/* The signed distance from points to a triangle mesh, by packet traversal of a BVH over its faces.
 */
#ifndef IPIA_KERNELS_COMMON_MEASURE_DISTANCE_H
#define IPIA_KERNELS_COMMON_MEASURE_DISTANCE_H

#include "kernels/common/contour/octree.h"
#include "kernels/common/sampling/points.h"
#include "kernels/common/spatial/bvh.h"
#include "kernels/common/spatial/face_distance.h"

/* Length units per side of the frame. At this scale, the sixth power of a small face's size does
 * not underflow a float. */
constexpr float FACE_UNITS = 0x1p10F;
/* The rounding error of a distance, relative to the largest offset from the point to the face's
 * corners. */
constexpr float DISTANCE_TOLERANCE = 1e-6F;

typedef struct compute_mesh_distances_args {
    struct domain_frame frame; /* encloses the mesh */
    const double *vertices;
    const triangle *faces;
    item_box *boxes;
    bvh_tree tree;
    positions points;
    size_t point_count;
    point *order;            /* the point indices, sorted in Morton order */
    double *distances;       /* each is replaced only by a distance of smaller magnitude */
    uint32_t *nearest_faces; /* the index of each point's nearest face, or NULL */
} compute_mesh_distances_args;
typedef compute_mesh_distances_args compute_face_boxes_args;
typedef compute_mesh_distances_args quantize_query_points_args;

/* An item is a face. Computes its bounding box, in units of the frame's side. */
KERNEL void compute_face_boxes(const compute_face_boxes_args *a, size_t face)
{
    const double inverse_side = 1 / a->frame.side;
    item_box box = make_empty_box();
    UNROLL for (int k = 0; k < 9; k++)
    {
        const double coordinate = a->vertices[3 * (size_t)a->faces[face].vertex[k / 3] + k % 3];
        expand_item_box(&box, k % 3, (float)((coordinate - a->frame.origin[k % 3]) * inverse_side));
    }
    a->boxes[face] = box;
}

/* An item is a query point. Writes its clamped fixed-point position and its index to `order`, for
 * the Morton sort. */
KERNEL void quantize_query_points(const quantize_query_points_args *a, size_t i)
{
    const double scale = 0x1p32 / a->frame.side;
    UNROLL for (size_t axis = 0; axis < 3; axis++)
    {
        const double coordinate =
            (load_coordinate(a->points, 3 * i + axis) - a->frame.origin[axis]) * scale;
        a->order[i].position[axis] =
            coordinate > 0 ? coordinate < 0x1p32 ? (uint32_t)coordinate : NO_INDEX : 0;
    }
    a->order[i].payload = (uint32_t)i;
}

/* The query points of one packet. Lengths are in FACE_UNITS. */
typedef struct query_packet {
    double positions[3][PACKET_SIZE]; /* relative to the frame's origin */
    float min_distance[PACKET_SIZE], sign_sum[PACKET_SIZE];
    uint32_t nearest_face[PACKET_SIZE];
} query_packet;

/* Approximates acos(cosine) to within 0.01 radians. */
KERNEL float approximate_face_angle(float cosine)
{
    const float magnitude = min_f32(fabsf(cosine), 1),
                acute_angle = sqrtf(1 - magnitude) * (1.5708F - 0.165F * magnitude);
    return cosine < 0 ? 3.1416F - acute_angle : acute_angle;
}

/* Updates the packet's nearest faces with face `face_index`. If the closest point is on an edge or
 * a vertex, the sign comes from the angle-weighted pseudonormal (Baerentzen and Aanaes, 2005),
 * summed over the faces that are equally near. */
KERNEL void update_nearest_face(const compute_mesh_distances_args *a, uint32_t face_index,
                                query_packet *queries, bvh_traversal *traversal)
{
    const double scale = FACE_UNITS / a->frame.side;
    double face[3][3];
    UNROLL for (int k = 0; k < 9; k++) face[k / 3][k % 3] =
        (a->vertices[3 * (size_t)a->faces[face_index].vertex[k / 3] + k % 3] -
         a->frame.origin[k % 3]) *
        scale;
    GPU_UNROLL(1, _Pragma("GCC unroll 1"))
    for (size_t i = 0; i < PACKET_SIZE; i++) {
        float corners[3][3], max_offset = 0;
        UNROLL for (int k = 0; k < 9; k++)
        {
            corners[k / 3][k % 3] = (float)(face[k / 3][k % 3] - queries->positions[k % 3][i]);
            max_offset = max_f32(fabsf(corners[k / 3][k % 3]), max_offset);
        }
        const face_closest_point closest = find_closest_on_face((const float (*)[3])corners);
        const float distance = sqrtf(closest.squared_distance),
                    tolerance = DISTANCE_TOLERANCE * max_offset,
                    min_distance = queries->min_distance[i];
        const float sign_term =
                        approximate_face_angle(closest.corner_cosine) * closest.plane_distance,
                    search_radius = (distance + tolerance) * (1 / FACE_UNITS);
        queries->sign_sum[i] = (distance < min_distance - tolerance ? 0 : queries->sign_sum[i]) +
                               (distance <= min_distance + tolerance ? sign_term : 0);
        queries->nearest_face[i] = distance < min_distance ? face_index : queries->nearest_face[i];
        queries->min_distance[i] = min_f32(distance, min_distance);
        traversal->squared_radii[i] =
            min_f32(search_radius * search_radius, traversal->squared_radii[i]);
    }
}

KERNEL uint32_t get_packet_query_index(const compute_mesh_distances_args *a, size_t packet,
                                       size_t lane)
{
    return a
        ->order[packet * PACKET_SIZE + lane < a->point_count ? packet * PACKET_SIZE + lane
                                                             : a->point_count - 1]
        .payload;
}

/* An item is a packet of points in Morton order. Finds each point's nearest face and its signed
 * distance. A point that is not finite gets NaN. */
KERNEL void compute_mesh_distances(const compute_mesh_distances_args *a, size_t packet)
{
    const double inverse_side = 1 / a->frame.side;
    query_packet queries;
    bvh_traversal traversal = {{{0}}};
    for (size_t k = 0; k < PACKET_SIZE; k++) {
        const size_t i = get_packet_query_index(a, packet, k);
        double position[3];
        load_point_position(a->points, i, position);
        const float search_radius =
            is_finite_position(position) ? (float)(fabs(a->distances[i]) * inverse_side) : 0;
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            queries.positions[axis][k] =
                (position[axis] - a->frame.origin[axis]) * (FACE_UNITS / a->frame.side);
            set_query_coordinate(&traversal, k, axis, queries.positions[axis][k] / FACE_UNITS);
        }
        queries.min_distance[k] = search_radius * FACE_UNITS;
        queries.sign_sum[k] = 0;
        queries.nearest_face[k] = NO_INDEX;
        traversal.squared_radii[k] = search_radius * search_radius;
        if (!is_finite_position(position))
            a->distances[i] = (double)NAN;
    }
    begin_bvh_traversal(&a->tree, PACKET_SIZE, &traversal);
    for (uint32_t leaf; (leaf = find_next_leaf(&a->tree, &traversal)) != NO_INDEX;)
        for (uint32_t k = 0; k < count_leaf_items(&a->tree, leaf); k++)
            if (is_child_in_range(&a->tree.nodes[leaf], k, &traversal))
                update_nearest_face(a, a->tree.keys[leaf * BVH_ARITY + k].payload, &queries,
                                    &traversal);
    for (size_t k = 0; k < PACKET_SIZE; k++) {
        const size_t i = get_packet_query_index(a, packet, k);
        if (queries.nearest_face[k] == NO_INDEX)
            continue;
        a->distances[i] =
            (queries.sign_sum[k] < 0 ? -queries.min_distance[k] : queries.min_distance[k]) /
            FACE_UNITS * a->frame.side;
        if (a->nearest_faces)
            a->nearest_faces[i] = queries.nearest_face[k];
    }
}

#endif
