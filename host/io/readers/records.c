#include "host/io/readers/records.h"

#include "host/io/readers/splats.h"

enum {
    BLOCK_RECORDS = 2048
}; /* records per block; a block stays in cache while its fields are read */

static uint64_t load_bits(const char *address, size_t size, bool big_endian)
{
    uint64_t bits = 0;
    if (size == 4)
        memcpy(&bits, address, 4);
    else if (size == 8)
        memcpy(&bits, address, 8);
    else if (size == 2)
        memcpy(&bits, address, 2);
    else
        bits = (unsigned char)*address;
    return big_endian ? __builtin_bswap64(bits) >> (64 - 8 * size) : bits;
}

double load_scalar(const char *address, scalar_type type, bool big_endian)
{
    const uint64_t bits = load_bits(address, type.size, big_endian);
    const uint64_t sign = 1ULL << ((8U * type.size - 1) & 63);
    if (type.kind == 'U')
        return (double)bits;
    if (type.kind == 'I')
        return (double)(int64_t)((bits ^ sign) - sign);
    double as_double;
    memcpy(&as_double, &bits, sizeof as_double);
    return type.size == 4 ? bits_to_float((uint32_t)bits) : as_double;
}

ipia_status check_records_fit(span file, const char *first, size_t count, size_t stride)
{
    const size_t available_count = stride ? (size_t)(file.end - first) / stride : count;
    if (available_count >= count)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT,
                "is cut off at byte %zu: its header promises %zu records, and it holds %zu",
                span_size(file), count, available_count);
}

/* Returns true if three fields are contiguous and of `type`, so that they can be copied directly.
 */
static bool has_native_layout(const record_layout *layout, role first_role, scalar_type type)
{
    const record_field *f = &layout->fields[first_role];
    bool native = !layout->big_endian || type.size == 1;
    for (size_t k = 0; k < 3; k++)
        native &= f[k].type.kind == type.kind && f[k].type.size == type.size &&
                  f[k].stride == f->stride && (size_t)(f[k].base - f->base) == k * type.size;
    return native;
}

/* `size` is a compile-time constant at each call site. */
static inline void copy_triples(const record_field *f, size_t first, size_t end, size_t size,
                                void *out)
{
    const char *source = f->base;
    const size_t stride = f->stride;
    for (size_t i = first; i < end; i++)
        memcpy((char *)out + 3 * size * i, source + i * stride, 3 * size);
}

static double load_field(const record_layout *layout, size_t field_index, size_t i)
{
    const record_field *f = &layout->fields[field_index];
    return load_scalar(f->base + i * f->stride, f->type, layout->big_endian);
}

static void read_positions(const record_layout *layout, size_t first, size_t end, ipia_cloud *cloud)
{
    if (!cloud->is_double && has_native_layout(layout, ROLE_X, (scalar_type){'F', 4})) {
        copy_triples(&layout->fields[ROLE_X], first, end, 4, cloud->xyz);
    } else if (has_native_layout(layout, ROLE_X, (scalar_type){'F', 8})) {
        copy_triples(&layout->fields[ROLE_X], first, end, 8, cloud->xyz);
    } else {
        for (size_t axis = 0; axis < 3; axis++)
            for (size_t i = first; i < end; i++)
                cloud_set_coordinate(cloud, 3 * i + axis, load_field(layout, axis, i));
    }
}

static size_t read_splats(const record_layout *layout, size_t first, size_t end, ipia_cloud *cloud)
{
    size_t transparent_count = 0;
    for (size_t i = first; i < end; i++) {
        for (size_t c = 0; cloud->colors && c < 3; c++)
            cloud->colors[3 * i + c] =
                quantize_color(compute_splat_color(load_field(layout, ROLE_RED + c, i)));
        if (layout->fields[ROLE_OPACITY].type.size &&
            is_transparent_splat(load_field(layout, ROLE_OPACITY, i))) {
            cloud_set_coordinate(cloud, 3 * i, NAN);
            transparent_count++;
        }
    }
    return transparent_count;
}

/* Sets the normals to the splats' shortest axes, and returns the number of flat splats. Splats with
 * only two scales (2DGS) are always flat. */
static size_t read_splat_normals(const record_layout *layout, size_t first, size_t end,
                                 float *normals)
{
    size_t flat_count = 0;
    for (size_t i = first; i < end; i++) {
        double shape[7];
        for (size_t k = 0; k < 7; k++)
            shape[k] = layout->fields[ROLE_SCALE + k].type.size
                           ? load_field(layout, ROLE_SCALE + k, i)
                           : -INFINITY;
        flat_count += compute_splat_normal(shape, shape + 3, normals + 3 * i);
    }
    return flat_count;
}

static void read_normals(const record_layout *layout, size_t first, size_t end, float *normals)
{
    if (has_native_layout(layout, ROLE_NX, (scalar_type){'F', 4})) {
        copy_triples(&layout->fields[ROLE_NX], first, end, 4, normals);
        return;
    }
    for (size_t axis = 0; axis < 3; axis++)
        for (size_t i = first; i < end; i++)
            normals[3 * i + axis] = (float)load_field(layout, ROLE_NX + axis, i);
}

static void read_colors(const record_layout *layout, size_t first, size_t end, double scale,
                        uint8_t *colors)
{
    const record_field *packed = &layout->fields[ROLE_PACKED_COLOR];
    const bool is_packed = packed->type.size > 0;
    if (!is_packed && has_native_layout(layout, ROLE_RED, (scalar_type){'U', 1})) {
        copy_triples(&layout->fields[ROLE_RED], first, end, 1, colors);
        return;
    }
    for (size_t c = 0; c < 3; c++) {
        for (size_t i = first; i < end && !is_packed; i++)
            colors[3 * i + c] = quantize_color(scale * load_field(layout, ROLE_RED + c, i));
        for (size_t i = first; i < end && is_packed; i++) {
            const uint64_t bits =
                load_bits(packed->base + i * packed->stride, packed->type.size, layout->big_endian);
            colors[3 * i + c] = (uint8_t)(bits >> (16 - 8 * c));
        }
    }
}

static double find_color_scale(const record_layout *layout, size_t count,
                               color_scale_statistics *color_range)
{
    const record_field *red = &layout->fields[ROLE_RED];
    if (red->type.size <= 1)
        return 1;
    float max_value = max_f32(red->type.kind == 'F' ? 0 : 255, color_range->max_value);
    size_t over_255_count = 0;
#pragma omp parallel for reduction(max : max_value)                                                \
    reduction(+ : over_255_count) if (count > BLOCK_RECORDS)
    for (size_t i = 0; i < count; i++) {
        for (size_t c = 0; c < 3; c++) {
            const float value = (float)load_field(layout, ROLE_RED + c, i);
            max_value = max_f32(value, max_value);
            over_255_count += value > 255;
        }
    }
    *color_range = (color_scale_statistics){max_value, color_range->bright_count + over_255_count,
                                            color_range->point_count + count};
    return compute_color_scale(max_value, color_range->bright_count, color_range->point_count);
}

static ipia_status read_batch(const record_layout *layout, size_t count, import_session *session,
                              ipia_cloud **cloud)
{
    const record_field *f = layout->fields;
    bool uses_splat_axes = layout->has_splats;
    for (int k = ROLE_SCALE; k < ROLE_KEY; k++)
        uses_splat_axes &= f[k].type.size > 0 || k == ROLE_SCALE + 2;
    /* Splat training tools write zero normals. */
    for (int k = ROLE_NX; uses_splat_axes && f[ROLE_NX].type.size && k <= ROLE_NZ; k++)
        uses_splat_axes = load_field(layout, (size_t)k, 0) == 0;
    cloud_layout required = {.is_double = false,
                             .has_normals = uses_splat_axes || f[ROLE_NX].type.size > 0,
                             .has_colors =
                                 f[ROLE_RED].type.size > 0 || f[ROLE_PACKED_COLOR].type.size > 0,
                             .has_view_directions = f[ROLE_KEY].type.size > 0,
                             .attribute_count = session->attributes.count};
    for (int axis = 0; axis < 3; axis++)
        required.is_double |= f[axis].type.size > (f[axis].type.kind == 'F' ? 4 : 2);
    TRY(cloud_allocate(count, required, cloud));
    ipia_cloud *batch_cloud = *cloud;
    const double scale = find_color_scale(layout, count, &session->color_statistics);
    size_t transparent_count = 0, flat_count = 0;
#pragma omp parallel for schedule(static)                                                          \
    reduction(+ : transparent_count, flat_count) if (count > BLOCK_RECORDS)
    for (size_t first = 0; first < count; first += BLOCK_RECORDS) {
        const size_t end = count - first < BLOCK_RECORDS ? count : first + BLOCK_RECORDS;
        read_positions(layout, first, end, batch_cloud);
        if (uses_splat_axes)
            flat_count += read_splat_normals(layout, first, end, batch_cloud->normals);
        else if (batch_cloud->normals)
            read_normals(layout, first, end, batch_cloud->normals);
        for (size_t i = first; batch_cloud->view_directions && i < end; i++)
            cloud_set_sensor_key(batch_cloud, i, load_field(layout, ROLE_KEY, i));
        for (size_t k = 0; k < required.attribute_count; k++)
            for (size_t i = first; i < end; i++)
                batch_cloud->attribute_values[i * required.attribute_count + k] =
                    load_field(layout, FIRST_ATTRIBUTE_FIELD + k, i);
        if (layout->has_splats)
            transparent_count += read_splats(layout, first, end, batch_cloud);
        else if (batch_cloud->colors)
            read_colors(layout, first, end, scale, batch_cloud->colors);
    }
    batch_cloud->excluded_count = transparent_count;
    if (uses_splat_axes)
        validate_splat_normals(batch_cloud, flat_count);
    return IPIA_OK;
}

ipia_status read_records(const record_layout *layout, size_t count, import_session *session)
{
    TRY(check_required_fields(session));
    record_layout remaining = *layout;
    for (const size_t batch_size = get_batch_size(session, count, layout->fields[ROLE_X].stride);
         count > 0;) {
        const size_t batch_count = count < batch_size ? count : batch_size;
        ipia_cloud *cloud = NULL;
        const ipia_status status = read_batch(&remaining, batch_count, session, &cloud);
        count -= batch_count;
        for (record_field *f = remaining.fields; f < remaining.fields + RECORD_FIELDS; f++) {
            if (!f->type.size)
                continue;
            release_mapped_pages(session, (span){f->base, f->base + (batch_count - 1) * f->stride});
            f->base += count ? batch_count * f->stride : 0;
        }
        TRY(deliver_batch(session, status, cloud));
    }
    return IPIA_OK;
}
