/* The store for a scan that does not fit in memory. */
#include "host/device/ground_coordinates.h"
#include "host/pipeline/tiled/submeshes.h"

constexpr double DISK_BYTES_PER_VERTEX =
    80.0; /* a lower bound: the submesh and the nearby coefficients */
constexpr double DISK_BYTES_PER_POINT =
    16.0; /* the points' disk space, which is freed before meshing */

static ipia_status check_disk_space_job(disk_store *store, size_t job_index, const void *user)
{
    (void)job_index;
    (void)user;
    const fit_input *input = &store->global_field.input;
    return check_disk_space(
        &store->tables.files,
        DISK_BYTES_PER_VERTEX *
                estimate_min_vertices(&input->domain, &input->statistics, store->cloud.count,
                                      uses_adaptive_refinement(&store->cloud, store->job.options)) -
            DISK_BYTES_PER_POINT * (double)store->cloud.count);
}

static ipia_status disk_check_capacity(pipeline *p)
{
    return run_jobs(get_disk_store(p), &(pass_config){.stage = STAGE_SURVEY}, 1,
                    check_disk_space_job);
}

static ipia_status disk_extract_submeshes(pipeline *p)
{
    TRY(contour_tiles(get_disk_store(p)));
    TRY(resolve_seams(get_disk_store(p)));
    return trim_submeshes(get_disk_store(p));
}

static ipia_status scale_batch(const ipia_cloud *batch, const void *scale, void *,
                               ipia_cloud **scaled)
{
    return scale_cloud(batch, scale, scaled);
}

static ipia_status run_stages(disk_store *store)
{
    static const store_ops ops = {.for_each_batch = disk_for_each_batch,
                                  .sort_points = disk_sort_points,
                                  .for_each_range = disk_for_each_range,
                                  .check_capacity = disk_check_capacity,
                                  .update_pyramid = disk_update_pyramid,
                                  .orient_normals = disk_orient_normals,
                                  .for_each_region = disk_for_each_region,
                                  .read_samples = disk_read_samples,
                                  .fit_next_level = disk_fit_next_level,
                                  .extract_submeshes = disk_extract_submeshes,
                                  .for_each_submesh = disk_for_each_submesh,
                                  .visit_data = disk_visit_data};
    store->base = (pipeline){.store = &ops,
                             .job = &store->job,
                             .cloud = &store->cloud,
                             .field = &store->global_field,
                             .input_point_count = store->cloud.count};
    const ground_frame *ground = &store->global_field.ground;
    if (ground->is_scaled)
        TRY(disk_for_each_batch(&store->base, &(batch_task){.callback = scale_batch,
                                                            .user = ground->scale,
                                                            .modifies_batches = true}));
    if (needs_input_points(&store->cloud, store->job.options))
        retain_original_cloud(&store->tables);
    /* The fit uses only the labels among the attributes. */
    store->cloud.has_stored_values &= count_labels(&store->cloud.attributes) > 0;
    ipia_status status = run_fit_stages(&store->base);
    if (status == IPIA_OK)
        status = run_mesh_stages(&store->base);
    free_pipeline(&store->base);
    return status;
}

ipia_status reconstruct_tiles(disk_store *store)
{
    const ipia_options *original_options = store->job.options;
    TRY(find_cloud_ground_frame(&store->cloud, &store->global_field.ground));
    double scaled_viewpoint[3];
    const ipia_options scaled =
        scale_options(original_options, &store->global_field.ground, scaled_viewpoint);
    store->job.options = &scaled;
    const ipia_status status = run_stages(store);
    store->job.options = original_options;
    return status;
}
