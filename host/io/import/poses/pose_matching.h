/* Finding the pose of each frame in a trajectory. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_POSE_MATCHING_H
#define IPIA_HOST_IO_IMPORT_POSES_POSE_MATCHING_H

#include "host/io/import/poses/pose_file.h"

/* Sets poses[i] for paths[i]: by the timestamp or the index in its name, or else by its position in
 * the list. */
ipia_status match_poses(const pose_trajectory *source, const char *const *paths, size_t count,
                        frame_pose *poses);

#endif
