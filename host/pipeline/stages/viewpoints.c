/* The stage that infers the viewpoints, and warns if its confidence is low. */
#include "host/pipeline/stages/viewpoints.h"

#include "kernels/cpu/pages.h"

#include <stdlib.h>

/* More cells resolve thinner walls and narrower gaps, and take longer. */
enum { MAX_PROXY_CELLS = 16000 };
/* An orientation with a lower probability causes a warning. */
constexpr float MIN_CONFIDENCE = 0.9F;

typedef struct coarse_cells {
    int depth;
    sample_level level;
} coarse_cells;

static void merge_stored_samples(device *dev, const sample_level *level, void *user)
{
    coarse_cells *cells = user;
    cells->level = merge_samples_by_cell(dev, level, cells->depth);
}

/* A cell may occur in more than one run. */
static row_list merge_run_by_cell(pipeline *p, const sorted_range *run, const void *depth)
{
    const sample_level cells = merge_points_by_cell(p->job->dev, &run->sorted, *(const int *)depth);
    return (row_list){cells.samples, cells.count};
}

/* Builds the finest level that has at most MAX_PROXY_CELLS cells, and several points in most of
 * them. */
ipia_status build_proxy_cells(pipeline *p, bool merged, scan_proxy *proxy)
{
    const fit_input *input = &p->field->input;
    *proxy =
        (scan_proxy){.dev = p->job->dev, .frame = input->domain.frame, .is_splats = p->has_splats};
    const double max_cells =
        fmin(MAX_PROXY_CELLS, fmax((double)p->cloud->count / 2, MAX_PROXY_CELLS / 4.0));
    int depth = merged ? input->samples.finest_depth : p->sorted_depth;
    while (depth > FIRST_DEPTH &&
           (merged ? get_level_sample_count(input, depth) > 2 * max_cells
                   : input->statistics.area >
                         2 * max_cells * pow(ldexp(proxy->frame.side, -depth), 2)))
        depth--;
    coarse_cells merged_cells = {.depth = depth};
    if (merged)
        p->store->read_samples(p, depth, &WHOLE_DOMAIN, merge_stored_samples, &merged_cells);
    row_list rows = {merged_cells.level.samples, merged_cells.level.count};
    for (depth += !merged; !rows.rows && proxy->dev->status == IPIA_OK;) {
        depth--;
        TRY(p->store->for_each_range(p,
                                     &(sorted_range_task){.callback = merge_run_by_cell,
                                                          .user = &depth,
                                                          .depth = p->sorted_depth,
                                                          .row_bytes = sizeof(sample),
                                                          .max_rows = 4 * (size_t)MAX_PROXY_CELLS},
                                     &rows));
    }
    return set_proxy_cells((sample_level){.samples = rows.rows, .count = (uint32_t)rows.count},
                           depth, max_cells, proxy);
}

ipia_status run_viewpoint_search(const pipeline *p, float input_weight, viewpoint_search *s)
{
    TRY(build_proxy_surfels(&p->probes, get_min_tangent_radius(&p->field->input), &s->proxy));
    TRY(propose_hypotheses(p->job->options, &p->pulses, s));
    classify_hypotheses(s, input_weight);
    return IPIA_OK;
}

ipia_status infer_viewpoints(pipeline *p, bool merged, float input_weight,
                             viewpoint_inference *result)
{
    viewpoint_search *s = allocate_pages(sizeof *s);
    if (!s)
        return OUT_OF_MEMORY();
    up_candidate aerial = {{0}};
    ipia_status status = build_proxy_cells(p, merged, &s->proxy);
    if (status == IPIA_OK && !merged) /* given normals must be compared with the surfels */
        status = find_up_from_pulses(p->job->options, &p->pulses, &s->proxy, &aerial);
    if (aerial.spacing > 0)
        *result = (viewpoint_inference){
            .view = {.kind = VIEW_AERIAL, .up = {aerial.up[0], aerial.up[1], aerial.up[2]}},
            .probability = 1,
            .horizontal_spacing = aerial.spacing};
    else if (status == IPIA_OK)
        status = run_viewpoint_search(p, input_weight, s);
    if (status == IPIA_OK && !(aerial.spacing > 0))
        status = select_hypothesis(s, result, &p->view_map);
    free_proxy(&s->proxy);
    free(s);
    return status;
}

ipia_status build_sensor_view_map(pipeline *p)
{
    scan_proxy *s = malloc(sizeof *s);
    if (!s)
        return OUT_OF_MEMORY();
    ipia_status status = build_proxy_cells(p, true, s);
    if (status == IPIA_OK)
        status = build_proxy_surfels(&p->probes, get_min_tangent_radius(&p->field->input), s);
    const sensor_set sensors = make_sensor_set(&p->field->input.view, &s->frame);
    viewpoint viewpoints[MAX_SENSORS];
    for (uint32_t k = 0; status == IPIA_OK && k < sensors.count; k++)
        viewpoints[k] = make_viewpoint(s, sensors.positions[k]);
    if (status == IPIA_OK)
        status = build_view_map(s, viewpoints, sensors.count, &p->view_map);
    free_proxy(s);
    free(s);
    return status;
}

void warn_if_low_confidence(const pipeline *p, const viewpoint_inference *result)
{
    const float *up = result->view.up;
    if (result->probability >= MIN_CONFIDENCE)
        return;
    if (result->view.kind == VIEW_AERIAL)
        log_message(p->job->options, IPIA_LOG_WARNING,
                    "inferred an aerial scan with up direction %.2g,%.2g,%.2g at only %.0f%% "
                    "confidence: override it with --up, --viewpoint X,Y,Z or --normals flip",
                    up[0], up[1], up[2], 100 * result->probability);
    else
        log_message(p->job->options, IPIA_LOG_WARNING,
                    "the viewpoints are ambiguous, so the surface faces the scanned side with only "
                    "%.0f%% confidence: specify --viewpoint X,Y,Z, sky or around, or --sensors",
                    100 * result->probability);
}

ipia_status find_viewpoints(pipeline *p)
{
    if (p->field->input.view.kind == VIEW_GIVEN)
        return IPIA_OK;
    viewpoint_inference result = {.view = {.kind = VIEW_UNKNOWN}};
    TRY(infer_viewpoints(p, false, 0, &result));
    bool from_origin = false;
    if (result.near_origin)
        TRY(verify_viewpoint(p, (double[3]){}, &from_origin));
    if (from_origin)
        result.view = (viewpoint_estimate){
            .kind = VIEW_INFERRED, .viewpoint_count = 1, .has_sensor_positions = true};
    warn_if_low_confidence(p, &result);
    p->field->input.view = result.view;
    p->field->input.statistics.horizontal_spacing = result.horizontal_spacing;
    return IPIA_OK;
}
