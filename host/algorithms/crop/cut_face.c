/* Each polygon corner of the crop region becomes a vertex of the face that contains it. Then each
 * edge that crosses the region's boundary is split at the crossing. That test depends only on the
 * edge, so its two faces agree, even in different submeshes. */
#include "host/algorithms/crop/cut_face.h"

#include <stdlib.h>

/* A corner within this fraction of the tolerance from an edge counts as on it. */
constexpr double CORNER_TOLERANCE_RATIO = 1e-4;

typedef struct cut_state {
    cut_list *list;
    size_t first_fragment; /* the first fragment of the current face in `list` */
    double tolerance;
} cut_state;

static ipia_status append_fragment(cut_list *list, const cut_vertex fragment[3])
{
    if (list->count == list->capacity) {
        void *grown = realloc(list->faces, (2 * list->capacity + 64) * sizeof *list->faces);
        if (!grown)
            return OUT_OF_MEMORY();
        list->faces = grown;
        list->capacity = 2 * list->capacity + 64;
    }
    memcpy(list->faces[list->count++], fragment, sizeof *list->faces);
    return IPIA_OK;
}

/* Replaces a fragment by one copy for each bit of `corner_mask`, in which `new_vertex` replaces
 * that corner. */
static ipia_status split_fragment(cut_list *list, size_t fragment, unsigned corner_mask,
                                  cut_vertex new_vertex)
{
    cut_vertex original[3];
    memcpy(original, list->faces[fragment], sizeof original);
    list->faces[fragment][find_lowest_bit(corner_mask)] = new_vertex;
    for (corner_mask &= corner_mask - 1; corner_mask; corner_mask &= corner_mask - 1) {
        TRY(append_fragment(list, original));
        list->faces[list->count - 1][find_lowest_bit(corner_mask)] = new_vertex;
    }
    return IPIA_OK;
}

/* Adds weight * (other - origin) to the position and the weights of `sum`, and marks it as new. */
static void add_weighted_offset(cut_vertex *sum, const cut_vertex *other, const cut_vertex *origin,
                                double weight)
{
    for (int k = 0; k < 3; k++) {
        sum->position[k] += weight * (other->position[k] - origin->position[k]);
        sum->weights[k] += (float)weight * (other->weights[k] - origin->weights[k]);
    }
    sum->vertex = NO_INDEX;
}

static double get_edge_length(const polygon_edge *e)
{
    return hypot(e->to[0] - e->from[0], e->to[1] - e->from[1]);
}

static ipia_status insert_corner(const cut_state *c, const double corner[2], uint64_t corner_id)
{
    for (size_t fragment = c->first_fragment; fragment < c->list->count; fragment++) {
        const cut_vertex *v = c->list->faces[fragment];
        double areas[3];
        int sign_sum = 0;
        for (int k = 0; k < 3; k++) {
            const double *from = v[(k + 1) % 3].position, *to = v[(k + 2) % 3].position;
            const polygon_edge opposite_edge = {{from[0], from[1]}, {to[0], to[1]}};
            const double min_area =
                CORNER_TOLERANCE_RATIO * c->tolerance * get_edge_length(&opposite_edge);
            areas[k] = compute_edge_side(&opposite_edge, corner);
            sign_sum += (areas[k] > min_area) - (areas[k] < -min_area);
        }
        if (abs(sign_sum) < 3)
            continue;
        cut_vertex new_vertex = *v;
        for (int k = 1; k < 3; k++)
            add_weighted_offset(&new_vertex, &v[k], v, areas[k] / (areas[0] + areas[1] + areas[2]));
        new_vertex.id = hash_pair(hash_pair(hash_pair(v[0].id, v[1].id), v[2].id), corner_id);
        new_vertex.is_on_seam = false;
        return split_fragment(c->list, fragment, 7, new_vertex);
    }
    return IPIA_OK;
}

/* A vertical plane through a polygon edge, or if `edge` is NULL, a horizontal plane at `height`. */
typedef struct cutting_plane {
    const polygon_edge *edge;
    double height;
    uint64_t id;
} cutting_plane;

static bool find_crossing(const cut_state *c, const cutting_plane *cutter, const cut_vertex *from,
                          const cut_vertex *to, cut_vertex *new_vertex)
{
    const polygon_edge *e = cutter->edge;
    const double length = e ? get_edge_length(e) : 1;
    const double from_distance = e ? compute_edge_side(e, from->position) / length
                                   : from->position[2] - cutter->height,
                 to_distance = e ? compute_edge_side(e, to->position) / length
                                 : to->position[2] - cutter->height;
    if (fmin(from_distance, to_distance) > -c->tolerance ||
        fmax(from_distance, to_distance) < c->tolerance)
        return false;
    *new_vertex = *from;
    add_weighted_offset(new_vertex, to, from, from_distance / (from_distance - to_distance));
    new_vertex->id = hash_pair(hash_pair(from->id, to->id), cutter->id);
    new_vertex->is_on_seam &= to->is_on_seam;
    if (!e)
        return true;
    const double projection = ((new_vertex->position[0] - e->from[0]) * (e->to[0] - e->from[0]) +
                               (new_vertex->position[1] - e->from[1]) * (e->to[1] - e->from[1])) /
                              length;
    return projection > -c->tolerance && projection < length + c->tolerance;
}

static ipia_status split_edges(const cut_state *c, const cutting_plane *cutter)
{
    for (size_t fragment = c->first_fragment; fragment < c->list->count; fragment++) {
        for (unsigned k = 0; k < 3; k++) {
            const unsigned next = (k + 1) % 3;
            const cut_vertex *u = &c->list->faces[fragment][k],
                             *v = &c->list->faces[fragment][next];
            cut_vertex new_vertex;
            if (find_crossing(c, cutter, u->id < v->id ? u : v, u->id < v->id ? v : u, &new_vertex))
                TRY(split_fragment(c->list, fragment, 1U << k | 1U << next, new_vertex));
        }
    }
    return IPIA_OK;
}

/* A separating-axis test in x and y, with the node's box widened by `padding`. */
static bool overlaps_node(const cut_vertex fragment[3], const edge_bvh_node *node, double padding)
{
    double center[2], half_size[2];
    for (int axis = 0; axis < 2; axis++) {
        const double min = node->min[axis] - padding, max = node->max[axis] + padding;
        int side_sum = 0;
        for (int k = 0; k < 3; k++)
            side_sum += (fragment[k].position[axis] > max) - (fragment[k].position[axis] < min);
        if (abs(side_sum) == 3)
            return false;
        center[axis] = (min + max) / 2;
        half_size[axis] = (max - min) / 2;
    }
    for (int k = 0; k < 3; k++) {
        const double *from = fragment[k].position, *to = fragment[(k + 1) % 3].position;
        const polygon_edge edge = {{from[0], from[1]}, {to[0], to[1]}};
        const double half_apex = compute_edge_side(&edge, fragment[(k + 2) % 3].position) / 2;
        const double box_radius =
            fabs(to[0] - from[0]) * half_size[1] + fabs(to[1] - from[1]) * half_size[0];
        if (fabs(compute_edge_side(&edge, center) - half_apex) > box_radius + fabs(half_apex))
            return false;
    }
    return true;
}

/* Moves the fragments that overlap the node to the end of the list, and splits only those. So the
 * cost of a polygon edge does not grow with the number of edges that cross the same face. */
static ipia_status split_by_subtree(cut_state c, const crop_region *region,
                                    const edge_bvh_node *node)
{
    for (size_t fragment = c.first_fragment; fragment < c.list->count; fragment++) {
        if (overlaps_node(c.list->faces[fragment], node, 2 * c.tolerance))
            continue;
        cut_vertex disjoint[3];
        memcpy(disjoint, c.list->faces[fragment], sizeof disjoint);
        memmove(c.list->faces[fragment], c.list->faces[c.first_fragment], sizeof disjoint);
        memcpy(c.list->faces[c.first_fragment++], disjoint, sizeof disjoint);
    }
    if (c.first_fragment == c.list->count)
        return IPIA_OK;
    for (uint32_t child = 0; child < 2 && !node->edge_count; child++)
        TRY(split_by_subtree(c, region, &region->nodes[node->first + child]));
    for (uint64_t k = node->first; k < node->first + node->edge_count; k++) {
        const polygon_edge *e = &region->edges[k];
        TRY(insert_corner(&c, e->from, 2 * k));
        TRY(insert_corner(&c, e->to, 2 * k + 1));
        TRY(split_edges(&c, &(cutting_plane){e, 0, k}));
    }
    return IPIA_OK;
}

ipia_status cut_face(const crop_region *region, double tolerance, const cut_vertex face[3],
                     cut_list *fragments)
{
    const cut_state c = {fragments, fragments->count, tolerance};
    TRY(append_fragment(fragments, face));
    TRY(split_by_subtree(c, region, region->nodes));
    TRY(split_edges(&c, &(cutting_plane){NULL, region->min[2], region->edge_count}));
    TRY(split_edges(&c, &(cutting_plane){NULL, region->max[2], (uint64_t)region->edge_count + 1}));
    const size_t end = fragments->count;
    fragments->count = c.first_fragment;
    for (size_t fragment = c.first_fragment; fragment < end; fragment++) {
        const cut_vertex *v = fragments->faces[fragment];
        double centroid[3];
        for (int axis = 0; axis < 3; axis++)
            centroid[axis] = (v[0].position[axis] + v[1].position[axis] + v[2].position[axis]) / 3;
        if (is_in_crop_region(region, centroid))
            memmove(fragments->faces[fragments->count++], v, sizeof *fragments->faces);
    }
    fragments->has_discarded |= fragments->count < end;
    return IPIA_OK;
}
