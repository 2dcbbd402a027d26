/* Flagging the points that the options exclude from the fit: those outside the crop region, and
 * those withheld for --check. */
#ifndef IPIA_KERNELS_COMMON_FILTER_SELECT_POINTS_H
#define IPIA_KERNELS_COMMON_FILTER_SELECT_POINTS_H

#include "kernels/common/crop/crop_region.h"
#include "kernels/common/sampling/points.h"

/* Returns a pseudo-random value in [0, 1) that depends only on `position`. So the points' order
 * does not matter, and duplicates get the same value. */
KERNEL double hash_position_to_unit(const double position[3])
{
    uint64_t bits[3], hash = 0;
    memcpy(bits, position, sizeof bits);
    UNROLL for (int axis = 0; axis < 3; axis++) hash = hash_pair(hash, bits[axis]);
    return (double)(hash >> 11) * 0x1p-53;
}

typedef struct flag_excluded_points_args {
    positions coordinates;
    crop_region crop;
    double holdout_fraction; /* from 0 to 1 */
    uint8_t *dropped;
} flag_excluded_points_args;

/* One item per point: sets dropped[i] if it is withheld, or beyond the crop region's margin. */
KERNEL void flag_excluded_points(const flag_excluded_points_args *a, size_t i)
{
    const crop_region *crop = &a->crop;
    double position[3];
    load_point_position(a->coordinates, i, position);
    a->dropped[i] =
        (a->holdout_fraction > 0 && hash_position_to_unit(position) < a->holdout_fraction) ||
        (crop->edge_count && !is_within_margin(crop, position));
}

#endif
