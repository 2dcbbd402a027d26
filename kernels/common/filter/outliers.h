/* Classifying the points of a raw cloud: no-data values, invalid pixels, isolated outliers, invalid
 * normals and duplicates. */
#ifndef IPIA_KERNELS_COMMON_FILTER_OUTLIERS_H
#define IPIA_KERNELS_COMMON_FILTER_OUTLIERS_H

#include "kernels/common/sampling/points.h"

enum {
    MIN_CLUSTER_POINTS = 14, /* distinct points that make a distant cluster an object */
    OCCUPANCY_BUCKETS = 8192
};

/* The neighbor occupancy outside the inlier bounds. Each grid cell hashes to a 64-bit mask, and
 * each of its points hashes to one bit, so the bit count estimates its distinct points. */
typedef struct outlier_occupancy {
    uint32_t bits[OCCUPANCY_BUCKETS][2];
} outlier_occupancy;

typedef struct filter_parameters {
    bounding_box inlier_bounds;
    double cell_size;             /* the side of the occupancy grid's cells */
    outlier_occupancy *occupancy; /* NULL if all points are within `inlier_bounds` */
    bool has_invalid_normals, has_invalid_pixels;
    int no_data_axis; /* the axis on which `no_data_value` marks missing data, or -1 */
    double no_data_value;
    /* A hash table with the bitwise complement of each distinct point's lowest index, or NULL. */
    uint32_t *duplicate_table;
    uint32_t slot_count; /* a nonzero value requests that table */
} filter_parameters;

enum {
    DROP_NO_DATA,
    DROP_INVALID_PIXEL,
    DROP_ISOLATED,
    DROP_INVALID_NORMAL,
    DROP_DUPLICATE,
    DROP_REASON_COUNT
};

typedef struct point_filter_args {
    filter_parameters filter;
    positions coordinates;
    const float *normals;
    uint8_t *dropped;
    uint32_t *drop_counts; /* the point count for each DROP_* reason */
} point_filter_args;

typedef point_filter_args count_outlier_neighbors_args;
typedef point_filter_args flag_duplicate_points_args;
typedef point_filter_args classify_input_points_args;

KERNEL bool is_in_bounding_box(const bounding_box *bounds, const double position[3])
{
    bool inside = true;
    UNROLL for (int axis = 0; axis < 3; axis++) inside &=
        position[axis] >= bounds->min[axis] && position[axis] <= bounds->max[axis];
    return inside;
}

KERNEL uint32_t hash_position(const double position[3])
{
    uint64_t bits[3];
    memcpy(bits, position, sizeof bits);
    return hash_u64(hash_u64(hash_u64(bits[0]) + bits[1]) + bits[2]);
}

/* Returns the 64-bit occupancy mask, as two words, of the grid cell that contains `position`. */
KERNEL uint32_t *get_occupancy_mask(const filter_parameters *filter, const double position[3])
{
    const double cell[3] = {round(position[0] / filter->cell_size) + 0.0,
                            round(position[1] / filter->cell_size) + 0.0,
                            round(position[2] / filter->cell_size) + 0.0};
    return filter->occupancy->bits[hash_position(cell) % OCCUPANCY_BUCKETS];
}

/* One item per point: if it is outside the inlier bounds, sets its bit in its cell's occupancy
 * mask. */
KERNEL void count_outlier_neighbors(const count_outlier_neighbors_args *a, size_t i)
{
    double position[3];
    load_point_position(a->coordinates, i, position);
    if (!is_in_bounding_box(&a->filter.inlier_bounds, position))
        atomic_or_u32(&get_occupancy_mask(&a->filter, position)[hash_position(position) >> 31],
                      1U << (hash_position(position) >> 26 & 31));
}

KERNEL bool is_isolated_point(const filter_parameters *filter, const double position[3])
{
    if (!filter->occupancy || is_in_bounding_box(&filter->inlier_bounds, position))
        return false;
    const uint32_t *mask = get_occupancy_mask(filter, position);
    return count_bits(mask[0]) + count_bits(mask[1]) < MIN_CLUSTER_POINTS;
}

/* Compares the normals too: the two sides of a sheet, or the faces at an edge, share a position but
 * not a normal. */
KERNEL bool is_same_point(const point_filter_args *a, size_t i, size_t j)
{
    bool is_equal = true;
    UNROLL for (size_t axis = 0; axis < 3; axis++) is_equal &=
        load_coordinate(a->coordinates, 3 * i + axis) ==
            load_coordinate(a->coordinates, 3 * j + axis) &&
        (!a->normals || a->normals[3 * i + axis] == a->normals[3 * j + axis]);
    return is_equal;
}

KERNEL uint32_t get_point_home_slot(const point_filter_args *a, size_t i)
{
    double position[3];
    load_point_position(a->coordinates, i, position);
    return (uint32_t)((uint64_t)hash_position(position) * a->filter.slot_count >> 32);
}

/* Returns the hash slot that holds point i or a duplicate of it. Inserts the point if there is
 * none. */
KERNEL uint32_t *find_or_insert_point(const point_filter_args *a, size_t i)
{
    for (uint32_t slot = get_point_home_slot(a, i);;
         slot = slot + 1 == a->filter.slot_count ? 0 : slot + 1) {
        uint32_t *entry = &a->filter.duplicate_table[slot];
        if ((atomic_load_u32(entry) == 0 && atomic_compare_exchange_u32(entry, 0, ~(uint32_t)i)) ||
            is_same_point(a, i, ~atomic_load_u32(entry)))
            return entry;
    }
}

/* One item per point, in batches: inserts it into the hash table. Of two duplicates, the one with
 * the higher index is flagged in `dropped`, which must start as zeros. */
KERNEL void flag_duplicate_points(const flag_duplicate_points_args *a, uint32_t first,
                                  uint32_t count)
{
    for (uint32_t i = first; i < first + count; i++)
        prefetch(&a->filter.duplicate_table[get_point_home_slot(a, i)]);
    for (uint32_t i = first; i < first + count; i++) {
        uint32_t *slot = find_or_insert_point(a, i), current = atomic_load_u32(slot);
        while (current < ~i && !atomic_compare_exchange_u32(slot, current, ~i))
            current = atomic_load_u32(slot);
        if (current != ~i)
            a->dropped[current < ~i ? ~current : i] = 1;
    }
}

/* One item per point: sets dropped[i] if any enabled test rejects it, and counts the first reason
 * in `drop_counts`. */
KERNEL void classify_input_points(const classify_input_points_args *a, size_t i)
{
    const filter_parameters *filter = &a->filter;
    double position[3];
    load_point_position(a->coordinates, i, position);
    int reason = DROP_REASON_COUNT;
    if (filter->no_data_axis >= 0 &&
        load_coordinate(a->coordinates, 3 * i + (size_t)filter->no_data_axis) ==
            filter->no_data_value)
        reason = DROP_NO_DATA;
    else if (filter->has_invalid_pixels && position[0] == 0 && position[1] == 0 && position[2] == 0)
        reason = DROP_INVALID_PIXEL;
    else if (is_isolated_point(filter, position))
        reason = DROP_ISOLATED;
    else if (filter->has_invalid_normals && (!a->normals || !is_valid_normal(a->normals + 3 * i)))
        reason = DROP_INVALID_NORMAL;
    else if (filter->duplicate_table && a->dropped[i])
        reason = DROP_DUPLICATE;
    a->dropped[i] = reason != DROP_REASON_COUNT;
    if (reason != DROP_REASON_COUNT)
        atomic_add_u32(&a->drop_counts[reason], 1);
}

#endif
