/* Out-of-core normal estimation. Each tile clusters its samples. The edges between tiles join all
 * clusters into one graph, whose signs are chosen as for a scan in memory. */
#include "host/algorithms/normals/patches.h"
#include "host/pipeline/tiled/tiling.h"
#include "kernels/common/tiles/halo_links.h"

#include <stdlib.h>

constexpr double TANGENT_BYTES = 340.0; /* pool memory per sample */
constexpr double CLUSTER_BYTES = 500.0; /* host memory per cluster, to choose its sign */
enum {
    COLUMN_SAMPLES,
    COLUMN_STATS,
    COLUMN_TANGENTS,
    COLUMN_LABELS
}; /* the columns of TABLE_TANGENTS */
/* The lower limit of a tile's target cluster count, and the number of labels read from disk at a
 * time. */
enum { MIN_TILE_CLUSTERS = 16, LABEL_BUFFER_SIZE = 1024 };

/* An edge between clusters. Until a halo edge is resolved, `from` is a cluster label and `to` is a
 * sample's table index. */
typedef struct stored_cluster_edge {
    uint64_t to;
    uint32_t from;
    int32_t agreement;
} stored_cluster_edge;

static uint32_t collect_halo_edges(device *dev, const tile_samples *tile, tangent *tangents,
                                   const normal_parameters *parameters, halo_edge **halo_edges)
{
    const sample_level *finest = &tile->pyramid.levels[tile->pyramid.finest_depth];
    extract_halo_edges_args args = {.signs = {.samples = finest->samples,
                                              .stats = finest->stats,
                                              .tangents = tangents,
                                              .min_wall_thickness = parameters->min_wall_thickness,
                                              .min_radius = parameters->min_radius},
                                    .tangents = tangents,
                                    .first_owned = tile->first_owned,
                                    .owned_count = tile->owned_count,
                                    .offsets = device_allocate_counts(dev, tile->owned_count)};
    LAUNCH_ARGS(dev, extract_halo_edges, tile->owned_count, &args);
    const uint32_t count = device_scan(dev, args.offsets, tile->owned_count);
    *halo_edges = args.halo_edges = DEVICE_ALLOCATE(dev, halo_edge, count);
    LAUNCH_ARGS(dev, extract_halo_edges, tile->owned_count, &args);
    device_free(dev, args.offsets);
    return count;
}

static void write_cluster_graph(table_set *tables, const cluster_graph *clusters,
                                const record_selection *selected, const halo_edge *halo_edges,
                                uint32_t count)
{
    const uint32_t internal_count = clusters->edge_offsets[clusters->count];
    halo_edge *host_edges = host_allocate(tables, count * sizeof *host_edges);
    stored_cluster_edge *edges =
        host_allocate(tables, ((size_t)internal_count + count) * sizeof *edges);
    if (host_edges && edges) {
        device_download(tables->dev, host_edges, halo_edges, count * sizeof *host_edges);
        for (uint32_t cluster_index = 0; cluster_index < clusters->count; cluster_index++)
            for (uint32_t k = clusters->edge_offsets[cluster_index];
                 k < clusters->edge_offsets[cluster_index + 1]; k++)
                edges[k] = (stored_cluster_edge){clusters->edges[k].target, cluster_index,
                                                 clusters->edges[k].weight};
        for (uint32_t k = 0; k < count; k++)
            edges[internal_count + k] =
                (stored_cluster_edge){get_record_index(selected, host_edges[k].to),
                                      host_edges[k].from, host_edges[k].agreement};
        WRITE_ROWS(tables, TABLE_CLUSTER_EDGES, edges, internal_count);
        WRITE_ROWS(tables, TABLE_HALO_EDGES, edges + internal_count, count);
        write_host_chunk(tables, TABLE_CLUSTERS, clusters->count,
                         (column_arrays){{clusters->moments, clusters->sample_counts},
                                         {sizeof(cluster_moments), sizeof(uint32_t)}});
    }
    free(host_edges);
    free(edges);
}

static ipia_status cluster_tile_samples(disk_store *store, tile_samples *tile,
                                        const normal_parameters *parameters)
{
    device *dev = store->job.dev;
    const int depth = tile->pyramid.finest_depth;
    tangent *tangents = fit_normals(dev, &tile->pyramid, parameters);
    halo_edge *halo_edges = NULL;
    const uint32_t halo_edge_count =
        collect_halo_edges(dev, tile, tangents, parameters, &halo_edges);
    const sample_level owned = get_owned_samples(dev, tile);
    if (owned.count == 0)
        return IPIA_OK;
    tangents += tile->first_owned;
    if (has_per_sample_signs(parameters)) {
        apply_cluster_signs(dev, &owned, tangents, NULL, parameters, &(orientation_result){0}, 0,
                            0);
        write_sample_level(store, depth, &owned);
        return IPIA_OK;
    }
    for (int coarser = FIRST_DEPTH; coarser < depth; coarser++)
        free_sample_level(dev, &tile->pyramid.levels[coarser]);
    uint32_t *labels = DEVICE_ALLOCATE(dev, uint32_t, owned.count);
    cluster_graph clusters = {0};
    const double target_count = fmax(
        TARGET_CLUSTER_COUNT * (owned.count / store->global_field.input.total_sample_counts[depth]),
        MIN_TILE_CLUSTERS);
    const ipia_status status = build_cluster_graph(dev, &owned, tangents, parameters->min_radius,
                                                   parameters->min_wall_thickness,
                                                   (uint32_t)target_count, labels, &clusters);
    if (status == IPIA_OK) {
        LAUNCH(dev, label_halo_edges, halo_edge_count, .labels = labels, .halo_edges = halo_edges);
        write_cluster_graph(&store->tables, &clusters, &tile->selected, halo_edges,
                            halo_edge_count);
        write_device_chunk(&store->tables, TABLE_TANGENTS, owned.count,
                           (column_arrays){{owned.samples, owned.stats, tangents, labels},
                                           {sizeof(sample), sizeof(sample_stats), sizeof(tangent),
                                            sizeof(uint32_t)}},
                           0);
    }
    free_cluster_graph(&clusters);
    return status;
}

static ipia_status cluster_tile(disk_store *store, key_range range, const void *parameters)
{
    tile_samples tile = load_tile_pyramid(store, range, false);
    const ipia_status status = cluster_tile_samples(store, &tile, parameters);
    free(tile.selected.spans);
    return status;
}

static int compare_edge_targets(const void *a, const void *b)
{
    const uint64_t index_a = ((const stored_cluster_edge *)a)->to,
                   index_b = ((const stored_cluster_edge *)b)->to;
    return (index_a > index_b) - (index_a < index_b);
}

static int compare_edge_ends(const void *a, const void *b)
{
    const uint32_t index_a = ((const stored_cluster_edge *)a)->from,
                   index_b = ((const stored_cluster_edge *)b)->from;
    return index_a != index_b ? (index_a > index_b) - (index_a < index_b)
                              : compare_edge_targets(a, b);
}

/* Replaces the ends of each halo edge by cluster indices, using the label of its target sample. A
 * label's low bit is the sample's sign within its cluster. */
static void resolve_halo_edges(const table_set *tables, stored_cluster_edge *edges, size_t count)
{
    const table *tangent_table = &tables->tables[TABLE_TANGENTS];
    uint32_t labels[LABEL_BUFFER_SIZE] = {0};
    uint64_t buffer_start = 0, buffer_end = 0, first_cluster = 0;
    qsort(edges, count, sizeof *edges, compare_edge_targets);
    for (stored_cluster_edge *current = edges; current < edges + count; current++) {
        if (current->to >= buffer_end) {
            const chunk *source_chunk = find_record_chunk(tangent_table, current->to);
            buffer_start = current->to;
            buffer_end =
                buffer_start + LABEL_BUFFER_SIZE < source_chunk->first_record + source_chunk->count
                    ? buffer_start + LABEL_BUFFER_SIZE
                    : source_chunk->first_record + source_chunk->count;
            first_cluster = tables->tables[TABLE_CLUSTERS]
                                .chunks[source_chunk - tangent_table->chunks]
                                .first_record;
            read_chunk(tables, source_chunk, COLUMN_LABELS,
                       buffer_start - source_chunk->first_record, buffer_end - buffer_start,
                       labels);
        }
        const uint32_t label = labels[current->to - buffer_start];
        *current = (stored_cluster_edge){first_cluster + label / 2, current->from / 2,
                                         (label ^ current->from) & 1 ? -current->agreement
                                                                     : current->agreement};
    }
}

/* Merges one tile's edges into a single edge per pair of clusters, with global cluster indices. */
static ipia_status merge_tile_edges(disk_store *store, size_t job_index, const void *user)
{
    (void)user;
    table_set *tables = &store->tables;
    const chunk *internal_chunk = &tables->tables[TABLE_CLUSTER_EDGES].chunks[job_index],
                *halo_chunk = &tables->tables[TABLE_HALO_EDGES].chunks[job_index];
    const uint32_t first_cluster =
        (uint32_t)tables->tables[TABLE_CLUSTERS].chunks[job_index].first_record;
    const size_t count = internal_chunk->count + halo_chunk->count;
    stored_cluster_edge *edges = host_allocate(tables, count * sizeof *edges);
    if (!edges)
        return tables->dev->status;
    read_chunk(tables, internal_chunk, 0, 0, internal_chunk->count, edges);
    read_chunk(tables, halo_chunk, 0, 0, halo_chunk->count, edges + internal_chunk->count);
    resolve_halo_edges(tables, edges + internal_chunk->count, halo_chunk->count);
    for (size_t k = 0; k < count; k++) {
        edges[k].from += first_cluster;
        edges[k].to += k < internal_chunk->count ? first_cluster : 0;
    }
    qsort(edges, count, sizeof *edges, compare_edge_ends);
    size_t unique_count = 0;
    for (size_t k = 0; k < count; k++) {
        if (unique_count && compare_edge_ends(&edges[unique_count - 1], &edges[k]) == 0)
            edges[unique_count - 1].agreement += edges[k].agreement;
        else
            edges[unique_count++] = edges[k];
    }
    WRITE_ROWS(tables, TABLE_CLUSTER_EDGES, edges, unique_count);
    free(edges);
    return IPIA_OK;
}

/* Loads the global cluster graph, and chooses the sign of every cluster. */
static ipia_status orient_global_graph(disk_store *store, size_t job_index, const void *parameters)
{
    (void)job_index;
    table_set *tables = &store->tables;
    const size_t count = tables->tables[TABLE_CLUSTERS].count,
                 edge_count = tables->tables[TABLE_CLUSTER_EDGES].count;
    TRY(check_table_size(&store->plan, CLUSTER_BYTES * (double)count + 24.0 * (double)edge_count,
                         "the normal orientation clusters, which --viewpoint avoids,"));
    cluster_graph graph = {.count = (uint32_t)count,
                           .moments = copy_table(tables, TABLE_CLUSTERS, 0),
                           .sample_counts = copy_table(tables, TABLE_CLUSTERS, 1),
                           .edge_offsets = host_allocate(tables, (count + 1) * sizeof(uint32_t)),
                           .edges = host_allocate(tables, edge_count * sizeof(signed_edge))};
    stored_cluster_edge *edges = copy_table(tables, TABLE_CLUSTER_EDGES, 0);
    for (uint32_t cluster_index = 0, k = 0; edges && cluster_index <= count; cluster_index++) {
        graph.edge_offsets[cluster_index] = k;
        for (; k < edge_count && edges[k].from == cluster_index; k++)
            graph.edges[k] = (signed_edge){(uint32_t)edges[k].to, edges[k].agreement};
    }
    orientation_result result;
    memset(&result, 0, sizeof result);
    const ipia_status status =
        edges ? compute_cluster_signs(&graph, parameters, &result) : tables->dev->status;
    if (status == IPIA_OK) {
        WRITE_ROWS(tables, TABLE_CLUSTER_SIGNS, result.cluster_signs, count);
        WRITE_ROWS(tables, TABLE_RESULTS, &result, 1);
    }
    free(result.cluster_signs);
    free(edges);
    free_cluster_graph(&graph);
    return status;
}

typedef struct tile_sign_context {
    const normal_parameters *parameters;
    const orientation_result *orientation;
} tile_sign_context;

/* Applies the cluster signs to one tile's samples, and stores them as the finest level. */
static ipia_status apply_tile_signs(disk_store *store, size_t job_index, const void *user)
{
    const orientation_result *result = ((const tile_sign_context *)user)->orientation;
    const table_set *tables = &store->tables;
    const chunk *source_chunk = &tables->tables[TABLE_TANGENTS].chunks[job_index],
                *clusters = &tables->tables[TABLE_CLUSTERS].chunks[job_index];
    const sample_level owned = {.samples = load_chunk(tables, source_chunk, COLUMN_SAMPLES),
                                .stats = load_chunk(tables, source_chunk, COLUMN_STATS),
                                .count = (uint32_t)source_chunk->count};
    if (result->changed)
        apply_cluster_signs(tables->dev, &owned, load_chunk(tables, source_chunk, COLUMN_TANGENTS),
                            load_chunk(tables, source_chunk, COLUMN_LABELS),
                            ((const tile_sign_context *)user)->parameters, result,
                            (uint32_t)clusters->first_record, (uint32_t)clusters->count);
    write_sample_level(store, store->global_field.input.samples.finest_depth, &owned);
    return IPIA_OK;
}

static ipia_status orient_tile_clusters(disk_store *store, const normal_parameters *parameters,
                                        orientation_result *result)
{
    table_set *tables = &store->tables;
    const size_t tile_count = tables->tables[TABLE_TANGENTS].chunk_count;
    TRY(run_jobs(store, &(pass_config){.stage = STAGE_NORMALS, .progress_fraction = 0.005},
                 tile_count, merge_tile_edges));
    release_slab(store);
    TRY(run_jobs(
        store,
        &(pass_config){.stage = STAGE_NORMALS, .progress_fraction = 0.005, .user = parameters}, 1,
        orient_global_graph));
    read_table(tables, TABLE_RESULTS, 0, result);
    TRY(allocate_slab(store));
    result->cluster_signs = copy_table(tables, TABLE_CLUSTER_SIGNS, 0);
    const ipia_status status =
        run_jobs(store,
                 &(pass_config){.stage = STAGE_NORMALS,
                                .progress_fraction = 0.02,
                                .user = &(tile_sign_context){parameters, result}},
                 tile_count, apply_tile_signs);
    free(result->cluster_signs);
    TRY(status);
    clear_table(tables, TABLE_TANGENTS);
    clear_table(tables, TABLE_HALO_EDGES);
    return IPIA_OK;
}

ipia_status disk_orient_normals(pipeline *p, const normal_parameters *parameters,
                                orientation_result *result)
{
    disk_store *store = get_disk_store(p);
    const int depth = store->global_field.input.samples.finest_depth;
    result->changed = true;
    TRY(run_tiles(store,
                  &(pass_config){.stage = STAGE_NORMALS,
                                 .progress_fraction = 0.15,
                                 .user = parameters,
                                 .depth = depth,
                                 .costs = {{TABLE_SAMPLES + depth, TANGENT_BYTES}}},
                  cluster_tile));
    if (!has_per_sample_signs(parameters))
        TRY(orient_tile_clusters(store, parameters, result));
    return invalidate_pyramid(store);
}
