/* Dropping the rays without a return, which some sensors write at exactly their maximum range. */
#include "host/base/sort.h"
#include "host/pipeline/pipeline.h"
#include "kernels/common/filter/filter.h"

constexpr size_t SUBSAMPLE_COUNT = 1024;
/* Returns are clamped if this fraction of them is within RANGE_TOLERANCE (relative) of the longest
 * range, and as many are clearly shorter. A sphere around the sensor fails the second test. */
constexpr double MIN_CLAMPED_FRACTION = 0.01;
constexpr double RANGE_TOLERANCE = 1e-4;
constexpr double MAX_SHORT_RANGE = 0.9; /* as a fraction of the longest range */

static double get_range(const ipia_cloud *cloud, const double *fixed_sensor, size_t index)
{
    double position[3], sensor[3];
    cloud_fetch_point(cloud, index, position);
    if (!fixed_sensor && get_cloud_layout(cloud).has_view_directions)
        peek_sensor(cloud, index, sensor);
    else
        memcpy(sensor,
               fixed_sensor ? fixed_sensor
                            : find_scan_origin(cloud->scans, cloud->scan_count, index)->position,
               sizeof sensor);
    return hypot(hypot(sensor[0] - position[0], sensor[1] - position[1]), sensor[2] - position[2]);
}

/* Returns the shortest range that counts as clamped, or 0 if the cloud has no clamped returns. */
static double find_clamped_range(const ipia_cloud *cloud, const double *fixed_sensor)
{
    if (cloud->count < SUBSAMPLE_COUNT)
        return 0;
    double ranges[SUBSAMPLE_COUNT];
    for (size_t k = 0; k < SUBSAMPLE_COUNT; k++)
        ranges[k] = get_range(cloud, fixed_sensor, get_subsample_index(cloud, k, SUBSAMPLE_COUNT));
    sort_doubles(ranges, SUBSAMPLE_COUNT);
    const size_t rank = (size_t)(MIN_CLAMPED_FRACTION * SUBSAMPLE_COUNT);
    const double max_range = ranges[SUBSAMPLE_COUNT - 1],
                 threshold = (1 - RANGE_TOLERANCE) * max_range;
    const bool is_clamped = ranges[SUBSAMPLE_COUNT - 1 - rank] >= threshold &&
                            ranges[rank] < MAX_SHORT_RANGE * max_range;
    return is_clamped ? threshold : 0;
}

static ipia_status drop_clamped_in_batch(const ipia_cloud *batch, const void *user, void *,
                                         ipia_cloud **filtered)
{
    const job *current_job = user;
    const double *fixed_sensor = current_job->options->viewpoint;
    const double min_range = find_clamped_range(batch, fixed_sensor);
    if (min_range == 0)
        return IPIA_OK;
    flag_clamped_returns_args args = {.coordinates = get_cloud_arrays(batch).coordinates,
                                      .min_squared_range = min_range * min_range};
    if (fixed_sensor) {
        memcpy(args.sensor, fixed_sensor, sizeof args.sensor);
    } else {
        args.sensor_offsets = get_cloud_arrays(batch).sensor_offsets;
        args.scan_origins = batch->scans;
        args.scan_count = batch->scan_count;
    }
    return filter_points(current_job->dev, batch, BIND_KERNEL(flag_clamped_returns, &args),
                         &args.dropped, filtered);
}

ipia_status drop_clamped_returns(pipeline *p)
{
    const size_t count = p->cloud->count;
    TRY(p->store->for_each_batch(p, &(batch_task){.callback = drop_clamped_in_batch,
                                                  .user = p->job,
                                                  .modifies_batches = true}));
    if (p->cloud->count < count)
        log_message(
            p->job->options, IPIA_LOG_NOTE,
            "dropped %zu points at exactly the sensor's maximum range, as rays without a return",
            count - p->cloud->count);
    return IPIA_OK;
}
