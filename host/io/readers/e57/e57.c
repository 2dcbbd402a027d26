/* Reads E57 (ASTM E2807), the format of terrestrial scanners. Each scan is transformed by its pose.
 */
#include "host/io/readers/e57/invalid_colors.h"
#include "host/io/readers/e57/streams.h"
#include "host/io/readers/formats.h"
#include "host/io/text/column_roles.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdlib.h>

typedef struct scan_reader {
    const paged_file *pages;
    const e57_scan *scan;
    scan_streams streams;
    double rotation[3][3];
    cloud_layout layout;
    bool has_sensor;
    size_t remaining_count, batch_size; /* in points */
    ipia_cloud *cloud;                  /* the current batch, or NULL */
    bool *has_invalid_color; /* per point of the batch, once a scan has that flag; or nullptr */
    size_t filled_count;
    size_t scan_offset; /* the batch index of the scan's record 0, modulo 2^64 */
} scan_reader;

typedef double value_block[3][STREAM_BLOCK];

static bool has_field_triple(const e57_scan *scan, size_t field_role)
{
    const e57_field *f = &scan->fields[field_role];
    return f[0].is_present && f[1].is_present && f[2].is_present;
}

static void unpack_field_triple(const scan_reader *reader, size_t field_role, size_t first,
                                size_t count, value_block values)
{
    for (size_t k = 0; k < 3; k++)
        unpack_values(reader->pages, reader->scan, &reader->streams, field_role + k, first, count,
                      values[k]);
}

static double rotate_component(const scan_reader *reader, value_block v, size_t i, size_t axis)
{
    return reader->rotation[axis][0] * v[0][i] + reader->rotation[axis][1] * v[1][i] +
           reader->rotation[axis][2] * v[2][i];
}

/* Returns the number of invalid points. */
static size_t read_positions(const scan_reader *reader, size_t first, size_t count, value_block v)
{
    const bool cartesian = has_field_triple(reader->scan, E57_CARTESIAN);
    unpack_field_triple(reader, cartesian ? E57_CARTESIAN : E57_SPHERICAL, first, count, v);
    for (size_t i = 0; !cartesian && i < count; i++) {
        const double range = v[0][i], azimuth = v[1][i], horizontal_range = range * cos(v[2][i]);
        v[0][i] = horizontal_range * cos(azimuth);
        v[1][i] = horizontal_range * sin(azimuth);
        v[2][i] = range * sin(v[2][i]);
    }
    double *xyz = (double *)reader->cloud->xyz + 3 * (reader->scan_offset + first);
    for (size_t i = 0; i < count; i++)
        for (size_t axis = 0; axis < 3; axis++)
            xyz[3 * i + axis] =
                rotate_component(reader, v, i, axis) + reader->scan->translation[axis];
    const size_t state_role = cartesian ? E57_CARTESIAN_INVALID : E57_SPHERICAL_INVALID;
    if (!reader->scan->fields[state_role].is_present)
        return 0;
    unpack_values(reader->pages, reader->scan, &reader->streams, state_role, first, count, v[0]);
    size_t invalid_count = 0;
    for (size_t i = 0; i < count; i++) {
        xyz[3 * i] = v[0][i] != 0 ? NAN : xyz[3 * i];
        invalid_count += v[0][i] != 0;
    }
    return invalid_count;
}

/* Gets the range of color channel `c`: the scan's colorLimits, or else the field's minimum and
 * maximum, or else 0 to 1 for a float and 0 to 255 for an integer. */
static void get_color_limits(const e57_scan *scan, size_t c, double limits[2])
{
    const e57_field *f = &scan->fields[E57_COLOR + c];
    memcpy(limits, scan->color_limits[c], 2 * sizeof *limits);
    if (limits[1] > limits[0])
        return;
    const bool bounded = f->maximum > f->minimum && f->maximum < 1e9;
    limits[0] = bounded ? f->minimum * f->scale + f->offset : 0;
    limits[1] = bounded ? f->maximum * f->scale + f->offset : f->is_float ? 1 : 255;
}

static void read_colors(const scan_reader *reader, size_t first, size_t count, value_block v)
{
    uint8_t *colors = reader->cloud->colors + 3 * (reader->scan_offset + first);
    if (!has_field_triple(reader->scan, E57_COLOR)) {
        memset(colors, DEFAULT_GRAY, 3 * count);
        return;
    }
    unpack_field_triple(reader, E57_COLOR, first, count, v);
    for (size_t c = 0; c < 3; c++) {
        double limits[2];
        get_color_limits(reader->scan, c, limits);
        const double scale = 255 / (limits[1] - limits[0]);
        for (size_t i = 0; i < count; i++)
            colors[3 * i + c] = quantize_color((v[c][i] - limits[0]) * scale);
    }
    if (!reader->scan->fields[E57_COLOR_INVALID].is_present)
        return;
    unpack_values(reader->pages, reader->scan, &reader->streams, E57_COLOR_INVALID, first, count,
                  v[0]);
    for (size_t i = 0; i < count; i++)
        reader->has_invalid_color[reader->scan_offset + first + i] = v[0][i] != 0;
}

static void read_normals(const scan_reader *reader, size_t first, size_t count, value_block v)
{
    float *normals = reader->cloud->normals + 3 * (reader->scan_offset + first);
    unpack_field_triple(reader, E57_NORMAL, first, count, v);
    for (size_t i = 0; i < count; i++)
        for (size_t axis = 0; axis < 3; axis++)
            normals[3 * i + axis] = (float)rotate_component(reader, v, i, axis);
}

/* A transferred attribute is NaN if the scan lacks its field or the point's value is flagged
 * invalid. */
static void read_attributes(const scan_reader *reader, size_t first, size_t count, value_block v)
{
    const size_t width = reader->layout.attribute_count;
    for (size_t k = 0; k < width; k++) {
        const e57_field *field = &reader->scan->fields[E57_FIRST_ATTRIBUTE + k];
        const bool has_flags = field->is_present && field->invalid_flag < E57_ROLE_COUNT &&
                               reader->scan->fields[field->invalid_flag].is_present;
        if (field->is_present)
            unpack_values(reader->pages, reader->scan, &reader->streams, E57_FIRST_ATTRIBUTE + k,
                          first, count, v[0]);
        if (has_flags)
            unpack_values(reader->pages, reader->scan, &reader->streams, field->invalid_flag, first,
                          count, v[1]);
        for (size_t i = 0; i < count; i++)
            reader->cloud->attribute_values[(reader->scan_offset + first + i) * width + k] =
                field->is_present && !(has_flags && v[1][i] != 0) ? v[0][i] : NAN;
    }
}

static void read_record_range(const scan_reader *reader, size_t start, size_t end)
{
    size_t invalid_count = 0;
#pragma omp parallel for schedule(static) reduction(+ : invalid_count) if (end > STREAM_BLOCK)
    for (size_t first = start; first < end; first += STREAM_BLOCK) {
        const size_t count = end - first < STREAM_BLOCK ? end - first : STREAM_BLOCK;
        value_block values;
        invalid_count += read_positions(reader, first, count, values);
        if (reader->cloud->colors)
            read_colors(reader, first, count, values);
        if (reader->cloud->normals)
            read_normals(reader, first, count, values);
        read_attributes(reader, first, count, values);
    }
    reader->cloud->excluded_count += invalid_count;
    release_record_pages(reader->pages, reader->scan, &reader->streams, start, end);
}

/* A batch may contain several scans, and a scan may span several batches. */
static ipia_status read_scan(scan_reader *reader, import_session *session)
{
    quaternion_to_matrix(reader->scan->rotation, reader->rotation);
    for (size_t read_count = 0, batch_count = 0; read_count < reader->scan->count;
         read_count += batch_count) {
        if (!reader->cloud) {
            TRY(cloud_allocate(reader->remaining_count < reader->batch_size
                                   ? reader->remaining_count
                                   : reader->batch_size,
                               reader->layout, &reader->cloud));
            reader->filled_count = 0;
        }
        if (reader->cloud->colors && reader->scan->fields[E57_COLOR_INVALID].is_present &&
            !reader->has_invalid_color) {
            reader->has_invalid_color = calloc(reader->cloud->count, sizeof(bool));
            if (!reader->has_invalid_color)
                return OUT_OF_MEMORY();
        }
        if (reader->has_sensor)
            TRY(cloud_add_scan(reader->cloud, reader->filled_count, reader->scan->translation));
        batch_count = reader->cloud->count - reader->filled_count;
        batch_count = reader->scan->count - read_count < batch_count
                          ? reader->scan->count - read_count
                          : batch_count;
        reader->scan_offset = reader->filled_count - read_count;
        read_record_range(reader, read_count, read_count + batch_count);
        reader->filled_count += batch_count;
        reader->remaining_count -= batch_count;
        if (reader->filled_count == reader->cloud->count) {
            ipia_cloud *full_batch = reader->cloud;
            reader->cloud = NULL;
            const ipia_status status =
                replace_invalid_colors(full_batch, reader->has_invalid_color);
            free(reader->has_invalid_color);
            reader->has_invalid_color = nullptr;
            TRY(deliver_batch(session, status, full_batch));
        }
    }
    return IPIA_OK;
}

/* Returns true if the scan origins are sensor positions. A cloud that was merged before export has
 * no pose and no grid, and its origin is not a sensor position. */
static bool has_sensor_origins(const e57_metadata *metadata)
{
    bool has_pose = false, has_grid = true;
    for (const e57_scan *s = metadata->scans; s < metadata->scans + metadata->count; s++) {
        for (int k = 0; k < 3; k++)
            has_pose |= s->translation[k] != 0 || s->rotation[k + 1] != 0;
        has_grid &= s->fields[E57_ROW].is_present || has_field_triple(s, E57_SPHERICAL);
    }
    return has_pose || has_grid;
}

static ipia_status choose_cloud_layout(const paged_file *pages, const e57_metadata *metadata,
                                       scan_reader *reader)
{
    cloud_layout layout = {.is_double = true, .has_normals = true, .has_colors = false};
    size_t count = 0;
    for (size_t k = 0; k < metadata->count; k++) {
        const e57_scan *s = &metadata->scans[k];
        if (s->count == 0)
            continue;
        if (!has_field_triple(s, E57_CARTESIAN) && !has_field_triple(s, E57_SPHERICAL))
            return FAIL(IPIA_ERROR_FORMAT, "scan %zu has no coordinates", k + 1);
        if (s->count > 8 * pages->size - count) /* a point takes at least one bit */
            return FAIL(IPIA_ERROR_FORMAT,
                        "scan %zu declares %zu points, which the file is too small to contain",
                        k + 1, s->count);
        count += s->count;
        layout.has_normals &= has_field_triple(s, E57_NORMAL);
        layout.has_colors |= has_field_triple(s, E57_COLOR);
    }
    reader->layout = layout;
    reader->remaining_count = count;
    return IPIA_OK;
}

static ipia_status read_scans(span file, e57_metadata *metadata, import_session *session)
{
    paged_file pages;
    TRY(open_pages(file, session, &pages));
    TRY(read_xml_section(&pages, session, metadata));
    scan_reader reader = {.pages = &pages, .has_sensor = has_sensor_origins(metadata)};
    TRY(choose_cloud_layout(&pages, metadata, &reader));
    reader.layout.attribute_count = session->attributes.count;
    reader.batch_size = get_batch_size(session, reader.remaining_count, 64);
    TRY(cloud_set_crs(session->metadata, metadata->crs.chars, metadata->crs.length));
    for (size_t k = 0; k < metadata->count; k++) {
        reader.scan = &metadata->scans[k];
        reader.streams = (scan_streams){.segments = NULL};
        ipia_status status =
            reader.scan->count ? index_bytestreams(&pages, reader.scan, &reader.streams) : IPIA_OK;
        if (status == IPIA_OK)
            status = read_scan(&reader, session);
        else
            set_error("scan %zu: %s", k + 1, ipia_last_error());
        free(reader.streams.segments);
        if (status != IPIA_OK) {
            ipia_cloud_free(reader.cloud);
            free(reader.has_invalid_color);
            return status;
        }
    }
    if (session->metadata->excluded_count)
        log_message(session->options, IPIA_LOG_NOTE, "excluded %zu points that are marked invalid",
                    session->metadata->excluded_count);
    return IPIA_OK;
}

ipia_status read_e57(span file, import_session *session)
{
    e57_metadata metadata = {0};
    const ipia_status status = read_scans(file, &metadata, session);
    free(metadata.scans);
    free(metadata.crs.chars);
    return status;
}
