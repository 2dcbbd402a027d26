/* The crop region: polygons in x and y, between two heights.
 *
 * Outer rings run counterclockwise and holes clockwise, so polygons may overlap. A BVH indexes the
 * edges. Lengths are in the input's units. */
#ifndef IPIA_KERNELS_COMMON_CROP_CROP_REGION_H
#define IPIA_KERNELS_COMMON_CROP_CROP_REGION_H

#include "kernels/common/base/types.h"

typedef struct polygon_edge {
    double from[2], to[2];
} polygon_edge;

/* The root is node 0. Siblings are the nodes 2 k - 1 and 2 k. */
typedef struct edge_bvh_node {
    double min[2], max[2];
    /* If is_chain, the edges cross each horizontal line as often, counted with signs, as one
     * segment from start_y to end_y does. */
    double start_y, end_y;
    uint32_t parent;
    uint32_t first;      /* the first child, or a leaf's first edge */
    uint32_t edge_count; /* 0 for an interior node */
    bool is_chain;
} edge_bvh_node;

typedef struct crop_region {
    const polygon_edge *edges;
    const edge_bvh_node *nodes;
    uint32_t edge_count, node_count; /* 0 if nothing is cropped */
    double min[3], max[3];
    /* Points up to this far outside are still fitted, since they shape the surface at the boundary.
     */
    double margin;

    const uint32_t *polygon_ends; /* in host memory: the index after each polygon's last edge */
    uint32_t polygon_count;
} crop_region;

/* A stackless depth-first traversal, which starts as all zeros. */
typedef struct edge_bvh_cursor {
    uint32_t node;
    uint64_t pending; /* bit k: the sibling of the k-th ancestor is still to be visited */
} edge_bvh_cursor;

KERNEL void enter_edge_bvh_child(edge_bvh_cursor *cursor, uint32_t child)
{
    cursor->node = child;
    cursor->pending = cursor->pending << 1 | 1;
}

/* Returns false at the end of the traversal. */
KERNEL bool skip_edge_bvh_subtree(const crop_region *region, edge_bvh_cursor *cursor)
{
    if (!cursor->pending)
        return false;
    for (; !(cursor->pending & 1); cursor->pending >>= 1)
        cursor->node = region->nodes[cursor->node].parent;
    cursor->node = ((cursor->node - 1) ^ 1) + 1;
    cursor->pending ^= 1;
    return true;
}

/* Returns the signed distance of `position` from the edge's line, times the edge's length. It is
 * positive on the left. */
KERNEL double compute_edge_side(const polygon_edge *e, const double position[2])
{
    return (e->to[0] - e->from[0]) * (position[1] - e->from[1]) -
           (e->to[1] - e->from[1]) * (position[0] - e->from[0]);
}

/* The winding number test: sums the signed crossings of the ray from `position` along +x. */
KERNEL bool is_in_polygons(const crop_region *region, const double position[2])
{
    int winding = 0;
    edge_bvh_cursor cursor = {0, 0};
    for (;;) {
        const edge_bvh_node *node = &region->nodes[cursor.node];
        const bool is_hit = position[1] >= node->min[1] && position[1] < node->max[1] &&
                            position[0] <= node->max[0];
        if (is_hit && node->is_chain && position[0] < node->min[0]) {
            winding += (node->end_y > position[1]) - (node->start_y > position[1]);
        } else if (is_hit && !node->edge_count) {
            enter_edge_bvh_child(&cursor, node->first);
            continue;
        } else if (is_hit) {
            for (uint32_t k = node->first; k < node->first + node->edge_count; k++) {
                const polygon_edge *e = &region->edges[k];
                const int direction = (e->to[1] > position[1]) - (e->from[1] > position[1]);
                winding += direction * compute_edge_side(e, position) > 0 ? direction : 0;
            }
        }
        if (!skip_edge_bvh_subtree(region, &cursor))
            return winding > 0;
    }
}

KERNEL bool is_in_crop_region(const crop_region *region, const double position[3])
{
    return position[2] >= region->min[2] && position[2] <= region->max[2] &&
           is_in_polygons(region, position);
}

KERNEL double get_squared_node_distance(const edge_bvh_node *node, const double position[2])
{
    double square = 0;
    UNROLL for (int axis = 0; axis < 2; axis++)
    {
        const double below = node->min[axis] - position[axis],
                     above = position[axis] - node->max[axis];
        const double axis_distance = below > above ? below : above;
        square += axis_distance > 0 ? axis_distance * axis_distance : 0;
    }
    return square;
}

KERNEL double get_squared_edge_distance(const polygon_edge *e, const double position[2])
{
    const double u = e->to[0] - e->from[0], v = e->to[1] - e->from[1];
    const double x = position[0] - e->from[0], y = position[1] - e->from[1];
    const double projection = (x * u + y * v) / (u * u + v * v);
    const double t = projection > 0 ? (projection < 1 ? projection : 1) : 0;
    return (x - t * u) * (x - t * u) + (y - t * v) * (y - t * v);
}

typedef struct nearest_edge {
    double squared_distance;
    uint32_t index;  /* NO_INDEX if no edge is within the radius */
    bool has_others; /* more than one edge is within the radius */
} nearest_edge;

/* With accepts_any, returns the first edge that it finds within `radius`. */
KERNEL nearest_edge find_nearest_edge(const crop_region *region, const double position[2],
                                      double radius, bool accepts_any)
{
    nearest_edge nearest = {radius * radius, NO_INDEX, false};
    edge_bvh_cursor cursor = {0, 0};
    for (;;) {
        const edge_bvh_node *node = &region->nodes[cursor.node];
        const bool is_near = get_squared_node_distance(node, position) <=
                             (nearest.has_others ? nearest.squared_distance : radius * radius);
        if (is_near && !node->edge_count) {
            const edge_bvh_node *children = &region->nodes[node->first];
            enter_edge_bvh_child(&cursor,
                                 node->first + (get_squared_node_distance(children + 1, position) <
                                                get_squared_node_distance(children, position)));
            continue;
        }
        for (uint32_t k = node->first; is_near && k < node->first + node->edge_count; k++) {
            const double square = get_squared_edge_distance(&region->edges[k], position);
            if (square >= radius * radius)
                continue;
            nearest.has_others = nearest.index != NO_INDEX;
            if (square < nearest.squared_distance ||
                (square == nearest.squared_distance && k > nearest.index)) {
                nearest.squared_distance = square;
                nearest.index = k;
            }
        }
        if ((accepts_any && nearest.index != NO_INDEX) || !skip_edge_bvh_subtree(region, &cursor))
            return nearest;
    }
}

/* Whether `position` is inside the region, or less than its margin outside. */
KERNEL bool is_within_margin(const crop_region *region, const double position[3])
{
    return region->min[2] - position[2] < region->margin &&
           position[2] - region->max[2] < region->margin &&
           (is_in_polygons(region, position) ||
            find_nearest_edge(region, position, region->margin, true).index != NO_INDEX);
}

typedef struct crop_distance {
    double distance; /* negative inside, and clamped to the search radius */
    float outward[3];
    bool is_near_corner; /* more than one edge or height limit lies within the search radius */
} crop_distance;

/* Returns the signed distance and the outward direction of the nearest boundary within `radius` of
 * `position`. */
KERNEL crop_distance compute_crop_distance(const crop_region *region, const double position[3],
                                           double radius)
{
    crop_distance result = {radius, {0, 0, 0}, false};
    bool is_near_box = true;
    UNROLL for (int axis = 0; axis < 3; axis++) is_near_box &=
        position[axis] > region->min[axis] - radius && position[axis] < region->max[axis] + radius;
    if (!is_near_box)
        return result;
    const nearest_edge nearest = find_nearest_edge(region, position, radius, false);
    if (nearest.index != NO_INDEX) {
        const polygon_edge *e = &region->edges[nearest.index];
        const double u = e->to[0] - e->from[0], v = e->to[1] - e->from[1];
        result.outward[0] = (float)(v / (fabs(u) + fabs(v)));
        result.outward[1] = (float)(-u / (fabs(u) + fabs(v)));
        result.distance = sqrt(nearest.squared_distance);
    }
    result.distance *= is_in_polygons(region, position) ? -1 : 1;
    const double below = region->min[2] - position[2], above = position[2] - region->max[2],
                 height_distance = fmax(below, above);
    result.is_near_corner =
        nearest.has_others || (height_distance > -radius && nearest.index != NO_INDEX);
    if (height_distance > result.distance) {
        result.distance = height_distance;
        result.outward[0] = result.outward[1] = 0;
        result.outward[2] = above > below ? 1.0F : -1.0F;
    }
    return result;
}

#endif
