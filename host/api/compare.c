#include "host/api/compare.h"

#include "host/device/context.h"
#include "host/device/ground_coordinates.h"
#include "host/io/import/read.h"
#include "host/model/crs/systems.h"
#include "host/model/options.h"
#include "kernels/common/sampling/scale.h"

#include <stdlib.h>

static ipia_status compare_on_context(ipia_context *context, const ipia_mesh *mesh,
                                      const distance_query *query)
{
    device_begin(&context->dev, query);
    clear_distances(query);
    const ipia_status status = measure_from_mesh(&context->dev, mesh, query);
    device_free_all(&context->dev, query);
    return status;
}

static ipia_status compare_on_cpu(const ipia_mesh *mesh, const distance_query *query)
{
    ipia_context *cpu = NULL;
    TRY(context_open(get_best_cpu_backend(), 0, &cpu));
    const ipia_status status = compare_on_context(cpu, mesh, query);
    ipia_context_free(cpu);
    return status;
}

static ipia_status compare_with_fallback(ipia_context *context, const ipia_mesh *mesh,
                                         const ipia_options *options, const distance_query *query)
{
    if (!context && should_prefer_cpu((double)query->count, true, options))
        return compare_on_cpu(mesh, query);
    ipia_context *owned_context = NULL;
    if (!context)
        TRY(context_open_for_options(options, &owned_context));
    const ipia_status status =
        compare_on_context(owned_context ? owned_context : context, mesh, query);
    const bool gpu_failed =
        should_fall_back_to_cpu(owned_context ? owned_context : context, status, options);
    ipia_context_free(owned_context);
    return gpu_failed ? compare_on_cpu(mesh, query) : status;
}

ipia_status prepare_comparison(const ipia_mesh *mesh, const char *points_crs,
                               ground_comparison *comparison)
{
    *comparison = (ground_comparison){.mesh = mesh};
    crs_match match;
    TRY(match_crs((named_crs){"the mesh", mesh->report.crs}, (named_crs){"the cloud", points_crs},
                  true, &match));
    const char *crs = mesh->report.crs ? mesh->report.crs : points_crs;
    if (!crs)
        return IPIA_OK;
    if (!ipia_mesh_vertices(mesh)) /* copies the arrays from a device */
        return IPIA_ERROR_MEMORY;
    ground_frame ground = mesh->report.ground;
    if (ground.scale[0] == 0) { /* the mesh was read or unpacked */
        double min[3], max[3];
        compute_mesh_bounds(mesh, min, max);
        TRY(find_ground_frame(crs, min, max, &ground));
    }
    memcpy(comparison->point_scale, ground.scale, sizeof ground.scale);
    comparison->point_scale[2] *= match.height_scale;
    comparison->scales_points = ground.is_scaled || match.height_scale != 1;
    if (!ground.is_scaled)
        return IPIA_OK;
    const size_t bytes = 3 * mesh->vertex_count * sizeof(double);
    comparison->view = (ipia_mesh){.vertex_count = mesh->vertex_count,
                                   .face_count = mesh->face_count,
                                   .vertices = malloc(bytes),
                                   .faces = mesh->faces,
                                   .report = mesh->report};
    if (!comparison->view.vertices)
        return OUT_OF_MEMORY();
    memcpy(comparison->view.vertices, mesh->vertices, bytes);
    scale_mesh(&comparison->view, ground.scale);
    comparison->mesh = &comparison->view;
    return IPIA_OK;
}

static ipia_status compare_in_ground_frame(ipia_context *context,
                                           const ground_comparison *comparison,
                                           const ipia_options *options, distance_query query)
{
    double *scaled = nullptr;
    if (comparison->scales_points) {
        scaled = malloc((3 * query.count + 1) * sizeof *scaled);
        if (!scaled)
            return OUT_OF_MEMORY();
        const double *scale = comparison->point_scale;
        device cpu = make_host_device();
        LAUNCH(&cpu, scale_points, query.count, .scale = {scale[0], scale[1], scale[2]},
               .source = query.points, .result = scaled);
        query.points = (positions){scaled, true};
    }
    const ipia_status status = compare_with_fallback(context, comparison->mesh, options, &query);
    free(scaled);
    return status;
}

ipia_status compare_with_mesh(ipia_context *context, const ipia_mesh *mesh, const char *points_crs,
                              const ipia_options *options, const distance_query *query)
{
    thread_scope threads;
    enter_thread_scope(options->threads, &threads);
    ground_comparison comparison;
    ipia_status status = prepare_comparison(mesh, points_crs, &comparison);
    if (status == IPIA_OK)
        status = compare_in_ground_frame(context, &comparison, options, *query);
    free(comparison.view.vertices);
    leave_thread_scope(&threads);
    return status;
}

ipia_status ipia_mesh_distances(ipia_context *context, const ipia_mesh *mesh, const double *points,
                                size_t count, const ipia_options *options, double *distances)
{
    if (!mesh || (count > 0 && (!points || !distances)))
        return FAIL(IPIA_ERROR_ARGUMENT, "mesh, points or distances is NULL");
    ipia_options validated;
    TRY(load_options(options, &validated));
    return compare_with_mesh(
        context, mesh, validated.crs, &validated,
        &(distance_query){.points = {points, true}, .count = count, .distances = distances});
}

ipia_status ipia_mesh_read(const char *path, const ipia_options *options, ipia_mesh **mesh)
{
    if (mesh)
        *mesh = NULL;
    if (!path || !mesh)
        return FAIL(IPIA_ERROR_ARGUMENT, "path or mesh is NULL");
    ipia_options validated;
    TRY(load_options(options, &validated));
    thread_scope threads;
    enter_thread_scope(validated.threads, &threads);
    const ipia_status status = read_mesh_file(path, &validated, mesh);
    leave_thread_scope(&threads);
    return status;
}
