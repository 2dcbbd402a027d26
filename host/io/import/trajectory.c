/* Looks up each point's sensor position by its key, and checks that it is plausible. */
#include "host/io/import/trajectory.h"

#include "host/model/options.h"

/* If the minimum range exceeds these multiples of the scan's extent, there is a warning or an
 * error. A sensor overhead may be at any height, since a small area can be cut from a flight. */
constexpr double WARNING_RANGE_RATIO = 20.0;
constexpr double ERROR_RANGE_RATIO = 300.0;
/* A trajectory in degrees appears to move less than this fraction of the scan's extent. */
constexpr double STATIONARY_FRACTION = 1e-3;

/* In seconds. */
constexpr double GPS_WEEK = 604800.0;
constexpr double GPS_ADJUSTMENT = 1e9;    /* LAS stores GPS time minus this */
constexpr double GPS_EPOCH = 315964800.0; /* in Unix time */
constexpr double LEAP_SECONDS = 18.0;     /* by which GPS time leads UTC, since 2017 */

/* Returns the last row whose key is at most `key`, by binary search. */
static const trajectory_row *find_preceding_row(const trajectory_row *rows, size_t count,
                                                double key)
{
    size_t lower = 0;
    for (size_t upper = count; upper - lower > 1;) {
        const size_t middle = (lower + upper) / 2;
        *(rows[middle].key <= key ? &lower : &upper) = middle;
    }
    return rows + lower;
}

/* Returns the index of the first finite point whose key is outside the rows' range, or is not an
 * integer if requires_integer. Returns batch->count if there is none. */
static size_t find_uncovered_point(const trajectory_row *rows, size_t count, bool requires_integer,
                                   const ipia_cloud *batch)
{
    size_t uncovered_index = batch->count;
#pragma omp parallel for reduction(min : uncovered_index) if (batch->count > 16384)
    for (size_t i = 0; i < batch->count; i++) {
        const double key = cloud_get_sensor_key(batch, i);
        if (i > uncovered_index || (key >= rows[0].key && key <= rows[count - 1].key &&
                                    (!requires_integer || key == floor(key))))
            continue;
        double position[3];
        cloud_get_point(batch, i, position);
        uncovered_index = is_finite_position(position) ? i : uncovered_index;
    }
    return uncovered_index;
}

/* Returns a description of the first change of clock, unit or index base that brings `key` into
 * [first_key, last_key]. */
static const char *diagnose_key_mismatch(double key, double first_key, double last_key)
{
    const bool is_sensor_week_time = first_key >= 0 && last_key < 2 * GPS_WEEK,
               is_point_absolute_time = key > 2 * GPS_WEEK;
    const double gps_time = key + GPS_ADJUSTMENT, middle = (first_key + last_key) / 2;
    const double week_offset = GPS_WEEK * round((middle + GPS_ADJUSTMENT - key) / GPS_WEEK);
    const struct {
        double key;
        const char *cause;
    } conversions[] = {
        {key == floor(key) && first_key == 1 ? key + 1 : NAN,
         "the points count from 0, and the sensors from 1"},
        {key == floor(key) && first_key == 0 && last_key == floor(last_key) ? key - 1 : NAN,
         "the points may count from 1, and the sensors from 0"},
        {is_sensor_week_time && is_point_absolute_time ? fmod(gps_time, GPS_WEEK) : NAN,
         "the points have LAS's adjusted GPS time, and the sensors seconds of the week"},
        {key >= 0 && !is_point_absolute_time && first_key > 2 * GPS_WEEK &&
                 last_key - first_key < GPS_WEEK / 2
             ? key + week_offset - GPS_ADJUSTMENT
             : NAN,
         "the points have seconds of the week, and the sensors adjusted GPS time"},
        {gps_time, "the points have LAS's adjusted GPS time, which is the sensors' less 1e9"},
        {key - GPS_ADJUSTMENT, "the sensors have adjusted GPS time, which is the points' less 1e9"},
        {gps_time + GPS_EPOCH - LEAP_SECONDS,
         "the points have LAS's adjusted GPS time, and the sensors Unix time"},
        {key * 1e3, "the sensors' times may be in milliseconds"},
        {key * 1e6, "the sensors' times may be in microseconds"},
        {key * 1e9, "the sensors' times may be in nanoseconds"},
        {key * 1e-3, "the points' times may be in milliseconds"},
        {key * 1e-6, "the points' times may be in microseconds"},
        {key * 1e-9, "the points' times may be in nanoseconds"}};
    const double gap = fmax(first_key - key, key - last_key);
    const bool is_near_range = gap <= last_key - first_key;
    for (size_t k = 0; k < (is_near_range ? 2 : sizeof conversions / sizeof *conversions); k++)
        if (conversions[k].key >= first_key && conversions[k].key <= last_key)
            return conversions[k].cause;
    return is_near_range ? "the sensors' file covers only a part of the scan"
           : is_sensor_week_time && is_point_absolute_time
               ? "the points may have LAS's adjusted GPS time, and the sensors "
                 "seconds of the week or of their own run"
               : "they may have different clocks, or be of different runs";
}

/* Selects the rows keyed by index if every point's key is such an index, and those keyed by time
 * otherwise. Fails if a key is out of range. */
static ipia_status select_trajectory_rows(const sensor_trajectory *trajectory,
                                          const ipia_cloud *batch, const trajectory_row **selected)
{
    const trajectory_row *index_rows = trajectory->rows[KEY_BY_INDEX],
                         *time_rows = trajectory->rows[KEY_BY_TIME];
    const size_t count = trajectory->count;
    *selected = index_rows && (!time_rows ||
                               find_uncovered_point(index_rows, count, true, batch) == batch->count)
                    ? index_rows
                    : time_rows;
    const size_t uncovered_index = find_uncovered_point(*selected, count, false, batch);
    if (uncovered_index == batch->count)
        return IPIA_OK;
    const double key = cloud_get_sensor_key(batch, uncovered_index), first_key = (*selected)->key,
                 last_key = (*selected)[count - 1].key;
    return FAIL(IPIA_ERROR_DATA,
                "a point has the key %.15g, and the sensors' keys go from %.15g to %.15g: %s", key,
                first_key, last_key, diagnose_key_mismatch(key, first_key, last_key));
}

ipia_status apply_trajectory(sensor_trajectory *trajectory, ipia_cloud *batch)
{
    if (!batch->view_directions)
        return FAIL(IPIA_ERROR_FORMAT,
                    "has no `view` or `time` for its points, which the sensors' file needs");
    const trajectory_row *rows = NULL;
    TRY(select_trajectory_rows(trajectory, batch, &rows));
    double *min = trajectory->point_min, *max = trajectory->point_max, min_squared_range = INFINITY,
           max_squared_range = 0;
    for (int axis = 0; trajectory->point_count == 0 && axis < 3; axis++)
        max[axis] = -(min[axis] = trajectory->min_range = INFINITY);
    size_t point_count = 0;
#pragma omp parallel for reduction(min : min_squared_range, min[ : 3])                             \
    reduction(max : max_squared_range, max[ : 3])                                                  \
    reduction(+ : point_count) if (batch->count > 16384)
    for (size_t i = 0; i < batch->count; i++) {
        double position[3], squared_range = 0;
        cloud_get_point(batch, i, position);
        if (!is_finite_position(position))
            continue;
        const double key = cloud_get_sensor_key(batch, i);
        const trajectory_row *before = find_preceding_row(rows, trajectory->count, key),
                             *after = before + (before->key < key);
        const double fraction =
            after > before ? (key - before->key) / (after->key - before->key) : 0;
        for (size_t axis = 0; axis < 3; axis++) {
            const double to_sensor = before->position[axis] - position[axis] +
                                     fraction * (after->position[axis] - before->position[axis]);
            batch->view_directions[3 * i + axis] = (float)to_sensor;
            squared_range += to_sensor * to_sensor;
            min[axis] = position[axis] < min[axis] ? position[axis] : min[axis];
            max[axis] = position[axis] > max[axis] ? position[axis] : max[axis];
        }
        min_squared_range = squared_range < min_squared_range ? squared_range : min_squared_range;
        max_squared_range = squared_range <= max_squared_range ? max_squared_range : squared_range;
        point_count++;
    }
    trajectory->point_count += point_count;
    trajectory->min_range = fmin(sqrt(min_squared_range), trajectory->min_range);
    if (!(max_squared_range < 1e60))
        return FAIL(IPIA_ERROR_DATA, "a sensor lies more than 1e30 from its point");
    return IPIA_OK;
}

/* Returns the gap between the points' bounds on point_axis and the sensors' bounds on sensor_axis,
 * or 0 if they overlap. */
static double compute_bounds_gap(const sensor_trajectory *trajectory, int point_axis,
                                 int sensor_axis)
{
    return fmax(fmax(trajectory->sensor_min[sensor_axis] - trajectory->point_max[point_axis],
                     trajectory->point_min[point_axis] - trajectory->sensor_max[sensor_axis]),
                0);
}

ipia_status check_trajectory(const sensor_trajectory *trajectory, const ipia_options *options)
{
    const double extent =
        trajectory->point_count ? get_max_extent(trajectory->point_min, trajectory->point_max) : 0;
    if (!(extent > 0))
        return IPIA_OK;
    const double *sensor_min = trajectory->sensor_min, *sensor_max = trajectory->sensor_max;
    const double horizontal_gap = hypot(compute_bounds_gap(trajectory, 0, 0),
                                        compute_bounds_gap(trajectory, 1, 1)),
                 sensor_extent = fmax(sensor_max[0] - sensor_min[0], sensor_max[1] - sensor_min[1]);
    const bool is_overhead = sensor_min[2] - trajectory->point_max[2] > horizontal_gap / 2;
    const bool may_be_degrees =
        fmax(-fmin(sensor_min[0], sensor_min[1]), fmax(sensor_max[0], sensor_max[1])) <= 360 &&
        sensor_extent < 1;
    const char *cause =
        hypot(compute_bounds_gap(trajectory, 0, 1), compute_bounds_gap(trajectory, 1, 0)) <
                horizontal_gap / WARNING_RANGE_RATIO
            ? "x and y seem to be swapped"
        : may_be_degrees ? "they seem to be degrees, and must be projected as the points are"
                         : "they seem to be in another frame or unit";
    if (!is_overhead && trajectory->min_range > ERROR_RANGE_RATIO * extent)
        return FAIL(IPIA_ERROR_DATA,
                    "%s: the sensors lie %.3g or more from a scan that is %.3g across, and cannot "
                    "have seen it: %s",
                    options->sensors, trajectory->min_range, extent, cause);
    if (!is_overhead && trajectory->min_range > WARNING_RANGE_RATIO * extent)
        log_message(options, IPIA_LOG_WARNING,
                    "%s: the sensors lie %.3g or more from a scan that is %.3g across: unless it "
                    "was seen from so far, %s",
                    options->sensors, trajectory->min_range, extent, cause);
    else if (may_be_degrees && sensor_extent > 0 && sensor_extent < STATIONARY_FRACTION * extent &&
             fmax(fabs(sensor_min[0]), fabs(sensor_min[1])) > 1)
        log_message(options, IPIA_LOG_WARNING,
                    "%s: the sensors move only %.3g in a scan that is %.3g across: if those are "
                    "degrees, project them as the points are",
                    options->sensors, sensor_extent, extent);
    return IPIA_OK;
}
