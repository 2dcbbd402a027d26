/* Trims each submesh to its kept components and to the coverage threshold. */
#include "host/algorithms/contour/surface.h"
#include "host/pipeline/tiled/submeshes.h"

#include <stdlib.h>

static void *interpolate_stored_column(const disk_store *store, size_t submesh_index,
                                       vertex_column column, const vertex_blend *blends,
                                       size_t count)
{
    const table_set *tables = &store->tables;
    const chunk *source_chunk = &tables->tables[TABLE_VERTICES].chunks[submesh_index];
    device *dev = tables->dev;
    const size_t bytes = count * source_chunk->widths[column];
    void *result = source_chunk->widths[column] ? host_allocate(tables, bytes) : NULL;
    if (!result)
        return NULL;
    const interpolate_vertex_column_args args = {.blends = blends,
                                                 .column = column,
                                                 .source = load_chunk(tables, source_chunk, column),
                                                 .destination =
                                                     device_map_output(dev, result, bytes)};
    LAUNCH_ARGS(dev, interpolate_vertex_column, count, &args);
    device_collect_output(dev, result, args.destination, bytes);
    device_free(dev, args.source);
    return result;
}

/* Stores the vertices that other submeshes may share. In the trimmed submesh, the seam vertices
 * come first and the `cut_count` vertices on cut edges last. */
static void write_shared_vertices(table_set *tables, size_t submesh_index,
                                  const vertex_blend *blends, size_t vertex_count, size_t cut_count)
{
    const chunk *seams = &tables->tables[TABLE_SEAMS].chunks[submesh_index];
    const size_t uncut_count = vertex_count - cut_count,
                 leading_count = seams->count < uncut_count ? seams->count : uncut_count;
    size_t count = 0;
    uint32_t *global_indices = copy_chunk(tables, seams, SEAM_GLOBAL_INDEX);
    vertex_blend *edge_ends =
        host_allocate(tables, (leading_count + cut_count) * sizeof *edge_ends);
    shared_vertex *shared = host_allocate(tables, (leading_count + cut_count) * sizeof *shared);
    if (global_indices && edge_ends && shared) {
        device_download(tables->dev, edge_ends, blends, leading_count * sizeof *edge_ends);
        device_download(tables->dev, edge_ends + leading_count, blends + uncut_count,
                        cut_count * sizeof *edge_ends);
        for (size_t k = 0; k < leading_count + cut_count; k++)
            if (edge_ends[k].from < seams->count && edge_ends[k].to < seams->count)
                shared[count++] = (shared_vertex){
                    .from = global_indices[edge_ends[k].from],
                    .to = global_indices[edge_ends[k].to],
                    .submesh_index = (uint32_t)submesh_index,
                    .vertex = (uint32_t)(k < leading_count ? k : uncut_count + k - leading_count)};
        WRITE_ROWS(tables, TABLE_SHARED_VERTICES, shared, count);
    }
    free(global_indices);
    free(edge_ends);
    free(shared);
}

/* Returns a submesh's coverage, with the values that all tiles share at its seam vertices. The
 * caller frees it. */
static float *read_submesh_coverage(const table_set *tables, size_t submesh_index)
{
    const chunk *seams = &tables->tables[TABLE_SEAMS].chunks[submesh_index];
    float *coverage =
        copy_chunk(tables, &tables->tables[TABLE_COMPONENT_CODES].chunks[submesh_index], 1);
    read_chunk(tables, seams, SEAM_COVERAGE, 0, seams->count, coverage);
    return coverage;
}

static vertex_selection select_kept_vertices(const table_set *tables, size_t submesh_index,
                                             const seam_summary *summary, vertex_support *coverage)
{
    device *dev = tables->dev;
    const chunk *code_chunk = &tables->tables[TABLE_COMPONENT_CODES].chunks[submesh_index],
                *seams = &tables->tables[TABLE_SEAMS].chunks[submesh_index];
    float *host_coverage =
        summary->min_coverage >= 0 ? read_submesh_coverage(tables, submesh_index) : NULL;
    *coverage = (vertex_support){
        .support = host_coverage ? device_upload_copy(dev, host_coverage,
                                                      code_chunk->count * sizeof *host_coverage)
                                 : NULL,
        .parameters.threshold = summary->min_coverage};
    free(host_coverage);
    const vertex_selection selected = {.is_kept = device_allocate_counts(dev, code_chunk->count),
                                       .seam_count = (uint32_t)seams->count};
    LAUNCH(dev, select_submesh_vertices, code_chunk->count,
           .component_codes = load_chunk(tables, code_chunk, 0),
           .seam_is_kept = load_chunk(tables, seams, SEAM_IS_KEPT), .coverage = coverage->support,
           .min_coverage = summary->min_coverage, .seam_count = selected.seam_count,
           .min_score = summary->min_score, .is_kept = selected.is_kept);
    return selected;
}

static ipia_status trim_submesh(disk_store *store, size_t submesh_index, const void *summary)
{
    table_set *tables = &store->tables;
    const chunk *vertices = &tables->tables[TABLE_VERTICES].chunks[submesh_index],
                *faces = &tables->tables[TABLE_FACES].chunks[submesh_index];
    vertex_support coverage;
    const vertex_selection selected =
        select_kept_vertices(tables, submesh_index, summary, &coverage);
    const isosurface original = {
        .triangles = load_chunk(tables, faces, 0),
        .vertex_count = (uint32_t)vertices->count,
        .triangle_count = (uint32_t)faces->count,
        .positions = coverage.support ? load_chunk(tables, vertices, POSITIONS) : NULL};
    ipia_mesh mesh = {0};
    trimmed_surface trimmed = {.blends = NULL};
    const ipia_status status =
        trim_surface(tables->dev, &original, &selected, &coverage, &mesh, &trimmed);
    device_free(tables->dev, trimmed.faces);
    device_free(tables->dev, original.positions);
    const vertex_blend *blends = trimmed.blends;
    const uint32_t cut_count = trimmed.cut_count;
    const bool is_untrimmed = cut_count == 0 && mesh.vertex_count == vertices->count;
    if (status == IPIA_OK && is_untrimmed) {
        mesh.vertices = copy_chunk(tables, vertices, POSITIONS);
    } else if (status == IPIA_OK) {
        device_free(tables->dev, original.triangles);
        mesh.vertices =
            interpolate_stored_column(store, submesh_index, POSITIONS, blends, mesh.vertex_count);
        mesh.colors =
            interpolate_stored_column(store, submesh_index, COLORS, blends, mesh.vertex_count);
        mesh.normals =
            interpolate_stored_column(store, submesh_index, NORMALS, blends, mesh.vertex_count);
        mesh.confidence =
            interpolate_stored_column(store, submesh_index, CONFIDENCE, blends, mesh.vertex_count);
    }
    if (status == IPIA_OK) {
        write_shared_vertices(tables, submesh_index, blends, mesh.vertex_count, cut_count);
        write_submesh(store, &mesh,
                      (submesh_metadata){.cut_count = cut_count, .is_untrimmed = is_untrimmed});
    }
    free_mesh_arrays(&mesh);
    return status;
}

/* Records the totals of the stitched mesh in the report, on rank 0. */
static ipia_status record_submesh_counts(disk_store *store, size_t job_index, const void *user)
{
    (void)job_index;
    (void)user;
    stitched_mesh stitched;
    run_report *report = store->job.report;
    ipia_status status = stitch_submeshes(store, &stitched);
    if (status == IPIA_OK)
        status = report_mesh_counts(report, stitched.vertex_count, stitched.face_count,
                                    store->seams.component_count, stitched.cut_count);

    for (size_t k = 0; status == IPIA_OK && k < stitched.submesh_count; k++)
        report->volume += stitched.metadata[k].volume;
    free_stitched_mesh(&stitched);
    return status;
}

ipia_status trim_submeshes(disk_store *store)
{
    TRY(run_jobs(store,
                 &(pass_config){.stage = STAGE_PARTS,
                                .progress_fraction = 0.5 * (1 - store->progress),
                                .user = &store->seams},
                 store->submesh_count, trim_submesh));
    store->job.report->component_count = store->seams.component_count;
    update_submesh_totals(store);
    store->base.is_mesh_open = store->base.submeshes.was_cut; /* on every rank */
    release_slab(store);
    return run_jobs(store, &(pass_config){.stage = STAGE_PARTS}, 1, record_submesh_counts);
}
