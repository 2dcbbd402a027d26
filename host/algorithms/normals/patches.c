#include "host/algorithms/normals/patches.h"

#include "host/base/sort.h"

#include <stdlib.h>

static void free_sign_graph(device *dev, const sign_graph *g)
{
    device_free(dev, g->nodes);
    device_free(dev, g->edges);
}

static sign_graph contract_graph(device *dev, sign_graph_args args, uint32_t sample_count)
{
    const size_t count = args.graph.count;
    args.root_labels = DEVICE_ALLOCATE(dev, uint32_t, count);
    args.offsets = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 2 * count + 1);
    LAUNCH_ARGS(dev, find_cluster_roots, count, &args);
    uint32_t totals[2];
    device_scan_arrays(dev, args.offsets, count, 2, totals);
    args.next = (sign_graph){DEVICE_ALLOCATE_ZEROS(dev, cluster_node, totals[0]),
                             DEVICE_ALLOCATE_ZEROS(dev, signed_edge, totals[1]), totals[0]};
    LAUNCH_ARGS(dev, accumulate_cluster_edges, count, &args);
    LAUNCH_ARGS(dev, compact_cluster_edges, count, &args);
    LAUNCH_ARGS(dev, relabel_samples, sample_count, &args);
    device_free(dev, args.root_labels);
    device_free(dev, args.offsets);
    free_sign_graph(dev, &args.graph);
    return args.next;
}

static cluster_moments normalize_cluster_sums(const int64_t *sums)
{
    const double area = fmax((double)sums[SUM_AREA], 1);
    cluster_moments f = {.area = (float)area * CLUSTER_SUM_UNIT};
    for (int axis = 0; axis < 3; axis++) {
        f.centroid[axis] = (float)((double)sums[SUM_POSITION + axis] / area);
        f.normal[axis] = (float)((double)sums[SUM_NORMAL + axis] / area);
    }
    f.flux = (float)((double)sums[SUM_FLUX] / area);
    f.view_score = (float)((double)sums[SUM_VIEW_SCORE] / area);
    f.visibility = (float)((double)sums[SUM_VISIBILITY] / area);
    f.rough_fraction = (float)((double)sums[SUM_ROUGH] / area);
    f.input_agreement = (float)((double)sums[SUM_INPUT_AGREEMENT] / area);
    return f;
}

/* Sorts by target, since the order in a hash table depends on the threads. `keys` is scratch space
 * for `count` values. */
static void sort_cluster_edges(signed_edge *edges, uint32_t count, uint64_t *keys)
{
    for (uint32_t k = 0; k < count; k++)
        keys[k] = (uint64_t)edges[k].target << 32 | (uint32_t)edges[k].weight;
    sort_keys(keys, count);
    for (uint32_t k = 0; k < count; k++)
        edges[k] = (signed_edge){(uint32_t)(keys[k] >> 32), (int32_t)(uint32_t)keys[k]};
}

static ipia_status download_cluster_graph(device *dev, const cluster_export_args *args,
                                          uint32_t edge_count, cluster_graph *out)
{
    const size_t count = out->count = args->graph.count;
    int64_t *sums = malloc((count + 1) * CLUSTER_SUM_COUNT * sizeof *sums);
    cluster_node *nodes = malloc((count + 1) * sizeof *nodes);
    out->moments = malloc((count + 1) * sizeof *out->moments);
    out->sample_counts = malloc((count + 1) * sizeof *out->sample_counts);
    out->edge_offsets = calloc(count + 1, sizeof *out->edge_offsets);
    out->edges = malloc(((size_t)edge_count + 1) * sizeof *out->edges);
    uint64_t *keys = malloc(((size_t)edge_count + 1) * sizeof *keys);
    const bool is_allocated = keys && sums && nodes && out->moments && out->sample_counts &&
                              out->edge_offsets && out->edges;
    if (is_allocated) {
        device_download(dev, sums, args->sums, count * CLUSTER_SUM_COUNT * sizeof *sums);
        device_download(dev, nodes, args->graph.nodes, count * sizeof *nodes);
        device_download(dev, out->edges, args->packed, edge_count * sizeof *out->edges);
    }
    const size_t downloaded_count = is_allocated ? count : 0;
    for (size_t p = 0; p < downloaded_count; p++)
        out->edge_offsets[p + 1] = out->edge_offsets[p] + nodes[p].edge_count;
#pragma omp parallel for schedule(dynamic, 64) if (edge_count > 4096)
    for (size_t p = 0; p < downloaded_count; p++) {
        out->moments[p] = normalize_cluster_sums(sums + p * CLUSTER_SUM_COUNT);
        out->sample_counts[p] = nodes[p].sample_count;
        sort_cluster_edges(out->edges + out->edge_offsets[p], nodes[p].edge_count,
                           keys + out->edge_offsets[p]);
    }
    free(sums);
    free(nodes);
    free(keys);
    return is_allocated ? dev->status : OUT_OF_MEMORY();
}

ipia_status build_cluster_graph(device *dev, const sample_level *finest, const tangent *tangents,
                                float min_radius, float min_wall_thickness, uint32_t target_count,
                                uint32_t *labels, cluster_graph *clusters)
{
    const uint32_t count = finest->count;
    if (count > UINT32_MAX / (TANGENT_NEIGHBORS + 1))
        return FAIL(IPIA_ERROR_LIMIT, "%u samples are too many to orient: give a viewpoint", count);
    sign_graph_args args = {.samples = finest->samples,
                            .stats = finest->stats,
                            .tangents = tangents,
                            .labels = labels,
                            .min_wall_thickness = min_wall_thickness,
                            .min_radius = min_radius};
    args.offsets = device_allocate_counts(dev, count);
    LAUNCH_ARGS(dev, flag_group_starts, count, &args);
    const uint32_t node_count = device_scan(dev, args.offsets, count);
    args.graph = (sign_graph){
        DEVICE_ALLOCATE(dev, cluster_node, node_count),
        DEVICE_ALLOCATE(dev, signed_edge, (size_t)node_count * TANGENT_NEIGHBORS), node_count};
    LAUNCH_ARGS(dev, build_sign_graph, count, &args);
    device_free(dev, args.offsets);
    for (uint32_t previous_count = UINT32_MAX;
         args.graph.count > target_count && args.graph.count < previous_count / 4 * 3;) {
        previous_count = args.graph.count;
        args.graph = contract_graph(dev, args, count);
    }

    const size_t cluster_count = args.graph.count;
    cluster_export_args export_args = {.samples = finest->samples,
                                       .stats = finest->stats,
                                       .tangents = tangents,
                                       .labels = labels,
                                       .count = count,
                                       .run_length = dev->backend.ops->run_length,
                                       .graph = args.graph};
    export_args.sums = DEVICE_ALLOCATE_ZEROS(dev, int64_t, cluster_count *CLUSTER_SUM_COUNT);
    export_args.offsets = device_allocate_counts(dev, cluster_count);
    LAUNCH_ARGS(dev, sum_cluster_moments, divide_round_up(count, export_args.run_length),
                &export_args);
    LAUNCH_ARGS(dev, count_cluster_edges, cluster_count, &export_args);
    const uint32_t edge_count = device_scan(dev, export_args.offsets, cluster_count);
    export_args.packed = DEVICE_ALLOCATE(dev, signed_edge, edge_count);
    LAUNCH_ARGS(dev, pack_cluster_edges, cluster_count, &export_args);
    TRY(dev->status);
    TRY(download_cluster_graph(dev, &export_args, edge_count, clusters));
    device_free(dev, export_args.sums);
    device_free(dev, export_args.offsets);
    device_free(dev, export_args.packed);
    free_sign_graph(dev, &args.graph);
    return dev->status;
}

void free_cluster_graph(cluster_graph *clusters)
{
    free(clusters->moments);
    free(clusters->sample_counts);
    free(clusters->edge_offsets);
    free(clusters->edges);
}
