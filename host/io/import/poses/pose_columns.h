/* The meaning of each column of a pose file, by its header or else by the number of columns. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_POSE_COLUMNS_H
#define IPIA_HOST_IO_IMPORT_POSES_POSE_COLUMNS_H

#include "host/io/text/table.h"

/* The fields 0 to 15 are the entries of the 4 x 4 matrix, row by row. */
typedef uint8_t pose_field;
enum {
    POSE_X = 3,
    POSE_Y = 7,
    POSE_Z = 11,
    POSE_LAST_ROW = 12,
    POSE_QUATERNION = 16, /* w, x, y and z */
    POSE_TIME = POSE_QUATERNION + 4,
    POSE_NANOSECONDS, /* to add to a time in seconds */
    POSE_FRAME,       /* an index, or a file name that has one */
    POSE_ANGLE,
    POSE_IGNORED,
    POSE_FIELD_COUNT
};

typedef struct pose_layout {
    size_t column_count;
    pose_field fields[MAX_COLUMNS];
    uint32_t present; /* bit f is set if a column has field f */
    bool is_named;
} pose_layout;

static inline bool has_pose_field(const pose_layout *layout, int field)
{
    return layout->present >> field & 1;
}

/* Finds the field of each column. `table` must have rows, and lie in `file`. Without a header, a
 * row of four numbers gets the fields 0 to 3, and an unrecognized number of columns gives a
 * column_count of 0. */
ipia_status find_pose_layout(span file, const text_table *table, pose_layout *layout);

#endif
