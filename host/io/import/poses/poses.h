/* The frames of a mapping run: applying their poses, and detecting missing poses. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_POSES_H
#define IPIA_HOST_IO_IMPORT_POSES_POSES_H

#include "host/io/import/poses/pose_check.h"

enum { CUBE_MAP_SIDE = 24, CUBE_MAP_PIXELS = CUBE_MAP_SIDE * CUBE_MAP_SIDE * 6 };

/* The minimum and maximum range from the origin, in each pixel of a cube map. */
typedef struct range_cube_map {
    float min_range[CUBE_MAP_PIXELS],
        max_range[CUBE_MAP_PIXELS]; /* both 0 in a pixel without points */
} range_cube_map;

typedef struct frame_set {
    bool has_poses;
    range_cube_map first_ranges, current_ranges;
    size_t frame_count, inconsistent_count; /* inconsistent with the first frame */
    pose_check *check;                      /* or NULL */
    frame_pose poses[];
} frame_set;

/* Reads options->poses, and matches a pose to each path. `paths` must outlive *frames. Call
 * end_frames afterward, even on failure. Without poses, *frames stays NULL if there are too few
 * files to check, or if options->sensors is set. */
ipia_status begin_frames(const ipia_options *options, const char *const *paths, size_t count,
                         frame_set **frames);
/* Frees `frames`, which may be NULL. Returns `status`, unless the posed frames are inconsistent. */
ipia_status end_frames(frame_set *frames, const ipia_options *options, ipia_status status);

/* Transforms an unfinalized batch by the pose of file file_index. */
ipia_status transform_batch(const frame_set *frames, size_t file_index, ipia_cloud *batch);

/* Defined in unposed.c. Call these for each finalized batch, after each file, and after the last
 * file, respectively. */
void accumulate_frame_ranges(frame_set *frames, const ipia_cloud *batch);
void compare_frame_ranges(frame_set *frames);
void warn_about_missing_poses(const frame_set *frames, const ipia_options *options);

#endif
