#include "host/pipeline/memory_store.h"

#include "host/base/system_limits.h"
#include "host/device/mesh_arrays.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

static memory_store *get_memory_store(pipeline *p)
{
    return (memory_store *)p;
}

/* Returns the memory available for the size estimate, in bytes. A GPU's limit shows only when an
 * allocation fails, but the host must still hold the mesh. */
static double get_memory_limit(const job *current_job)
{
    const bool on_host = current_job->dev->backend.ops->shares_host_memory;
    return fmin(on_host ? get_available_memory() + (double)current_job->dev->pool.idle_bytes
                        : 8 * get_available_memory(),
                current_job->memory_budget > 0 ? current_job->memory_budget * (on_host ? 1 : 4)
                                               : INFINITY);
}

static ipia_status ensure_cloud_uploaded(pipeline *p)
{
    memory_store *store = get_memory_store(p);
    if (p->uploaded.cloud && store->without_normals == p->discards_normals)
        return IPIA_OK;
    free_uploaded_cloud(p->job->dev, &p->uploaded);
    store->without_normals = p->discards_normals;
    TRY(check_fit_memory(&(domain){.cell_size = 1}, &(scan_statistics){0}, p->cloud->count, false,
                         get_memory_limit(p->job)));
    p->uploaded = upload_points(p->job, p->cloud, p->field->input.has_colors, p->discards_normals);
    upload_labels(p->job->dev, p->field->input.label_count, &p->uploaded);
    return p->job->dev->status;
}

static ipia_status memory_for_each_batch(pipeline *p, const batch_task *task)
{
    memory_store *store = get_memory_store(p);
    if (task->uses_device)
        TRY(ensure_cloud_uploaded(p));
    ipia_cloud *replacement = NULL;
    void *result = allocate_zero_pages(task->result_bytes);
    const ipia_status status =
        result ? task->callback(p->cloud, task->user, result, &replacement) : OUT_OF_MEMORY();
    if (status == IPIA_OK && task->reduce)
        task->reduce(task->accumulator, result);
    free(result);
    if (replacement) {
        free_uploaded_cloud(p->job->dev, &p->uploaded);
        ipia_cloud_free(store->modified_cloud);
        p->cloud = store->modified_cloud = replacement;
    }
    return status;
}

static ipia_status memory_sort_points(pipeline *p, const domain_frame *frame, int depth)
{
    memory_store *store = get_memory_store(p);
    device *dev = p->job->dev;
    TRY(ensure_cloud_uploaded(p));
    free_sorted_points(dev, &store->sorted);
    store->sorted = sort_cloud(dev, &p->uploaded, frame, depth);
    return dev->status;
}

static ipia_status memory_for_each_range(pipeline *p, const sorted_range_task *task, row_list *rows)
{
    memory_store *store = get_memory_store(p);
    device *dev = p->job->dev;
    const sorted_range range = {store->sorted, 0, store->sorted.count};
    if (rows) {
        *rows = task->callback(p, &range, task->user);
        return dev->status;
    }
    free_uploaded_cloud(dev, &p->uploaded);
    if (p->job->disposable_cloud)
        cloud_free_points(p->job->disposable_cloud);
    if (store->modified_cloud)
        free_cloud_arrays(store->modified_cloud);
    const row_list sample_rows = task->callback(p, &range, task->user);
    free_sorted_points(dev, &store->sorted);
    pyramid *samples = &p->field->input.samples;
    samples->finest_depth = task->depth;
    samples->levels[task->depth] =
        (sample_level){.samples = sample_rows.rows, .count = (uint32_t)sample_rows.count};
    return dev->status;
}

static ipia_status memory_check_capacity(pipeline *p)
{
    const fit_input *input = &p->field->input;
    return check_fit_memory(&input->domain, &input->statistics, p->cloud->count,
                            uses_adaptive_refinement(p->cloud, p->job->options),
                            get_memory_limit(p->job));
}

/* Frees the coarser levels, which are about to become stale, and returns the finest. */
static sample_level *free_coarser_levels(pipeline *p)
{
    pyramid *samples = &p->field->input.samples;
    const sample_level finest = extract_finest_level(p->job->dev, samples);
    samples->levels[samples->finest_depth] = finest;
    return &samples->levels[samples->finest_depth];
}

static ipia_status memory_update_pyramid(pipeline *p, bool with_stats)
{
    device *dev = p->job->dev;
    pyramid *samples = &p->field->input.samples;
    const int finest = samples->finest_depth;
    if (!samples->levels[FIRST_DEPTH].samples)
        *samples = build_pyramid(dev, *free_coarser_levels(p), finest);
    if (!with_stats || samples->levels[FIRST_DEPTH].table)
        return dev->status;
    if (!samples->levels[finest].stats) {
        index_pyramid(dev, samples);
        compute_sample_stats(dev, samples, make_stats_only_args(&p->field->input));
        /* The pyramid is rebuilt so that the coarser levels have statistics too. */
        *samples = build_pyramid(dev, *free_coarser_levels(p), finest);
    }
    while (p->fitted_depth &&
           samples->finest_depth > get_max_sample_depth(&p->field->input, p->job->options))
        free_sample_level(dev, &samples->levels[samples->finest_depth--]);
    index_pyramid(dev, samples);
    return dev->status;
}

static ipia_status memory_orient_normals(pipeline *p, const normal_parameters *parameters,
                                         orientation_result *result)
{
    TRY(orient_samples(p->job, &p->field->input.samples, parameters, result));
    free_coarser_levels(p);
    return job_begin_stage(p->job, STAGE_MERGE, 0.3);
}

static ipia_status memory_for_each_region(pipeline *p, const region_task *task)
{
    device *dev = p->job->dev;
    const pyramid *samples = &p->field->input.samples;
    if (!samples->levels[samples->finest_depth].stats)
        TRY(memory_update_pyramid(p, true));
    sample_region scan_region = {.owned = samples->levels[samples->finest_depth]};
    TRY(task->callback(p, &scan_region, task->user));
    if (scan_region.rewritten.samples &&
        scan_region.rewritten.samples != scan_region.owned.samples) {
        sample_level *finest = free_coarser_levels(p);
        free_sample_level(dev, finest);
        *finest = scan_region.rewritten;
    }
    if (scan_region.added_count > 0) {
        sample_level *finest = free_coarser_levels(p);
        *finest = insert_synthetic_points(
            dev, *finest,
            sort_quantized_points(dev, scan_region.added_points, scan_region.added_colors,
                                  scan_region.added_count, samples->finest_depth),
            task->added_radius);
        *task->added_count = scan_region.added_count;
    }
    return dev->status;
}

static void memory_read_samples(pipeline *p, int depth, const domain_box *box, sample_reader read,
                                void *user)
{
    (void)box;
    read(p->job->dev, &p->field->input.samples.levels[depth], user);
}

static ipia_status memory_fit_next_level(pipeline *p)
{
    fit_input *input = &p->field->input;
    if (p->fitted_depth == ROOT_DEPTH) {
        /* --method paper does not merge points into samples. */
        free_uploaded_cloud(p->job->dev, &p->uploaded);
        free_sorted_points(p->job->dev, &get_memory_store(p)->sorted);
        TRY(memory_update_pyramid(p, input->samples.levels[input->samples.finest_depth].stats !=
                                         NULL));
        upload_scan_maps(p, input);
        initialize_root_level(&p->fit);
    }
    const child_masks *sets = NULL;
    TRY(fit_next_level(&p->fit, ++p->fitted_depth, &sets));
    device_free(p->job->dev, sets);
    return IPIA_OK;
}

static ipia_status memory_extract_submeshes(pipeline *p)
{
    device *dev = p->job->dev;
    ipia_mesh *mesh = get_memory_store(p)->mesh;
    supported_surface surface;
    TRY(extract_surface(p, p->field, &surface));
    const isosurface *untrimmed = &surface.untrimmed;
    const vertex_selection selected =
        select_components(dev, count_points_by_component(dev, untrimmed, &surface.support));
    device_free(dev, untrimmed->point_counts);
    device_free(dev, untrimmed->offsets);
    trimmed_surface trimmed;
    TRY(trim_surface(dev, untrimmed, &selected, &surface.support, mesh, &trimmed));
    TRY(report_mesh_counts(&mesh->report, mesh->vertex_count, mesh->face_count,
                           selected.component_count, trimmed.cut_count));
    p->is_mesh_open = trimmed.cut_count > 0;
    p->submeshes = (submesh_totals){.face_count = mesh->face_count, .max_merged_faces = INFINITY};
    TRY(job_begin_stage(p->job, STAGE_VERTICES, 0.8));
    return compute_mesh_attributes(dev, p->field, &surface, &trimmed, mesh);
}

static ipia_status memory_for_each_submesh(pipeline *p, const submesh_task *task)
{
    ipia_mesh *mesh = get_memory_store(p)->mesh;
    device_free_all(p->job->dev, mesh);
    TRY(move_mesh_to_host(mesh));
    submesh full_mesh = {.mesh = mesh};
    TRY(job_begin_stage(p->job, task->stage, 0));
    TRY(task->callback(p, task->runs_once ? NULL : &full_mesh, task->user));
    p->submeshes.face_count = mesh->face_count;
    p->submeshes.was_cut = full_mesh.has_new_boundary;
    return IPIA_OK;
}

static ipia_status memory_visit_data(pipeline *p, const store_visitor *visitor)
{
    return visitor->visit_batch ? visitor->visit_batch(p->cloud, visitor->user)
                                : visitor->visit_submesh(
                                      &(submesh){.mesh = get_memory_store(p)->mesh}, visitor->user);
}

memory_store create_memory_store(job *current_job, const ipia_cloud *cloud, ipia_field *field)
{
    static const store_ops ops = {.for_each_batch = memory_for_each_batch,
                                  .sort_points = memory_sort_points,
                                  .for_each_range = memory_for_each_range,
                                  .check_capacity = memory_check_capacity,
                                  .update_pyramid = memory_update_pyramid,
                                  .orient_normals = memory_orient_normals,
                                  .for_each_region = memory_for_each_region,
                                  .read_samples = memory_read_samples,
                                  .fit_next_level = memory_fit_next_level,
                                  .extract_submeshes = memory_extract_submeshes,
                                  .for_each_submesh = memory_for_each_submesh,
                                  .visit_data = memory_visit_data};
    return (memory_store){.base = {.store = &ops,
                                   .job = current_job,
                                   .cloud = cloud,
                                   .field = field,
                                   .input_point_count = cloud ? cloud->count : 0}};
}

void free_memory_store(memory_store *store)
{
    free_pipeline(&store->base);
    ipia_cloud_free(store->modified_cloud);
}

ipia_status fit_in_memory(job *current_job, const ipia_cloud *cloud, ipia_field *field)
{
    job_begin(current_job, field, STAGE_PREPARE);
    TRY(job_poll_status(current_job));
    memory_store store = create_memory_store(current_job, cloud, field);
    const ipia_status status = run_fit_stages(&store.base);
    free_memory_store(&store);
    TRY(status);
    spline_channels *finest = &field->channels[field->input.domain.depth];
    device_free(current_job->dev, finest->density);
    finest->density = NULL;
    double distances[MAX_CHECK_POINTS];
    TRY(measure_check_points(current_job->dev, field, distances));
    report_fit_distances(distances, field->input.check_point_count, &field->report);
    return job_end(current_job);
}

ipia_status mesh_in_memory(job *current_job, const ipia_cloud *cloud, ipia_field *field,
                           ipia_mesh *mesh)
{
    job_begin(current_job, mesh, STAGE_CUBES);
    memory_store store = create_memory_store(current_job, cloud, field);
    store.mesh = mesh;
    TRY(run_mesh_stages(&store.base));
    return job_end(current_job);
}
