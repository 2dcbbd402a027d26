/* `ipia compare`: the signed distance of each point of a cloud from a mesh. */
#include "host/api/compare.h"
#include "host/api/deviation_image.h"
#include "host/api/files.h"
#include "host/cli/commands.h"
#include "host/model/crs_text.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>

/* Writes the points and their `distances` as a mesh without faces. A cell_size of 0 makes the
 * writer use double precision, as for a cloud that has it. */
static ipia_status write_point_distances(const request *job_request, const ipia_cloud *cloud,
                                         double *distances)
{
    ipia_mesh points = {.vertex_count = cloud->count,
                        .vertices = malloc(3 * cloud->count * sizeof(double)),
                        .colors = cloud->colors,
                        .normals = cloud->normals,
                        .report = {.crs = cloud->crs,
                                   .cell_size = cloud->is_double ? 0 : INFINITY,
                                   .attributes = {1, 1, {"distance"}}},
                        .attribute_values = distances};
    if (!points.vertices)
        return OUT_OF_MEMORY();
    ipia_cloud_copy_points(cloud, points.vertices);
    ipia_status status = IPIA_OK;
    for (size_t k = 0; status == IPIA_OK && k < job_request->output_count; k++)
        status = ipia_mesh_write(&points, job_request->outputs[k], &job_request->options);
    free(points.vertices);
    return status;
}

static ipia_status print_deviations(const deviation_statistics *statistics, bool as_json)
{
    text_buffer out = {0};
    json_auto_t *object = as_json ? create_deviations_json(statistics) : nullptr;
    if (as_json)
        text_append_json(&out, object, JSON_REAL_PRECISION(DBL_DIG));
    else
        text_append(
            &out,
            "points  %zu\nmean    %.4g\nrms     %.4g\nmedian  %.4g\np95     %.4g\nmax     %.4g",
            statistics->point_count, statistics->mean, statistics->rms, statistics->median,
            statistics->p95, statistics->max);
    if (!out.failed)
        puts(out.chars);
    free(out.chars);
    return out.failed ? OUT_OF_MEMORY() : IPIA_OK;
}

static ipia_status compute_and_write_distances(const request *job_request, const ipia_mesh *mesh,
                                               const ipia_cloud *cloud, const distance_query *query,
                                               deviation_statistics *statistics)
{
    if (is_in_degrees(cloud))
        return FAIL(IPIA_ERROR_DATA, "the cloud's x and y are in degrees, which are angles and not "
                                     "lengths: " REPROJECTION_HINT);
    TRY(compare_with_mesh(NULL, mesh, cloud->crs, &job_request->options, query));
    TRY(summarize_distances(query->distances, query->count, statistics));
    if (job_request->output_count)
        TRY(write_point_distances(job_request, cloud, query->distances));
    return job_request->preview ? write_deviation_map(mesh, query, statistics->p95,
                                                      &job_request->options, job_request->preview)
                                : IPIA_OK;
}

ipia_status run_compare(const request *job_request, terminal *console)
{
    ipia_mesh *mesh = NULL;
    ipia_cloud *cloud = NULL;
    deviation_statistics statistics;
    TRY(check_outputs(job_request->inputs, job_request->input_count,
                      (output_list){job_request->outputs, job_request->output_count + 1},
                      &job_request->options));
    TRY(ipia_mesh_read(job_request->inputs[0], &job_request->options, &mesh));
    ipia_status status = ipia_cloud_read(job_request->inputs + 1, job_request->input_count - 1,
                                         &job_request->options, &cloud);
    if (cloud) {
        const distance_query query = {
            .points = cloud_get_positions(cloud),
            .count = cloud->count,
            .distances = malloc(cloud->count * sizeof(double)),
            .nearest_faces = job_request->preview ? calloc(cloud->count, sizeof(uint32_t)) : NULL};
        status = query.distances && (query.nearest_faces || !job_request->preview)
                     ? compute_and_write_distances(job_request, mesh, cloud, &query, &statistics)
                     : OUT_OF_MEMORY();
        free(query.distances);
        free(query.nearest_faces);
        clear_progress(console);
        if (status == IPIA_OK)
            status = print_deviations(&statistics, job_request->json);
    }
    ipia_cloud_free(cloud);
    ipia_mesh_free(mesh);
    return status;
}
