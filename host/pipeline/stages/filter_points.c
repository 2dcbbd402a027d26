/* The stage that drops invalid and isolated points, and rejects clouds that define no surface. */

#include "host/algorithms/filter/cloud_checks.h"
#include "host/algorithms/filter/point_filter.h"
#include "host/algorithms/sampling/depth_quantization.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

constexpr double DEPTH_BYTES_PER_POINT = 20.0; /* memory per point for smoothing a depth image */

static filter_context make_filter_context(const pipeline *p, const filter_parameters *filter)
{
    return (filter_context){.dev = p->job->dev,
                            .filter = filter,
                            .uploaded = &p->uploaded,
                            .has_uploaded_normals = !p->discards_normals};
}

static void merge_occupancy(void *total, const void *result)
{
    for (size_t k = 0; k < sizeof(outlier_occupancy) / sizeof(uint32_t); k++)
        ((uint32_t *)total)[k] |= ((const uint32_t *)result)[k];
}

static void add_drop_counts(void *total, const void *result)
{
    for (int k = 0; k < DROP_REASON_COUNT; k++)
        ((size_t *)total)[k] += ((const uint32_t *)result)[k];
}

static ipia_status apply_point_filter(pipeline *p, const filter_parameters *filter)
{
    const ipia_options *options = p->job->options;
    const filter_context context = make_filter_context(p, filter);
    size_t counts[DROP_REASON_COUNT] = {0};
    if (filter->occupancy || filter->has_invalid_normals || filter->has_invalid_pixels ||
        filter->no_data_axis >= 0 || filter->slot_count)
        TRY(p->store->for_each_batch(
            p, &(batch_task){.callback = filter_batch,
                             .user = &context,
                             .result_bytes = DROP_REASON_COUNT * sizeof(uint32_t),
                             .reduce = add_drop_counts,
                             .accumulator = counts,
                             .modifies_batches = true,
                             .uses_device = true}));
    if (counts[DROP_NO_DATA])
        log_message(options, IPIA_LOG_NOTE,
                    "dropped %zu points whose %c is %.10g, as a raster's no-data value",
                    counts[DROP_NO_DATA], "xyz"[filter->no_data_axis], filter->no_data_value);
    if (counts[DROP_INVALID_PIXEL])
        log_message(options, IPIA_LOG_NOTE, "dropped %zu points at (0, 0, 0), as invalid pixels",
                    counts[DROP_INVALID_PIXEL]);
    if (counts[DROP_ISOLATED])
        log_message(options, IPIA_LOG_NOTE, "ignored %zu isolated point%s far from the rest",
                    counts[DROP_ISOLATED], counts[DROP_ISOLATED] == 1 ? "" : "s");
    if (counts[DROP_DUPLICATE])
        log_message(options, IPIA_LOG_NOTE, "ignored %zu exact copies of points",
                    counts[DROP_DUPLICATE]);
    if (counts[DROP_INVALID_NORMAL])
        log_message(options, IPIA_LOG_WARNING,
                    "skipped %zu point%s whose normal is zero or not finite",
                    counts[DROP_INVALID_NORMAL], counts[DROP_INVALID_NORMAL] == 1 ? "" : "s");
    return IPIA_OK;
}

/* Drops the points that `filter` selects, and those outside the inlier bounds that have too few
 * neighbors. */
static ipia_status drop_isolated_points(pipeline *p, filter_parameters filter)
{
    filter.cell_size = find_inlier_bounds(p->cloud, &filter.inlier_bounds);
    if (filter.cell_size == 0 || (is_in_bounding_box(&filter.inlier_bounds, p->cloud->min) &&
                                  is_in_bounding_box(&filter.inlier_bounds, p->cloud->max)))
        return apply_point_filter(p, &filter);
    outlier_occupancy *occupancy = calloc(1, sizeof *occupancy);
    const filter_context context = make_filter_context(p, &filter);
    const batch_task occupancy_pass = {.callback = compute_batch_occupancy,
                                       .user = &context,
                                       .result_bytes = sizeof *occupancy,
                                       .reduce = merge_occupancy,
                                       .accumulator = occupancy,
                                       .uses_device = true};
    ipia_status status = occupancy ? p->store->for_each_batch(p, &occupancy_pass) : OUT_OF_MEMORY();
    filter.occupancy = occupancy;
    p->field->input.has_far_objects = true;
    p->field->input.inlier_bounds = filter.inlier_bounds;
    if (status == IPIA_OK)
        status = apply_point_filter(p, &filter);
    free(occupancy);
    return status;
}

static void record_filtered_count(pipeline *p)
{
    p->filtered_point_count = p->cloud->count;
    p->job->report->dropped_point_count = p->selected_point_count - p->filtered_point_count;
}

ipia_status drop_duplicate_points(pipeline *p)
{
    TRY(apply_point_filter(p, &(filter_parameters){.no_data_axis = -1, .slot_count = 1}));
    record_filtered_count(p);
    return IPIA_OK;
}

static ipia_status smooth_batch(const ipia_cloud *cloud, const void *options, void *result,
                                ipia_cloud **smoothed)
{
    (void)result;
    TRY(smooth_quantized_depth(cloud, smoothed));
    if (*smoothed)
        log_message(options, IPIA_LOG_NOTE, "smoothed the quantization steps of a depth image");
    return IPIA_OK;
}

ipia_status filter_input_points(pipeline *p)
{
    const ipia_options *options = p->job->options;
    run_report *report = p->job->report;
    p->discards_normals = p->estimates_normals = must_estimate_normals(p->cloud, options);
    p->field->input.has_colors = should_fit_colors(p->cloud, options);
    p->field->input.label_count = count_labels(&p->cloud->attributes);
    report->point_count = p->selected_point_count = p->cloud->count;
    report->pulses = p->pulses = p->cloud->pulses;
    report->has_splats = p->has_splats = p->cloud->has_splats;
    report->unit = p->cloud->unit;
    report->conventional_up = p->cloud->up;
    filter_parameters no_data_filter = {.cell_size = 0};
    detect_no_data_value(p->cloud, &no_data_filter);
    TRY(apply_point_filter(p, &no_data_filter));
    if (p->estimates_normals && p->cloud->dimensions == 3 && has_sensors(p->cloud, options))
        TRY(drop_clamped_returns(p));
    const bool uses_normals = options->offsets != IPIA_OFFSETS_NONE && !p->estimates_normals;
    TRY(drop_isolated_points(
        p,
        (filter_parameters){.has_invalid_normals = uses_normals && p->cloud->unusable_normal_count,
                            .has_invalid_pixels = detect_invalid_pixels(p->cloud),
                            .no_data_axis = -1}));
    record_filtered_count(p);
    TRY(check_degenerate_cloud(p->cloud));
    if (p->estimates_normals && p->cloud->dimensions == 2)
        return FAIL(IPIA_ERROR_DATA, "a curve needs normals: give x y nx ny for each point");
    if (!p->estimates_normals || !has_quantized_depth(p->cloud))
        return IPIA_OK;
    return p->store->for_each_batch(p, &(batch_task){.callback = smooth_batch,
                                                     .user = options,
                                                     .modifies_batches = true,
                                                     .unsplit_point_bytes = DEPTH_BYTES_PER_POINT});
}
