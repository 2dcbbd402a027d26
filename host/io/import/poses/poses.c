#include "host/io/import/poses/poses.h"

#include "host/io/import/poses/pose_matching.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

/* With fewer files, missing poses are not detected. */
enum { MIN_UNPOSED_FRAMES = 3 };

/* A fraction of the scan origin's distance from the frame's origin. */
constexpr double SAME_POSITION_TOLERANCE = 0.25;

ipia_status begin_frames(const ipia_options *options, const char *const *paths, size_t count,
                         frame_set **frames)
{
    if (!options->poses && (count < MIN_UNPOSED_FRAMES || options->sensors))
        return IPIA_OK;
    frame_set *result =
        calloc(1, sizeof *result + (options->poses ? count : 0) * sizeof(frame_pose));
    *frames = result;
    if (!result || !options->poses)
        return result ? IPIA_OK : OUT_OF_MEMORY();
    result->has_poses = true;
    pose_trajectory source = {};
    ipia_status status = read_pose_trajectory(options, &source);
    if (status == IPIA_OK)
        status = match_poses(&source, paths, count, result->poses);
    free(source.rows);
    if (status != IPIA_OK)
        return FAIL(status, "%s: %s", options->poses, ipia_last_error());
    if (count < 2 || source.skips_check)
        return IPIA_OK;
    result->check = create_pose_check(paths, result->poses, count, source.has_quaternions);
    return result->check ? IPIA_OK : OUT_OF_MEMORY();
}

ipia_status end_frames(frame_set *frames, const ipia_options *options, ipia_status status)
{
    if (!frames)
        return status;
    if (status == IPIA_OK)
        warn_about_missing_poses(frames, options);
    if (status == IPIA_OK && frames->check &&
        (status = get_pose_check_status(frames->check)) != IPIA_OK)
        set_error("%s: %s. To use the poses as they are, begin the file with `" SKIP_CHECK_LINE "`",
                  options->poses, ipia_last_error());
    free(frames->check);
    free(frames);
    return status;
}

/* Transforms a scan origin by `pose`. A PCD file in sensor coordinates often repeats its pose as
 * VIEWPOINT. That is not a position in the frame, so the frame's origin is used instead. */
static void transform_scan_origin(const frame_pose *pose, double position[3])
{
    const frame_pose as_pose = {{{[3] = position[0]}, {[3] = position[1]}, {[3] = position[2]}}};
    const bool repeats_pose =
        get_pose_distance(&as_pose, pose) <
        SAME_POSITION_TOLERANCE * get_pose_distance(&as_pose, &(frame_pose){});
    apply_pose(pose, repeats_pose ? (double[3]){} : position, 1, position);
}

ipia_status transform_batch(const frame_set *frames, size_t file_index, ipia_cloud *batch)
{
    const frame_pose *pose = &frames->poses[file_index];
    double *transformed =
        batch->is_double ? batch->xyz : allocate_pages(batch->count * get_position_bytes(true));
    if (!transformed)
        return OUT_OF_MEMORY();
    size_t missing_count = 0;
#pragma omp parallel for reduction(+ : missing_count) if (batch->count > 16384)
    for (size_t i = 0; i < batch->count; i++) {
        double position[3];
        cloud_get_point(batch, i, position);
        if (cloud_point_is_origin(
                batch, i)) { /* a missing return, which is undetectable after the transform */
            position[0] = NAN;
            missing_count++;
        }
        apply_pose(pose, position, 1, transformed + 3 * i);
        float *normal = batch->normals ? batch->normals + 3 * i : NULL;
        if (normal)
            apply_pose(pose, (double[]){normal[0], normal[1], normal[2]}, 0, position);
        for (int axis = 0; normal && axis < 3; axis++)
            normal[axis] = (float)position[axis];
    }
    if (transformed != batch->xyz)
        free(batch->xyz);
    batch->xyz = transformed;
    batch->is_double = true;
    batch->cropped_count += missing_count;
    if (!batch->scans)
        TRY(cloud_add_scan(batch, 0, (double[]){0, 0, 0}));
    for (size_t k = 0; k < batch->scan_count; k++)
        transform_scan_origin(pose, batch->scans[k].position);
    return IPIA_OK;
}
