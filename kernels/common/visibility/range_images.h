/* Range images for free-space carving: no surface lies where a ray passed.
 *
 * Each sensor has octahedral range images at a few resolutions. A pixel stores its shortest range,
 * so all nearer space is empty. A sensor covers little of its sphere, so the pixels of all images
 * share one hash table. A pixel that loses its slot to a collision is unknown, and carves nothing.
 *
 * A long trajectory has images at a few positions, and each ray uses the nearest. Anything that
 * occludes the ray's end from there falls in the same pixel, so no true surface is carved. */
#ifndef IPIA_KERNELS_COMMON_VISIBILITY_RANGE_IMAGES_H
#define IPIA_KERNELS_COMMON_VISIBILITY_RANGE_IMAGES_H

#include "kernels/common/visibility/directions.h"

enum { RANGE_IMAGE_LEVELS = 4, TAG_SHIFT = 24 };

typedef struct range_image_table {
    sensor_set sensors;
    float resolution;    /* pixels across the finest image */
    float range_scale;   /* converts stored ranges to the current domain's sides */
    float noise;         /* in domain sides: how far a ray may end beyond its surface */
    uint32_t slot_count; /* a power of two, or 0 if the rays are unknown */
    uint32_t *pixels;    /* a tag above the complement of the range's leading bits; 0 if empty */
} range_image_table;

typedef struct range_pixel {
    uint32_t slot, tag; /* the tag is never 0, and is shifted left by TAG_SHIFT */
} range_pixel;

/* Each block of 4 x 4 pixels occupies one cache line. */
KERNEL range_pixel hash_range_pixel(const range_image_table *t, uint32_t sensor, int level,
                                    uint32_t x, uint32_t y)
{
    const uint32_t hash = hash_u64((uint64_t)(sensor * RANGE_IMAGE_LEVELS + (uint32_t)level) << 48 |
                                   (uint64_t)(y / 4 & 0xFFFFFF) << 24 | (x / 4 & 0xFFFFFF));
    const uint32_t tag = hash >> TAG_SHIFT ? hash >> TAG_SHIFT : 1;
    const range_pixel pixel = {(hash * 16 + x % 4 + y % 4 * 4) & (t->slot_count - 1),
                               tag << TAG_SHIFT};
    return pixel;
}

typedef struct record_ranges_args {
    range_image_table table;
    struct domain_frame frame;
    positions points;
    const float *view_vectors;       /* the vector from each point to its sensor, or NULL */
    const scan_origin *scan_origins; /* or NULL. If both are NULL, there is one sensor */
    size_t scan_origin_count;
} record_ranges_args;

/* Records the range of point i, as an atomic minimum, on each level of the nearest sensor's image.
 */
KERNEL void record_ranges(const record_ranges_args *a, size_t i)
{
    const range_image_table *t = &a->table;
    const scan_origin *scan =
        a->scan_origins ? find_scan_origin(a->scan_origins, a->scan_origin_count, i) : NULL;
    float position[3], ray_origin[3], offset[3], uv[2], min_squared = INFINITY;
    UNROLL for (size_t axis = 0; axis < 3; axis++)
    {
        const double coordinate = load_coordinate(a->points, 3 * i + axis),
                     inverse_side = 1 / a->frame.side;
        const double sensor =
            scan ? scan->position[axis]
                 : coordinate + (a->view_vectors ? a->view_vectors[3 * i + axis] : 0);
        position[axis] = (float)((coordinate - a->frame.origin[axis]) * inverse_side);
        ray_origin[axis] = scan || a->view_vectors
                               ? (float)((sensor - a->frame.origin[axis]) * inverse_side)
                               : t->sensors.positions[0][axis];
    }
    uint32_t sensor = 0;
    for (uint32_t k = 0; k < t->sensors.count; k++) {
        UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
            t->sensors.positions[k][axis] - ray_origin[axis];
        sensor = dot(offset, offset) < min_squared ? k : sensor;
        min_squared = min_f32(dot(offset, offset), min_squared);
    }
    UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
        t->sensors.positions[sensor][axis] - position[axis];
    encode_octahedral_uv(offset, uv);
    const uint32_t range =
        ~float_to_bits(sqrtf(dot(offset, offset))) >> 7 & ((1U << TAG_SHIFT) - 1);
    for (int level = 0; level < RANGE_IMAGE_LEVELS; level++) {
        const range_pixel p =
            hash_range_pixel(t, sensor, level, (uint32_t)(uv[0] * t->resolution) >> level,
                             (uint32_t)(uv[1] * t->resolution) >> level);
        atomic_max_u32(&t->pixels[p.slot], p.tag | range);
    }
}

/* For each lane's direction, the extreme ranges of the four surrounding pixels, on the finest image
 * that has all four. Both are 0 if no image has. */
typedef struct range_bounds {
    float shortest[VECTOR_LANES], longest[VECTOR_LANES];
} range_bounds;

KERNEL void lookup_range_bounds(const range_image_table *t, uint32_t sensor,
                                float directions[3][VECTOR_LANES], range_bounds *result)
{
    float uv[2][VECTOR_LANES], resolution = t->resolution;
    VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++)
    {
        uv[0][lane] =
            encode_octahedral_axis(directions[0][lane], directions[1][lane], directions[2][lane]);
        uv[1][lane] =
            encode_octahedral_axis(directions[1][lane], directions[0][lane], directions[2][lane]);
    }
    uint32_t range_bits[2][VECTOR_LANES] = {{0}}, missing = 1; /* the float bits of both ranges */
    for (int level = 0; level < RANGE_IMAGE_LEVELS && missing; level++, resolution /= 2) {
        uint32_t slots[4][VECTOR_LANES], tags[4][VECTOR_LANES], entries[4][VECTOR_LANES];
        VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++)
        {
            const uint32_t x = (uint32_t)(int32_t)rintf(uv[0][lane] * resolution),
                           y = (uint32_t)(int32_t)rintf(uv[1][lane] * resolution);
            UNROLL for (uint32_t k = 0; k < 4; k++)
            {
                const range_pixel p = hash_range_pixel(t, sensor, level, x - k % 2, y - k / 2);
                slots[k][lane] = p.slot;
                tags[k][lane] = p.tag;
            }
        }
        UNROLL for (size_t k = 0; k < 4; k++)
        {
            VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++) entries[k][lane] =
                t->pixels[slots[k][lane]] ^ tags[k][lane];
        }
        missing = 0;
        SIMD_REDUCE_OR(missing)
        for (size_t lane = 0; lane < VECTOR_LANES; lane++) {
            uint32_t max_entry = 0, min_entry = ~0U;
            UNROLL for (uint32_t k = 0; k < 4; k++)
            {
                max_entry = entries[k][lane] > max_entry ? entries[k][lane] : max_entry;
                min_entry = entries[k][lane] < min_entry ? entries[k][lane] : min_entry;
            }
            const uint32_t mask =
                0 - (uint32_t)((range_bits[0][lane] == 0) & (max_entry >> TAG_SHIFT == 0));
            range_bits[0][lane] |= ~(max_entry << 7 | 0x8000007FU) & mask;
            range_bits[1][lane] |= ~(min_entry << 7 | 0x8000007FU) & mask;
            missing |= range_bits[0][lane] == 0;
        }
    }
    VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++)
    {
        result->shortest[lane] = t->range_scale * bits_to_float(range_bits[0][lane]);
        result->longest[lane] = t->range_scale * bits_to_float(range_bits[1][lane]);
    }
}

#endif
