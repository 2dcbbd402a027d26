/* Reads PCD, the Point Cloud Library's format, with ascii, binary or binary_compressed data. */
#include "host/io/readers/formats.h"
#include "host/io/readers/lzf.h"
#include "host/io/readers/records.h"
#include "host/io/text/numbers.h"
#include "host/io/text/rows.h"
#include "host/model/options.h"

enum { FIELDS, SIZE, TYPE, COUNT, WIDTH, HEIGHT, POINTS, VIEWPOINT, DATA, KEYWORD_COUNT };

typedef struct pcd_header {
    span lines[KEYWORD_COUNT]; /* the text after each keyword */
    size_t point_count;
    bool is_organized;
    row_format format;              /* a role for each value of a point */
    scalar_type types[MAX_COLUMNS]; /* a type for each value of a point */
    size_t stride;
} pcd_header;

bool is_pcd_file(span file)
{
    for (int i = 0; i < 2; i++) {
        span line = consume_data_line(&file);
        const span key = consume_word(&line);
        if (equals_ignore_case(key, "FIELDS") || equals_ignore_case(key, "COLUMNS"))
            return true;
        if (!equals_ignore_case(key, "VERSION"))
            break;
    }
    return false;
}

static ipia_status find_header_lines(span file, span *remaining, pcd_header *h)
{
    static const char *const keys[KEYWORD_COUNT] = {
        "FIELDS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT", "POINTS", "VIEWPOINT", "DATA"};
    for (int key = 0; key < KEYWORD_COUNT; key++)
        h->lines[key] = (span){file.begin, file.begin};
    for (;;) {
        span line = consume_data_line(remaining);
        const span word = consume_word(&line);
        if (span_size(word) == 0)
            return FAIL(IPIA_ERROR_FORMAT, "is cut off at line %zu: its header has no DATA line",
                        get_line_number(file, file.end - 1));
        for (int key = 0; key < KEYWORD_COUNT; key++)
            if (equals_ignore_case(word, keys[key]) ||
                (key == FIELDS && equals_ignore_case(word, "COLUMNS")))
                h->lines[key] = trim_blanks(line);
        if (equals_ignore_case(word, keys[DATA]))
            return IPIA_OK;
    }
}

/* Consumes the next integer of `*line`. Uses `default_value` if the line is absent, as in older
 * files. */
static bool consume_count(span *line, bool is_absent, size_t default_value, size_t *count)
{
    *count = default_value;
    return is_absent || parse_count(consume_word(line), count);
}

static ipia_status parse_fields(span file, pcd_header *h, import_session *session)
{
    span names = h->lines[FIELDS], sizes = h->lines[SIZE], kinds = h->lines[TYPE];
    span counts = h->lines[COUNT];
    for (span name = consume_word(&names); span_size(name); name = consume_word(&names)) {
        size_t size = 0, count = 0;
        const span kind = span_size(h->lines[TYPE]) ? consume_word(&kinds) : (span){"F", &"F"[1]};
        const bool is_valid = consume_count(&sizes, !span_size(h->lines[SIZE]), 4, &size) &&
                              consume_count(&counts, !span_size(h->lines[COUNT]), 1, &count) &&
                              (size == 4 || size == 8 ||
                               ((size == 1 || size == 2) && !equals_ignore_case(kind, "F"))) &&
                              (equals_ignore_case(kind, "F") || equals_ignore_case(kind, "I") ||
                               equals_ignore_case(kind, "U"));
        if (!is_valid)
            return FAIL(IPIA_ERROR_FORMAT,
                        "line %zu: the field '%.*s' has an invalid SIZE, TYPE or COUNT",
                        get_line_number(file, name.begin), SPAN_PRINTF_ARGS(name));
        for (size_t k = 0; k < count; k++) {
            TRY(add_role(&h->format.roles, count == 1 ? find_role(name) : ROLE_NONE));
            h->types[h->format.roles.count - 1] =
                (scalar_type){(char)(*kind.begin & ~0x20), (uint8_t)size};
            h->stride += size;
        }
        if (count == 1 && !equals_ignore_case(name, "_"))
            register_column(session, name, h->format.roles.count - 1, &h->format);
    }
    return IPIA_OK;
}

static ipia_status parse_point_count(pcd_header *h)
{
    size_t width = 0, height = 1;
    const bool has_dimensions = parse_count(h->lines[WIDTH], &width) &&
                                parse_count(h->lines[HEIGHT], &height) && width <= UINT32_MAX &&
                                height <= UINT32_MAX;
    h->is_organized = has_dimensions && width > 1 && height > 1;
    if (parse_count(h->lines[POINTS], &h->point_count))
        return IPIA_OK;
    h->point_count = width * height;
    return has_dimensions
               ? IPIA_OK
               : FAIL(IPIA_ERROR_FORMAT, "its header has no valid POINTS, or WIDTH and HEIGHT");
}

/* Compressed data (`by_field`) is a structure of arrays; binary data is an array of structures. */
static ipia_status read_fields(const char *data, const pcd_header *h, bool by_field,
                               import_session *session)
{
    record_layout layout = {0};
    for (size_t k = 0; k < h->format.roles.count; k++) {
        const size_t size = h->types[k].size;
        const record_field field = {data, by_field ? size : h->stride, h->types[k]};
        if (h->format.roles.by_column[k] < ROLE_COUNT)
            layout.fields[h->format.roles.by_column[k]] = field;
        if (h->format.attribute_slots[k])
            layout.fields[FIRST_ATTRIBUTE_FIELD + h->format.attribute_slots[k] - 1] = field;
        data += by_field || h->point_count == 0 ? size * h->point_count : size;
    }
    return read_records(&layout, h->point_count, session);
}

static ipia_status read_compressed(span file, span remaining, const pcd_header *h,
                                   import_session *session)
{
    TRY(check_records_fit(file, remaining.begin, 2, 4));
    const size_t compressed_size =
        (size_t)load_scalar(remaining.begin, (scalar_type){'U', 4}, false);
    const size_t size = (size_t)load_scalar(remaining.begin + 4, (scalar_type){'U', 4}, false);
    remaining.begin += 8;
    if (compressed_size > span_size(remaining))
        return FAIL(IPIA_ERROR_FORMAT, "is cut off at byte %zu, within its compressed data",
                    span_size(file));
    if (size > compressed_size * LZF_MAX_RATIO || h->point_count > size / h->stride ||
        h->point_count * h->stride != size)
        return FAIL(
            IPIA_ERROR_FORMAT,
            "byte %td: the size of its compressed data does not match the %zu declared points",
            remaining.begin - file.begin, h->point_count);
    char *decompressed = NULL;
    TRY(allocate_decode_buffer(session, size, &decompressed));
    if (!decompress_lzf((span){remaining.begin, remaining.begin + compressed_size}, decompressed,
                        size, session))
        return FAIL(IPIA_ERROR_FORMAT, "the compressed data from byte %td is damaged",
                    remaining.begin - file.begin);
    return read_fields(decompressed, h, true, session);
}

static ipia_status read_data(span file, span remaining, pcd_header *h, import_session *session)
{
    const span kind = h->lines[DATA];
    if (equals_ignore_case(kind, "binary_compressed"))
        return read_compressed(file, remaining, h, session);
    if (equals_ignore_case(kind, "binary")) {
        TRY(check_records_fit(file, remaining.begin, h->point_count, h->stride));
        return read_fields(remaining.begin, h, false, session);
    }
    if (!equals_ignore_case(kind, "ascii"))
        return FAIL(IPIA_ERROR_FORMAT, "line %zu: '%.*s' is not a known DATA type",
                    get_line_number(file, kind.begin), SPAN_PRINTF_ARGS(kind));
    span rows;
    TRY(consume_rows(file, &remaining, h->point_count, "points", session, &rows));
    h->format.syntax = DEFAULT_DIALECT;
    /* Writers differ in whether padding fields appear in ASCII data. */
    for (size_t k = 0; k < h->format.roles.count; k++)
        h->format.min_columns =
            h->format.roles.by_column[k] < ROLE_COUNT ? k + 1 : h->format.min_columns;
    return read_rows(file, rows, &h->format, session);
}

/* Invalid depth pixels are stored at the origin. A single point there is treated as valid if the
 * bounding box of the other points contains the origin. */
static bool has_invalid_pixels(const ipia_cloud *cloud)
{
    size_t origin_count = 0;
    unsigned half_space_mask = 0;
    for (size_t i = 0; i < cloud->count && origin_count < 2; i++) {
        double position[3];
        cloud_get_point(cloud, i, position);
        const bool is_origin = cloud_point_is_origin(cloud, i);
        origin_count += is_origin;
        for (int axis = 0; !is_origin && axis < 3; axis++)
            half_space_mask |=
                ((unsigned)(position[axis] <= 0) | (unsigned)(position[axis] >= 0) << 1)
                << (2 * axis);
    }
    return origin_count > 1 || (origin_count == 1 && half_space_mask != 63);
}

static ipia_status drop_invalid_pixels(import_session *session, ipia_cloud *cloud)
{
    const bool has_invalid = session->metadata->excluded_count || has_invalid_pixels(cloud);
    for (size_t i = 0; has_invalid && i < cloud->count; i++) {
        if (cloud_point_is_origin(cloud, i)) {
            cloud_set_coordinate(cloud, 3 * i, NAN);
            cloud->excluded_count++;
        }
    }
    return IPIA_OK;
}

ipia_status read_pcd(span file, import_session *session)
{
    pcd_header h = {0};
    span remaining = file;
    TRY(find_header_lines(file, &remaining, &h));
    TRY(parse_fields(file, &h, session));
    TRY(finalize_roles(&h.format.roles, session->options));
    TRY(parse_point_count(&h));
    session->adjust_batch = h.is_organized ? drop_invalid_pixels : NULL;

    /* Most writers store a VIEWPOINT at the origin by default. It is a real sensor position only
     * for an organized cloud (a depth image). */
    double pose[7] = {0};
    const bool has_viewpoint = parse_numbers(h.lines[VIEWPOINT], pose, 7);
    if (has_viewpoint && (h.is_organized || pose[0] != 0 || pose[1] != 0 || pose[2] != 0))
        session->sensor_position = pose;
    const ipia_status status = read_data(file, remaining, &h, session);
    session->sensor_position = NULL;
    if (status == IPIA_OK && session->metadata->excluded_count)
        log_message(session->options, IPIA_LOG_NOTE, "excluded %zu invalid pixels at (0, 0, 0)",
                    session->metadata->excluded_count);
    return status;
}
