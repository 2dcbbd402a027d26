

#include "host/algorithms/fit/fit_input.h"

/* The minimum cell size for normal estimation, in spacings and in standard deviations of the noise.
 */
constexpr double NORMAL_CELL_SPACINGS = 0.6;
#define NORMAL_CELL_DEVIATIONS 3
/* Minimum radius of a tangent plane, in standard deviations of the noise. */
constexpr double MIN_RADIUS_DEVIATIONS = 9.0;

bool must_estimate_normals(const ipia_cloud *cloud, const ipia_options *options)
{
    if (options->offsets == IPIA_OFFSETS_NONE)
        return false;
    const bool mostly_missing =
        cloud->has_partial_normals || 2 * cloud->unusable_normal_count > cloud->count;
    return !(cloud->normals || cloud->has_stored_normals) ||
           options->normals == IPIA_NORMALS_ESTIMATE ||
           (options->normals == IPIA_NORMALS_AUTO && mostly_missing);
}

bool should_fit_colors(const ipia_cloud *cloud, const ipia_options *options)
{
    return (cloud->colors || cloud->has_stored_colors) && cloud->dimensions == 3 &&
           (options->attributes & IPIA_VERTEX_COLORS);
}

/* Normals are estimated on merged samples, which averages the noise and bounds the work. The
 * samples are as fine as the spacing and the noise allow, so that thin parts keep two sides. */
int get_normal_depth(const fit_input *input, int sorted_depth)
{
    const double min_cell_size = fmax(NORMAL_CELL_SPACINGS * input->statistics.spacing,
                                      NORMAL_CELL_DEVIATIONS * input->statistics.noise);
    int depth = input->domain.depth;
    while (depth < sorted_depth && input->domain.frame.side / (2 << depth) >= min_cell_size)
        depth++;
    return depth;
}

int get_max_sample_depth(const fit_input *input, const ipia_options *options)
{
    return options->attributes & IPIA_VERTEX_DENSITY ? input->samples.finest_depth
                                                     : input->domain.depth;
}

float get_min_tangent_radius(const fit_input *input)
{
    return (float)(MIN_RADIUS_DEVIATIONS * input->statistics.low_noise / input->domain.frame.side *
                   0x1p32);
}

fit_tangents_args make_stats_only_args(const fit_input *input)
{
    return (fit_tangents_args){
        .min_radius = get_min_tangent_radius(input),
        .dense_point_count = (float)(input->point_count /
                                     get_level_sample_count(input, input->samples.finest_depth))};
}

/* The limit keeps a duplicated point from dominating the fit. */
float get_max_sample_points(const fit_input *input, int depth)
{
    const double cell_size = input->domain.frame.side / (1 << depth);
    return (float)(16 * fmax(1, pow(cell_size / input->statistics.spacing,
                                    input->domain.is_planar ? 1 : 2)));
}

bool has_sensors(const ipia_cloud *cloud, const ipia_options *options)
{
    return options->viewpoint ||
           (!options->seen_from && (get_cloud_layout(cloud).has_view_directions || cloud->scans));
}

uploaded_cloud upload_points(const job *fit_job, const ipia_cloud *batch, bool colored,
                             bool discards_normals)
{
    return discards_normals
               ? upload_with_sensors(fit_job, batch, colored)
               : upload_cloud(fit_job->dev, batch, get_cloud_arrays(batch).normals, colored);
}

uploaded_cloud upload_with_sensors(const job *fit_job, const ipia_cloud *batch, bool colored)
{
    const double *viewpoint = fit_job->options->viewpoint;
    const bool sensors_known = has_sensors(batch, fit_job->options);
    uploaded_cloud uploaded = upload_cloud(
        fit_job->dev, batch,
        sensors_known && !viewpoint ? get_cloud_arrays(batch).sensor_offsets : NULL, colored);
    if (sensors_known && !uploaded.normals) {
        const scan_origin *origins =
            viewpoint ? &(scan_origin){0, {viewpoint[0], viewpoint[1], viewpoint[2]}}
                      : batch->scans;
        uploaded.scan_count = viewpoint ? 1 : batch->scan_count;
        uploaded.scan_origins =
            device_upload_copy(fit_job->dev, origins, uploaded.scan_count * sizeof(scan_origin));
    }
    return uploaded;
}

sensor_set make_sensor_set(const viewpoint_estimate *estimate, const domain_frame *frame)
{
    sensor_set sensors = {.count = (uint32_t)estimate->viewpoint_count};
    for (size_t k = 0; k < 3 * estimate->viewpoint_count; k++)
        sensors.positions[k / 3][k % 3] = (float)fmin(
            fmax((estimate->viewpoints[k / 3][k % 3] - frame->origin[k % 3]) / frame->side, -1e9),
            1e9);
    return sensors;
}
