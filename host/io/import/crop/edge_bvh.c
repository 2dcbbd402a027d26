/* A BVH over the crop region's edges. The upper levels split the polylines at their median center.
 * The lower levels halve each polyline by edge index, so that their nodes are connected chains,
 * which a winding number query need not descend into. */
#include "host/io/import/crop/edge_bvh.h"

#include <stdlib.h>

constexpr uint32_t MAX_LEAF_EDGES = 4;

typedef struct polyline {
    double center[2];
    uint32_t first_edge, edge_count;
} polyline;

static bool are_connected(const polygon_edge *a, const polygon_edge *b)
{
    return (a->to[0] == b->from[0] && a->to[1] == b->from[1]) ||
           (a->from[0] == b->to[0] && a->from[1] == b->to[1]);
}

/* Finds the runs of consecutive edges that share vertices, and returns their number. */
static uint32_t find_polylines(const crop_region *region, polyline *polylines)
{
    uint32_t count = 0;
    for (uint32_t k = 0; k < region->edge_count; k++) {
        const polygon_edge *edge = &region->edges[k];
        if (k == 0 || !are_connected(edge - 1, edge))
            polylines[count++] = (polyline){.first_edge = k};
        polyline *line = &polylines[count - 1];
        line->edge_count++;
        for (int axis = 0; axis < 2; axis++)
            line->center[axis] += (edge->from[axis] - line->center[axis]) / line->edge_count;
    }
    return count;
}

static edge_bvh_node make_edge_node(const polygon_edge *edge)
{
    return (edge_bvh_node){
        .min = {fmin(edge->from[0], edge->to[0]), fmin(edge->from[1], edge->to[1])},
        .max = {fmax(edge->from[0], edge->to[0]), fmax(edge->from[1], edge->to[1])},
        .start_y = edge->from[1],
        .end_y = edge->to[1],
        .is_chain = true};
}

static edge_bvh_node merge_nodes(edge_bvh_node a, edge_bvh_node b)
{
    for (int axis = 0; axis < 2; axis++) {
        a.min[axis] = fmin(a.min[axis], b.min[axis]);
        a.max[axis] = fmax(a.max[axis], b.max[axis]);
    }
    a.is_chain &= b.is_chain;
    if (a.start_y == a.end_y) /* a closed chain contributes nothing */
        a.start_y = a.end_y = b.start_y;
    if (a.end_y == b.start_y)
        a.end_y = b.end_y;
    else if (b.end_y == a.start_y)
        a.start_y = b.start_y;
    else
        a.is_chain &= b.start_y == b.end_y;
    return a;
}

static int compare_centers(const void *a, const void *b, void *axis)
{
    const double first = ((const polyline *)a)->center[*(int *)axis],
                 second = ((const polyline *)b)->center[*(int *)axis];
    return (first > second) - (first < second);
}

static void sort_along_longest_axis(polyline *polylines, uint32_t count)
{
    double min[2] = {INFINITY, INFINITY}, max[2] = {-INFINITY, -INFINITY};
    for (uint32_t k = 0; k < 2 * count; k++) {
        min[k % 2] = fmin(min[k % 2], polylines[k / 2].center[k % 2]);
        max[k % 2] = fmax(max[k % 2], polylines[k / 2].center[k % 2]);
    }
    int axis = max[1] - min[1] > max[0] - min[0];
    qsort_r(polylines, count, sizeof *polylines, compare_centers, &axis);
}

/* Sets every member of nodes[index] except `parent`, and appends its descendants. */
static void build_subtree(crop_region *region, edge_bvh_node *nodes, uint32_t index,
                          polyline *polylines, uint32_t count)
{
    const uint32_t first_edge = polylines->first_edge, edge_count = polylines->edge_count;
    edge_bvh_node *node = &nodes[index];
    if (count == 1 && edge_count <= MAX_LEAF_EDGES) {
        *node = make_edge_node(&region->edges[first_edge]);
        for (uint32_t k = 1; k < edge_count; k++)
            *node = merge_nodes(*node, make_edge_node(&region->edges[first_edge + k]));
        node->first = first_edge;
        node->edge_count = edge_count;
        return;
    }
    polyline halves[2] = {
        {.first_edge = first_edge, .edge_count = edge_count / 2},
        {.first_edge = first_edge + edge_count / 2, .edge_count = (edge_count + 1) / 2}};
    if (count == 1) {
        polylines = halves;
        count = 2;
    } else {
        sort_along_longest_axis(polylines, count);
    }
    const uint32_t child = region->node_count;
    region->node_count += 2;
    build_subtree(region, nodes, child, polylines, count / 2);
    build_subtree(region, nodes, child + 1, polylines + count / 2, (count + 1) / 2);
    nodes[child].parent = nodes[child + 1].parent = index;
    *node = merge_nodes(nodes[child], nodes[child + 1]);
    node->first = child;
    node->edge_count = 0;
}

ipia_status build_edge_bvh(crop_region *region)
{
    polyline *polylines = calloc(region->edge_count, sizeof *polylines);
    if (!polylines)
        return OUT_OF_MEMORY();
    const uint32_t polyline_count = find_polylines(region, polylines);
    /* A leaf holds a whole polyline, or at least two edges. */
    edge_bvh_node *nodes = malloc(((size_t)region->edge_count + polyline_count) * sizeof *nodes);
    region->nodes = nodes;
    region->node_count = 1;
    if (nodes)
        build_subtree(region, nodes, 0, polylines, polyline_count);
    free(polylines);
    return nodes ? IPIA_OK : OUT_OF_MEMORY();
}
