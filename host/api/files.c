#include "host/api/files.h"

#include "host/api/callbacks.h"
#include "host/api/reconstruct.h"
#include "host/base/system_limits.h"
#include "host/base/thread_count.h"
#include "host/io/file/directories.h"
#include "host/io/import/read.h"
#include "host/io/writers/formats.h"
#include "host/pipeline/tiled/tiling.h"

#include <stdlib.h>

/* The progress fractions at the end of reading and of fitting. */
constexpr double READ_END_PROGRESS = 0.1;
constexpr double FIT_END_PROGRESS = 0.9;

constexpr double AMPLE_BYTES = 2000.0; /* per point: several times what any fit needs */

typedef struct session {
    file_request *request;
    reporter reporter;
    disk_store tiles;
    device placeholder_device; /* records the tables' failures until a real device exists */
    cloud_list pending_clouds;
    bool on_disk; /* batches are written to the disk tables */
    size_t file_index;
    ipia_context *context; /* the caller's, or NULL */
    char temp_directory[PATH_MAX];
} session;

static bool is_first_rank(const session *s)
{
    return s->request->comm.rank == 0;
}

static ipia_status receive_batch(void *user, ipia_cloud *batch)
{
    session *s = user;
    TRY(append_cloud(&s->pending_clouds, batch));
    s->on_disk |= s->pending_clouds.point_count > s->tiles.plan.max_untiled_points;
    if (s->on_disk) {
        for (size_t k = 0; k < s->pending_clouds.count; k++)
            write_cloud_batch(&s->tiles.tables, s->pending_clouds.clouds[k]);
        free_cloud_list(&s->pending_clouds);
    }
    TRY(s->placeholder_device.status);
    return report_progress(&s->reporter.options, "read",
                           (double)s->file_index / (double)s->request->input_count);
}

/* Stores a file's metadata for the other ranks. */
static void store_file_metadata(table_set *d, const ipia_cloud *metadata)
{
    write_host_chunk(d, TABLE_FILES, 1,
                     (column_arrays){{metadata, metadata->crs},
                                     {sizeof *metadata,
                                      metadata->crs ? (uint32_t)strlen(metadata->crs) + 1 : 0}});
}

static ipia_status merge_stored_metadata(session *s)
{
    const table_set *d = &s->tiles.tables;
    for (size_t i = 0, first_crs_file = 0; i < s->request->input_count; i++) {
        const chunk *r = &d->tables[TABLE_FILES].chunks[i];
        ipia_cloud metadata = {0};
        read_chunk(d, r, 0, 0, 1, &metadata);
        metadata.crs = r->widths[1] ? copy_chunk(d, r, 1) : NULL;
        const ipia_status status =
            merge_file_metadata(s->request->inputs, i, &metadata, &s->tiles.cloud, &first_crs_file);
        free(metadata.crs);
        TRY(status);
    }
    return d->dev->status;
}

/* Reads the files assigned to this rank. */
static ipia_status read_rank_files(session *s, import_session *r)
{
    const file_request *request = s->request;
    disk_store *t = &s->tiles;
    const size_t rank_count = (size_t)request->comm.size;
    size_t first_crs_file = 0;
    r->paths = request->inputs;
    r->file_count = request->input_count;
    if ((size_t)request->comm.rank < request->input_count)
        TRY(begin_inputs(r));
    for (s->file_index = (size_t)request->comm.rank; s->file_index < request->input_count;
         s->file_index += rank_count) {
        r->file_index = s->file_index;
        t->tables.next_sort_key = (uint64_t)s->file_index << 32;
        ipia_status status = read_file(request->inputs[s->file_index], r);
        if (status == IPIA_OK && rank_count > 1)
            store_file_metadata(&t->tables, r->metadata);
        else if (status == IPIA_OK)
            status = merge_file_metadata(request->inputs, s->file_index, r->metadata, &t->cloud,
                                         &first_crs_file);
        ipia_cloud_free(r->metadata);
        TRY(status);
    }
    return IPIA_OK;
}

static ipia_status read_inputs(session *s)
{
    const file_request *request = s->request;
    const ipia_options *options = &s->reporter.options;
    disk_store *t = &s->tiles;
    const memory_plan *plan = &t->plan;
    import_session r = {.options = options,
                        .consume_batch = receive_batch,
                        .user = s,
                        .max_unbatched_points = plan->max_untiled_points * 4 / 5,
                        .max_unbatched_bytes = (size_t)(plan->usable_bytes / 4),
                        .batch_size = plan->batch_points,
                        .temp_dir = s->temp_directory,
                        .samples_faces = true};
    t->in_job = true;
    TRY(end_inputs(&r, read_rank_files(s, &r)));
    t->in_job = false;
    TRY(commit_chunks(&t->tables));
    if (request->comm.size > 1)
        TRY(merge_stored_metadata(s));
    TRY(check_has_points(request->inputs, &t->cloud, options));
    TRY(report_progress(options, "read", 1));
    return s->on_disk ? merge_batch_metadata(t) : IPIA_OK;
}

ipia_status prefix_error_with_inputs(const char *const *inputs, size_t count, ipia_status status)
{
    if (status == IPIA_OK || status == IPIA_CANCELLED)
        return status;
    return FAIL(status, "%s%s: %s", inputs[0], count > 1 ? " and other inputs" : "",
                ipia_last_error());
}

static ipia_status assemble_cloud(session *s, ipia_cloud **cloud)
{
    disk_store *t = &s->tiles;
    if (s->on_disk) {
        ipia_cloud *loaded = NULL;
        TRY(load_cloud_range(t, 0, t->cloud.count, &loaded));
        cloud_finalize(loaded);
        TRY(append_cloud(&s->pending_clouds, loaded));
    }
    return join_clouds(&s->pending_clouds, &t->cloud, cloud);
}

static ipia_status write_mesh_outputs(session *s, ipia_mesh *mesh)
{
    file_request *request = s->request;
    request->fit_time = get_monotonic_seconds();
    request->report = mesh->report;
    mesh->report.crs = NULL;
    mesh->report.polygon_volumes = nullptr;
    mesh->report.polygon_count = 0;
    TRY(copy_crs(request->report.crs, &mesh->report));
    if (s->context && s->reporter.options.max_memory)
        pool_release_slabs(&s->context->dev.pool);
    for (size_t i = 0; i < request->outputs.count; i++) {
        set_progress_range(&s->reporter, FIT_END_PROGRESS + (1 - FIT_END_PROGRESS) *
                                                                (double)(i + 1) /
                                                                (double)request->outputs.count);
        TRY(write_mesh(mesh, request->outputs.paths[i], &s->reporter.options));
    }
    return IPIA_OK;
}

/* If the cloud does not fit in memory, leaves `*done` false and the points in their disk table. */
static ipia_status try_in_memory(session *s, bool *done)
{
    const ipia_options *options = &s->reporter.options;
    const bool has_tiles = options->method != IPIA_METHOD_PAPER && !options->texture;
    ipia_cloud *cloud = NULL;
    ipia_mesh *mesh = NULL;
    TRY(assemble_cloud(s, &cloud));
    const bool has_ample_memory = has_tiles && !options->max_memory &&
                                  !needs_input_points(cloud, options) &&
                                  get_requested_cell_size(cloud, options) == 0 &&
                                  s->tiles.plan.usable_bytes > AMPLE_BYTES * (double)cloud->count;
    const run_resources resources = {
        .memory_budget = has_tiles || options->max_memory ? s->tiles.plan.usable_bytes : 0,
        .outputs = &s->request->outputs,
        .has_tiles = has_tiles,
        .disposable_cloud = has_ample_memory ? cloud : NULL};
    ipia_status status = reconstruct_with_budget(s->context, cloud, options, resources, &mesh);
    *done =
        !has_tiles || !cloud->xyz || (status != IPIA_ERROR_MEMORY && status != IPIA_ERROR_LIMIT);
    if (!*done && !s->on_disk)
        write_cloud_batch(&s->tiles.tables, cloud);
    ipia_cloud_free(cloud);
    if (!*done && !s->on_disk) {
        TRY(commit_chunks(&s->tiles.tables));
        return merge_batch_metadata(&s->tiles);
    }
    status = *done ? prefix_error_with_inputs(s->request->inputs, s->request->input_count, status)
                   : IPIA_OK;
    if (mesh)
        status = write_mesh_outputs(s, mesh);
    ipia_mesh_free(mesh);
    return status;
}

/* Rank 0 makes the attempt, and broadcasts `*done`. */
static ipia_status try_on_first_rank(session *s, bool *done)
{
    table_set *d = &s->tiles.tables;
    if (is_first_rank(s))
        TRY(try_in_memory(s, done));
    if (s->request->comm.size == 1)
        return IPIA_OK;
    if (is_first_rank(s))
        WRITE_ROWS(d, TABLE_RESULTS, done, 1);
    TRY(commit_chunks(d));
    read_table(d, TABLE_RESULTS, 0, done);
    return d->dev->status;
}

static ipia_status run_in_tiles(session *s)
{
    disk_store *t = &s->tiles;
    file_request *request = s->request;
    const ipia_options *options = &s->reporter.options;
    if (options->texture)
        return FAIL(IPIA_ERROR_MEMORY, "a texture is baked in memory, and the scan does not fit "
                                       "there: give a larger --max-memory");
    if (options->method == IPIA_METHOD_PAPER)
        return FAIL(IPIA_ERROR_LIMIT, "the paper's method works in memory only, on up to %u points",
                    MAX_POINTS);
    t->context = s->context;
    if (t->context)
        t->context->reference_count++;
    else
        TRY(context_open_for_rank(options, request->comm.local_rank, &t->context));
    t->tables.dev = &t->context->dev;
    t->job = (job){.dev = t->tables.dev,
                   .options = options,
                   .report = &t->global_field.report,
                   .memory_budget = t->plan.usable_bytes,
                   .outputs = &request->outputs};
    TRY(initialize_field(&t->job, t->cloud.crs, &t->global_field));
    t->global_field.report.rank_count = (size_t)request->comm.size;
    job_begin(&t->job, t, STAGE_PREPARE);
    release_slab(t);
    set_progress_range(&s->reporter, FIT_END_PROGRESS);
    TRY(prefix_error_with_inputs(request->inputs, request->input_count, reconstruct_tiles(t)));
    t->job.last_fraction = 1;
    TRY(job_end(&t->job));
    request->fit_time = get_monotonic_seconds();
    set_progress_range(&s->reporter, 1);
    t->job.first_fraction = t->job.last_fraction = t->job.fraction = 0;
    if (is_first_rank(s))
        TRY(write_tiled_outputs(t));
    request->report = t->global_field.report;
    t->global_field.report = (run_report){};
    return IPIA_OK;
}

static ipia_status run_session(session *s)
{
    file_request *request = s->request;
    disk_store *t = &s->tiles;
    const ipia_options *options = &s->reporter.options;
    const ipia_status setup_status =
        request->initial_status != IPIA_OK
            ? request->initial_status
            : choose_temp_directory(options, request->outputs.paths[0], s->temp_directory);
    TRY(open_table_set(&t->tables, setup_status));
    TRY(negotiate_memory_plan(t, options->max_memory));
    if (options->method == IPIA_METHOD_PAPER)
        t->plan.max_untiled_points = MAX_POINTS;
    set_progress_range(&s->reporter, READ_END_PROGRESS);
    TRY(read_inputs(s));
    request->read_time = get_monotonic_seconds();
    if (request->find_context)
        TRY(request->find_context(request->user, &s->context));
    request->start_time = get_monotonic_seconds();
    set_progress_range(&s->reporter, FIT_END_PROGRESS);
    bool done = false;
    if (t->cloud.count <= t->plan.max_untiled_points)
        TRY(try_on_first_rank(s, &done));
    return done ? IPIA_OK : run_in_tiles(s);
}

static ipia_status end_session(session *s, ipia_status status)
{
    disk_store *t = &s->tiles;
    status = close_table_set(&t->tables, status);
    if (t->context) {
        device_free_all(&t->context->dev, t);
        pool_release_slabs(&t->context->dev.pool);
    }
    ipia_context_free(t->context);
    free_cloud_list(&s->pending_clouds);
    free_mesh_arrays(&t->merged_mesh);
    free(t->cloud.crs);
    free(t->cloud.scans);
    free_run_report(&t->global_field.report);
    free_crop_region(&t->global_field.crop);
    free(s);
    return status;
}

ipia_status reconstruct_files(file_request *request, const ipia_options *caller_options)
{
    ipia_options options;
    TRY(load_options(caller_options, &options));
    if (options.dimensions == 2)
        return FAIL(IPIA_ERROR_ARGUMENT, "a planar cloud gives curves, not a mesh");
    options.keep_on_device = 0;
    session *s = calloc(1, sizeof *s);
    if (!s)
        return OUT_OF_MEMORY();
    s->request = request;
    s->on_disk = request->comm.size > 1;
    init_reporter(&options, &s->reporter);
    s->reporter.is_logging = is_first_rank(s) ? NULL : &s->tiles.in_job;

    s->tiles.tables = (table_set){.files = {.directory = s->temp_directory, .comm = request->comm},
                                  .dev = &s->placeholder_device};
    thread_scope threads;
    enter_thread_scope(options.threads, &threads);
    const file_request original = *request;
    path_list scans;
    const ipia_status list_status = list_scan_files(
        request->inputs, request->input_count,
        (excluded_files){&options, request->outputs.paths, request->outputs.count}, &scans);
    request->initial_status =
        request->initial_status != IPIA_OK ? request->initial_status : list_status;
    request->inputs = (const char *const *)scans.paths;
    request->input_count = scans.count;
    const ipia_status status = run_session(s);
    request->inputs = original.inputs;
    request->input_count = original.input_count;
    free_paths(&scans);
    leave_thread_scope(&threads);
    return end_session(s, status);
}

static ipia_status get_caller_context(void *user, ipia_context **context)
{
    *context = user;
    return IPIA_OK;
}

ipia_status ipia_reconstruct_files(ipia_context *context, const char *const *inputs,
                                   size_t input_count, const char *const *outputs,
                                   size_t output_count, const ipia_options *options, char **report)
{
    if (report)
        *report = NULL;
    if (!inputs || !outputs || input_count == 0 || output_count == 0)
        return FAIL(IPIA_ERROR_ARGUMENT, "inputs or outputs is NULL or empty");
    for (size_t i = 0; i < input_count + output_count; i++)
        if (!(i < input_count ? inputs[i] : outputs[i - input_count]))
            return FAIL(IPIA_ERROR_ARGUMENT, "%s[%zu] is NULL",
                        i < input_count ? "inputs" : "outputs",
                        i < input_count ? i : i - input_count);
    for (size_t i = 0; i < output_count; i++)
        TRY(check_mesh_path(outputs[i]));
    file_request request = {.inputs = inputs,
                            .input_count = input_count,
                            .outputs = {outputs, output_count},
                            .comm = SINGLE_PROCESS,
                            .find_context = get_caller_context,
                            .user = context};
    ipia_options validated;
    TRY(load_options(options, &validated));
    TRY(check_outputs(inputs, input_count, request.outputs, &validated));
    ipia_status status = reconstruct_files(&request, &validated);
    if (status == IPIA_OK && report)
        status = format_report_json(&request.report, report);
    free_run_report(&request.report);
    return status;
}

void ipia_report_free(char *report)
{
    free(report);
}
