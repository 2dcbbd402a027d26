/* Checks that posed frames are mutually consistent, and diagnoses the likely cause if not. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_POSE_CHECK_H
#define IPIA_HOST_IO_IMPORT_POSES_POSE_CHECK_H

#include "host/io/import/poses/rigid.h"
#include "host/model/cloud.h"

typedef struct pose_check pose_check;

/* `paths` and `poses` have `count` entries, and must outlive the result, which the caller frees.
 * Returns nullptr if out of memory. */
pose_check *create_pose_check(const char *const *paths, const frame_pose *poses, size_t count,
                              bool has_quaternions);

/* Call for each finalized batch of paths[file_index], after its pose has been applied. */
void add_posed_batch(pose_check *check, size_t file_index, const ipia_cloud *batch);

/* Call after each file. Compares its frame with the previous ones. */
void finish_posed_frame(pose_check *check);

/* Call after the last file. Fails if the frames are inconsistent. */
ipia_status get_pose_check_status(const pose_check *check);

#endif
