/* Importing a cloud from the caller's arrays in device memory, by stream compaction. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_IMPORT_H
#define IPIA_KERNELS_COMMON_SAMPLING_IMPORT_H

#include "ipia.h"
#include "kernels/common/base/warp.h"
#include "kernels/common/sampling/points.h"

enum { MAX_IMPORTED_FIELDS = 16 };

typedef struct import_totals {
    uint32_t max_color_bits; /* the float bits of the maximum color; a negative one's are larger */
    uint32_t invalid_normal_count; /* normals that are zero or not finite */
    uint32_t has_invalid_sensor, has_invalid_label;
} import_totals;

typedef struct import_args {
    ipia_array points, normals, colors, sensors; /* all but `points` may have null data */
    ipia_array fields[MAX_IMPORTED_FIELDS];
    uint32_t field_count, first_label;
    bool has_relative_sensors; /* `sensors` holds offsets from the points, and not positions */
    const uint8_t *dropped;    /* or NULL */
    uint32_t *offsets;
    import_totals *totals;
    void *xyz; /* of the points' type */
    float *output_normals, *sensor_offsets;
    uint8_t *output_colors;
    double *values;
} import_args;

typedef import_args flag_importable_points_args;
typedef import_args import_points_args;

KERNEL double load_element(const ipia_array *array, size_t row, int column)
{
    const int64_t index = (int64_t)row * array->strides[0] + column * array->strides[1];
    return array->type == IPIA_FLOAT64   ? ((const double *)array->data)[index]
           : array->type == IPIA_FLOAT32 ? (double)((const float *)array->data)[index]
           : array->type == IPIA_INT32   ? (double)((const int32_t *)array->data)[index]
           : array->type == IPIA_INT64   ? (double)((const int64_t *)array->data)[index]
                                         : (double)((const uint8_t *)array->data)[index];
}

KERNEL void load_array_row(const ipia_array *array, size_t i, double row[3])
{
    UNROLL for (int axis = 0; axis < 3; axis++) row[axis] = load_element(array, i, axis);
}

typedef struct pack_rows_args {
    ipia_array source;
    double *packed;
} pack_rows_args;

/* One item per row: converts a strided row of any element type to three packed doubles. */
KERNEL void pack_rows(const pack_rows_args *a, size_t i)
{
    load_array_row(&a->source, i, a->packed + 3 * i);
}

/* A label is an integer of 32 bits, or NaN for none. */
KERNEL bool is_valid_label(double label)
{
    return !(fabs(label) >= 0) || (fabs(label) <= INT32_MAX && label == (double)(int32_t)label);
}

KERNEL void import_sensor(const import_args *a, size_t i, const double position[3])
{
    double sensor[3];
    load_array_row(&a->sensors, i, sensor);
    if (!a->has_relative_sensors && !is_finite_position(sensor))
        atomic_store_u32(&a->totals->has_invalid_sensor, 1);
    UNROLL for (size_t axis = 0; axis < 3; axis++)
        a->sensor_offsets[3 * (size_t)a->offsets[i] + axis] =
        (float)(sensor[axis] - (a->has_relative_sensors ? 0 : position[axis]));
}

KERNEL void import_fields(const import_args *a, size_t i)
{
    for (uint32_t k = 0; k < a->field_count; k++) {
        const double value = load_element(&a->fields[k], i, 0);
        a->values[(size_t)a->offsets[i] * a->field_count + k] = value;
        if (k >= a->first_label && !is_valid_label(value))
            atomic_store_u32(&a->totals->has_invalid_label, 1);
    }
}

/* One item per input point: sets offsets[i] to 1 if it is finite and not dropped, and updates the
 * maximum color. */
KERNEL void flag_importable_points(const flag_importable_points_args *a, size_t i)
{
    double row[3];
    load_array_row(&a->points, i, row);
    a->offsets[i] = is_finite_position(row) && !(a->dropped && a->dropped[i]);
    if (!a->colors.data || !a->offsets[i])
        return;
    load_array_row(&a->colors, i, row);
    UNROLL for (int c = 0; c < 3; c++)
        atomic_max_u32(&a->totals->max_color_bits, float_to_bits((float)row[c] + 0.0F));
}

/* One item per input point: if it was flagged, converts it and its attributes into the output
 * arrays at offsets[i]. */
KERNEL void import_points(const import_points_args *a, size_t i)
{
    const size_t offset = 3 * (size_t)a->offsets[i];
    if (a->offsets[i] == a->offsets[i + 1])
        return;
    double row[3];
    load_array_row(&a->points, i, row);
    UNROLL for (size_t axis = 0; axis < 3; axis++)
    {
        if (a->points.type == IPIA_FLOAT64)
            ((double *)a->xyz)[offset + axis] = row[axis];
        else
            ((float *)a->xyz)[offset + axis] = (float)row[axis];
    }
    if (a->sensors.data)
        import_sensor(a, i, row);
    import_fields(a, i);
    if (a->normals.data) {
        load_array_row(&a->normals, i, row);
        const float normal[3] = {(float)row[0], (float)row[1], (float)row[2]};
        UNROLL for (size_t axis = 0; axis < 3; axis++) a->output_normals[offset + axis] =
            is_valid_normal(normal) ? normal[axis] : 0;
        if (!is_valid_normal(normal))
            atomic_add_u32(&a->totals->invalid_normal_count, 1);
    }
    if (a->colors.data) {
        const bool is_normalized =
            a->colors.type != IPIA_UINT8 && a->totals->max_color_bits <= float_to_bits(1);
        load_array_row(&a->colors, i, row);
        UNROLL for (size_t c = 0; c < 3; c++) a->output_colors[offset + c] =
            (uint8_t)clamp((float)row[c] * (is_normalized ? 255.0F : 1.0F) + 0.5F, 0, 255);
    }
}

/* The bounding box of a range of consecutive points, and one example point from it. */
typedef struct range_summary {
    bounding_box box;
    double example[3];
    float sensor_offset[3]; /* of the example */
} range_summary;

typedef struct summarize_ranges_args {
    positions coordinates;
    const float *sensor_offsets; /* or NULL */
    size_t count, range_count;
    range_summary *summaries;
} summarize_ranges_args;

/* One item per range of points: computes its bounding box, and picks a pseudo-random example. */
KERNEL void summarize_ranges(const summarize_ranges_args *a, size_t k)
{
    const size_t first = k * a->count / a->range_count, end = (k + 1) * a->count / a->range_count;
    const size_t example = first + hash_u64(k) % (end - first);
    range_summary summary;
    load_point_position(a->coordinates, example, summary.example);
    UNROLL for (size_t axis = 0; axis < 3; axis++)
    {
        double min = summary.example[axis], max = min;
        for (size_t i = first + get_item_thread(); i < end; i += ITEM_THREADS) {
            const double coordinate = load_coordinate(a->coordinates, 3 * i + axis);
            min = coordinate < min ? coordinate : min;
            max = coordinate > max ? coordinate : max;
        }
        summary.box.min[axis] = -item_reduce_max_f64(-min);
        summary.box.max[axis] = item_reduce_max_f64(max);
        summary.sensor_offset[axis] = a->sensor_offsets ? a->sensor_offsets[3 * example + axis] : 0;
    }
    if (get_item_thread() == 0)
        a->summaries[k] = summary;
}

#endif
