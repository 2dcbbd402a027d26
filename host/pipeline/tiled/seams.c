/* Matches the seam vertices of all tiles, so that every submesh keeps the same ones. Components are
 * merged across the seams by union-find. */
#include "host/pipeline/tiled/submeshes.h"

#include <assert.h>
#include <stdlib.h>

constexpr double SEAM_VERTEX_BYTES =
    72.0; /* host memory per seam vertex, including the sort's buffer */

typedef struct seam_entry {
    int32_t edge[4];
    uint32_t index;
    float coverage;
} seam_entry;

/* Each array is indexed like TABLE_SEAMS, except `entries` once it is sorted. */
typedef struct seam_table {
    size_t count;
    seam_entry *entries;
    uint32_t *labels, *scores, *global_indices;
    float *coverage;
} seam_table;

static int compare_seam_edges(const void *a, const void *b)
{
    return memcmp(((const seam_entry *)a)->edge, ((const seam_entry *)b)->edge,
                  sizeof((const seam_entry *)a)->edge);
}

static void read_seams(const table_set *tables, const seam_table *seam_data)
{
    const table *seams = &tables->tables[TABLE_SEAMS];
    for (size_t k = 0; k < seams->chunk_count; k++) {
        const chunk *source_chunk = &seams->chunks[k];
        seam_vertex *vertices = copy_chunk(tables, source_chunk, 0);
        for (uint32_t v = 0; vertices && v < source_chunk->count; v++) {
            const uint32_t index = (uint32_t)source_chunk->first_record + v;
            assert((vertices[v].root <= v || tables->dev->status != IPIA_OK) &&
                   "a component that touches a seam has a seam vertex as its root");
            seam_data->entries[index] = (seam_entry){{vertices[v].edge[0], vertices[v].edge[1],
                                                      vertices[v].edge[2], vertices[v].edge[3]},
                                                     index,
                                                     vertices[v].coverage};
            seam_data->labels[index] = (uint32_t)source_chunk->first_record + vertices[v].root;
            seam_data->scores[index] = vertices[v].score;
        }
        free(vertices);
    }
}

/* Gives the vertices on the same grid edge one global index, and unites their components. Each tile
 * computes their coverage independently, so the minimum is used. */
static void match_seams(const seam_table *seam_data, seam_summary *summary)
{
    seam_entry *entries = seam_data->entries;
    qsort(entries, seam_data->count, sizeof *entries, compare_seam_edges);
    for (size_t group_start = 0, group_end = 0; group_start < seam_data->count;
         group_start = group_end) {
        float min_coverage = entries[group_start].coverage;
        for (group_end++; group_end < seam_data->count &&
                          compare_seam_edges(&entries[group_start], &entries[group_end]) == 0;
             group_end++)
            min_coverage = min_f32(entries[group_end].coverage, min_coverage);
        summary->unmatched_count +=
            group_end - group_start == 1 && min_coverage >= summary->min_coverage;
        for (size_t k = group_start; k < group_end; k++) {
            seam_data->global_indices[entries[k].index] = (uint32_t)group_start;
            seam_data->coverage[entries[k].index] = min_coverage;
            if (min_coverage >= summary->min_coverage)
                union_sets(seam_data->labels, entries[group_start].index, entries[k].index);
        }
    }
}

/* Sums the component scores and computes the minimum score to keep. On return, `scores` holds
 * whether each vertex's component is kept. */
static void select_seam_components(const table_set *tables, const seam_table *seam_data,
                                   seam_summary *summary)
{
    const table *results = &tables->tables[TABLE_RESULTS];
    size_t score_histogram[MAX_COMPONENT_SCORE + 1] = {0};
    double total_score = 0;
    for (size_t k = 0; k < results->chunk_count; k++) {
        tile_contour_result tile_result;
        read_chunk(tables, &results->chunks[k], 0, 0, 1, &tile_result);
        total_score += tile_result.total_score;
        for (int score = 0; score <= MAX_COMPONENT_SCORE; score++)
            score_histogram[score] += tile_result.score_histogram[score];
    }
    for (uint32_t v = 0; v < seam_data->count; v++) {
        /* A parent precedes its children. */
        const uint32_t root = seam_data->labels[v] = seam_data->labels[seam_data->labels[v]];
        if (root != v)
            seam_data->scores[root] =
                (uint32_t)fmin(seam_data->scores[root] + seam_data->scores[v], MAX_COMPONENT_SCORE);
    }
    for (uint32_t v = 0; v < seam_data->count; v++)
        score_histogram[seam_data->scores[v]] += seam_data->labels[v] == v;
    component_totals totals = {.point_count = (uint32_t)fmin(total_score, UINT32_MAX),
                               .max_point_count = 1};
    for (uint32_t score = 1; score <= MAX_COMPONENT_SCORE; score++)
        totals.max_point_count = score_histogram[score] ? score : totals.max_point_count;
    summary->min_score = get_min_component_points(&totals);
    for (uint32_t score = summary->min_score; score <= MAX_COMPONENT_SCORE; score++)
        summary->component_count += score_histogram[score];
    for (size_t v = seam_data->count; v-- > 0;)
        seam_data->scores[v] = seam_data->scores[seam_data->labels[v]] >= summary->min_score;
}

static ipia_status resolve_seams_job(disk_store *store, size_t job_index, const void *user)
{
    (void)job_index;
    (void)user;
    table_set *tables = &store->tables;
    const table *seams = &tables->tables[TABLE_SEAMS];
    const size_t count = seams->count;
    TRY(check_table_size(&store->plan, SEAM_VERTEX_BYTES * (double)count,
                         "the seams between the tiles"));
    uint32_t *buffer = host_allocate(tables, 3 * count * sizeof *buffer);
    if (!buffer)
        return tables->dev->status;
    const seam_table seam_data = {.count = count,
                                  .entries = host_allocate(tables, count * sizeof(seam_entry)),
                                  .labels = buffer,
                                  .scores = buffer + count,
                                  .global_indices = buffer + 2 * count,
                                  .coverage = host_allocate(tables, count * sizeof(float))};
    tile_contour_result first_result;
    read_chunk(tables, tables->tables[TABLE_RESULTS].chunks, 0, 0, 1, &first_result);
    seam_summary summary = {
        .min_coverage = store->global_field.surface.is_trimmed ? first_result.min_coverage : -1};
    if (seam_data.entries && seam_data.coverage)
        read_seams(tables, &seam_data);
    if (seam_data.entries && seam_data.coverage && tables->dev->status == IPIA_OK) {
        match_seams(&seam_data, &summary);
        select_seam_components(tables, &seam_data, &summary);
        for (const chunk *source_chunk = seams->chunks;
             source_chunk < seams->chunks + seams->chunk_count; source_chunk++)
            write_host_chunk(tables, TABLE_SEAMS, source_chunk->count,
                             (column_arrays){{seam_data.global_indices + source_chunk->first_record,
                                              seam_data.coverage + source_chunk->first_record,
                                              seam_data.scores + source_chunk->first_record},
                                             {4, 4, 4}});
        WRITE_ROWS(tables, TABLE_RESULTS, &summary, 1);
    }
    free(buffer);
    free(seam_data.entries);
    free(seam_data.coverage);
    return IPIA_OK;
}

ipia_status resolve_seams(disk_store *store)
{
    seam_summary *summary = &store->seams;
    release_slab(store);
    TRY(run_jobs(store, &(pass_config){.stage = STAGE_PARTS}, 1, resolve_seams_job));
    read_table(&store->tables, TABLE_RESULTS, 0, summary);
    if (summary->unmatched_count)
        log_message(store->job.options, IPIA_LOG_WARNING,
                    "%zu vertices on the seams between tiles have no match, so the mesh has "
                    "cracks there: another --max-memory moves the seams",
                    summary->unmatched_count);
    return allocate_slab(store);
}
