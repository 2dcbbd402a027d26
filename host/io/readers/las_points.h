/* Converts one LAS point data record, uncompressed or decoded from LAZ, to a cloud point. */
#ifndef IPIA_HOST_IO_READERS_LAS_POINTS_H
#define IPIA_HOST_IO_READERS_LAS_POINTS_H

#include "host/io/readers/records.h"

/* A point data record format. */
typedef struct las_format {
    size_t size;         /* in bytes, without extra bytes */
    size_t color_offset; /* the byte offset of RGB, or 0 */
    bool has_gps_time, has_wave_packet, has_nir;
    bool is_extended; /* formats 6 to 10 */
} las_format;

/* The location and encoding of one field of a point data record. */
typedef struct las_field {
    size_t byte_offset;
    scalar_type type; /* its size is 0 if the field is absent */
    double scale, offset;
    uint8_t shift, mask; /* for a bit field; otherwise 0 */
    bool has_no_data;
    double no_data; /* the raw value, before scale and offset */
} las_field;

typedef struct las_layout {
    las_format format;
    size_t stride;
    double scale[3], offset[3];
    las_field normal[3], attributes[MAX_ATTRIBUTES];
    class_set selected_classes;
    int laz_version;
    bool needs_gps_time;
} las_layout;

/* Returns true if the record's byte at `byte_offset` belongs to a normal or a transferred field. */
static inline bool is_required_byte(const las_layout *layout, size_t byte_offset)
{
    bool is_required = false;
    for (int k = 0; k < 3 + MAX_ATTRIBUTES; k++) {
        const las_field *field = k < 3 ? &layout->normal[k] : &layout->attributes[k - 3];
        is_required |= byte_offset - field->byte_offset < field->type.size;
    }
    return is_required;
}

static inline double load_las_field(const las_field *field, const uint8_t *record)
{
    if (field->mask)
        return record[field->byte_offset] >> field->shift & field->mask;
    const double raw = load_scalar((const char *)record + field->byte_offset, field->type, false);
    return field->has_no_data && raw == field->no_data ? NAN : raw * field->scale + field->offset;
}

/* The destination of decoded points, and their statistics. */
typedef struct las_sink {
    ipia_cloud *cloud;
    uint8_t *has_16_bit_color; /* for each point, whether its color exceeds 8 bits */
    size_t withheld_count, unselected_count, color16_count,
        color8_count;                 /* points; black counts as neither 16-bit nor 8-bit */
    size_t class_counts[LAS_CLASSES]; /* the retained points of each class */
    pulse_sum pulses;
    uint8_t last_return_byte; /* the previous point's return byte */
} las_sink;

enum { LAS_BLOCK_POINTS = 4096 }; /* consecutive points that one thread stores */

/* Adds the statistics of `partial` to `total`. Thread-safe. */
static inline void merge_las_statistics(las_sink *total, const las_sink *partial)
{
    __atomic_fetch_add(&total->withheld_count, partial->withheld_count, __ATOMIC_RELAXED);
    __atomic_fetch_add(&total->unselected_count, partial->unselected_count, __ATOMIC_RELAXED);
    __atomic_fetch_add(&total->color16_count, partial->color16_count, __ATOMIC_RELAXED);
    __atomic_fetch_add(&total->color8_count, partial->color8_count, __ATOMIC_RELAXED);
    merge_pulse_sums(&total->pulses, &partial->pulses);
    for (size_t k = 0; k < LAS_CLASSES; k++)
        if (partial->class_counts[k])
            __atomic_fetch_add(&total->class_counts[k], partial->class_counts[k], __ATOMIC_RELAXED);
}

static inline void store_las_color(const uint8_t *rgb_bytes, size_t i, las_sink *sink)
{
    uint16_t rgb[3];
    memcpy(rgb, rgb_bytes, sizeof rgb);
    const bool is_16_bit = (rgb[0] | rgb[1] | rgb[2]) > 255;
    for (size_t c = 0; c < 3; c++)
        sink->cloud->colors[3 * i + c] = (uint8_t)(is_16_bit ? (rgb[c] + 128) / 257 : rgb[c]);
    sink->has_16_bit_color[i] = is_16_bit;
    sink->color16_count += is_16_bit;
    sink->color8_count += !is_16_bit && (rgb[0] | rgb[1] | rgb[2]);
}

/* Stores `record` as point i. An excluded point gets x = NaN. */
static inline void store_las_point(const las_layout *layout, const uint8_t *record, size_t i,
                                   las_sink *sink)
{
    const bool extended = layout->format.is_extended;
    const bool withheld = record[15] & (extended ? 4 : 128);
    const int classification = extended ? record[16] : record[15] & 31;
    const bool is_selected = layout->selected_classes.contains[classification];
    double *xyz = (double *)sink->cloud->xyz + 3 * i;
    int32_t raw_xyz[3];
    memcpy(raw_xyz, record, sizeof raw_xyz);
    for (int axis = 0; axis < 3; axis++)
        xyz[axis] = raw_xyz[axis] * layout->scale[axis] + layout->offset[axis];
    xyz[0] = withheld || !is_selected ? NAN : xyz[0];
    /* The byte has the return number in its low bits and the number of returns above them. */
    if (sink->last_return_byte && record[14] == sink->last_return_byte + 1 && i % LAS_BLOCK_POINTS)
        add_pulse(&sink->pulses, xyz - 3, xyz);
    sink->last_return_byte = record[14];
    sink->withheld_count += withheld;
    sink->class_counts[classification] += !withheld && is_selected;
    sink->unselected_count += !withheld && !is_selected;
    if (sink->cloud->view_directions)
        cloud_set_sensor_key(
            sink->cloud, i,
            load_scalar((const char *)record + (extended ? 22 : 20), (scalar_type){'F', 8}, false));
    if (sink->cloud->colors)
        store_las_color(record + layout->format.color_offset, i, sink);
    for (size_t k = 0; sink->cloud->normals && k < 3; k++)
        sink->cloud->normals[3 * i + k] = (float)load_las_field(&layout->normal[k], record);
    for (size_t k = 0, width = sink->cloud->attributes.count; k < width; k++)
        sink->cloud->attribute_values[i * width + k] =
            load_las_field(&layout->attributes[k], record);
}

#endif
