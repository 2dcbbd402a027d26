/* The convex bound that closes a surface. The solid is the intersection of the regions where the
 * spline and the bound are negative, so it stays within the bound. Its surface is a zero level set,
 * which cannot intersect itself. */
#ifndef IPIA_KERNELS_COMMON_FIT_CONVEX_BOUND_H
#define IPIA_KERNELS_COMMON_FIT_CONVEX_BOUND_H

#include "kernels/common/crop/crop_region.h"

/* The signed distance of a position x is normal . x - offset, in domain sides, and is positive
 * outside. */
typedef struct half_space {
    float normal[3], offset;
} half_space;

typedef struct convex_bound {
    const half_space *planes;
    uint32_t count; /* 0 if there is no bound */
    /* -1 if it bounds the spline's negative side, and 1 for a room's free space. */
    float inside_sign;
    crop_region crop; /* of a cropped solid; an additional bound, which need not be convex */
    struct domain_frame frame;
} convex_bound;

/* Returns the signed distance from `position` to `facet`, both in cells at `depth`. Double
 * precision keeps a cap flat on a grid of a million cells per side. */
KERNEL float get_half_space_distance(const half_space *facet, const double position[3], int depth)
{
    return (float)(facet->normal[0] * position[0] + facet->normal[1] * position[1] +
                   facet->normal[2] * position[2] - (double)facet->offset * (1 << depth));
}

/* Returns the signed distance to the boundary of `crop`. It, `position` and `radius` are in cells
 * at `depth`. */
KERNEL crop_distance get_crop_cell_distance(const crop_region *crop, const domain_frame *frame,
                                            const double position[3], int depth, double radius)
{
    const double cell_size = frame->side / (1 << depth), *origin = frame->origin;
    const double world_position[3] = {origin[0] + cell_size * position[0],
                                      origin[1] + cell_size * position[1],
                                      origin[2] + cell_size * position[2]};
    crop_distance result = compute_crop_distance(crop, world_position, radius * cell_size);
    result.distance /= cell_size;
    return result;
}

constexpr float CAP_TOLERANCE = 0.1F; /* cells */

/* Returns whether a surface position lies on a cap, or within `max_distance` cells of a cap that
 * faces against the spline's `gradient`. Planes that are tangent to a convex part of the surface do
 * not count. */
KERNEL bool is_near_cap(const convex_bound *bound, const double position[3], int depth,
                        const float gradient[3], float max_distance)
{
    bool result =
        bound->crop.edge_count &&
        get_crop_cell_distance(&bound->crop, &bound->frame, position, depth, 2 * max_distance)
                .distance > -max_distance;
    for (const half_space *facet = bound->planes; facet < bound->planes + bound->count; facet++)
        result |=
            get_half_space_distance(facet, position, depth) >
            (bound->inside_sign * dot(facet->normal, gradient) > sqrtf(dot(gradient, gradient)) / 2
                 ? -max_distance
                 : -CAP_TOLERANCE);
    return result;
}

/* Bit masks over a brick's eight children. */
typedef struct child_bound_masks {
    uint32_t outside;      /* entirely outside the bound */
    uint32_t cut;          /* a plane passes through them */
    uint32_t multiply_cut; /* several planes pass through them */
    /* A plane is within one cell, so corners take its value, which moves the zero level set. */
    uint32_t near_plane;
} child_bound_masks;

KERNEL child_bound_masks test_children_on_bound(const convex_bound *bound, const brick *b,
                                                int depth)
{
    child_bound_masks masks = {0, 0, 0, 0};
    const double center[3] = {4.0 * b->coordinates[0] + 2, 4.0 * b->coordinates[1] + 2,
                              4.0 * b->coordinates[2] + 2};
    for (const half_space *facet = bound->planes; facet < bound->planes + bound->count; facet++) {
        const float *normal = facet->normal,
                    distance = get_half_space_distance(facet, center, depth);
        const float half_extent =
            (fabsf(normal[0]) + fabsf(normal[1]) + fabsf(normal[2])) * (1 + 0x1p-10F);
        uint32_t cut = 0;
        for (int c = 0; distance > -2 * half_extent - 1 && c < 8; c++) {
            const float child_distance = distance + (c & 1 ? normal[0] : -normal[0]) +
                                         (c & 2 ? normal[1] : -normal[1]) +
                                         (c & 4 ? normal[2] : -normal[2]);
            masks.outside |= (uint32_t)(child_distance > half_extent) << c;
            cut |= (uint32_t)(child_distance > -half_extent) << c;
            masks.near_plane |= (uint32_t)(child_distance > -half_extent - 1) << c;
        }
        masks.multiply_cut |= masks.cut & cut;
        masks.cut |= cut;
    }
    for (int c = 0; bound->crop.edge_count && c < 8; c++) {
        const double position[3] = {center[0] + (c & 1 ? 1 : -1), center[1] + (c & 2 ? 1 : -1),
                                    center[2] + (c & 4 ? 1 : -1)},
                     half_extent = 1.5;
        const crop_distance boundary =
            get_crop_cell_distance(&bound->crop, &bound->frame, position, depth, 2);
        const uint32_t cut = (uint32_t)(boundary.distance > -half_extent) << c;
        masks.outside |= (uint32_t)(boundary.distance > half_extent) << c;
        masks.near_plane |= cut;
        masks.multiply_cut |= boundary.is_near_corner ? cut : masks.cut & cut;
        masks.cut |= cut;
    }
    return masks;
}

/* An item is a brick. Intersects the spline's solid with the bound, by combining the bound's signed
 * distance into the brick's corner values. */
typedef struct apply_bound_to_corners_args {
    struct grid grid;
    convex_bound bound;
    float *corners;
} apply_bound_to_corners_args;

KERNEL void apply_bound_to_corners(const apply_bound_to_corners_args *a, size_t b)
{
    const int32_t *coordinates = a->grid.bricks[b].coordinates;
    const double min_corner[3] = {4.0 * coordinates[0], 4.0 * coordinates[1], 4.0 * coordinates[2]};
    const float sign = -a->bound.inside_sign;
    float *corners = a->corners + b * BRICK_SIZE;
    for (const half_space *facet = a->bound.planes; facet < a->bound.planes + a->bound.count;
         facet++) {
        const float distance = get_half_space_distance(facet, min_corner, a->grid.depth);
        if (distance < -2 * 4) /* no crossed edge of the brick is this far inside the plane */
            continue;
        VECTORIZE for (int lane = 0; lane < BRICK_SIZE; lane++) corners[lane] =
            sign * max_f32(sign * corners[lane],
                           distance + dot_xyz(facet->normal, (float)get_lane_coordinate(lane, 0),
                                              (float)get_lane_coordinate(lane, 1),
                                              (float)get_lane_coordinate(lane, 2)));
    }
    const crop_region *crop = &a->bound.crop;
    if (!crop->edge_count ||
        get_crop_cell_distance(crop, &a->bound.frame, min_corner, a->grid.depth, 9).distance <
            -2 * 4)
        return;
    for (int lane = 0; lane < BRICK_SIZE; lane++) {
        const double corner[3] = {min_corner[0] + get_lane_coordinate(lane, 0),
                                  min_corner[1] + get_lane_coordinate(lane, 1),
                                  min_corner[2] + get_lane_coordinate(lane, 2)};
        const crop_distance boundary =
            get_crop_cell_distance(crop, &a->bound.frame, corner, a->grid.depth, 4);
        corners[lane] = sign * max_f32(sign * corners[lane], (float)boundary.distance);
    }
}

/* Like apply_bound_to_corners, for the spline's value and gradient at one `position`, in cells. */
KERNEL void apply_bound_to_value(const convex_bound *bound, const double position[3], int depth,
                                 float value[4])
{
    for (const half_space *facet = bound->planes; facet < bound->planes + bound->count; facet++) {
        const float distance = get_half_space_distance(facet, position, depth);
        if (distance <= -bound->inside_sign * value[0])
            continue;
        value[0] = -bound->inside_sign * distance;
        UNROLL for (int axis = 0; axis < 3; axis++) value[1 + axis] =
            -bound->inside_sign * facet->normal[axis];
    }
    if (!bound->crop.edge_count)
        return;
    const crop_distance boundary =
        get_crop_cell_distance(&bound->crop, &bound->frame, position, depth, 4);
    if (boundary.distance <= -bound->inside_sign * value[0])
        return;
    value[0] = -bound->inside_sign * (float)boundary.distance;
    UNROLL for (int axis = 0; axis < 3; axis++) value[1 + axis] =
        -bound->inside_sign * boundary.outward[axis];
}

#endif
