/* Runs a submesh task on the trimmed mesh: on each submesh, or on the merged mesh on rank 0. */
#include "host/pipeline/tiled/submeshes.h"

#include <stdlib.h>

/* Loads a submesh with its seam vertices. The caller must call free_loaded_submesh, even after a
 * failure. */
static ipia_status load_submesh_with_seams(const disk_store *store, size_t submesh_index,
                                           const submesh_metadata *metadata, submesh *current)
{
    const table_set *tables = &store->tables;
    const chunk *shared_chunk = &tables->tables[TABLE_SHARED_VERTICES].chunks[submesh_index];
    shared_vertex *shared = copy_chunk(tables, shared_chunk, 0);
    current->mesh->report.cell_size = store->global_field.input.domain.cell_size;
    current->seam_count = shared_chunk->count;
    current->seam_vertices =
        host_allocate(tables, shared_chunk->count * sizeof *current->seam_vertices);
    current->seam_keys = host_allocate(tables, shared_chunk->count * sizeof *current->seam_keys);
    for (size_t k = 0;
         shared && current->seam_vertices && current->seam_keys && k < shared_chunk->count; k++) {
        current->seam_vertices[k] = shared[k].vertex;
        current->seam_keys[k] = (uint64_t)shared[k].from << 32 | shared[k].to;
    }
    free(shared);
    return load_submesh(tables, submesh_index, metadata->is_untrimmed, SUBMESH_STANDALONE,
                        current->mesh);
}

static void free_loaded_submesh(const submesh *current)
{
    free_mesh_arrays(current->mesh);
    free(current->seam_vertices);
    free(current->seam_keys);
}

static submesh_metadata read_submesh_metadata(const table_set *tables, size_t submesh_index)
{
    submesh_metadata metadata;
    read_chunk(tables, &tables->tables[TABLE_RESULTS].chunks[submesh_index], 0, 0, 1, &metadata);
    return metadata;
}

static void write_seam_vertices(table_set *tables, size_t submesh_index, const submesh *current)
{
    shared_vertex *shared = host_allocate(tables, current->seam_count * sizeof *shared);
    for (size_t k = 0; shared && k < current->seam_count; k++)
        shared[k] = (shared_vertex){.from = (uint32_t)(current->seam_keys[k] >> 32),
                                    .to = (uint32_t)current->seam_keys[k],
                                    .submesh_index = (uint32_t)submesh_index,
                                    .vertex = current->seam_vertices[k]};
    WRITE_ROWS(tables, TABLE_SHARED_VERTICES, shared, current->seam_count);
    free(shared);
}

static ipia_status run_submesh_task(disk_store *store, size_t submesh_index, const void *user)
{
    const submesh_task *task = user;
    const submesh_metadata metadata = read_submesh_metadata(&store->tables, submesh_index);
    ipia_mesh mesh = {0};
    submesh current = {.mesh = &mesh};
    ipia_status status = load_submesh_with_seams(store, submesh_index, &metadata, &current);
    if (status == IPIA_OK)
        status = task->callback(&store->base, &current, task->user);
    if (status == IPIA_OK) {
        write_seam_vertices(&store->tables, submesh_index, &current);
        write_submesh(
            store, &mesh,
            (submesh_metadata){.area = metadata.area,
                               .volume = metadata.volume,
                               .has_area_volume = task->keeps_area_volume,
                               .deviation = metadata.deviation + mesh.report.max_deviation,
                               .cut_count = current.has_new_boundary});
    }
    free_loaded_submesh(&current);
    return status;
}

ipia_status disk_visit_data(pipeline *p, const store_visitor *visitor)
{
    disk_store *store = get_disk_store(p);
    if (visitor->visit_batch)
        return visit_original_cloud(store, visitor);
    if (store->is_merged)
        return visitor->visit_submesh(&(submesh){.mesh = &store->merged_mesh}, visitor->user);
    for (size_t submesh_index = 0; submesh_index < store->submesh_count; submesh_index++) {
        const submesh_metadata metadata = read_submesh_metadata(&store->tables, submesh_index);
        ipia_mesh mesh = {0};
        submesh current = {.mesh = &mesh};
        ipia_status status = load_submesh_with_seams(store, submesh_index, &metadata, &current);
        if (status == IPIA_OK && mesh.face_count > 0)
            status = visitor->visit_submesh(&current, visitor->user);
        free_loaded_submesh(&current);
        TRY(status);
    }
    return IPIA_OK;
}

/* Runs a `runs_once` task, or any task if the mesh is already merged. */
static ipia_status run_task_in_place(disk_store *store, size_t job_index, const void *user)
{
    (void)job_index;
    const submesh_task *task = user;
    release_slab(store);
    return task->callback(
        &store->base, task->runs_once ? NULL : &(submesh){.mesh = &store->merged_mesh}, task->user);
}

static ipia_status merge_stored_submeshes(disk_store *store)
{
    if ((double)store->base.submeshes.face_count > store->base.submeshes.max_merged_faces)
        return FAIL(IPIA_ERROR_MEMORY,
                    "%zu faces remain with the tile seams fixed, too many to merge: give a larger "
                    "--max-memory or "
                    "--max-faces",
                    store->base.submeshes.face_count);
    stitched_mesh stitched;
    ipia_mesh header;
    ipia_status status = stitch_submeshes(store, &stitched);
    if (status == IPIA_OK) {
        const mesh_view view = create_stitched_view(&stitched, &header);
        store->merged_mesh = (ipia_mesh){.report = header.report};
        status = concatenate_submeshes(&view, &store->merged_mesh);
    }
    free_stitched_mesh(&stitched);
    return status;
}

static ipia_status run_merged_mesh_task(disk_store *store, size_t job_index, const void *user)
{
    (void)job_index;
    const submesh_task *task = user;
    ipia_mesh *merged = &store->merged_mesh;
    free_mesh_arrays(merged); /* the job may be a retry on the CPU after a GPU failure */
    *merged = (ipia_mesh){0};
    release_slab(store);
    TRY(merge_stored_submeshes(store));
    const double deviation = merged->report.max_deviation;
    TRY(task->callback(&store->base, &(submesh){.mesh = merged}, task->user));
    run_report *report = store->job.report;
    report->vertex_count = merged->vertex_count;
    report->face_count = merged->face_count;
    report->component_count = merged->report.component_count;
    report->area = merged->report.area;
    report->volume = merged->report.volume;
    report->max_deviation = deviation + merged->report.max_deviation;
    return IPIA_OK;
}

ipia_status disk_for_each_submesh(pipeline *p, const submesh_task *task)
{
    disk_store *store = get_disk_store(p);
    const pass_config config = {
        .stage = task->stage, .progress_fraction = (1 - store->progress) / 2, .user = task};
    if (task->runs_once || store->is_merged)
        return run_jobs(store, &config, 1, run_task_in_place);
    store->is_merged = task->needs_merged_mesh;
    if (!task->needs_merged_mesh)
        TRY(allocate_slab(store));
    const ipia_status status =
        task->needs_merged_mesh ? run_jobs(store, &config, 1, run_merged_mesh_task)
                                : run_jobs(store, &config, store->submesh_count, run_submesh_task);
    release_slab(store);
    if (status == IPIA_OK)
        update_submesh_totals(store);
    return status;
}
