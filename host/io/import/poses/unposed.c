/* Detects frames that were merged without their poses. Each then has a single surface in every
 * direction from the origin, as a scan from there does, but the frames' ranges differ. */
#include "host/io/import/poses/poses.h"
#include "host/model/options.h"

/* The points sampled per batch, and the pixels that two frames must share to be compared. */
enum { FRAME_SUBSAMPLE_SIZE = 16384, MIN_SHARED_PIXELS = 40 };
constexpr float SINGLE_SURFACE_RATIO =
    1.3F; /* the limit on max_range / min_range in a pixel with one surface */
/* Two ranges are equal if their ratio is at most this. */
constexpr float EQUAL_RANGE_RATIO = 1.02F;
constexpr double INCONSISTENT_FRACTION =
    0.15; /* of the pixels: more than moving objects and occlusion explain */

void accumulate_frame_ranges(frame_set *frames, const ipia_cloud *batch)
{
    range_cube_map *image = &frames->current_ranges;
    const size_t count = batch->count < FRAME_SUBSAMPLE_SIZE ? batch->count : FRAME_SUBSAMPLE_SIZE;
    const double *sensor = batch->scans ? batch->scans->position : NULL;
    if (frames->has_poses || (sensor && (sensor[0] != 0 || sensor[1] != 0 || sensor[2] != 0)))
        return;
    for (size_t k = 0; k < count; k++) {
        double position[3];
        cloud_get_point(batch, get_subsample_index(batch, k, count), position);
        const int axis = fabs(position[0]) > fmax(fabs(position[1]), fabs(position[2])) ? 0
                         : fabs(position[1]) > fabs(position[2])                        ? 1
                                                                                        : 2;
        const double range =
            sqrt(position[0] * position[0] + position[1] * position[1] + position[2] * position[2]);
        if (!(range > 1e-30 && range < 1e30))
            continue;
        size_t pixel = 2 * (size_t)axis + (position[axis] < 0);
        for (int axis_offset = 1; axis_offset < 3; axis_offset++)
            pixel = pixel * CUBE_MAP_SIDE +
                    (size_t)(0.4999 * CUBE_MAP_SIDE *
                             (1 + position[(axis + axis_offset) % 3] / position[axis]));
        image->min_range[pixel] = image->max_range[pixel] > 0
                                      ? min_f32((float)range, image->min_range[pixel])
                                      : (float)range;
        image->max_range[pixel] = max_f32((float)range, image->max_range[pixel]);
    }
}

static bool has_single_surface(const range_cube_map *image, size_t pixel)
{
    return image->max_range[pixel] > image->min_range[pixel] &&
           image->max_range[pixel] < SINGLE_SURFACE_RATIO * image->min_range[pixel];
}

void compare_frame_ranges(frame_set *frames)
{
    const range_cube_map *reference = &frames->first_ranges, *current = &frames->current_ranges;
    if (frames->frame_count++ == 0)
        frames->first_ranges = frames->current_ranges;
    size_t shared_count = 0, different_count = 0;
    for (size_t k = 0; k < CUBE_MAP_PIXELS; k++) {
        const bool is_shared = has_single_surface(reference, k) && has_single_surface(current, k);
        shared_count += is_shared;
        different_count +=
            is_shared && (reference->min_range[k] > EQUAL_RANGE_RATIO * current->max_range[k] ||
                          current->min_range[k] > EQUAL_RANGE_RATIO * reference->max_range[k]);
    }
    frames->inconsistent_count +=
        shared_count >= MIN_SHARED_PIXELS &&
        (double)different_count > INCONSISTENT_FRACTION * (double)shared_count;
    memset(&frames->current_ranges, 0, sizeof frames->current_ranges);
}

void warn_about_missing_poses(const frame_set *frames, const ipia_options *options)
{
    if (frames->inconsistent_count >= 2 && 3 * frames->inconsistent_count >= frames->frame_count)
        log_message(options, IPIA_LOG_WARNING,
                    "the inputs are all seen from the origin, and %zu of %zu do not agree with the "
                    "first: if each is in its own frame, give their poses with --poses",
                    frames->inconsistent_count, frames->frame_count);
}
