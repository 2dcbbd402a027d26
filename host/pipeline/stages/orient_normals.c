/* The stages that estimate the samples' normals, or check the given ones. */
#include "host/algorithms/normals/disagreement.h"
#include "host/pipeline/stages/viewpoints.h"

#include <stdlib.h>

/* The log odds of a hypothesis that agrees with the given normals. Consistent signs are overridden
 * only by very strong evidence from the shape. */
#define INPUT_NORMALS_WEIGHT 10
/* The minimum cosine between the vertical and the mean normal of a scan from above. */
constexpr float AERIAL_MIN_COSINE = 0.9F;

enum { MAX_STATISTICS_SAMPLES = 8192 }; /* on the level that is downloaded whole */

static float get_min_wall_thickness(const fit_input *input)
{
    return (float)(fmax(input->statistics.spacing / 2, 3 * input->statistics.noise) /
                   input->domain.frame.side * 0x1p32);
}

/* Computes the input's normal statistics and point count from one coarse level. `is_inconsistent`
 * may be NULL. */
static ipia_status update_normal_statistics(pipeline *p, bool *is_inconsistent,
                                            bool *is_crop_outside)
{
    fit_input *input = &p->field->input;
    host_sample_level coarse_level;
    TRY(download_level(p, MAX_STATISTICS_SAMPLES, &coarse_level));
    uint32_t measured_count = 0;
    for (uint32_t i = 0; i < coarse_level.count; i++)
        if (!is_synthetic_sample(&coarse_level.samples[i]))
            coarse_level.samples[measured_count++] = coarse_level.samples[i];
    coarse_level.count = measured_count;
    input->normals = compute_normal_statistics(coarse_level.samples, coarse_level.count);
    input->point_count = 0;
    for (uint32_t i = 0; i < coarse_level.count; i++)
        input->point_count += coarse_level.samples[i].point_count;
    const ipia_status status =
        is_inconsistent ? detect_inconsistent_signs(coarse_level.samples, coarse_level.count,
                                                    coarse_level.depth,
                                                    get_min_wall_thickness(input), is_inconsistent)
                        : IPIA_OK;
    *is_crop_outside =
        p->field->crops_solid && is_crop_in_free_space(coarse_level.samples, coarse_level.count,
                                                       &input->domain.frame, &p->field->crop);
    free(coarse_level.samples);
    return status;
}

static ipia_status run_orientation(pipeline *p, normal_task task, const float up[3],
                                   float input_weight, orientation_result *result)
{
    const fit_input *input = &p->field->input;
    TRY(job_begin_stage(p->job, STAGE_NORMALS, 0.2));
    const normal_parameters parameters = {
        .task = task,
        .min_radius = get_min_tangent_radius(input),
        .min_wall_thickness = task == NORMALS_UNSIGNED ? get_min_wall_thickness(input) : 0,
        .check_only = p->job->options->normals != IPIA_NORMALS_AUTO,
        .input_weight = input_weight,
        .has_sensors = p->field->input.view.kind == VIEW_GIVEN,
        .mean_point_count = (float)((double)p->filtered_point_count /
                                    get_level_sample_count(input, input->samples.finest_depth)),
        .views = &p->view_map,
        .frame = &input->domain.frame,
        .up = {up[0], up[1], up[2]}};
    *result = (orientation_result){0};
    return p->store->orient_normals(p, &parameters, result);
}

ipia_status estimate_normals(pipeline *p)
{
    const viewpoint_estimate *estimate = &p->field->input.view;
    p->field->input.has_estimated_normals = true;
    return run_orientation(p,
                           estimate->kind == VIEW_GIVEN      ? NORMALS_SENSOR
                           : p->range_images.slot_count      ? NORMALS_ORIGIN
                           : estimate->kind == VIEW_INFERRED ? NORMALS_INFERRED
                           : estimate->kind == VIEW_AERIAL   ? NORMALS_AERIAL
                                                             : NORMALS_EXTERIOR,
                           estimate->up, 0, &(orientation_result){0});
}

/* Whether nearly all the probes' input normals point away from the nearest given sensor. */
static bool are_normals_back_facing(const pipeline *p)
{
    const sensor_set sensors = make_sensor_set(&p->field->input.view, &p->probes.frame);
    uint32_t back_facing_count = 0;
    for (const probe *local_probe = p->probes.probes;
         local_probe < p->probes.probes + p->probes.count; local_probe++) {
        float min_squared = INFINITY, cosine = 0, offset[3];
        for (uint32_t k = 0; k < sensors.count; k++) {
            get_sensor_offset(&sensors, k, local_probe->position, offset);
            cosine =
                dot(offset, offset) < min_squared ? dot(offset, local_probe->input_normal) : cosine;
            min_squared = min_f32(dot(offset, offset), min_squared);
        }
        back_facing_count += cosine < 0;
    }
    return 8 * back_facing_count > 7 * p->probes.count;
}

/* Repairs the signs from the given sensors, or else from the most probable viewpoints and the input
 * signs that agree with them. */
static ipia_status repair_signs(pipeline *p)
{
    viewpoint_estimate *estimate = &p->field->input.view;
    const bool sensors_given = estimate->kind == VIEW_GIVEN;
    viewpoint_inference inferred = {.view = *estimate, .probability = 1};
    TRY(sensors_given ? build_sensor_view_map(p)
                      : infer_viewpoints(p, true, INPUT_NORMALS_WEIGHT / 2.0F, &inferred));
    orientation_result result;
    TRY(run_orientation(p, NORMALS_UNSIGNED, inferred.view.up, max_f32(inferred.agreement, 0) / 2,
                        &result));
    if (result.inconsistent_fraction > 0)
        log_message(
            p->job->options, result.changed ? IPIA_LOG_NOTE : IPIA_LOG_WARNING,
            "the normals of %.0f%% of the surface face against %s; %s",
            100 * result.inconsistent_fraction, sensors_given ? "the sensors" : "the majority",
            result.changed ? "their signs were repaired" : "--normals auto would repair them");
    p->job->report->normals_repaired = result.changed;
    if (result.changed) {
        *estimate = inferred.view;
        warn_if_low_confidence(p, &inferred);
    }
    return IPIA_OK;
}

/* Consistent normals may still all point into an object, or belong to an aerial scan. The viewpoint
 * search runs only if one of these is possible. */
static ipia_status check_global_orientation(pipeline *p)
{
    const ipia_options *options = p->job->options;
    fit_input *input = &p->field->input;
    const normal_statistics *normals = &input->normals;
    viewpoint_estimate *estimate = &input->view;
    float up[3];
    get_up_vector(options->up ? options->up : IPIA_UP_Z, up);
    const float *mean = normals->mean_normal;
    const bool is_from_above =
        normals->one_sided && dot(mean, up) > AERIAL_MIN_COSINE * sqrtf(dot(mean, mean));
    const bool is_inward = normals->closed && normals->inward && estimate->kind == VIEW_UNKNOWN &&
                           options->normals == IPIA_NORMALS_AUTO;
    if (estimate->kind > VIEW_GIVEN ||
        !(is_inward || is_from_above || options->seen_from == IPIA_SEEN_SKY))
        return IPIA_OK;
    viewpoint_inference result = {.view = {.kind = VIEW_UNKNOWN}};
    TRY(infer_viewpoints(p, true, INPUT_NORMALS_WEIGHT, &result));
    if (result.view.kind == VIEW_AERIAL &&
        (result.agreement > 0 || options->seen_from == IPIA_SEEN_SKY)) {
        memcpy(estimate->up, result.view.up, sizeof estimate->up);
        estimate->kind = estimate->kind == VIEW_GIVEN ? VIEW_GIVEN : VIEW_AERIAL;
    }
    input->has_inverted_normals = is_inward && result.agreement < -0.5F;
    if (input->has_inverted_normals)
        log_message(
            options, IPIA_LOG_NOTE,
            "the normals point into a closed object, so the surface was flipped to face outward");
    return IPIA_OK;
}

ipia_status check_normals(pipeline *p)
{
    fit_input *input = &p->field->input;
    bool is_inconsistent = false, is_crop_outside = false;
    TRY(update_normal_statistics(
        p, p->estimates_normals || input->domain.is_planar ? NULL : &is_inconsistent,
        &is_crop_outside));
    if (input->domain.is_planar)
        return IPIA_OK;
    if (!p->estimates_normals && (is_inconsistent || are_normals_back_facing(p))) {
        TRY(repair_signs(p));
        TRY(update_normal_statistics(p, NULL, &is_crop_outside));
    }
    TRY(check_global_orientation(p));
    /* The space above an aerial scan is outside, even over a valley. */
    input->normals.inward &= !is_aerial_view(&input->view);
    /* A closed surface that is seen from outside is an object. */
    const viewpoint_kind kind = input->view.kind;
    input->has_interior_viewpoints = kind != VIEW_UNKNOWN && kind != VIEW_EXTERIOR &&
                                     (!input->normals.closed || input->normals.inward);
    p->field->crops_object =
        is_crop_outside && input->normals.inward && !input->has_inverted_normals;
    input->normals.inward &= !p->field->crops_object;
    return IPIA_OK;
}
