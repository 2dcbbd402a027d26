/* Reads ASPRS LAS 1.0 to 1.4: the public header block, the variable-length records (VLRs) and the
 * point data records. */
#include "host/io/readers/formats.h"
#include "host/io/readers/laz/laz.h"
#include "host/model/crs/systems.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdio.h>
#include <stdlib.h>

/* Byte offsets in the public header block, and related constants. */
enum {
    OFFSET_GLOBAL_ENCODING = 6,
    WKT_BIT = 16,
    OFFSET_VERSION = 24,
    OFFSET_HEADER_SIZE = 94,
    OFFSET_POINT_DATA_START = 96,
    OFFSET_VLR_COUNT = 100,
    OFFSET_POINT_FORMAT = 104,
    OFFSET_RECORD_LENGTH = 105,
    OFFSET_LEGACY_POINT_COUNT = 107,
    OFFSET_XYZ_SCALE = 131,
    OFFSET_XYZ_OFFSET = 155,
    MIN_HEADER_SIZE = 227,
    OFFSET_EVLR_START = 235, /* LAS 1.4 only, like the next two */
    OFFSET_EVLR_COUNT = 243,
    OFFSET_POINT_COUNT = 247,
    MAX_POINT_FORMAT = 10,
    COMPRESSED_BITS = 0xC0
};

static const las_format formats[MAX_POINT_FORMAT + 1] = {
    {20, 0, false, false, false, false},  {28, 0, true, false, false, false},
    {26, 20, false, false, false, false}, {34, 28, true, false, false, false},
    {57, 0, true, true, false, false},    {63, 28, true, true, false, false},
    {30, 0, true, false, false, true},    {36, 30, true, false, false, true},
    {38, 30, true, false, true, true},    {59, 0, true, true, false, true},
    {67, 30, true, true, true, true}};

/* The payloads of the VLRs that are used. Each is empty if the file lacks it. */
typedef struct vlr_payloads {
    span laz, extra_bytes, wkt, geo_keys;
} vlr_payloads;

bool is_las_file(span file)
{
    return span_size(file) >= 4 && memcmp(file.begin, "LASF", 4) == 0;
}

static size_t load_uint_at(span file, size_t offset, size_t size)
{
    return load_le_uint(file.begin + offset, size);
}

static bool has_las14_header(span file)
{
    return load_uint_at(file, OFFSET_VERSION + 1, 1) >= 4 &&
           span_size(file) >= OFFSET_POINT_COUNT + 8 &&
           load_uint_at(file, OFFSET_HEADER_SIZE, 2) >= OFFSET_POINT_COUNT + 8;
}

static size_t get_las_point_count(span file)
{
    const size_t count = has_las14_header(file) ? load_uint_at(file, OFFSET_POINT_COUNT, 8) : 0;
    return count ? count : load_uint_at(file, OFFSET_LEGACY_POINT_COUNT, 4);
}

/* Scans `count` VLRs or extended VLRs from `offset`. Stops at a record that does not fit, because
 * some writers miscount them and the points may still be valid. */
static void scan_vlrs(span file, size_t offset, size_t count, size_t length_bytes,
                      vlr_payloads *vlrs)
{
    const size_t size = span_size(file), header_bytes = 52 + length_bytes;
    for (size_t k = 0; k < count && offset <= size && size - offset >= header_bytes; k++) {
        const span user_id = {file.begin + offset + 2, file.begin + offset + 18};
        const size_t record_id = load_uint_at(file, offset + 18, 2),
                     length = load_uint_at(file, offset + 20, length_bytes);
        if (length > size - offset - header_bytes)
            return;
        const span payload = {file.begin + offset + header_bytes,
                              file.begin + offset + header_bytes + length};
        if (starts_with(user_id, "laszip encoded") && record_id == 22204)
            vlrs->laz = payload;
        else if (starts_with(user_id, "LASF_Spec") && record_id == 4)
            vlrs->extra_bytes = payload;
        else if (starts_with(user_id, "LASF_Projection") && record_id == 2112)
            vlrs->wkt = payload;
        else if (starts_with(user_id, "LASF_Projection") && record_id == 34735)
            vlrs->geo_keys = payload;
        offset += header_bytes + length;
    }
}

static void register_las_field(span name, las_field field, las_layout *layout,
                               import_session *session)
{
    const int attribute_index = register_field(session, name);
    if (attribute_index >= 0)
        layout->attributes[attribute_index] = field;
}

static void register_standard_fields(las_layout *layout, import_session *session)
{
    const las_format *format = &layout->format;
    const bool is_extended = format->is_extended;
    const scalar_type u8 = {'U', 1}, u16 = {'U', 2};
    const struct {
        const char *name;
        las_field field;
    } fields[] = {
        {"intensity", {.byte_offset = 12, .type = u16, .scale = 1}},
        {"return_number", {.byte_offset = 14, .type = u8, .mask = is_extended ? 15 : 7}},
        {"number_of_returns",
         {.byte_offset = 14,
          .type = u8,
          .shift = is_extended ? 4 : 3,
          .mask = is_extended ? 15 : 7}},
        {"classification",
         {.byte_offset = is_extended ? 16 : 15, .type = u8, .mask = is_extended ? 255 : 31}},
        {"scan_angle",
         {.byte_offset = is_extended ? 18 : 16,
          .type = {'I', is_extended ? 2 : 1},
          .scale = is_extended ? 0.006 : 1}},
        {"user_data", {.byte_offset = 17, .type = u8, .scale = 1}},
        {"point_source_id", {.byte_offset = is_extended ? 20 : 18, .type = u16, .scale = 1}},
        {format->has_gps_time ? "gps_time" : NULL,
         {.byte_offset = is_extended ? 22 : 20, .type = {'F', 8}, .scale = 1}},
        {format->has_nir ? "nir" : NULL, {.byte_offset = 36, .type = u16, .scale = 1}}};
    for (size_t k = 0; k < sizeof fields / sizeof *fields; k++)
        if (fields[k].name)
            register_las_field(make_string_span(fields[k].name), fields[k].field, layout, session);
}

/* Parses the Extra Bytes VLR, which has a 192-byte descriptor per field. Older files have array
 * types with two or three components. */
static void parse_extra_bytes_vlr(span descriptors, las_layout *layout, import_session *session)
{
    static const scalar_type types[10] = {{'U', 1}, {'I', 1}, {'U', 2}, {'I', 2}, {'U', 4},
                                          {'I', 4}, {'U', 8}, {'I', 8}, {'F', 4}, {'F', 8}};
    for (size_t byte_offset = layout->format.size; span_size(descriptors) >= 192;
         descriptors.begin += 192) {
        const size_t data_type = load_uint_at(descriptors, 2, 1),
                     flags = load_uint_at(descriptors, 3, 1);
        const span name = {descriptors.begin + 4,
                           descriptors.begin + 4 + strnlen(descriptors.begin + 4, 32)};
        const size_t component_count = data_type ? (data_type + 9) / 10 : 0;
        byte_offset += data_type ? 0 : flags; /* data type 0: undocumented extra bytes */
        for (size_t k = 0; data_type <= 30 && k < component_count; k++) {
            const scalar_type type = types[(data_type - 1) % 10];
            const size_t axis = component_count == 1 ? (size_t)find_role(name) - ROLE_NX
                                : component_count == 3 && starts_with(name, "normal") ? k
                                                                                      : 3;
            const scalar_type f64 = {'F', 8};
            const double no_data =
                load_scalar(descriptors.begin + 40 + 8 * k, (scalar_type){type.kind, 8}, false);
            const las_field field = {
                .byte_offset = byte_offset,
                .type = type,
                .scale = flags & 8 ? load_scalar(descriptors.begin + 112 + 8 * k, f64, false) : 1,
                .offset = flags & 16 ? load_scalar(descriptors.begin + 136 + 8 * k, f64, false) : 0,
                .has_no_data = flags & 1,
                .no_data = type.kind == 'F' && type.size == 4 ? (float)no_data : no_data};
            if (axis < 3 && byte_offset + type.size <= layout->stride)
                layout->normal[axis] = field;
            if (component_count == 1 && byte_offset + type.size <= layout->stride)
                register_las_field(name, field, layout, session);
            byte_offset += type.size;
        }
    }
}

/* Sets the cloud's CRS from the WKT or from the GeoTIFF keys, which hold EPSG codes. If the file
 * has both, the header's WKT bit (`prefers_wkt`) selects one. */
static ipia_status read_las_crs(const vlr_payloads *vlrs, bool prefers_wkt, ipia_cloud *cloud)
{
    enum {
        MODEL = 1024,
        GEOGRAPHIC = 2048,
        PROJECTED = 3072,
        LINEAR_UNIT = 3076,
        VERTICAL = 4096,
        VERTICAL_UNIT = 4099,
        USER_DEFINED = 32767
    };
    if (span_size(vlrs->wkt) > 0 && *vlrs->wkt.begin &&
        (prefers_wkt || span_size(vlrs->geo_keys) <= 8))
        return cloud_set_crs(cloud, vlrs->wkt.begin, span_size(vlrs->wkt));
    long model = 0, geographic = 0;
    geotiff_codes codes = {};
    for (size_t offset = 8; offset + 8 <= span_size(vlrs->geo_keys); offset += 8) {
        const size_t key = load_uint_at(vlrs->geo_keys, offset, 2);
        long *code = key == MODEL           ? &model
                     : key == GEOGRAPHIC    ? &geographic
                     : key == PROJECTED     ? &codes.horizontal
                     : key == LINEAR_UNIT   ? &codes.horizontal_unit
                     : key == VERTICAL      ? &codes.vertical
                     : key == VERTICAL_UNIT ? &codes.vertical_unit
                                            : nullptr;
        if (code && load_uint_at(vlrs->geo_keys, offset + 2, 2) == 0)
            *code = (long)load_uint_at(vlrs->geo_keys, offset + 6, 2);
    }
    cloud->is_angular = model == 2 || (model == 0 && geographic && !codes.horizontal);
    codes.horizontal = cloud->is_angular ? geographic : codes.horizontal;
    codes.horizontal = codes.horizontal < USER_DEFINED ? codes.horizontal : 0;
    codes.vertical = codes.vertical < USER_DEFINED ? codes.vertical : 0;
    return set_geotiff_crs(cloud, codes);
}

static ipia_status parse_point_layout(span file, las_layout *layout)
{
    const size_t format = load_uint_at(file, OFFSET_POINT_FORMAT, 1) & ~(size_t)COMPRESSED_BITS;
    layout->stride = load_uint_at(file, OFFSET_RECORD_LENGTH, 2);
    if (load_uint_at(file, OFFSET_VERSION, 1) != 1 || format > MAX_POINT_FORMAT ||
        layout->stride < formats[format].size)
        return FAIL(IPIA_ERROR_FORMAT, "byte %d: LAS %zu.%zu has no point format %zu of %zu bytes",
                    OFFSET_POINT_FORMAT, load_uint_at(file, OFFSET_VERSION, 1),
                    load_uint_at(file, OFFSET_VERSION + 1, 1), format, layout->stride);
    layout->format = formats[format];
    for (size_t k = 0; k < 3; k++) {
        layout->scale[k] =
            load_scalar(file.begin + OFFSET_XYZ_SCALE + 8 * k, (scalar_type){'F', 8}, false);
        layout->offset[k] =
            load_scalar(file.begin + OFFSET_XYZ_OFFSET + 8 * k, (scalar_type){'F', 8}, false);
        if (layout->scale[k] == 0 || !isfinite(layout->scale[k] + layout->offset[k]))
            return FAIL(IPIA_ERROR_FORMAT, "byte %d: its scale is 0 or not finite",
                        OFFSET_XYZ_SCALE);
    }
    return IPIA_OK;
}

static void read_uncompressed_points(const char *records, const las_layout *layout, las_sink *total)
{
#pragma omp parallel if (total->cloud->count > 4096)
    {
        las_sink sink = {.cloud = total->cloud, .has_16_bit_color = total->has_16_bit_color};
        const size_t count = sink.cloud->count;
#pragma omp for schedule(static)
        for (size_t block_start = 0; block_start < count; block_start += LAS_BLOCK_POINTS)
            for (size_t i = block_start; i < block_start + LAS_BLOCK_POINTS && i < count; i++)
                store_las_point(layout, (const uint8_t *)records + i * layout->stride, i, &sink);
        merge_las_statistics(total, &sink);
    }
}

/* The specification requires 16-bit colors, but many writers store 8 bits and some store zeros.
 * Drops colors that are all zero. If most colors are 16-bit, rescales those that fit in 8 bits,
 * which are then nearly black. */
static void normalize_color_depth(const las_sink *sink)
{
    ipia_cloud *cloud = sink->cloud;
    if (sink->color16_count + sink->color8_count == 0) {
        free(cloud->colors);
        cloud->colors = NULL;
        return;
    }
    for (size_t i = 0;
         sink->color8_count > 0 && sink->color16_count > sink->color8_count && i < 3 * cloud->count;
         i++)
        if (!sink->has_16_bit_color[i / 3])
            cloud->colors[i] = cloud->colors[i] > 128;
}

/* Reads `count` points and adds to the statistics in `sink`. If `laz` is NULL, the records are
 * uncompressed and start at `records`. */
static ipia_status read_batch(const char *records, laz_file *laz, size_t count,
                              const las_layout *layout, las_sink *sink, import_session *session)
{
    const bool has_normals =
        layout->normal[0].type.size && layout->normal[1].type.size && layout->normal[2].type.size;
    TRY(cloud_allocate(count,
                       (cloud_layout){.is_double = true,
                                      .has_normals = has_normals,
                                      .has_colors = layout->format.color_offset > 0,
                                      .has_view_directions = layout->needs_gps_time,
                                      .attribute_count = session->attributes.count},
                       &sink->cloud));
    const size_t prior_excluded = sink->withheld_count + sink->unselected_count;
    sink->has_16_bit_color = malloc(layout->format.color_offset ? count + 1 : 1);
    ipia_status status = sink->has_16_bit_color ? IPIA_OK : OUT_OF_MEMORY();
    if (status == IPIA_OK && laz) {
        status = read_laz_points(laz, session, sink);
    } else if (status == IPIA_OK) {
        read_uncompressed_points(records, layout, sink);
        release_mapped_pages(session, (span){records, records + count * layout->stride});
    }
    if (status == IPIA_OK)
        normalize_color_depth(sink);
    free(sink->has_16_bit_color);
    sink->cloud->excluded_count = sink->withheld_count + sink->unselected_count - prior_excluded;
    return deliver_batch(session, status, sink->cloud);
}

static ipia_status read_points(const char *records, laz_file *laz, size_t count,
                               const las_layout *layout, import_session *session)
{
    const size_t batch_size = get_batch_size(session, count, layout->stride);
    las_sink sink = {.cloud = NULL};
    for (size_t read_count = 0, batch_count = 0; read_count < count; read_count += batch_count) {
        batch_count = laz                               ? count_next_laz_points(laz, batch_size)
                      : count - read_count < batch_size ? count - read_count
                                                        : batch_size;
        TRY(read_batch(laz ? NULL : records + read_count * layout->stride, laz, batch_count, layout,
                       &sink, session));
    }
    session->metadata->pulses = sink.pulses;
    session->metadata->has_classes = true;
    memcpy(session->metadata->class_counts, sink.class_counts, sizeof sink.class_counts);
    if (laz && laz->is_unfinished)
        log_message(session->options, IPIA_LOG_WARNING,
                    "a LAZ file has no chunk table, so it was not finished, but it contains all "
                    "the points that its header declares");
    if (sink.withheld_count)
        log_message(session->options, IPIA_LOG_NOTE, "excluded %zu withheld points",
                    sink.withheld_count);
    if (sink.unselected_count && !session->options->classes)
        log_message(session->options, IPIA_LOG_NOTE,
                    "excluded %zu points of the noise classes, 7 and 18", sink.unselected_count);
    return IPIA_OK;
}

ipia_status read_las(span file, import_session *session)
{
    if (span_size(file) < MIN_HEADER_SIZE)
        return FAIL(IPIA_ERROR_FORMAT, "is cut off at byte %zu, within its header",
                    span_size(file));
    const size_t point_data_offset = load_uint_at(file, OFFSET_POINT_DATA_START, 4),
                 count = get_las_point_count(file);
    if (point_data_offset < MIN_HEADER_SIZE || point_data_offset > span_size(file))
        return FAIL(IPIA_ERROR_FORMAT,
                    "is cut off or damaged: it has %zu bytes, and its points start at byte %zu",
                    span_size(file), point_data_offset);
    vlr_payloads vlrs = {0};
    scan_vlrs((span){file.begin, file.begin + point_data_offset},
              load_uint_at(file, OFFSET_HEADER_SIZE, 2), load_uint_at(file, OFFSET_VLR_COUNT, 4), 2,
              &vlrs);
    if (has_las14_header(file))
        scan_vlrs(file, load_uint_at(file, OFFSET_EVLR_START, 8),
                  load_uint_at(file, OFFSET_EVLR_COUNT, 4), 8, &vlrs);
    las_layout layout = {0};
    TRY(parse_point_layout(file, &layout));
    register_standard_fields(&layout, session);
    parse_extra_bytes_vlr(vlrs.extra_bytes, &layout, session);
    TRY(check_required_fields(session));
    layout.needs_gps_time = layout.format.has_gps_time && session->trajectory;
    TRY(parse_classes(session->options->classes, &layout.selected_classes));
    const bool compressed = load_uint_at(file, OFFSET_POINT_FORMAT, 1) & COMPRESSED_BITS;
    if (!compressed)
        TRY(check_records_fit(file, file.begin + point_data_offset, count, layout.stride));
    if (compressed && count > compute_max_laz_points(span_size(file) - point_data_offset))
        return FAIL(IPIA_ERROR_FORMAT, "is cut off at byte %zu: its header declares %zu points",
                    span_size(file), count);

    TRY(read_las_crs(&vlrs, load_uint_at(file, OFFSET_GLOBAL_ENCODING, 2) & WKT_BIT,
                     session->metadata));
    laz_file laz = {.file = {NULL, NULL}};
    ipia_status status = compressed && count > 0
                             ? open_laz(file, point_data_offset, vlrs.laz, count, &layout, &laz)
                             : IPIA_OK;
    if (status == IPIA_OK)
        status = read_points(file.begin + point_data_offset, compressed ? &laz : NULL, count,
                             &layout, session);
    close_laz(&laz);
    return status;
}
