/* Converting the input points to the domain's fixed-point coordinates, and packing their normals
 * and colors. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_POINTS_H
#define IPIA_KERNELS_COMMON_SAMPLING_POINTS_H

#include "kernels/common/base/types.h"

/* Normals use a cube-map encoding. A packed normal has the cube face that it passes through in its
 * top bits (its "facing": twice the axis, plus 1 for the positive side), and below that two 14-bit
 * coordinates on that face. */
constexpr int FACING_NONE = 6;
constexpr int FACING_SHIFT = 28;
constexpr int FACE_BITS = 14;
constexpr int FACE_CENTER = 8191;

/* In the bits above its color, a point has the key of its labels. A sample has one bit there, which
 * is set if one of its points has a different key than the preceding point in Morton order. So
 * every cell that holds two labels has such a sample. */
constexpr int LABEL_SHIFT = 24;
constexpr uint32_t LABEL_BOUNDARY = 1U << LABEL_SHIFT;
constexpr uint32_t COLOR_AND_LABEL_BITS = LABEL_BOUNDARY | 0xFFFFFF; /* of a sample */

/* Added to the facing of a synthetic sample, which no scanner measured. */
enum { FACING_SYNTHETIC = 8 };

KERNEL bool is_synthetic_sample(const sample *s)
{
    return s->color >> FACING_SHIFT >= FACING_SYNTHETIC;
}

KERNEL uint32_t get_facing_axis(const sample *s)
{
    return (s->color >> FACING_SHIFT) % FACING_SYNTHETIC / 2 % 3;
}

KERNEL uint32_t compute_facing(float x, float y, float z)
{
    const float ax = fabsf(x), ay = fabsf(y), az = fabsf(z);
    const uint32_t x_facing = (uint32_t)(x > 0), y_facing = 2 + (uint32_t)(y > 0);
    const uint32_t xy_facing = ax >= ay ? x_facing : y_facing;
    const uint32_t facing = max_f32(ax, ay) >= az ? xy_facing : 4 + (uint32_t)(z > 0);
    return ax + ay + az > 0 ? facing : (uint32_t)FACING_NONE;
}

KERNEL uint32_t pack_normal(float x, float y, float z)
{
    const uint32_t facing = compute_facing(x, y, z);
    const float max_component = max_f32(max_f32(fabsf(x), fabsf(y)), max_f32(fabsf(z), 1e-30F));
    const float scale = FACE_CENTER / max_component;
    const float u = facing < 2 ? y : x, v = facing < 4 ? z : y;
    return facing << FACING_SHIFT | (uint32_t)(int32_t)(u * scale + (FACE_CENTER + 0.5F)) |
           (uint32_t)(int32_t)(v * scale + (FACE_CENTER + 0.5F)) << FACE_BITS;
}

KERNEL int32_t get_cube_map_coordinate(uint32_t packed, int component)
{
    return (int32_t)((packed >> (component * FACE_BITS)) & ((1U << FACE_BITS) - 1)) - FACE_CENTER;
}

/* Computes the unit normal for the coordinates (u, v) on the cube face `facing`. */
KERNEL void decode_cube_map_normal(uint32_t facing, float u, float v, float normal[3])
{
    const float major = (float)(facing & 1 ? FACE_CENTER : -FACE_CENTER);
    normal[0] = facing < 2 ? major : u;
    normal[1] = facing < 2 ? u : (facing < 4 ? major : v);
    normal[2] = facing < 4 ? v : major;
    if (facing == FACING_NONE)
        normal[0] = normal[1] = normal[2] = 0;
    normalize(normal);
}

KERNEL void unpack_normal(uint32_t packed, float normal[3])
{
    decode_cube_map_normal(packed >> FACING_SHIFT, (float)get_cube_map_coordinate(packed, 0),
                           (float)get_cube_map_coordinate(packed, 1), normal);
}

/* Rows of x, y, z, as floats or as doubles. */
typedef struct positions {
    const void *xyz;
    bool is_double;
} positions;

KERNEL double load_coordinate(positions coordinates, size_t index)
{
    return coordinates.is_double ? ((const double *)coordinates.xyz)[index]
                                 : (double)((const float *)coordinates.xyz)[index];
}

KERNEL void load_point_position(positions coordinates, size_t i, double position[3])
{
    UNROLL for (size_t axis = 0; axis < 3; axis++) position[axis] =
        load_coordinate(coordinates, 3 * i + axis);
}

KERNEL bool is_finite_position(const double position[3])
{
    return fabs(position[0]) + fabs(position[1]) + fabs(position[2]) < 1e300;
}

/* Outside this range, a normal's squared length would underflow or overflow a float. */
constexpr float MIN_NORMAL_LENGTH = 1e-15F;
constexpr float MAX_NORMAL_LENGTH = 1e15F;

KERNEL bool is_valid_normal(const float n[3])
{
    const float l1_norm = fabsf(n[0]) + fabsf(n[1]) + fabsf(n[2]);
    return (l1_norm > MIN_NORMAL_LENGTH) & (l1_norm < MAX_NORMAL_LENGTH);
}

typedef struct bounding_box {
    double min[3], max[3];
} bounding_box;

/* `scale` is 2^32 over the domain's side. The point lies within the domain. */
KERNEL uint32_t convert_to_fixed(double coordinate, double origin, double scale)
{
    return (uint32_t)(int32_t)((coordinate - origin) * scale - 0x1p31) ^ 0x80000000U;
}

/* The points from index `first` up to the next scan origin's were scanned from `position`. */
typedef struct scan_origin {
    size_t first;
    double position[3];
} scan_origin;

typedef struct quantize_points_args {
    positions coordinates;
    const float *normals; /* finite, or NULL */
    double origin[3], scale;
    point *points;
} quantize_points_args;

/* One item per point: stores its fixed-point position and its packed normal. */
KERNEL void quantize_points(const quantize_points_args *a, size_t i)
{
    point p;
    for (size_t axis = 0; axis < 3; axis++)
        p.position[axis] = convert_to_fixed(load_coordinate(a->coordinates, 3 * i + axis),
                                            a->origin[axis], a->scale);
    const float *n = a->normals;
    p.payload = n ? pack_normal(n[3 * i], n[3 * i + 1], n[3 * i + 2]) : pack_normal(0, 0, 0);
    a->points[i] = p;
}

typedef struct pack_view_directions_args {
    positions coordinates;
    const scan_origin *scan_origins;
    size_t scan_count;
    point *points;
} pack_view_directions_args;

/* Binary search for the scan origin of point i. */
KERNEL const scan_origin *find_scan_origin(const scan_origin *origins, size_t count, size_t i)
{
    size_t low = 0;
    for (size_t high = count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        const bool is_at_or_before = origins[middle].first <= i;
        low = is_at_or_before ? middle : low;
        high = is_at_or_before ? high : middle;
    }
    return &origins[low];
}

/* One item per point: packs the direction to its scan origin into the payload, so that it is sorted
 * and merged in place of a normal. */
KERNEL void pack_view_directions(const pack_view_directions_args *a, size_t i)
{
    const scan_origin *origin = find_scan_origin(a->scan_origins, a->scan_count, i);
    double direction[3], length = 1e-300;
    for (size_t axis = 0; axis < 3; axis++) {
        direction[axis] =
            origin->position[axis] / 4 - load_coordinate(a->coordinates, 3 * i + axis) / 4;
        length += fabs(direction[axis]);
    }
    a->points[i].payload =
        pack_normal((float)(direction[0] / length), (float)(direction[1] / length),
                    (float)(direction[2] / length));
}

/* The paper's rows of B: f(p + offset n) = target. */
typedef struct quantize_paper_rows_args {
    positions coordinates;
    const float *normals; /* read only where offset is not 0 */
    const float *targets; /* one for each point, or NULL for `target` */
    double origin[3], scale, offset;
    float target;
    point *points;
} quantize_paper_rows_args;

/* One item per point p: stores the fixed-point position of p + offset n, and its target value. */
KERNEL void quantize_paper_rows(const quantize_paper_rows_args *a, size_t i)
{
    float n[3] = {0, 0, 0};
    if (a->offset != 0) {
        for (size_t axis = 0; axis < 3; axis++)
            n[axis] = a->normals[3 * i + axis];
        normalize(n);
    }
    for (size_t axis = 0; axis < 3; axis++) {
        const double coordinate =
            load_coordinate(a->coordinates, 3 * i + axis) + a->offset * n[axis];
        a->points[i].position[axis] = convert_to_fixed(coordinate, a->origin[axis], a->scale);
    }
    a->points[i].payload = float_to_bits(a->targets ? a->targets[i] : a->target);
}

typedef struct pack_colors_args {
    const uint8_t *rgb;
    uint32_t *colors;
} pack_colors_args;

/* One item per point: packs its three color bytes into one word. */
KERNEL void pack_colors(const pack_colors_args *a, size_t i)
{
    const uint8_t *rgb = a->rgb + 3 * i;
    a->colors[i] = (uint32_t)rgb[0] | (uint32_t)rgb[1] << 8 | (uint32_t)rgb[2] << 16;
}

KERNEL float get_color_channel(uint32_t color, int channel)
{
    return (float)(int32_t)((color >> (8 * channel)) & 0xFF);
}

#endif
