/* The interior changes sides wherever a ring crosses itself, so its edges are split there and
 * reversed alternately. The crossings are those of a slightly perturbed ring, in which no vertex
 * lies on another edge. */
#include "host/io/import/crop/ring.h"

#include <stdlib.h>

constexpr double PERTURBATION = 1e-10; /* of the ring's extent */
constexpr double SNAP_FRACTION =
    1e-6; /* of an edge: a crossing this near an endpoint snaps to it */

typedef struct edge_bounds {
    double min[2], max[2];
} edge_bounds;

typedef struct crossing {
    size_t edge;
    double fraction, position[2];
} crossing;

/* A BVH over the edges in their order: node k has the children 2k and 2k + 1, and edge k is node
 * count + k. */
typedef struct ring_search {
    const double *corners;
    size_t count;
    double perturbation;
    edge_bounds *nodes;
    crossing *crossings;
    size_t crossing_count, capacity;
} ring_search;

static polygon_edge get_edge(const ring_search *search, size_t index)
{
    const double *from = search->corners + 2 * index,
                 *to = search->corners + 2 * ((index + 1) % search->count);
    return (polygon_edge){{from[0], from[1]}, {to[0], to[1]}};
}

/* Returns edge `index` with its perturbation, relative to the first corner. */
static polygon_edge get_perturbed_edge(const ring_search *search, size_t index)
{
    polygon_edge edge = get_edge(search, index);
    const size_t next = (index + 1) % search->count;
    for (size_t axis = 0; axis < 2; axis++) {
        const double unit = search->perturbation * 0x1p-32;
        edge.from[axis] =
            edge.from[axis] - search->corners[axis] + unit * hash_u64(hash_pair(index, axis));
        edge.to[axis] =
            edge.to[axis] - search->corners[axis] + unit * hash_u64(hash_pair(next, axis));
    }
    return edge;
}

static void build_ring_bvh(ring_search *search)
{
    double extent = 0;
    for (size_t k = 0; k < 2 * search->count; k++)
        extent = fmax(fabs(search->corners[k] - search->corners[k % 2]), extent);
    search->perturbation = PERTURBATION * extent;
    for (size_t node = 2 * search->count - 1; node > 0; node--) {
        edge_bounds *bounds = &search->nodes[node];
        const bool is_leaf = node >= search->count;
        const polygon_edge edge =
            is_leaf ? get_perturbed_edge(search, node - search->count) : (polygon_edge){};
        const edge_bounds *children = is_leaf ? nullptr : &search->nodes[2 * node];
        for (int axis = 0; axis < 2; axis++) {
            bounds->min[axis] = is_leaf ? fmin(edge.from[axis], edge.to[axis])
                                        : fmin(children[0].min[axis], children[1].min[axis]);
            bounds->max[axis] = is_leaf ? fmax(edge.from[axis], edge.to[axis])
                                        : fmax(children[0].max[axis], children[1].max[axis]);
        }
    }
}

static ipia_status intersect_edges(ring_search *search, size_t first, size_t second)
{
    if ((first + 1) % search->count == second || (second + 1) % search->count == first)
        return IPIA_OK;
    const size_t indices[2] = {first, second};
    const polygon_edge edges[2] = {get_perturbed_edge(search, first),
                                   get_perturbed_edge(search, second)};
    double fractions[2];
    for (int k = 0; k < 2; k++) {
        const double start_side = compute_edge_side(&edges[1 - k], edges[k].from),
                     end_side = compute_edge_side(&edges[1 - k], edges[k].to);
        if ((start_side > 0) == (end_side > 0))
            return IPIA_OK;
        fractions[k] = start_side / (start_side - end_side);
    }
    if (search->count + search->crossing_count > MAX_CROP_EDGES)
        return FAIL(IPIA_ERROR_LIMIT, "has more than %zu corners and self-intersections",
                    MAX_CROP_EDGES);
    if (search->crossing_count == search->capacity) {
        search->capacity = 2 * search->capacity + 16;
        crossing *resized = realloc(search->crossings, search->capacity * sizeof *resized);
        if (!resized)
            return OUT_OF_MEMORY();
        search->crossings = resized;
    }
    const int nearer_endpoint = fabs(fractions[1] - 0.5) > fabs(fractions[0] - 0.5);
    const polygon_edge edge = get_edge(search, indices[nearer_endpoint]);
    const double fraction = fractions[nearer_endpoint];
    crossing result = {};
    for (int axis = 0; axis < 2; axis++)
        result.position[axis] =
            fraction < SNAP_FRACTION ? edge.from[axis]
            : fraction > 1 - SNAP_FRACTION
                ? edge.to[axis]
                : edge.from[axis] + fraction * (edge.to[axis] - edge.from[axis]);
    for (int k = 0; k < 2; k++) {
        result.edge = indices[k];
        result.fraction = fractions[k];
        search->crossings[search->crossing_count++] = result;
    }
    return IPIA_OK;
}

/* NOLINTNEXTLINE(misc-no-recursion): the depth is twice that of the tree */
static ipia_status intersect_nodes(ring_search *search, size_t first, size_t second)
{
    const edge_bounds *a = &search->nodes[first], *b = &search->nodes[second];
    if (a->min[0] > b->max[0] || b->min[0] > a->max[0] || a->min[1] > b->max[1] ||
        b->min[1] > a->max[1])
        return IPIA_OK;
    const size_t upper = first < second ? first : second, lower = first + second - upper;
    if (upper >= search->count)
        return intersect_edges(search, upper - search->count, lower - search->count);
    TRY(intersect_nodes(search, 2 * upper, lower));
    return intersect_nodes(search, 2 * upper + 1, lower);
}

static int compare_crossings(const void *first, const void *second)
{
    const crossing *a = first, *b = second;
    return a->edge != b->edge ? (a->edge > b->edge) - (a->edge < b->edge)
                              : (a->fraction > b->fraction) - (a->fraction < b->fraction);
}

static void reverse_edge(polygon_edge *edge)
{
    *edge = (polygon_edge){{edge->to[0], edge->to[1]}, {edge->from[0], edge->from[1]}};
}

/* Appends the edges, split at the crossings. Returns the signed area. */
static double append_split_edges(const ring_search *search, edge_list *list)
{
    double area = 0;
    for (size_t index = 0, cursor = 0; index < search->count; index++) {
        polygon_edge remaining = get_edge(search, index);
        for (bool is_split = true; is_split; cursor += is_split) {
            is_split = cursor < search->crossing_count && search->crossings[cursor].edge == index;
            polygon_edge edge = remaining;
            if (is_split)
                memcpy(edge.to, search->crossings[cursor].position, sizeof edge.to);
            memcpy(remaining.from, edge.to, sizeof edge.to);
            if (cursor % 2)
                reverse_edge(&edge);
            area += compute_edge_side(&edge, search->corners) / 2;
            list->edges[list->count] = edge;
            list->count += edge.from[0] != edge.to[0] || edge.from[1] != edge.to[1];
        }
    }
    return area;
}

static ipia_status split_and_append_ring(ring_search *search, bool is_hole, edge_list *list)
{
    build_ring_bvh(search);
    for (size_t node = 1; node < search->count; node++)
        TRY(intersect_nodes(search, 2 * node, 2 * node + 1));
    if (search->crossing_count)
        qsort(search->crossings, search->crossing_count, sizeof(crossing), compare_crossings);
    const size_t first_edge = list->count,
                 capacity = first_edge + search->count + search->crossing_count;
    if (capacity > MAX_CROP_EDGES)
        return FAIL(IPIA_ERROR_LIMIT, "has more than %zu corners", MAX_CROP_EDGES);
    polygon_edge *resized = realloc(list->edges, (capacity + 1) * sizeof *resized);
    if (!resized)
        return OUT_OF_MEMORY();
    list->edges = resized;
    const double area = append_split_edges(search, list);
    for (size_t k = first_edge; (area < 0) != is_hole && k < list->count; k++)
        reverse_edge(&resized[k]);
    list->area += is_hole ? -fabs(area) : fabs(area);
    return IPIA_OK;
}

ipia_status add_ring(const double *corners, size_t count, bool is_hole, edge_list *list)
{
    if (corners[0] == corners[2 * count - 2] && corners[1] == corners[2 * count - 1])
        count--;
    ring_search search = {
        .corners = corners, .count = count, .nodes = calloc(2 * count, sizeof(edge_bounds))};
    const ipia_status status =
        search.nodes ? split_and_append_ring(&search, is_hole, list) : OUT_OF_MEMORY();
    free(search.nodes);
    free(search.crossings);
    return status;
}
