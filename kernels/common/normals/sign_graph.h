/* Contracts the signed neighbor graph into clusters of consistently oriented samples.
 *
 * In each round of Boruvka's algorithm, a cluster joins the neighbor with the largest absolute sum
 * of edge weights. Unlike the single edge of a spanning tree, a sum tolerates a wrong edge. The
 * sums are integers, so the result does not depend on the order of threads. */
#ifndef IPIA_KERNELS_COMMON_NORMALS_SIGN_GRAPH_H
#define IPIA_KERNELS_COMMON_NORMALS_SIGN_GRAPH_H

#include "kernels/common/normals/tangents.h"

/* In minimum radii: in a larger neighborhood, an offset along the normal is not noise. */
constexpr float SPARSE_RADII = 3.0F;
/* The gain on opposite signs for samples that are offset along their normals. A larger one
 * separates the walls of an alley better, but flips more surfaces that are merely occluded. */
constexpr float OPPOSITION_GAIN = 4.0F;
/* The weight of an edge between the two faces of a thin wall. */
constexpr float WALL_EDGE_WEIGHT = 0.2F;
/* The integer edge weight that represents an agreement of 1. */
constexpr float EDGE_WEIGHT_SCALE = 1024.0F;
/* The minimum edge weight for a merge, per square root of the cluster's sample count. Weaker edges
 * are left to the host. */
constexpr float MIN_MERGE_WEIGHT = 0.4F;

typedef struct signed_edge {
    uint32_t target;
    int32_t weight; /* positive if the two should have the same sign */
} signed_edge;

/* A label is twice a node's index, plus 1 for the opposite sign. */
typedef struct cluster_node {
    uint32_t first_edge, edge_count; /* its range in the edge array */
    uint32_t sample_count;
    uint32_t selected_label, priority; /* the label that it would join, and that edge's priority */
} cluster_node;

typedef struct sign_graph {
    cluster_node *nodes;
    signed_edge *edges;
    uint32_t count;
} sign_graph;

typedef struct sign_graph_args {
    sample *samples;
    const sample_stats *stats;
    const tangent *tangents;
    sign_graph graph, next;
    uint32_t *root_labels;    /* by node: the label of its root */
    uint32_t *offsets;        /* two arrays by root: its cluster's index, then its first edge */
    uint32_t *labels;         /* by sample */
    float min_wall_thickness; /* for given normals, the minimum wall thickness; otherwise 0 */
    float min_radius;         /* of a tangent plane, in fixed-point units */
} sign_graph_args;

typedef sign_graph_args flag_group_starts_args;
typedef sign_graph_args build_sign_graph_args;
typedef sign_graph_args find_cluster_roots_args;
typedef sign_graph_args accumulate_cluster_edges_args;
typedef sign_graph_args compact_cluster_edges_args;
typedef sign_graph_args relabel_samples_args;

/* The signed weight of edge (i, j): positive if the two normals are consistent. Subtracting their
 * components along the chord propagates the sign around a sharp edge, and gives about 0 for samples
 * that noise has stacked along the normal. Further apart, such samples get opposite normals, as
 * across an alley or a wall. */
KERNEL float compute_normal_agreement(const sample *samples, const sample_stats *stats,
                                      const tangent *tangents, size_t i, size_t j, float opposition)
{
    const float *a = tangents[i].normal, *b = tangents[j].normal;
    float offset[3];
    fixed_displacement(samples[i].position, samples[j].position, offset);
    const float squared_distance = dot(offset, offset) + 1,
                radius = min_f32(stats[i].radius, stats[j].radius);
    const float chord_term = dot(a, offset) * dot(b, offset) / squared_distance, cosine = dot(a, b);
    /* The excess is clamped to between 0 and 1, without a branch. */
    const float excess = min_f32(4 * squared_distance, 2 * radius * radius) / (radius * radius) - 1;
    const float stacking = cosine * cosine * (excess + fabsf(excess)) / 2;
    const float consistency = cosine - chord_term * (1 + opposition * stacking);
    /* A plane much wider than its neighbor's may have merged the two sides of a thin wall. */
    return consistency * (stats[i].flatness + 0.01F) * (stats[j].flatness + 0.01F) * radius /
           max_f32(stats[i].radius, stats[j].radius);
}

/* Selects the strongest edge of node i. A hash breaks ties, which would otherwise form long chains.
 */
KERNEL void select_strongest_edge(const sign_graph *g, uint32_t i, cluster_node *node)
{
    const float min_weight = node->sample_count > 1 ? MIN_MERGE_WEIGHT * EDGE_WEIGHT_SCALE *
                                                          sqrtf((float)node->sample_count)
                                                    : 0;
    uint64_t best_key = 0;
    for (uint32_t k = 0; k < node->edge_count; k++) {
        const signed_edge edge = g->edges[node->first_edge + k];
        const float magnitude = fabsf((float)edge.weight);
        const uint32_t priority = float_to_bits(magnitude) |
                                  (hash_u64((uint64_t)i * edge.target + i + edge.target) & 0xFFF);
        const uint64_t key = (uint64_t)priority << 32 | (2 * edge.target + (edge.weight < 0));
        best_key = magnitude > min_weight && key > best_key ? key : best_key;
    }
    node->selected_label = best_key ? (uint32_t)best_key : 2 * i;
    node->priority = (uint32_t)(best_key >> 32);
}

KERNEL float compute_sign_edge_weight(const sign_graph_args *a, size_t i, size_t j)
{
    if (a->min_wall_thickness > 0) {
        const float *normal_i = a->tangents[i].normal, *normal_j = a->tangents[j].normal,
                    cosine = dot(normal_i, normal_j);
        float offset[3];
        fixed_displacement(a->samples[i].position, a->samples[j].position, offset);
        const float plane_distance =
            fabsf(dot(offset, normal_i) + cosine * dot(offset, normal_j)) / 2;
        if (fabsf(cosine) > 0.9F &&
            plane_distance > a->min_wall_thickness + 0.1F * sqrtf(dot(offset, offset)))
            return -WALL_EDGE_WEIGHT * cosine;
    }
    const bool sparse = a->stats[i].radius > SPARSE_RADII * a->min_radius;
    return compute_normal_agreement(a->samples, a->stats, a->tangents, i, j,
                                    sparse ? OPPOSITION_GAIN : 0);
}

/* Sets offsets[i] to 1 if sample i starts a group. Each group becomes one node, with the edges of
 * its first sample. */
KERNEL void flag_group_starts(const flag_group_starts_args *a, size_t i)
{
    a->offsets[i] = is_group_start(a->tangents, i);
}

/* Labels sample i with its group's node. The group's first sample also builds the node and its
 * edges. */
KERNEL void build_sign_graph(const build_sign_graph_args *a, size_t i)
{
    const tangent *t = &a->tangents[i];
    const uint32_t node_index = a->offsets[i + 1] - 1;
    a->labels[i] = 2 * node_index;
    if (a->offsets[i] > node_index)
        return;
    cluster_node node = {node_index * TANGENT_NEIGHBORS, 0, t->group_size ? t->group_size : 1, 0,
                         0};
    for (int k = 0; k < TANGENT_NEIGHBORS && t->neighbors[k] != NO_INDEX; k++) {
        const signed_edge edge = {a->offsets[t->neighbors[k] + 1] - 1,
                                  (int32_t)(EDGE_WEIGHT_SCALE * (float)node.sample_count *
                                            compute_sign_edge_weight(a, i, t->neighbors[k]))};
        a->graph.edges[node.first_edge + node.edge_count] = edge;
        node.edge_count += edge.target != node_index;
    }
    select_strongest_edge(&a->graph, node_index, &node);
    a->graph.nodes[node_index] = node;
}

/* Finds the root and relative sign of node i, flags the roots, and sums the edge counts by root in
 * `offsets`, which must start as 0. A node follows its edge only to a node with a higher priority
 * or with no selection, so there is no cycle. */
KERNEL void find_cluster_roots(const find_cluster_roots_args *a, size_t i)
{
    const cluster_node *nodes = a->graph.nodes;
    uint32_t root = (uint32_t)i, sign = 0;
    for (;;) {
        const uint32_t parent = nodes[root].selected_label / 2;
        const uint32_t priority = nodes[root].priority, parent_priority = nodes[parent].priority;
        if (parent == root || !(parent_priority == 0 || parent_priority > priority ||
                                (parent_priority == priority && parent < root)))
            break;
        sign ^= nodes[root].selected_label & 1;
        root = parent;
    }
    a->root_labels[i] = 2 * root + sign;
    if (root == i)
        a->offsets[i] = 1;
    atomic_add_u32(&a->offsets[a->graph.count + root], nodes[i].edge_count);
}

/* Adds the edges of node i to its cluster's hash table, summing the weights by neighbor. The table
 * has a slot for each edge of the cluster's nodes, and its key `target` is the neighbor's root
 * plus 1. `next` must start as zeros. */
KERNEL void accumulate_cluster_edges(const accumulate_cluster_edges_args *a, size_t i)
{
    const cluster_node node = a->graph.nodes[i];
    const uint32_t label = a->root_labels[i], *starts = a->offsets + a->graph.count;
    const uint32_t capacity = starts[label / 2 + 1] - starts[label / 2];
    signed_edge *table = a->next.edges + (starts[label / 2] - starts[0]);
    atomic_add_u32(&a->next.nodes[a->offsets[label / 2]].sample_count, node.sample_count);
    for (uint32_t k = 0; k < node.edge_count; k++) {
        const signed_edge edge = a->graph.edges[node.first_edge + k];
        const uint32_t neighbor_label = a->root_labels[edge.target], key = neighbor_label / 2 + 1;
        if (neighbor_label / 2 == label / 2)
            continue;
        uint32_t slot = (uint32_t)((uint64_t)hash_u64(key) * capacity >> 32);
        for (uint32_t stored_key; (stored_key = atomic_load_u32(&table[slot].target)) != key;) {
            if (stored_key)
                slot = slot + 1 == capacity ? 0 : slot + 1;
            else
                atomic_compare_exchange_u32(&table[slot].target, 0, key);
        }
        atomic_add_u32((uint32_t *)&table[slot].weight,
                       (uint32_t)((neighbor_label ^ label) & 1 ? -edge.weight : edge.weight));
    }
}

/* If node `root` is a root, compacts its cluster's hash table into an edge list, and selects the
 * strongest edge. */
KERNEL void compact_cluster_edges(const compact_cluster_edges_args *a, size_t root)
{
    enum { LOAD_BATCH = 8 }; /* loads issued together, to hide a GPU's memory latency */
    const uint32_t cluster = a->offsets[root], *starts = a->offsets + a->graph.count;
    if (cluster == a->offsets[root + 1])
        return;
    cluster_node node = {starts[root] - starts[0], 0, a->next.nodes[cluster].sample_count, 0, 0};
    signed_edge *edges = a->next.edges + node.first_edge;
    for (uint32_t first = 0, capacity = starts[root + 1] - starts[root]; first < capacity;
         first += LOAD_BATCH) {
        signed_edge batch[LOAD_BATCH];
        UNROLL for (uint32_t k = 0; k < LOAD_BATCH; k++) batch[k] =
            edges[first + k < capacity ? first + k : first];
        UNROLL for (uint32_t k = 0; k < LOAD_BATCH; k++)
        {
            if (first + k < capacity)
                edges[node.edge_count] = batch[k];
            node.edge_count += (first + k < capacity) & (batch[k].target != 0);
        }
    }
    for (uint32_t k = 0; k < node.edge_count; k++)
        edges[k].target = a->offsets[edges[k].target - 1];
    select_strongest_edge(&a->next, cluster, &node);
    a->next.nodes[cluster] = node;
}

/* Updates the label of sample i to its cluster in the contracted graph. */
KERNEL void relabel_samples(const relabel_samples_args *a, size_t i)
{
    const uint32_t root_label = a->root_labels[a->labels[i] / 2];
    a->labels[i] = 2 * a->offsets[root_label / 2] + ((root_label ^ a->labels[i]) & 1);
}

/* Area-weighted sums over a cluster's samples, in units of CLUSTER_SUM_UNIT. Positions are in
 * domain sides from the domain's center. */
enum {
    SUM_AREA,
    SUM_POSITION,
    SUM_NORMAL = SUM_POSITION + 3,
    SUM_FLUX = SUM_NORMAL + 3, /* position . normal */
    SUM_ROUGH,
    SUM_INPUT_AGREEMENT, /* agreement with the input normals */
    SUM_VIEW_SCORE,
    SUM_VISIBILITY, /* absolute view score */
    CLUSTER_SUM_COUNT
};
constexpr float CLUSTER_SUM_UNIT = 0x1p-44F;

typedef struct cluster_export_args {
    sample *samples;
    const sample_stats *stats;
    const tangent *tangents;
    const uint32_t *labels;
    uint32_t count, run_length;
    sign_graph graph;
    int64_t *sums;       /* by cluster */
    uint32_t *offsets;   /* of each cluster's edges */
    signed_edge *packed; /* the edges, compacted */
} cluster_export_args;

typedef cluster_export_args sum_cluster_moments_args;
typedef cluster_export_args count_cluster_edges_args;
typedef cluster_export_args pack_cluster_edges_args;

/* Adds the samples of run `item` to the sums of their clusters. */
KERNEL void sum_cluster_moments(const sum_cluster_moments_args *a, size_t item)
{
    const uint32_t first = (uint32_t)item * a->run_length;
    const uint32_t end = a->count - first < a->run_length ? a->count : first + a->run_length;
    int64_t sums[CLUSTER_SUM_COUNT] = {0};
    for (uint32_t i = first; i < end; i++) {
        const sample *s = &a->samples[i];
        const float sign = a->labels[i] & 1 ? -1.0F : 1.0F;
        const float area = a->tangents[i].area / CLUSTER_SUM_UNIT;
        float term[CLUSTER_SUM_COUNT], *position = term + SUM_POSITION, *normal = term + SUM_NORMAL;
        UNROLL
        for (int axis = 0; axis < 3; axis++) {
            position[axis] = (float)(int32_t)(s->position[axis] ^ 0x80000000U) * 0x1p-32F;
            normal[axis] = sign * a->tangents[i].normal[axis];
        }
        term[SUM_AREA] = 1;
        term[SUM_FLUX] = dot(position, normal);
        term[SUM_VIEW_SCORE] = sign * a->tangents[i].view_score;
        term[SUM_VISIBILITY] = fabsf(a->tangents[i].view_score);
        term[SUM_ROUGH] = (float)(a->stats[i].flatness < ROUGH_FLATNESS);
        term[SUM_INPUT_AGREEMENT] = dot(normal, s->target);
        UNROLL
        for (int k = 0; k < CLUSTER_SUM_COUNT; k++)
            sums[k] += (int64_t)(area * term[k]);
        if (i + 1 < end && a->labels[i + 1] / 2 == a->labels[i] / 2)
            continue;
        UNROLL
        for (size_t k = 0; k < CLUSTER_SUM_COUNT; k++) {
            atomic_add_i64(&a->sums[(size_t)(a->labels[i] / 2) * CLUSTER_SUM_COUNT + k], sums[k]);
            sums[k] = 0;
        }
    }
}

/* Writes the edge count of cluster p to offsets[p]. */
KERNEL void count_cluster_edges(const count_cluster_edges_args *a, size_t p)
{
    a->offsets[p] = a->graph.nodes[p].edge_count;
}

/* Copies the edges of cluster p to `packed`, from offsets[p]. */
KERNEL void pack_cluster_edges(const pack_cluster_edges_args *a, size_t p)
{
    for (uint32_t k = 0; k < a->graph.nodes[p].edge_count; k++)
        a->packed[a->offsets[p] + k] = a->graph.edges[a->graph.nodes[p].first_edge + k];
}

#endif
