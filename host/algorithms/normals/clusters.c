#include "host/algorithms/normals/clusters.h"

#include <stdlib.h>

/* Greedy agglomerative merging of the cluster graph into components. A component is identified by
 * one of its clusters. */
typedef struct component_merger {
    const cluster_graph *graph;
    float *anchor_weights; /* by component: the edge weight to the anchor; or NULL */
    uint32_t *labels;
    uint32_t *sizes;
    /* Two linked lists of each component's clusters: those that may have external edges, and the
     * others. */
    uint32_t *heads[2], *next;
    float *sums;         /* by component; 0 between uses */
    float *bounds;       /* by component: an upper bound on its edge weights after any merges */
    uint32_t *neighbors; /* the labels of the current component's neighbors */
    uint32_t *is_listed; /* by component: 1 while it is in `neighbors` */
} component_merger;

enum { BOUNDARY_LIST, INTERIOR_LIST };

/* The maximum ratio of a sweep's threshold to the previous one. Merging creates new strong edges,
 * and raising the threshold for those would take many more sweeps. */
constexpr float SWEEP_RATIO = 0.7F;

static void accumulate_edge(const component_merger *c, uint32_t label, float weight,
                            uint32_t *count)
{
    c->sums[label / 2] += bits_to_float(float_to_bits(weight) ^ label << 31);
    c->neighbors[*count] = label & ~1U;
    *count += !c->is_listed[label / 2];
    c->is_listed[label / 2] = 1;
}

/* Sums a component's edge weights by neighbor, lists the neighbors, and returns their count. */
static uint32_t sum_neighbor_weights(const component_merger *c, uint32_t component)
{
    const cluster_graph *g = c->graph;
    uint32_t count = 0;
    c->is_listed[component] = 1; /* so internal edges are summed without a branch, but not listed */
    for (uint32_t *cursor = &c->heads[BOUNDARY_LIST][component]; *cursor != NO_INDEX;) {
        const uint32_t p = *cursor;
        bool has_external_edge = false;
        const uint32_t sign = c->labels[p] & 1;
        for (uint32_t k = g->edge_offsets[p], end = g->edge_offsets[p + 1]; k < end; k++) {
            const uint32_t neighbor_label = c->labels[g->edges[k].target];
            accumulate_edge(c, neighbor_label ^ sign, (float)g->edges[k].weight / EDGE_WEIGHT_SCALE,
                            &count);
            has_external_edge |= neighbor_label / 2 != component;
        }
        if (has_external_edge) {
            cursor = &c->next[p];
            continue;
        }
        *cursor = c->next[p];
        c->next[p] = c->heads[INTERIOR_LIST][component];
        c->heads[INTERIOR_LIST][component] = p;
    }
    c->is_listed[component] = 0;
    c->sums[component] = 0;
    if (c->anchor_weights)
        accumulate_edge(c, 2 * g->count, c->anchor_weights[component], &count);
    return count;
}

/* Lists the neighbors whose absolute weight exceeds `threshold`, strongest first, and returns their
 * count. */
static uint32_t list_strong_neighbors(const component_merger *c, uint32_t component,
                                      float threshold, float *strength)
{
    uint32_t count = 0;
    float max_weight = 0, bound = 0;
    for (uint32_t k = 0, end = sum_neighbor_weights(c, component); k < end; k++) {
        const uint32_t neighbor_label = c->neighbors[k];
        const float sum = c->sums[neighbor_label / 2];
        c->sums[neighbor_label / 2] = 0;
        bound += fabsf(sum);
        c->is_listed[neighbor_label / 2] = 0;
        if (fabsf(sum) > threshold) {
            const uint32_t index = fabsf(sum) > max_weight ? 0 : count;
            c->neighbors[count++] = c->neighbors[0];
            c->neighbors[index] = neighbor_label + (sum < 0);
        }
        max_weight = max_f32(fabsf(sum), max_weight);
    }
    *strength = max_weight;
    c->bounds[component] = bound;
    return count;
}

static void merge_component(const component_merger *c, uint32_t component, uint32_t label)
{
    for (int list = BOUNDARY_LIST; list <= INTERIOR_LIST; list++) {
        for (uint32_t p = c->heads[list][component]; p != NO_INDEX;) {
            const uint32_t next = c->next[p];
            c->labels[p] = label ^ (c->labels[p] & 1);
            c->next[p] = c->heads[list][label / 2];
            c->heads[list][label / 2] = p;
            p = next;
        }
    }
    if (c->anchor_weights)
        c->anchor_weights[label / 2] +=
            label & 1 ? -c->anchor_weights[component] : c->anchor_weights[component];
    c->sizes[label / 2] += c->sizes[component];
    c->bounds[label / 2] = INFINITY;
    c->bounds[component] = 0;
}

/* Merges the smaller component into the larger. Edges are directed, so only a large component may
 * have the edges to its small neighbors. It absorbs them all at once, since each would otherwise
 * cost a sweep. */
static void merge_strong_neighbors(const component_merger *c, uint32_t component, uint32_t count)
{
    const uint32_t size = c->sizes[component];
    if (count > 0 && size <= c->sizes[c->neighbors[0] / 2]) {
        merge_component(c, component, c->neighbors[0]);
        return;
    }
    for (uint32_t k = 0; k < count; k++)
        if (size > c->sizes[c->neighbors[k] / 2])
            merge_component(c, c->neighbors[k] / 2, 2 * component + (c->neighbors[k] & 1));
}

/* Makes each cluster a component, and returns the largest absolute edge weight. */
static float init_components(const component_merger *c)
{
    const cluster_graph *g = c->graph;
    const uint32_t count = g->count;
    float max_weight = 0;
    for (uint32_t p = 0; p < count; p++) {
        float bound = 0;
        for (uint32_t k = g->edge_offsets[p]; k < g->edge_offsets[p + 1]; k++) {
            const float weight = fabsf((float)g->edges[k].weight / EDGE_WEIGHT_SCALE);
            bound += weight;
            max_weight = max_f32(weight, max_weight);
        }
        const float anchor_weight = c->anchor_weights ? fabsf(c->anchor_weights[p]) : 0;
        max_weight = max_f32(anchor_weight, max_weight);
        c->labels[p] = 2 * p;
        c->heads[BOUNDARY_LIST][p] = p;
        c->sizes[p] = 1;
        c->bounds[p] = bound + anchor_weight;
        c->next[p] = c->heads[INTERIOR_LIST][p] = NO_INDEX;
    }
    c->heads[BOUNDARY_LIST][count] = c->heads[INTERIOR_LIST][count] = NO_INDEX;
    c->sizes[count] = count; /* the anchor */
    return max_weight;
}

/* Merges along the edges above `threshold`, and returns an upper bound on the remaining weights.
 * Most components have no such edge, so their bounds are first tested a vector at a time. */
static float run_merge_sweep(const component_merger *c, float threshold)
{
    const uint32_t count = c->graph->count;
    float max_weight = 0;
    for (uint32_t first = 0; first < count; first += VECTOR_LANES) {
        const uint32_t end = count - first < VECTOR_LANES ? count : first + VECTOR_LANES;
        const float max_bound =
            end - first < VECTOR_LANES ? INFINITY : reduce_max_lanes(c->bounds + first);
        if (max_bound < threshold) {
            max_weight = max_f32(max_bound, max_weight);
            continue;
        }
        for (uint32_t component = first; component < end; component++) {
            float strength = c->bounds[component];
            if (strength >= threshold)
                merge_strong_neighbors(c, component,
                                       list_strong_neighbors(c, component, threshold, &strength));
            max_weight = max_f32(strength, max_weight);
        }
    }
    return max_weight;
}

/* Each sweep's threshold is at most half of the largest weight that the previous sweep left. */
static void merge_all_components(const component_merger *c)
{
    for (float threshold = INFINITY, max_weight = init_components(c); max_weight > 0;) {
        threshold = min_f32(max_weight / 2, threshold * SWEEP_RATIO);
        max_weight = run_merge_sweep(c, threshold);
    }
}

ipia_status merge_clusters(const cluster_graph *graph, const float *anchor_weights,
                           uint32_t *labels)
{
    const size_t stride = (size_t)graph->count + 1;
    uint32_t *index_buffer = calloc(6 * stride + 1, sizeof *index_buffer);
    float *weight_buffer = calloc(3 * stride, sizeof *weight_buffer);
    if (weight_buffer && anchor_weights)
        memcpy(weight_buffer + stride, anchor_weights, graph->count * sizeof *weight_buffer);
    if (index_buffer && weight_buffer)
        merge_all_components(
            &(component_merger){.graph = graph,
                                .anchor_weights = anchor_weights ? weight_buffer + stride : NULL,
                                .labels = labels,
                                .sizes = index_buffer,
                                .heads = {index_buffer + stride, index_buffer + 2 * stride},
                                .next = index_buffer + 3 * stride,
                                .sums = weight_buffer,
                                .bounds = weight_buffer + 2 * stride,
                                .neighbors = index_buffer + 5 * stride,
                                .is_listed = index_buffer + 4 * stride});
    const ipia_status status = index_buffer && weight_buffer ? IPIA_OK : OUT_OF_MEMORY();
    free(index_buffer);
    free(weight_buffer);
    return status;
}
