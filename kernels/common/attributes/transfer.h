/* Transfers point attributes to the mesh vertices, from each vertex's k nearest points. */
#ifndef IPIA_KERNELS_COMMON_ATTRIBUTES_TRANSFER_H
#define IPIA_KERNELS_COMMON_ATTRIBUTES_TRANSFER_H

#include "kernels/common/filter/outliers.h"
#include "kernels/common/filter/select_points.h"
#include "kernels/common/spatial/bvh.h"

/* The limits of k, the number of nearest points per vertex. */
enum { MIN_SOURCE_POINTS = 8, MAX_SOURCE_POINTS = 32 };
/* The weights reach 0 at this multiple of the k-th point's squared distance. */
constexpr float WEIGHT_CUTOFF_FACTOR = 1.5F;
constexpr double NO_LABEL = -1.0;

/* Stream compaction of the source points for one submesh: a pseudo-random `fraction` of the points
 * in `near_box`, and `fraction * far_fraction` of the others. */
typedef struct select_sources_args {
    positions points;
    const double *values;
    size_t width;
    bounding_box near_box;
    struct domain_frame frame;
    double fraction, far_fraction;
    uint32_t *offsets;
    item_box *boxes;
    double *selected_values;
} select_sources_args;

typedef select_sources_args flag_source_points_args;
typedef select_sources_args gather_source_points_args;

/* An item is a point. Writes to `offsets` whether it is selected. */
KERNEL void flag_source_points(const flag_source_points_args *a, size_t i)
{
    double position[3];
    load_point_position(a->points, i, position);
    const double threshold =
        a->fraction * (is_in_bounding_box(&a->near_box, position) ? 1 : a->far_fraction);
    a->offsets[i] = is_finite_position(position) &&
                    (threshold >= 1 || hash_position_to_unit(position) < threshold);
}

/* An item is a point. If it is selected, writes its position as a degenerate box, and copies its
 * attributes. */
KERNEL void gather_source_points(const gather_source_points_args *a, size_t i)
{
    const size_t index = a->offsets[i];
    if (index == a->offsets[i + 1])
        return;
    const double inverse_side = 1 / a->frame.side;
    UNROLL for (size_t axis = 0; axis < 3; axis++)
    {
        const double coordinate =
            (load_coordinate(a->points, 3 * i + axis) - a->frame.origin[axis]) * inverse_side;
        a->boxes[index].min[axis] = a->boxes[index].max[axis] =
            (float)(coordinate < -1e9  ? -1e9
                    : coordinate > 1e9 ? 1e9
                                       : coordinate);
    }
    for (size_t k = 0; k < a->width; k++)
        a->selected_values[index * a->width + k] = a->values[i * a->width + k];
}

typedef struct transfer_point_attributes_args {
    struct domain_frame frame; /* the frame of `tree` */
    bvh_tree tree;
    const double *values; /* a row for each point: its numeric attributes, and then its labels */
    uint32_t numeric_count, width;
    uint32_t neighbor_count; /* k, from 1 to the number of points */
    const double *vertices;
    size_t vertex_count;
    double *vertex_values; /* the output: a row for each vertex */
} transfer_point_attributes_args;

/* The nearest points found so far for each vertex of a packet, in order of distance. */
typedef struct nearest_point_packet {
    float squared_distances[MAX_SOURCE_POINTS][PACKET_SIZE];
    uint32_t points[MAX_SOURCE_POINTS][PACKET_SIZE];
} nearest_point_packet;

/* Inserts point `candidate` into each lane's sorted list of `count` nearest points, without
 * branches. Overwrites `squared_distances`. */
KERNEL void insert_nearest_point(uint32_t count, uint32_t candidate,
                                 float squared_distances[PACKET_SIZE],
                                 nearest_point_packet *nearest)
{
    uint32_t points[PACKET_SIZE];
    VECTORIZE for (size_t i = 0; i < PACKET_SIZE; i++) points[i] = candidate;
    for (uint32_t k = 0; k < count; k++) {
        VECTORIZE for (size_t i = 0; i < PACKET_SIZE; i++)
        {
            const float stored_distance = nearest->squared_distances[k][i];
            const uint32_t swap_mask = (nearest->points[k][i] ^ points[i]) &
                                       (0 - (uint32_t)(squared_distances[i] < stored_distance));
            nearest->points[k][i] ^= swap_mask;
            points[i] ^= swap_mask;
            nearest->squared_distances[k][i] = min_f32(squared_distances[i], stored_distance);
            squared_distances[i] = max_f32(squared_distances[i], stored_distance);
        }
    }
}

/* Computes the squared distances to a leaf's points. Returns a bit mask of the points within the
 * search radius of any vertex. */
KERNEL uint32_t test_leaf_points(const bvh_node *leaf, const bvh_traversal *traversal,
                                 float squared_distances[BVH_ARITY][PACKET_SIZE])
{
    uint32_t candidate_mask = 0;
    SIMD_REDUCE_OR(candidate_mask)
    for (size_t i = 0; i < PACKET_SIZE; i++) {
        UNROLL for (int k = 0; k < BVH_ARITY; k++)
        {
            const float x = leaf->min[0][k] - traversal->positions[0][i],
                        y = leaf->min[1][k] - traversal->positions[1][i],
                        z = leaf->min[2][k] - traversal->positions[2][i];
            squared_distances[k][i] = x * x + y * y + z * z;
            candidate_mask |= (uint32_t)(squared_distances[k][i] < traversal->squared_radii[i])
                              << k;
        }
    }
    return candidate_mask;
}

/* Finds the k nearest points of the packet of vertices that starts at `find_first_vertex`. */
KERNEL void find_nearest_sources(const transfer_point_attributes_args *a, size_t first_vertex,
                                 nearest_point_packet *nearest)
{
    const double inverse_side = 1 / a->frame.side;
    bvh_traversal traversal = {{{0}}};
    for (size_t i = 0; i < PACKET_SIZE; i++) {
        const size_t v = first_vertex + i < a->vertex_count ? first_vertex + i : first_vertex;
        UNROLL for (int axis = 0; axis < 3; axis++) set_query_coordinate(
            &traversal, i, axis,
            (a->vertices[3 * v + axis] - a->frame.origin[axis]) * inverse_side);
        traversal.squared_radii[i] = INFINITY;
    }
    for (uint32_t k = 0; k < a->neighbor_count; k++) {
        VECTORIZE for (size_t i = 0; i < PACKET_SIZE; i++)
        {
            nearest->squared_distances[k][i] = INFINITY;
            nearest->points[k][i] = 0;
        }
    }
    begin_bvh_traversal(&a->tree, PACKET_SIZE, &traversal);
    for (uint32_t leaf; (leaf = find_next_leaf(&a->tree, &traversal)) != NO_INDEX;) {
        float squared_distances[BVH_ARITY][PACKET_SIZE];
        uint32_t candidate_mask =
            test_leaf_points(&a->tree.nodes[leaf], &traversal, squared_distances) &
            ((1U << count_leaf_items(&a->tree, leaf)) - 1);
        for (; candidate_mask; candidate_mask &= candidate_mask - 1) {
            const uint32_t k = (uint32_t)find_lowest_bit(candidate_mask);
            insert_nearest_point(a->neighbor_count, a->tree.keys[leaf * BVH_ARITY + k].payload,
                                 squared_distances[k], nearest);
        }
        memcpy(traversal.squared_radii, nearest->squared_distances[a->neighbor_count - 1],
               sizeof traversal.squared_radii);
    }
}

/* The weights of one vertex's nearest points. */
typedef struct source_weights {
    uint32_t count;
    float weights[MAX_SOURCE_POINTS];
} source_weights;

/* Returns the mean of the finite `values`, with squared weights. It sums the differences from the
 * first value, so that rounding cannot move the mean outside their range. */
KERNEL double compute_attribute_mean(const double *values, const source_weights *sources)
{
    double sum = 0, weight_sum = 0, reference = (double)NAN;
    for (uint32_t k = 0; k < sources->count; k++) {
        const double weight = sources->weights[k] * sources->weights[k];
        if (!(fabs(values[k]) < INFINITY))
            continue;
        reference = weight_sum > 0 ? reference : values[k];
        sum += weight * (values[k] - reference);
        weight_sum += weight;
    }
    return reference + sum / weight_sum;
}

/* Returns the label with the largest total weight. */
KERNEL double compute_label_mode(const double *values, const source_weights *sources)
{
    double best_label = NO_LABEL;
    float best_weight = 0;
    for (uint32_t k = 0; k < sources->count; k++) {
        float label_weight = 0;
        for (uint32_t j = k; j < sources->count && (best_weight == 0 || values[k] != best_label);
             j++)
            label_weight += values[j] == values[k] ? sources->weights[j] : 0;
        best_label = label_weight > best_weight ? values[k] : best_label;
        best_weight = max_f32(label_weight, best_weight);
    }
    return best_label;
}

/* An item is a packet of vertices. Sets each numeric attribute to the weighted mean over the k
 * nearest points, and each label to their weighted mode. */
KERNEL void transfer_point_attributes(const transfer_point_attributes_args *a, size_t packet)
{
    nearest_point_packet nearest;
    find_nearest_sources(a, packet * PACKET_SIZE, &nearest);
    for (size_t i = 0, v = packet * PACKET_SIZE; i < PACKET_SIZE && v < a->vertex_count; i++, v++) {
        source_weights sources;
        sources.count = a->neighbor_count;
        const float inverse_cutoff =
            1 / (WEIGHT_CUTOFF_FACTOR * nearest.squared_distances[sources.count - 1][i] + 1e-30F);
        for (uint32_t k = 0; k < sources.count; k++)
            sources.weights[k] = 1 - nearest.squared_distances[k][i] * inverse_cutoff;
        for (uint32_t column = 0; column < a->width; column++) {
            double values[MAX_SOURCE_POINTS];
            for (uint32_t k = 0; k < sources.count; k++)
                values[k] = a->values[(size_t)nearest.points[k][i] * a->width + column];
            a->vertex_values[v * a->width + column] = column < a->numeric_count
                                                          ? compute_attribute_mean(values, &sources)
                                                          : compute_label_mode(values, &sources);
        }
    }
}

#endif
