/* Flagging clamped returns and outlier samples, and stream compaction of samples. */
#ifndef IPIA_KERNELS_COMMON_FILTER_FILTER_H
#define IPIA_KERNELS_COMMON_FILTER_FILTER_H

#include "kernels/common/sampling/points.h"
#include "kernels/common/spatial/sample_index.h"

/* A point's sensor position comes from `sensor_offsets`, or else `scan_origins`, or else `sensor`.
 */
typedef struct flag_clamped_returns_args {
    positions coordinates;
    const float *sensor_offsets;
    const scan_origin *scan_origins;
    size_t scan_count;
    double sensor[3];
    double min_squared_range; /* of a clamped return */
    uint8_t *dropped;
} flag_clamped_returns_args;

/* One item per point: sets dropped[i] if its squared range is at least `min_squared_range`. */
KERNEL void flag_clamped_returns(const flag_clamped_returns_args *a, size_t i)
{
    const double *sensor =
        a->scan_origins ? find_scan_origin(a->scan_origins, a->scan_count, i)->position : a->sensor;
    double squared_range = 0;
    UNROLL for (size_t axis = 0; axis < 3; axis++)
    {
        const double offset = a->sensor_offsets
                                  ? a->sensor_offsets[3 * i + axis]
                                  : sensor[axis] - load_coordinate(a->coordinates, 3 * i + axis);
        squared_range += offset * offset;
    }
    a->dropped[i] = squared_range >= a->min_squared_range;
}

typedef struct flag_inliers_args {
    sample_level source;
    float max_point_area; /* in squared fixed-point units */
    float min_flatness;
    uint32_t *offsets;
} flag_inliers_args;

/* One item per sample: sets offsets[i] to 1 if its area per point is at most `max_point_area`, or
 * its flatness is at least `min_flatness`. */
KERNEL void flag_inliers(const flag_inliers_args *a, size_t i)
{
    const sample_stats *stats = &a->source.stats[i];
    a->offsets[i] = stats->area <= a->max_point_area * a->source.samples[i].point_count ||
                    stats->flatness >= a->min_flatness;
}

typedef struct compact_samples_args {
    sample_level source, result;
    const uint32_t *offsets; /* the prefix sum of the flags */
} compact_samples_args;

/* One item per source sample: if it is flagged, copies it and its statistics to `result`. */
KERNEL void compact_samples(const compact_samples_args *a, size_t i)
{
    const uint32_t index = a->offsets[i];
    if (index == a->offsets[i + 1])
        return;
    a->result.samples[index] = a->source.samples[i];
    a->result.stats[index] = a->source.stats[i];
}

#endif
