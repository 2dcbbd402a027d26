/* The text is split into chunks at line boundaries. Chunks are parsed in parallel, each into a
 * range of the cloud with capacity for all its lines, and the ranges are then compacted. */
#include "host/io/text/rows.h"

#include "host/io/readers/splats.h"
#include "host/io/text/numbers.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

enum { CHUNK_BYTES = 1 << 18, SHORT_ROW_BYTES = 16 };

typedef enum row_error { ROW_OK, NOT_A_NUMBER, TOO_FEW_VALUES, TOO_MANY_VALUES } row_error;

typedef struct text_chunk {
    span text;
    size_t first_point, point_count, declared_count, over_255_count, transparent_count;
    float max_color;
    row_error error;
    span error_span; /* the invalid cell, or the whole line */
    size_t column;
} text_chunk;

typedef struct parse_target {
    ipia_cloud *cloud;
    float *colors; /* unscaled: their range is known only after parsing */
    bool has_packed_color, has_splats;
    color_scale_statistics *color_range;
    size_t *declared_count;
} parse_target;

void register_column(import_session *session, span name, size_t column, row_format *format)
{
    const int slot = register_field(session, name);
    if (slot >= 0)
        format->attribute_slots[column] = (uint8_t)(slot + 1);
    format->attribute_count = session->attributes.count;
}

ipia_status consume_rows(span file, span *remaining, size_t count, const char *item_name,
                         const import_session *session, span *rows)
{
    rows->begin = remaining->begin;
    const char *release_cursor = remaining->begin;
    for (size_t row_count = 0; row_count < count; row_count++) {
        release_consumed_pages(session, &release_cursor, remaining->begin);
        if (span_size(consume_data_line(remaining)) == 0)
            return FAIL(IPIA_ERROR_FORMAT,
                        "is cut off at line %zu: its header declares %zu %s, but it contains %zu",
                        get_line_number(file, file.end - 1), count, item_name, row_count);
    }
    rows->end = remaining->begin;
    return IPIA_OK;
}

void parse_polygon(span *line, face_list *faces)
{
    size_t count = 0, vertex = 0;
    parse_count(consume_word(line), &count);
    for (size_t k = 0; k < count && parse_count(consume_word(line), &vertex); k++)
        add_polygon_corner(faces, k, (double)vertex);
}

/* Fast path for a cell that is a simple number followed by the separator. */
static inline bool consume_simple_number(span *line, dialect syntax, double *value)
{
    const char *cursor = line->begin;
    while (cursor < line->end && *cursor == ' ')
        cursor++;
    cursor = scan_simple_number(cursor, line->end, syntax.decimal_mark, value);
    if (!cursor || (cursor < line->end && *cursor != syntax.separator && *cursor != '\r'))
        return false;
    line->begin = cursor + (cursor < line->end);
    return true;
}

static row_error consume_value(span *line, dialect syntax, bool is_required, double *value,
                               span *cell)
{
    if (syntax.decimal_mark != syntax.separator && consume_simple_number(line, syntax, value))
        return ROW_OK;
    if (!consume_cell(line, syntax.separator, cell))
        return TOO_FEW_VALUES;
    *value = NAN; /* an empty cell */
    return !is_required || cell->begin == cell->end ||
                   parse_number(*cell, syntax.decimal_mark, value)
               ? ROW_OK
               : NOT_A_NUMBER;
}

static row_error parse_row(span line, const row_format *format, double values[ROLE_LIST + 1],
                           double *attributes, text_chunk *chunk)
{
    const column_roles *roles = &format->roles;
    for (size_t k = 0; k < format->attribute_count; k++)
        attributes[k] = NAN;
    for (chunk->column = 0; chunk->column < roles->count; chunk->column++) {
        const uint8_t column_role = roles->by_column[chunk->column],
                      slot = format->attribute_slots[chunk->column];
        const row_error error =
            consume_value(&line, format->syntax, column_role != ROLE_NONE || slot,
                          &values[column_role], &chunk->error_span);
        if (error == TOO_FEW_VALUES && format->min_columns && chunk->column >= format->min_columns)
            return ROW_OK;
        if (error != ROW_OK)
            return error;
        if (slot && attributes)
            attributes[slot - 1] = values[column_role];
        for (size_t item = 0; column_role == ROLE_LIST && (double)item < values[ROLE_LIST]; item++)
            if (!consume_cell(&line, ' ', &chunk->error_span))
                return TOO_FEW_VALUES;
    }
    return format->allows_extra_columns || line.begin == line.end ||
                   is_empty_or_comment(line, format->syntax.separator)
               ? ROW_OK
               : TOO_MANY_VALUES;
}

/* In text, a packed color is an integer, or the float with the same bit pattern. */
static void unpack_color(double packed, double rgb[3])
{
    const bool is_integer = packed >= 1 && packed < 0x1p32 && packed == floor(packed);
    const uint32_t bits = is_integer ? (uint32_t)packed : float_to_bits((float)packed);
    for (int c = 0; c < 3; c++)
        rgb[c] = get_color_channel(bits, 2 - c);
}

static void store_row(const parse_target *target, size_t i, double *values, text_chunk *chunk)
{
    if (target->has_packed_color)
        unpack_color(values[ROLE_PACKED_COLOR], values + ROLE_RED);
    for (size_t k = 0; target->has_splats && k < 3; k++)
        values[ROLE_RED + k] = fmin(compute_splat_color(values[ROLE_RED + k]), 255);
    if (target->has_splats && is_transparent_splat(values[ROLE_OPACITY])) {
        values[ROLE_X] = NAN;
        chunk->transparent_count++;
    }
    if (target->cloud->view_directions)
        cloud_set_sensor_key(target->cloud, i, values[ROLE_KEY]);
    for (size_t k = 0; k < 3; k++) {
        ((double *)target->cloud->xyz)[3 * i + k] = values[ROLE_X + k];
        if (target->cloud->normals)
            target->cloud->normals[3 * i + k] = (float)values[ROLE_NX + k];
        if (target->colors) {
            target->colors[3 * i + k] = (float)values[ROLE_RED + k];
            chunk->max_color = max_f32(target->colors[3 * i + k], chunk->max_color);
            chunk->over_255_count += target->colors[3 * i + k] > 255;
        }
    }
}

static void parse_chunk(text_chunk *shared_chunk, const row_format *format,
                        const parse_target *target)
{
    text_chunk chunk = *shared_chunk; /* a local copy avoids false sharing with adjacent chunks */
    for (span remaining = chunk.text; remaining.begin < remaining.end && chunk.error == ROW_OK;) {
        const span full_line = consume_line(&remaining);
        span line = full_line;
        size_t declared_count = 0;
        if (format->keyword ? !equals_ignore_case(consume_word(&line), format->keyword)
                            : is_empty_or_comment(line, format->syntax.separator))
            continue;
        if (format->has_block_counts && parse_count(trim_blanks(line), &declared_count)) {
            chunk.declared_count += declared_count < MAX_POINTS ? declared_count : MAX_POINTS;
            continue;
        }
        double values[ROLE_LIST + 1] = {0};
        double *attributes = format->attribute_count ? target->cloud->attribute_values +
                                                           (chunk.first_point + chunk.point_count) *
                                                               format->attribute_count
                                                     : NULL;
        chunk.error = parse_row(line, format, values, attributes, &chunk);
        if (chunk.error == ROW_OK)
            store_row(target, chunk.first_point + chunk.point_count++, values, &chunk);
        else if (chunk.error != NOT_A_NUMBER)
            chunk.error_span = trim_blanks(full_line);
    }
    *shared_chunk = chunk;
}

static ipia_status report_row_error(span file, const text_chunk *chunk, const row_format *format)
{
    const size_t line = get_line_number(file, chunk->error_span.begin);
    if (chunk->error == NOT_A_NUMBER)
        return FAIL(IPIA_ERROR_FORMAT,
                    "line %zu, column %zu: '%.*s' is not a number (with a decimal %s, and no "
                    "thousands separators)",
                    line, chunk->column + 1, SPAN_PRINTF_ARGS(chunk->error_span),
                    format->syntax.decimal_mark == ',' ? "comma" : "point");
    if (chunk->error == TOO_FEW_VALUES)
        return FAIL(IPIA_ERROR_FORMAT, "line %zu has %zu of %zu values%s: '%.*s'", line,
                    chunk->column, format->roles.count,
                    span_size(trim_blanks((span){chunk->error_span.end, file.end})) == 0
                        ? ", so the file is cut off"
                        : "",
                    SPAN_PRINTF_ARGS(chunk->error_span));
    return FAIL(IPIA_ERROR_FORMAT, "line %zu has more than the %zu values expected: '%.*s'", line,
                format->roles.count, SPAN_PRINTF_ARGS(chunk->error_span));
}

/* Splits `rows` into chunks and sets each one's first point index. Returns the number of lines. */
static size_t split_into_chunks(span rows, text_chunk *chunks, size_t chunk_count)
{
    for (size_t k = 0; k < chunk_count; k++) {
        chunks[k].text.begin = rows.begin;
        rows.begin += span_size(rows) < CHUNK_BYTES ? span_size(rows) : CHUNK_BYTES;
        consume_line(&rows);
        chunks[k].text.end = rows.begin;
    }
#pragma omp parallel for schedule(static) if (chunk_count > 1)
    for (size_t k = 0; k < chunk_count; k++) {
        size_t line_count = 0;
        for (span remaining = chunks[k].text; remaining.begin < remaining.end;)
            line_count += span_size(consume_line(&remaining)) > 0;
        chunks[k].first_point = line_count;
    }
    size_t total = 0;
    for (size_t k = 0; k < chunk_count; k++) {
        const size_t line_count = chunks[k].first_point;
        chunks[k].first_point = total;
        total += line_count;
    }
    return total;
}

static void merge_chunks(const text_chunk *chunks, size_t chunk_count, const parse_target *target)
{
    ipia_cloud *cloud = target->cloud;
    color_scale_statistics *color_range = target->color_range;
    color_range->max_value =
        max_f32(target->has_packed_color || target->has_splats ? 255 : 0, color_range->max_value);
    for (size_t k = 0; k < chunk_count; k++) {
        color_range->max_value = max_f32(chunks[k].max_color, color_range->max_value);
        color_range->bright_count += chunks[k].over_255_count;
        color_range->point_count += chunks[k].point_count;
        cloud->excluded_count += chunks[k].transparent_count;
    }
    const double scale = compute_color_scale(color_range->max_value, color_range->bright_count,
                                             color_range->point_count);
#pragma omp parallel for schedule(static) if (chunk_count > 1 && target->colors)
    for (size_t k = 0; k < chunk_count; k++)
        for (size_t i = 3 * chunks[k].first_point;
             target->colors && i < 3 * (chunks[k].first_point + chunks[k].point_count); i++)
            cloud->colors[i] = quantize_color(scale * target->colors[i]);
    cloud->count = 0;
    for (size_t k = 0; k < chunk_count; cloud->count += chunks[k++].point_count)
        if (chunks[k].first_point != cloud->count)
            cloud_move_points(cloud, chunks[k].first_point, cloud, cloud->count,
                              chunks[k].point_count);
}

static ipia_status parse_chunks(span file, text_chunk *chunks, size_t chunk_count,
                                const row_format *format, const parse_target *target)
{
#pragma omp parallel for schedule(guided) if (chunk_count > 1)
    for (size_t k = 0; k < chunk_count; k++)
        parse_chunk(&chunks[k], format, target);
    for (size_t k = 0; k < chunk_count; *target->declared_count += chunks[k++].declared_count)
        if (chunks[k].error != ROW_OK)
            return report_row_error(file, &chunks[k], format);
    merge_chunks(chunks, chunk_count, target);

    return IPIA_OK;
}

static ipia_status parse_batch(span file, span rows, const row_format *format,
                               color_scale_statistics *color_range, size_t *declared_count,
                               ipia_cloud **cloud)
{
    const size_t chunk_count = span_size(rows) / CHUNK_BYTES + 1;
    text_chunk *chunks = calloc(chunk_count, sizeof *chunks);
    if (!chunks)
        return OUT_OF_MEMORY();
    const size_t line_count = split_into_chunks(rows, chunks, chunk_count);
    parse_target target = {.has_packed_color = has_role(&format->roles, ROLE_PACKED_COLOR),
                           .has_splats = format->has_splats,
                           .color_range = color_range,
                           .declared_count = declared_count};
    const cloud_layout layout = {.is_double = true,
                                 .has_normals = has_role(&format->roles, ROLE_NX),
                                 .has_colors =
                                     target.has_packed_color || has_role(&format->roles, ROLE_RED),
                                 .has_view_directions = has_role(&format->roles, ROLE_KEY),
                                 .attribute_count = format->attribute_count};
    ipia_status status = cloud_allocate(line_count, layout, &target.cloud);
    if (status == IPIA_OK && layout.has_colors) {
        target.colors = allocate_pages(3 * line_count * sizeof *target.colors);
        status = target.colors ? IPIA_OK : OUT_OF_MEMORY();
    }
    if (status == IPIA_OK)
        status = parse_chunks(file, chunks, chunk_count, format, &target);
    free(target.colors);
    free(chunks);
    *cloud = target.cloud;
    return status;
}

ipia_status parse_rows(span file, span rows, const row_format *format, ipia_cloud **cloud)
{
    return parse_batch(file, rows, format, &(color_scale_statistics){0}, &(size_t){0}, cloud);
}

ipia_status read_rows(span file, span rows, const row_format *format, import_session *session)
{
    const size_t initial_count = session->color_statistics.point_count;
    size_t declared_count = 0;
    while (rows.begin < rows.end) {
        span batch = rows;
        rows.begin +=
            session->is_streaming && span_size(rows) > SHORT_ROW_BYTES * session->batch_size
                ? SHORT_ROW_BYTES * session->batch_size
                : span_size(rows);
        consume_line(&rows);
        batch.end = rows.begin;
        ipia_cloud *cloud = NULL;
        const ipia_status status =
            parse_batch(file, batch, format, &session->color_statistics, &declared_count, &cloud);
        release_mapped_pages(session, batch);
        TRY(deliver_batch(session, status, cloud));
    }
    if (session->color_statistics.point_count - initial_count < declared_count)
        return FAIL(IPIA_ERROR_FORMAT,
                    "is cut off at line %zu: it declares %zu points, but it contains %zu",
                    get_line_number(file, file.end - 1), declared_count,
                    session->color_statistics.point_count - initial_count);
    return IPIA_OK;
}
