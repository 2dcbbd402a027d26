/* Tests on a subsample of a cloud: its trimmed bounding box, collinearity and sentinel values. */
#include "host/algorithms/filter/cloud_checks.h"

#include "host/base/sort.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdlib.h>

enum { SUBSAMPLE_COUNT = 1024 };       /* points that represent the cloud */
constexpr double TRIM_FRACTION = 0.02; /* of the points, excluded at each end of an axis */
constexpr double MIN_RELATIVE_WIDTH =
    1e-4; /* a cloud with a lower width-to-length ratio is a line */

typedef struct subsample_point {
    double position[3];
} subsample_point;

/* Returns the number of leading coordinates that are equal. */
static int count_equal_coordinates(const subsample_point *a, const subsample_point *b)
{
    int k = 0;
    while (k < 3 && a->position[k] == b->position[k])
        k++;
    return k;
}

static int compare_subsample_points(const void *a, const void *b)
{
    const int k = count_equal_coordinates(a, b);
    return k == 3 ? 0
                  : compare_doubles(&((const subsample_point *)a)->position[k],
                                    &((const subsample_point *)b)->position[k]);
}

double find_inlier_bounds(const ipia_cloud *cloud, bounding_box *bounds)
{
    subsample_point subsample[SUBSAMPLE_COUNT];
    const size_t count = cloud->count < SUBSAMPLE_COUNT ? cloud->count : SUBSAMPLE_COUNT;
    for (size_t i = 0; i < count; i++) {
        subsample[i] = (subsample_point){{0}};
        cloud_fetch_point(cloud, (2 * i + 1) * cloud->count / (2 * count), subsample[i].position);
    }
    qsort(subsample, count, sizeof *subsample, compare_subsample_points);
    size_t distinct_count = 0;
    for (size_t axis = 0; axis < 3; axis++) {
        double coordinates[SUBSAMPLE_COUNT];
        distinct_count = 0;
        for (size_t i = 0; i < count; i++)
            if (i == 0 || count_equal_coordinates(&subsample[i - 1], &subsample[i]) < 3)
                coordinates[distinct_count++] = subsample[i].position[axis];
        if (distinct_count < MIN_CLUSTER_POINTS)
            return 0;
        sort_doubles(coordinates, distinct_count);
        const size_t trim_count = 1 + (size_t)(TRIM_FRACTION * (double)distinct_count);
        bounds->min[axis] = coordinates[trim_count];
        bounds->max[axis] = coordinates[distinct_count - 1 - trim_count];
    }
    const double size = get_max_extent(bounds->min, bounds->max);
    for (int axis = 0; axis < 3; axis++) {
        bounds->min[axis] -= size;
        bounds->max[axis] += size;
    }
    return size;
}

/* Returns the maximum distance of every `stride`-th point from the line through `origin` along the
 * unit vector `line_direction`, or from `origin` if that vector is 0. The distance is relative to
 * the cloud's longest side. Sets `direction` to the unit vector toward the farthest point. */
static double find_farthest_from_line(const ipia_cloud *cloud, size_t stride,
                                      const double origin[3], const double line_direction[3],
                                      double direction[3])
{
    const double scale = get_max_extent(cloud->min, cloud->max);
    double max_squared = 0;
    for (size_t i = 0; i < cloud->count; i += stride) {
        double offset[3], projection = 0, squared_length = 0;
        cloud_fetch_point(cloud, i, offset);
        for (int axis = 0; axis < 3; axis++) {
            offset[axis] = (offset[axis] - origin[axis]) / scale;
            projection += offset[axis] * line_direction[axis];
            squared_length += offset[axis] * offset[axis];
        }
        if (squared_length - projection * projection > max_squared) {
            max_squared = squared_length - projection * projection;
            for (int axis = 0; axis < 3; axis++)
                direction[axis] = offset[axis] / sqrt(squared_length);
        }
    }
    return sqrt(max_squared);
}

static bool is_non_collinear(const ipia_cloud *cloud, size_t stride)
{
    const double zero[3] = {0, 0, 0};
    double origin[3], line_direction[3] = {0, 0, 0}, unused_direction[3];
    cloud_fetch_point(cloud, 0, origin);
    find_farthest_from_line(cloud, stride, origin, zero, line_direction);
    return find_farthest_from_line(cloud, stride, origin, line_direction, unused_direction) >
           MIN_RELATIVE_WIDTH;
}

ipia_status check_degenerate_cloud(const ipia_cloud *cloud)
{
    if (!(get_max_extent(cloud->min, cloud->max) > 1e-290))
        return FAIL(IPIA_ERROR_DATA, "the points are all in one place, so they define no surface");
    if (is_in_degrees(cloud))
        return FAIL(IPIA_ERROR_DATA,
                    "x and y are in degrees, which are angles and not lengths: " REPROJECTION_HINT);
    if (cloud->dimensions == 3 && !is_non_collinear(cloud, cloud->count / SUBSAMPLE_COUNT + 1) &&
        !is_non_collinear(
            cloud, cloud->fetch_point ? cloud->count / (SUBSAMPLE_COUNT * SUBSAMPLE_COUNT) + 1 : 1))
        return FAIL(IPIA_ERROR_DATA, "the points are all on one line, so they define no surface");
    return IPIA_OK;
}

bool detect_invalid_pixels(const ipia_cloud *cloud)
{
    const size_t count = cloud->count < SUBSAMPLE_COUNT ? cloud->count : SUBSAMPLE_COUNT;
    size_t origin_count = 0;
    for (size_t k = 0; k < count; k++)
        origin_count += cloud_point_is_origin(cloud, get_subsample_index(cloud, k, count));
    return cloud->dimensions == 3 && origin_count > 2 && origin_count < count;
}

void detect_no_data_value(const ipia_cloud *cloud, filter_parameters *filter)
{
    static const double sentinels[] = {999,   9999,   32767,      32768,     65535,
                                       99999, 999999, 2147483647, 2147483648};
    filter->no_data_axis = -1;
    for (int bound = 0; bound < 6 && cloud->dimensions == 3; bound++) {
        const double value = (bound % 2 ? cloud->max : cloud->min)[bound / 2];
        bool is_sentinel = fabs(value) > 1e30;
        for (size_t k = 0; k < sizeof sentinels / sizeof *sentinels; k++)
            is_sentinel |= fabs(value) == sentinels[k];
        double min_distance = INFINITY, max_distance = 0, position[3];
        for (size_t k = 0; is_sentinel && k < SUBSAMPLE_COUNT; k++) {
            cloud_fetch_point(cloud, get_subsample_index(cloud, k, SUBSAMPLE_COUNT), position);
            const double distance = fabs(position[bound / 2] - value);
            min_distance = distance > 0 ? fmin(distance, min_distance) : min_distance;
            max_distance = fmax(distance, max_distance);
        }
        if (is_sentinel && max_distance > 0 && min_distance > max_distance / 2 &&
            min_distance > fabs(value) / 2) {
            filter->no_data_axis = bound / 2;
            filter->no_data_value = value;
        }
    }
}
