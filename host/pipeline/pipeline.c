/* The stages of the method, in order of execution. No other file depends on this order. */
#include "host/pipeline/pipeline.h"

#include <assert.h>
#include <stdlib.h>

enum { MAX_COARSE_SAMPLES = 16384 }; /* on the level that download_coarse_inliers selects */

typedef struct pipeline_step {
    ipia_status (*run)(pipeline *p);
    bool (*condition)(const pipeline *p); /* NULL if the step always runs */
} pipeline_step;

static bool is_paper(const pipeline *p)
{
    return p->job->options->method == IPIA_METHOD_PAPER;
}

static bool is_multilevel(const pipeline *p)
{
    return !is_paper(p);
}

static bool needs_normals(const pipeline *p)
{
    return p->estimates_normals;
}

static bool uses_sensor_positions(const pipeline *p)
{
    return has_sensors(p->cloud, p->job->options) && p->cloud->dimensions == 3 &&
           (p->estimates_normals || is_multilevel(p)) && p->field->input.view.kind != VIEW_GIVEN;
}

static bool needs_samples(const pipeline *p)
{
    return is_multilevel(p) || p->estimates_normals;
}

static bool estimates_aerial_normals(const pipeline *p)
{
    return is_multilevel(p) && p->estimates_normals && p->field->input.view.kind == VIEW_AERIAL;
}

/* With given normals or sensors, the scan is known to be aerial only after the normals are checked.
 */
static bool needs_walls_after_check(const pipeline *p)
{
    return is_multilevel(p) && is_aerial_view(&p->field->input.view) &&
           !estimates_aerial_normals(p);
}

static bool estimates_object_normals(const pipeline *p)
{
    return is_multilevel(p) && p->estimates_normals && p->field->input.view.kind == VIEW_EXTERIOR;
}

static bool has_few_viewpoints(const pipeline *p)
{
    return is_multilevel(p) && p->estimates_normals && p->field->input.view.has_sensor_positions &&
           p->field->input.view.viewpoint_count <= 2;
}

/* Only these options can produce surface far from any point. */
static bool needs_convex_bound(const pipeline *p)
{
    const ipia_options *options = p->job->options;
    return is_multilevel(p) && !p->field->input.domain.is_planar &&
           (options->surface == IPIA_SURFACE_CLOSED || options->fill_holes > 0);
}

static bool excludes_points(const pipeline *p)
{
    return p->job->options->crop || p->job->options->check > 0;
}

/* A solid is cropped by its convex bound instead. */
static bool needs_mesh_crop(const pipeline *p)
{
    return p->field->crop.edge_count && !p->field->crops_solid;
}

static bool has_base(const pipeline *p)
{
    return p->job->options->base && p->cloud;
}

static bool has_point_attributes(const pipeline *p)
{
    return p->cloud && p->cloud->attributes.count;
}

static bool has_holdout_check(const pipeline *p)
{
    return p->job->options->check > 0 && p->cloud;
}

static bool needs_simplification(const pipeline *p)
{
    return p->field->max_faces > 0 || p->field->max_error > 0;
}

static bool needs_texture(const pipeline *p)
{
    return p->job->options->texture > 0 && p->cloud;
}

static bool is_scaled(const pipeline *p)
{
    return p->field->ground.is_scaled;
}

static ipia_status run_steps(pipeline *p, const pipeline_step *steps, size_t count)
{
    for (const pipeline_step *current = steps; current < steps + count; current++) {
        if (current->condition && !current->condition(p))
            continue;
        TRY(current->run(p));
    }
    return p->job->dev->status;
}

ipia_status run_fit_stages(pipeline *p)
{
    const pipeline_step steps[] = {
        {check_base, has_base},
        {select_points_to_fit, excludes_points},
        {filter_input_points},
        {estimate_scan_statistics},
        {list_sensors, uses_sensor_positions},
        {find_viewpoints, needs_normals},
        {adjust_scan_statistics},
        {choose_cell_size},
        {build_range_images, is_multilevel},
        {merge_into_samples, needs_samples},
        {estimate_normals, needs_normals},
        {drop_outliers, estimates_object_normals},
        {remove_grazing_samples, has_few_viewpoints},
        {keep_envelope, estimates_aerial_normals},
        {add_walls, estimates_aerial_normals},
        {check_normals, is_multilevel},
        {add_walls, needs_walls_after_check},
        {compute_convex_bound, needs_convex_bound},
        {make_paper_rows, is_paper},
        {fit_levels},
    };
    return run_steps(p, steps, sizeof steps / sizeof *steps);
}

ipia_status extract_surface(pipeline *p, const ipia_field *field, supported_surface *surface)
{
    *surface = (supported_surface){.untrimmed = contour_field(p->job->dev, field)};
    const bool adjusts_vertices =
        field->method != IPIA_METHOD_PAPER && !field->input.domain.is_planar;
    if (adjusts_vertices)
        surface->untrimmed = snap_vertices(p->job->dev, surface->untrimmed);
    TRY(job_begin_stage(p->job, STAGE_PARTS, 0.4));
    surface->support = compute_vertex_support(p->job->dev, field, &surface->untrimmed);
    surface->original_vertices = surface->untrimmed.vertices;
    if (!adjusts_vertices)
        return p->job->dev->status;
    TRY(job_begin_stage(p->job, STAGE_CREASES, 0.6));
    relocate_vertices(p->job->dev, field, surface);
    return job_begin_stage(p->job, STAGE_PARTS, 0.7);
}

ipia_status run_mesh_stages(pipeline *p)
{
    assert(p->field->input.domain.depth >= FIRST_DEPTH && "run_fit_stages must run first");
    const pipeline_step steps[] = {
        {p->store->extract_submeshes},
        {warn_about_mesh_quality},
        {crop_submeshes, needs_mesh_crop},
        {measure_volumes, has_base},
        {simplify_submeshes, needs_simplification},
        {transfer_attributes, has_point_attributes},
        {run_holdout_check, has_holdout_check},
        {bake_texture, needs_texture},
        {restore_input_coordinates, is_scaled},
    };
    return run_steps(p, steps, sizeof steps / sizeof *steps);
}

void upload_scan_maps(const pipeline *p, fit_input *input)
{
    device *dev = p->job->dev;
    input->noise = upload_noise_map(dev, &input->host_noise);
    if (input->bound.count)
        input->bound.planes = device_upload_copy(dev, input->planes, sizeof input->planes);
    if (p->field->crops_solid)
        input->bound.crop = upload_crop_region(dev, &p->field->crop);
    input->bound.frame = input->domain.frame;
    input->range_images = p->range_images;
    if (p->range_images.slot_count)
        input->range_images.pixels = device_upload_copy(
            dev, p->range_images.pixels, p->range_images.slot_count * sizeof(uint32_t));
}

static void download_level_callback(device *dev, const sample_level *level, void *user)
{
    host_sample_level *result = user;
    result->count = level->count;
    (void)download_samples(dev, *level, &result->samples); /* leaves `samples` NULL on failure */
}

ipia_status download_level(pipeline *p, uint32_t max_samples, host_sample_level *result)
{
    const fit_input *input = &p->field->input;
    TRY(p->store->update_pyramid(p, false));
    int depth = input->domain.depth;
    while (depth > FIRST_DEPTH && get_level_sample_count(input, depth) > max_samples)
        depth--;
    *result = (host_sample_level){.depth = depth};
    p->store->read_samples(p, depth, &WHOLE_DOMAIN, download_level_callback, result);
    TRY(p->job->dev->status);
    return result->samples ? IPIA_OK : OUT_OF_MEMORY();
}

ipia_status download_coarse_inliers(pipeline *p, host_sample_level *coarse)
{
    const fit_input *input = &p->field->input;
    TRY(download_level(p, MAX_COARSE_SAMPLES, coarse));
    remove_isolated_samples(
        coarse, (float)(input->statistics.sparse_spacing / input->domain.frame.side * 0x1p32));
    return IPIA_OK;
}

void free_pipeline(pipeline *p)
{
    free(p->probes.probes);
    free(p->range_images.pixels);
    free(p->view_map.cells);
    p->view_map.cells = NULL;
    p->probes.probes = NULL;
    p->range_images.pixels = NULL;
}
