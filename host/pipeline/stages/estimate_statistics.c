/* The stages that estimate the scan's spacing and noise from probes, choose the cell size from
 * those, and merge the points into samples. */
#include "host/algorithms/sampling/probe_statistics.h"
#include "host/io/writers/mesh_source.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

/* Points with a higher non-planar fraction fill a volume. Foliage has a far lower one. */
constexpr double VOLUME_FRACTION = 0.85;
/* A lower fraction of duplicates changes little, and is not worth a pass to remove them. */
constexpr float MIN_DUPLICATE_FRACTION = 0.04F;
/* A cloud with no more points than this is never rejected as a volume. */
enum { MIN_VOLUME_POINTS = 4096 };

/* The probes are spaced over the whole sorted cloud, so the cell size hardly depends on the tiling.
 */
static row_list probe_sorted_range(pipeline *p, const sorted_range *range, const void *user)
{
    estimate_local_statistics_args args = *(const estimate_local_statistics_args *)user;
    args.total_point_count = p->cloud->count;
    row_list result;
    result.rows = run_probes(p->job->dev, args, &range->sorted, range->first_index,
                             range->end_index, &result.count);
    return result;
}

/* Runs `count` probes, and keeps in `probes` those that found a surface. */
static ipia_status collect_probes(pipeline *p, estimate_local_statistics_args args, uint32_t count,
                                  probe_set *probes)
{
    args.probe_count = count;
    row_list results;
    TRY(p->store->for_each_range(p,
                                 &(sorted_range_task){.callback = probe_sorted_range,
                                                      .user = &args,
                                                      .depth = p->sorted_depth,
                                                      .row_bytes = sizeof(probe),
                                                      .max_rows = count},
                                 &results));
    device_download(p->job->dev, probes->probes, results.rows, count * sizeof(probe));
    device_free(p->job->dev, results.rows);
    TRY(p->job->dev->status);
    select_valid_probes(probes, count);
    return IPIA_OK;
}

static ipia_status compute_scan_statistics(pipeline *p, bool detect_layers)
{
    const ipia_cloud *cloud = p->cloud;
    const domain *scan_domain = &p->field->input.domain;
    scan_statistics *statistics = &p->field->input.statistics;
    probe_set *probes = &p->probes;
    probes->probes =
        probes->probes ? probes->probes : malloc(MAX_PROBE_COUNT * sizeof *probes->probes);
    if (!probes->probes)
        return OUT_OF_MEMORY();
    estimate_local_statistics_args args = {
        .is_planar = scan_domain->is_planar,
        .detect_layers = detect_layers,
        .quantization_step =
            detect_layers ? (float)(find_quantization_step(cloud) / scan_domain->frame.side) : 0};
    uint32_t probe_count = DEFAULT_PROBE_COUNT;
    TRY(collect_probes(p, args, probe_count, probes));
    if (probes->count < MIN_VALID_PROBES && cloud->count > DEFAULT_PROBE_COUNT) {
        probe_count = MAX_PROBE_COUNT;
        TRY(collect_probes(p, args, probe_count, probes));
    }
    if (probes->count > 0) {
        TRY(summarize_probes(probes, (double)cloud->count / probe_count, scan_domain, statistics));
        statistics->quantization_step = args.quantization_step * scan_domain->frame.side;
        args.detect_layers &= statistics->layer_deviation >
                              0; /* more probes only decide whether the layers are thin walls */
        if (probe_count == DEFAULT_PROBE_COUNT && cloud->count > 64 * NONUNIFORM_PROBE_COUNT &&
            is_nonuniform_scan(statistics))
            TRY(collect_probes(p, args, NONUNIFORM_PROBE_COUNT, probes));
    } else {
        *statistics = estimate_statistics_from_bounds(cloud, scan_domain->is_planar);
    }
    probes->frame = scan_domain->frame;
    return IPIA_OK;
}

static ipia_status sort_with_cell_size(pipeline *p, double cell, bool for_fit)
{
    const ipia_cloud *cloud = p->cloud;
    domain *scan_domain = &p->field->input.domain;
    TRY(make_domain(cloud->min, cloud->max, cell, cloud->dimensions == 2, scan_domain));
    TRY(job_begin_stage(p->job, STAGE_SORT, 0.05));
    const int depth =
        scan_domain->depth + (for_fit && p->estimates_normals ? NORMALS_EXTRA_LEVELS : 0);
    p->sorted_depth = depth < MAX_DEPTH ? depth : MAX_DEPTH;
    TRY(p->store->sort_points(p, &scan_domain->frame, p->sorted_depth));
    return job_begin_stage(p->job, STAGE_SURVEY, 0.15);
}

static ipia_status validate_scan_statistics(pipeline *p)
{
    const ipia_options *options = p->job->options;
    if (p->cloud->dimensions == 2)
        return IPIA_OK;
    if (p->estimates_normals && p->field->input.statistics.nonplanar_fraction > VOLUME_FRACTION &&
        p->cloud->count > MIN_VOLUME_POINTS && get_requested_cell_size(p->cloud, options) == 0)
        return FAIL(IPIA_ERROR_DATA,
                    "the points fill a volume, as voxels do, and lie on no surface: keep only "
                    "those on its boundary surface, or give --cell-size to mesh them as they are");
    if (p->estimates_normals || options->normals != IPIA_NORMALS_AUTO ||
        options->method == IPIA_METHOD_PAPER)
        return IPIA_OK;
    if (has_degenerate_normals(&p->probes)) {
        log_message(options, IPIA_LOG_NOTE,
                    "the normals are all the same, or were remapped to the color range [0, 1], so "
                    "they were set aside; "
                    "--normals keep overrides that");
        p->discards_normals = p->estimates_normals = true;
        return sort_with_cell_size(p, p->field->input.domain.cell_size,
                                   get_requested_cell_size(p->cloud, options) > 0);
    }
    if (has_view_direction_normals(&p->probes)) {
        log_message(
            options, IPIA_LOG_NOTE,
            "the normals are not perpendicular to the surface, so only their sign was kept; "
            "--normals keep overrides that");
        p->estimates_normals = true;
        p->field->input.view.kind = VIEW_GIVEN;
    }
    return IPIA_OK;
}

static ipia_status sort_and_probe(pipeline *p)
{
    const ipia_cloud *cloud = p->cloud;
    fit_input *input = &p->field->input;
    input->longest_side = get_max_extent(cloud->min, cloud->max);

    input->check_point_count = cloud->count < MAX_CHECK_POINTS ? cloud->count : MAX_CHECK_POINTS;
    for (size_t k = 0; k < input->check_point_count; k++)
        cloud_fetch_point(cloud, get_subsample_index(cloud, k, input->check_point_count),
                          input->check_points + k * (size_t)cloud->dimensions);

    const double cell = get_requested_cell_size(cloud, p->job->options);
    TRY(sort_with_cell_size(p, cell > 0 ? cell : compute_probe_cell_size(cloud), cell > 0));
    return compute_scan_statistics(p, cell == 0 && cloud->dimensions == 3);
}

ipia_status estimate_scan_statistics(pipeline *p)
{
    TRY(sort_and_probe(p));
    if (p->probes.duplicate_fraction > MIN_DUPLICATE_FRACTION &&
        p->job->options->method != IPIA_METHOD_PAPER) {
        TRY(drop_duplicate_points(p));
        TRY(sort_and_probe(p));
    }
    return validate_scan_statistics(p);
}

ipia_status adjust_scan_statistics(pipeline *p)
{
    scan_statistics *statistics = &p->field->input.statistics;
    if (!has_thin_walls(&p->probes, &p->view_map) && treat_layers_as_noise(statistics))
        log_message(p->job->options, IPIA_LOG_NOTE,
                    "the points lie in layers about %.2g apart, from quantized coordinates or a "
                    "registration error, so the cell is coarser; --cell-size overrides that",
                    2 * statistics->layer_deviation);
    if (statistics->horizontal_spacing > 0)
        adjust_aerial_statistics(statistics);
    return IPIA_OK;
}

ipia_status choose_cell_size(pipeline *p)
{
    const ipia_cloud *cloud = p->cloud;
    const ipia_options *options = p->job->options;
    fit_input *input = &p->field->input;
    const double min_cell_size =
        get_max_extent(cloud->min, cloud->max) *
        fmax(1.0 / ((1 << MAX_DEPTH) - 2),
             options->max_resolution ? 1.1 / fmax(options->max_resolution, 2) : 0);
    if (get_requested_cell_size(cloud, options) == 0)
        TRY(sort_with_cell_size(
            p, fmax(compute_default_cell_size(cloud, &input->statistics, options), min_cell_size),
            true));
    if (uses_adaptive_refinement(cloud, options))
        build_noise_map(&p->probes, &input->domain, &input->host_noise);
    const double min_vertices = estimate_min_vertices(
        &input->domain, &input->statistics, cloud->count, uses_adaptive_refinement(cloud, options));
    const double max_vertices = options->max_faces ? (double)options->max_faces / 2 : INFINITY;
    TRY(check_mesh_size(p->job->outputs, fmin(min_vertices, max_vertices),
                        get_vertex_attributes(options, input->has_colors)));
    return p->store->check_capacity(p);
}

static row_list merge_range_into_samples(pipeline *p, const sorted_range *range, const void *user)
{
    const int depth = *(const int *)user;
    const sample_level merged = merge_sorted_points(p->job->dev, &range->sorted, depth,
                                                    get_max_sample_points(&p->field->input, depth));
    return (row_list){merged.samples, merged.count};
}

ipia_status merge_into_samples(pipeline *p)
{
    const fit_input *input = &p->field->input;
    const int depth =
        p->estimates_normals ? get_normal_depth(input, p->sorted_depth) : input->domain.depth;
    TRY(job_begin_stage(p->job, STAGE_MERGE, 0.2));
    TRY(p->store->for_each_range(
        p,
        &(sorted_range_task){.callback = merge_range_into_samples, .user = &depth, .depth = depth},
        NULL));
    return p->store->update_pyramid(p, false);
}
