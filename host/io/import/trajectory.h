/* The sensor position for each key: a few scan origins by index, or a trajectory by timestamp. */
#ifndef IPIA_HOST_IO_IMPORT_TRAJECTORY_H
#define IPIA_HOST_IO_IMPORT_TRAJECTORY_H

#include "host/model/cloud.h"

typedef struct trajectory_row {
    double key, position[3];
} trajectory_row;

/* A file may give each row both an index and a timestamp. */
enum { KEY_BY_INDEX, KEY_BY_TIME, KEY_KIND_COUNT };

/* Zero-initialize it. */
typedef struct sensor_trajectory {
    trajectory_row *rows[KEY_KIND_COUNT]; /* sorted by key; or NULL */
    size_t count;
    double sensor_min[3], sensor_max[3]; /* the bounds of the sensor positions */

    /* Statistics of the points that apply_trajectory has processed. */
    size_t point_count;
    double point_min[3], point_max[3];
    double min_range; /* the smallest distance from a point to its sensor */
} sensor_trajectory;

/* Reads a trajectory from a text file. Call free_trajectory afterward, even on failure. */
ipia_status read_sensor_trajectory(const char *path, const ipia_options *options,
                                   sensor_trajectory *result);
void free_trajectory(sensor_trajectory *trajectory);

/* Replaces the sensor keys of an unfinalized batch with vectors to the linearly interpolated sensor
 * positions. */
ipia_status apply_trajectory(sensor_trajectory *trajectory, ipia_cloud *batch);

/* Call after the last batch. Fails if the sensors are implausibly far from the points. */
ipia_status check_trajectory(const sensor_trajectory *trajectory, const ipia_options *options);

#endif
