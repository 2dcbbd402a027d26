/* The public functions that fit and mesh: argument checks, back end selection, and cleanup. */
#include "host/api/reconstruct.h"

#include "host/algorithms/texture/bake.h"
#include "host/device/ground_coordinates.h"
#include "host/device/mesh_arrays.h"
#include "host/io/import/crop/crop_region.h"
#include "host/model/crs/systems.h"
#include "host/model/crs_text.h"
#include "host/pipeline/memory_store.h"

#include <omp.h>
#include <stdlib.h>

constexpr double FIT_PROGRESS_FRACTION = 0.8; /* of a whole reconstruction's progress */
constexpr double POOL_BUDGET_FRACTION =
    0.8; /* of the budget left by the cloud; the remainder is for the mesh */
#define MIN_TILE_GPU_BYTES (32 << 20) /* with less, tiles would be slower than the CPU */

static ipia_status fit_on_context(ipia_context *context, const ipia_cloud *cloud,
                                  const ipia_options *options, double last_fraction,
                                  run_resources resources, ipia_field **field)
{
    ipia_field *result = calloc(1, sizeof *result);
    if (!result)
        return OUT_OF_MEMORY();
    result->context = context;
    context->reference_count++;

    job current_job = {.dev = &context->dev,
                       .options = options,
                       .report = &result->report,
                       .last_fraction = last_fraction,
                       .memory_budget = resources.memory_budget,
                       .outputs = resources.outputs};
    current_job.disposable_cloud = context->dev.backend.ops->shares_host_memory
                                       ? resources.disposable_cloud
                                       : NULL; /* a GPU attempt may fall back to the CPU */
    ipia_status status = initialize_field(&current_job, cloud->crs, result);
    result->ground = resources.ground;
    if (status == IPIA_OK)
        status = fit_in_memory(&current_job, cloud, result);
    if (status == IPIA_OK)
        *field = result;
    else
        ipia_field_free(result);
    return status;
}

static ipia_status extract_field_mesh(const ipia_cloud *cloud, ipia_field *field,
                                      const ipia_options *options, double first_fraction,
                                      double memory_budget, ipia_mesh **mesh)
{
    if (field->keeps_mesh_on_device)
        TRY(attach_storage(field->context));
    ipia_mesh *result = calloc(1, sizeof *result);
    if (!result)
        return OUT_OF_MEMORY();
    if (field->keeps_mesh_on_device)
        result->storage = retain_storage(field->context->storage);
    result->report = field->report;
    job current_job = {.dev = &field->context->dev,
                       .options = options,
                       .report = &result->report,
                       .first_fraction = first_fraction,
                       .last_fraction = 1,
                       .memory_budget = memory_budget};
    ipia_status status = copy_crs(field->crs, &result->report);
    if (status == IPIA_OK)
        status = mesh_in_memory(&current_job, cloud, field, result);
    device_free_all(current_job.dev, result);
    if (status == IPIA_OK && field->keeps_mesh_on_device && !result->storage)
        status =
            upload_mesh(result, field->context->storage); /* a later stage moved it to the host */
    if (status == IPIA_OK)
        status = format_report_json(&result->report, &result->report_json);
    if (status == IPIA_OK)
        *mesh = result;
    else
        ipia_mesh_free(result);
    return status;
}

/* Exactly one of `field` and `mesh` is not NULL. */
typedef struct reconstruction_request {
    ipia_field **field;
    ipia_mesh **mesh;
    run_resources resources;
} reconstruction_request;

static ipia_status run_on_context(ipia_context *context, const ipia_cloud *cloud,
                                  const ipia_options *options, reconstruction_request request)
{
    const device *dev = &context->dev;
    if (is_resident(cloud) &&
        (options->method == IPIA_METHOD_PAPER || options->check > 0 ||
         !is_same_device(get_cloud_device(cloud), dev->backend.ops, dev->index)))
        TRY(get_host_cloud(&cloud));
    if (is_resident(cloud))
        TRY(attach_storage(context));
    if (request.field)
        return fit_on_context(context, cloud, options, 1, request.resources, request.field);
    TRY(check_texture(&(job){.options = options, .memory_budget = request.resources.memory_budget},
                      cloud));
    pool *memory_pool = &context->dev.pool;
    if (request.resources.memory_budget > 0 &&
        (options->max_memory ||
         context->dev.backend.ops->shares_host_memory)) /* screening may copy the cloud */
        memory_pool->max_bytes = (size_t)fmax(
            POOL_BUDGET_FRACTION * (request.resources.memory_budget -
                                    2 * get_cloud_bytes(cloud->count, get_cloud_layout(cloud))),
            1);
    ipia_field *field = NULL;
    ipia_status status =
        fit_on_context(context, cloud, options, FIT_PROGRESS_FRACTION, request.resources, &field);
    if (status == IPIA_OK)
        status = extract_field_mesh(cloud, field, options, FIT_PROGRESS_FRACTION,
                                    request.resources.memory_budget, request.mesh);
    memory_pool->max_bytes = 0;
    ipia_field_free(field);
    return status;
}

static ipia_status run_on_cpu(const ipia_cloud *cloud, const ipia_options *options,
                              reconstruction_request request)
{
    ipia_context *cpu = NULL;
    TRY(context_open(get_best_cpu_backend(), 0, &cpu));
    const ipia_status status = run_on_context(cpu, cloud, options, request);
    ipia_context_free(cpu);
    return status;
}

static bool has_memory_for_tiles(device *dev)
{
    pool_release_slabs(&dev->pool);
    const void *allocation = pool_allocate(&dev->pool, MIN_TILE_GPU_BYTES);
    pool_free(&dev->pool, allocation);
    return allocation != NULL;
}

static ipia_status run_with_fallback(ipia_context *context, const ipia_cloud *cloud,
                                     const ipia_options *options, reconstruction_request request)
{
    const bool is_curve = cloud->dimensions == 2 && options->backend == IPIA_BACKEND_AUTO;
    if (!context && !is_resident(cloud) && (is_curve || !options->keep_on_device) &&
        (is_curve ||
         should_prefer_cpu((double)cloud->count, !must_estimate_normals(cloud, options), options)))
        return run_on_cpu(cloud, options, request);
    ipia_context *owned_context = NULL;
    if (!context) {
        TRY(context_open_for_options(options, &owned_context));
        context = owned_context;
    }
    ipia_status status = run_on_context(context, cloud, options, request);
    /* Tiles are limited by file I/O, so the CPU in memory is faster than a GPU in tiles. But
     * max_memory limits the CPU too. */
    const bool retry_in_tiles = status == IPIA_ERROR_MEMORY && request.resources.has_tiles &&
                                options->max_memory && has_memory_for_tiles(&context->dev);
    const bool gpu_failed = !retry_in_tiles && should_fall_back_to_cpu(context, status, options);
    ipia_context_free(owned_context);
    if (gpu_failed) {
        status = run_on_cpu(cloud, options, request);
    }
    return status;
}

/* The stages get the cloud and the options in ground coordinates. */
static ipia_status run_in_ground_frame(ipia_context *context, const ipia_cloud *cloud,
                                       const ipia_options *options, reconstruction_request request)
{
    ground_frame *ground = &request.resources.ground;
    TRY(find_cloud_ground_frame(cloud, ground));
    if (!ground->is_scaled)
        return run_with_fallback(context, cloud, options, request);
    ipia_cloud *scaled = nullptr;
    TRY(scale_cloud(cloud, ground->scale, &scaled));
    if (request.resources.memory_budget > 0)
        request.resources.memory_budget =
            fmax(request.resources.memory_budget -
                     get_cloud_bytes(cloud->count, get_cloud_layout(cloud)),
                 1);
    double scaled_viewpoint[3];
    const ipia_options scaled_options = scale_options(options, ground, scaled_viewpoint);
    const ipia_status status = run_with_fallback(context, scaled, &scaled_options, request);
    ipia_cloud_free(scaled);
    return status;
}

/* The caller's cloud is immutable, so a view of its arrays gets the system of options->crs. */
static ipia_status run_with_crs(ipia_context *context, const ipia_cloud *cloud,
                                const ipia_options *options, reconstruction_request request)
{
    TRY(get_host_cloud(&cloud));
    ipia_cloud view = *cloud;
    view.crs = nullptr;
    ipia_status status =
        cloud->crs ? cloud_set_crs(&view, cloud->crs, strlen(cloud->crs)) : IPIA_OK;
    if (status == IPIA_OK)
        status = resolve_cloud_crs(&view, options);
    if (status == IPIA_OK)
        status = run_in_ground_frame(context, &view, options, request);
    free(view.crs);
    return status;
}

ipia_status reconstruct_with_budget(ipia_context *context, const ipia_cloud *cloud,
                                    const ipia_options *options, run_resources resources,
                                    ipia_mesh **mesh)
{
    return run_in_ground_frame(context, cloud, options,
                               (reconstruction_request){.mesh = mesh, .resources = resources});
}

static ipia_status validate_and_run(ipia_context *context, const ipia_cloud *cloud,
                                    const ipia_options *caller_options,
                                    reconstruction_request request)
{
    if (!cloud || (!request.field && !request.mesh))
        return FAIL(IPIA_ERROR_ARGUMENT, "cloud or the output pointer is NULL");
    if (request.mesh && cloud->dimensions != 3)
        return FAIL(IPIA_ERROR_ARGUMENT, "a planar cloud gives curves, not a mesh");
    ipia_options options;
    TRY(load_options(caller_options, &options));
    if (request.field && (options.base || options.check > 0))
        return FAIL(
            IPIA_ERROR_ARGUMENT,
            "options->base and options->check measure a mesh, so they are not for a fit alone");
    if (is_resident(cloud) && options.device == 0)
        options.device = get_cloud_device(cloud)->index;
    thread_scope threads;
    enter_thread_scope(options.threads, &threads);
    const ipia_status status =
        (options.crs ? run_with_crs : run_in_ground_frame)(context, cloud, &options, request);
    leave_thread_scope(&threads);
    return status;
}

ipia_status ipia_fit(ipia_context *context, const ipia_cloud *cloud, const ipia_options *options,
                     ipia_field **field)
{
    if (field)
        *field = NULL;
    return validate_and_run(context, cloud, options, (reconstruction_request){.field = field});
}

ipia_status ipia_reconstruct(ipia_context *context, const ipia_cloud *cloud,
                             const ipia_options *options, ipia_mesh **mesh)
{
    if (mesh)
        *mesh = NULL;
    return validate_and_run(context, cloud, options, (reconstruction_request){.mesh = mesh});
}

static ipia_status validate_and_extract(ipia_field *field, const ipia_options *caller_options,
                                        bool planar, ipia_mesh **mesh)
{
    if (!field)
        return FAIL(IPIA_ERROR_ARGUMENT, "field is NULL");
    if (field->input.domain.is_planar != planar)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "use ipia_field_curves for a planar field, and ipia_field_mesh for any other");
    ipia_options options;
    TRY(load_options(caller_options, &options));
    thread_scope threads;
    enter_thread_scope(options.threads ? options.threads : field->thread_count, &threads);
    const ipia_status status = extract_field_mesh(NULL, field, &options, 0, 0, mesh);
    leave_thread_scope(&threads);
    return status;
}

ipia_status ipia_field_mesh(ipia_field *field, const ipia_options *options, ipia_mesh **mesh)
{
    if (!mesh)
        return FAIL(IPIA_ERROR_ARGUMENT, "the output pointer mesh is NULL");
    *mesh = NULL;
    return validate_and_extract(field, options, false, mesh);
}

ipia_status ipia_field_curves(ipia_field *field, const ipia_options *options, ipia_curves **curves)
{
    if (!curves)
        return FAIL(IPIA_ERROR_ARGUMENT, "the output pointer curves is NULL");
    *curves = NULL;
    ipia_mesh *extrusion = NULL;
    TRY(validate_and_extract(field, options, true, &extrusion));
    ipia_curves *result = calloc(1, sizeof *result);
    const ipia_status status =
        result ? slice_curves(extrusion, field->input.domain.cell_size, result) : OUT_OF_MEMORY();
    ipia_mesh_free(extrusion);
    if (status == IPIA_OK)
        *curves = result;
    else
        ipia_curves_free(result);
    return status;
}

void ipia_field_free(ipia_field *field)
{
    if (!field)
        return;
    device_free_all(&field->context->dev, field);
    ipia_context_free(field->context);
    free(field->report.crs);
    free_crop_region(&field->crop);
    free(field);
}
