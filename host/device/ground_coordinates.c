#include "host/device/ground_coordinates.h"

#include "host/base/sort.h"
#include "host/device/context.h"
#include "host/model/crs/projection.h"
#include "host/model/crs/systems.h"
#include "host/model/crs_text.h"
#include "kernels/common/sampling/scale.h"

/* The scale factors of UTM and national grids are within this of 1, and surveyors use those grids
 * without correction. */
constexpr double NEGLIGIBLE_DISTORTION = 0.003;
constexpr double MAX_SCALE_VARIATION = 0.01; /* from the center to a corner */
constexpr double SCALE_PRECISION = 1e-4;     /* so that the order of the points rarely matters */
constexpr size_t SUBSAMPLE_COUNT = 256;
constexpr size_t OUTLIER_COUNT = 8; /* at each end of an axis of the subsample */

static ipia_status find_horizontal_scale(const char *crs, const char *name, const double min[2],
                                         const double max[2], ground_frame *ground)
{
    constexpr size_t POSITION_COUNT = 5;
    const double probes[2 * POSITION_COUNT] = {ground->center[0],
                                               ground->center[1],
                                               min[0],
                                               min[1],
                                               max[0],
                                               min[1],
                                               min[0],
                                               max[1],
                                               max[0],
                                               max[1]};
    double scales[2 * POSITION_COUNT], variation = 0;
    TRY(compute_ground_scales(crs, probes, POSITION_COUNT, scales));
    if (!(fmin(scales[0], scales[1]) > 0.01 && scales[0] + scales[1] < 100))
        return IPIA_OK; /* the coordinates are outside this projection's domain */
    for (size_t k = 2; k < 2 * POSITION_COUNT; k++)
        variation = fmax(fabs(scales[k] / scales[k % 2] - 1), variation);
    if (variation > MAX_SCALE_VARIATION)
        return FAIL(
            IPIA_ERROR_DATA,
            "the scale factor of the coordinate system %s varies by %.1f%% over the scan, "
            "which distorts its lengths: --crop a part of the points, or " REPROJECTION_HINT,
            name, 100 * variation);
    if (fmax(fabs(scales[0] - 1), fabs(scales[1] - 1)) > NEGLIGIBLE_DISTORTION)
        for (int axis = 0; axis < 2; axis++)
            ground->scale[axis] = SCALE_PRECISION * round(scales[axis] / SCALE_PRECISION);
    return IPIA_OK;
}

ipia_status find_ground_frame(const char *crs, const double min[2], const double max[2],
                              ground_frame *ground)
{
    *ground = (ground_frame){};
    if (!crs)
        return IPIA_OK;
    *ground = (ground_frame){.scale = {1, 1, 1},
                             .center = {(min[0] + max[0]) / 2, (min[1] + max[1]) / 2}};
    crs_summary summary;
    TRY(summarize_crs_text(crs, &summary));
    if (summary.is_projected)
        TRY(find_horizontal_scale(crs, summary.name, min, max, ground));
    if (summary.horizontal_unit > 0 && summary.vertical_unit > 0 &&
        !are_units_equal(summary.horizontal_unit, summary.vertical_unit))
        ground->scale[2] = summary.vertical_unit / summary.horizontal_unit;
    ground->is_scaled = ground->scale[0] != 1 || ground->scale[1] != 1 || ground->scale[2] != 1;
    return IPIA_OK;
}

void estimate_inlier_bounds(const ipia_cloud *cloud, double min[2], double max[2])
{
    const size_t count = cloud->count < SUBSAMPLE_COUNT ? cloud->count : SUBSAMPLE_COUNT,
                 skipped = OUTLIER_COUNT * count / SUBSAMPLE_COUNT;
    double coordinates[2][SUBSAMPLE_COUNT] = {};
    for (size_t k = 0; k < count; k++) {
        double position[3];
        cloud_fetch_point(cloud, get_subsample_index(cloud, k, count), position);
        coordinates[0][k] = position[0];
        coordinates[1][k] = position[1];
    }
    for (int axis = 0; axis < 2; axis++) {
        sort_doubles(coordinates[axis], count);
        const double low = coordinates[axis][skipped],
                     high = coordinates[axis][count - 1 - skipped];
        /* Without outliers, the exact bounds do not depend on the subsample. */
        const bool has_outliers = cloud->max[axis] - cloud->min[axis] > 4 * (high - low);
        min[axis] = has_outliers ? low : cloud->min[axis];
        max[axis] = has_outliers ? high : cloud->max[axis];
    }
}

ipia_status find_cloud_ground_frame(const ipia_cloud *cloud, ground_frame *ground)
{
    const char *crs = cloud->count > 0 && cloud->dimensions == 3 ? cloud->crs : nullptr;
    double min[2] = {}, max[2] = {};
    if (crs)
        estimate_inlier_bounds(cloud, min, max);
    return find_ground_frame(crs, min, max, ground);
}

static void scale_on_host(scale_points_args args, const double scale[3], size_t count)
{
    device cpu = make_host_device();
    memcpy(args.scale, scale, sizeof args.scale);
    LAUNCH_ARGS(&cpu, scale_points, count, &args);
}

static ipia_status copy_metadata(const ipia_cloud *cloud, const double scale[3], ipia_cloud *copy)
{
    copy->attributes = cloud->attributes;
    copy->has_splats = cloud->has_splats;
    copy->unit = cloud->unit;
    copy->up = cloud->up;
    copy->has_partial_normals = cloud->has_partial_normals;
    copy->pulses = cloud->pulses;
    for (size_t k = 0; k < cloud->scan_count; k++) {
        const double *origin = cloud->scans[k].position;
        TRY(cloud_add_scan(
            copy, cloud->scans[k].first,
            (double[]){scale[0] * origin[0], scale[1] * origin[1], scale[2] * origin[2]}));
    }
    return cloud->crs ? cloud_set_crs(copy, cloud->crs, strlen(cloud->crs)) : IPIA_OK;
}

static void copy_array(void *destination, const void *source, size_t bytes)
{
    if (destination)
        memcpy(destination, source, bytes);
}

ipia_status scale_cloud(const ipia_cloud *cloud, const double scale[3], ipia_cloud **scaled)
{
    const size_t count = cloud->count;
    cloud_layout layout = get_cloud_layout(cloud);
    layout.is_double = true;
    TRY(cloud_allocate(count, layout, scaled));
    ipia_cloud *copy = *scaled;
    copy_array(copy->normals, cloud->normals, 3 * count * sizeof(float));
    copy_array(copy->colors, cloud->colors, 3 * count);
    copy_array(copy->view_directions, cloud->view_directions, 3 * count * sizeof(float));
    copy_array(copy->attribute_values, cloud->attribute_values,
               layout.attribute_count * count * sizeof(double));
    scale_on_host((scale_points_args){.source = cloud_get_positions(cloud),
                                      .result = copy->xyz,
                                      .normals = copy->normals,
                                      .sensor_offsets = copy->view_directions},
                  scale, count);
    cloud_finalize(copy);
    const ipia_status status = copy_metadata(cloud, scale, copy);
    if (status != IPIA_OK) {
        ipia_cloud_free(copy);
        *scaled = nullptr;
    }
    return status;
}

void scale_mesh(ipia_mesh *mesh, const double scale[3])
{
    scale_on_host((scale_points_args){.source = {mesh->vertices, true},
                                      .result = mesh->vertices,
                                      .normals = mesh->normals},
                  scale, mesh->vertex_count);
}

ipia_options scale_options(const ipia_options *options, const ground_frame *ground,
                           double scaled_viewpoint[3])
{
    ipia_options scaled = *options;
    for (int axis = 0; options->viewpoint && axis < 3; axis++)
        scaled_viewpoint[axis] = options->viewpoint[axis] * get_axis_scale(ground, axis);
    scaled.viewpoint = options->viewpoint ? scaled_viewpoint : nullptr;
    return scaled;
}
