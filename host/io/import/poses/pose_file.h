/* Reading a pose file. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_POSE_FILE_H
#define IPIA_HOST_IO_IMPORT_POSES_POSE_FILE_H

#include "host/base/status.h"
#include "host/io/import/poses/rigid.h"

typedef struct pose_row {
    double time;  /* the first member, so that compare_doubles sorts by it. NaN if absent */
    double frame; /* the number in a column that names the frame. NaN if absent */
    frame_pose pose;
} pose_row;

/* Zero-initialize it. The owner frees `rows`, even after a failure. */
typedef struct pose_trajectory {
    pose_row *rows;
    size_t count;
    size_t invalid_time_line; /* the first whose time column has no finite number, or 0 */
    bool has_quaternions;
    bool skips_check; /* the file has the line SKIP_CHECK_LINE */
} pose_trajectory;

#define SKIP_CHECK_LINE "# check: off"

/* Reads the file options->poses. The error message omits its path. */
ipia_status read_pose_trajectory(const ipia_options *options, pose_trajectory *result);

#endif
