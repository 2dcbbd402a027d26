/* Parses a text table with one pose per row, or 4 x 4 matrices, as in Open3D's .log. */
#include "host/io/import/poses/pose_file.h"

#include "host/io/import/poses/frame_names.h"
#include "host/io/import/poses/pose_columns.h"
#include "host/io/text/encoding.h"
#include "host/io/text/numbers.h"

#include <stdio.h>
#include <stdlib.h>

constexpr double ROTATION_TOLERANCE = 0.01; /* allows entries with three decimals */

typedef struct pose_parser {
    text_table table; /* its `rows` are those still to parse */
    pose_layout layout;
    span line; /* the current line */
} pose_parser;

/* Returns false at the end. Removes a trailing comment. */
static bool advance_line(pose_parser *parser)
{
    span *remaining = &parser->table.rows;
    while (remaining->begin < remaining->end) {
        const span line = trim_blanks(consume_line(remaining));
        if (is_empty_or_comment(line, parser->table.format.syntax.separator))
            continue;
        const char *comment = memmem(line.begin, span_size(line), " #", 2);
        parser->line = (span){line.begin, comment ? comment : line.end};
        return true;
    }
    return false;
}

static double parse_frame_label(span cell)
{
    char label[PATH_MAX];
    snprintf(label, sizeof label, "%.*s", (int)fmin((double)span_size(cell), PATH_MAX), cell.begin);
    double number = NAN;
    return parse_frame_numbers((const char *[]){label}, 1, &number) ? number : NAN;
}

/* Sets values[f] for each field f of the layout. Returns false if the line lacks a field of the
 * pose. */
static bool parse_fields(const pose_parser *parser, double *values)
{
    const pose_layout *layout = &parser->layout;
    const dialect text_dialect = parser->table.format.syntax;
    span line = parser->line, cell;
    double value = NAN;
    for (size_t k = 0; k < layout->column_count; k++) {
        const pose_field field = layout->fields[k];
        const bool has_cell = consume_cell(&line, text_dialect.separator, &cell);
        if (!has_cell || !parse_number(cell, text_dialect.decimal_mark, &value))
            value = has_cell && field == POSE_FRAME ? parse_frame_label(cell) : NAN;
        if (field < POSE_TIME && !isfinite(value))
            return false;
        values[field] = value;
    }
    if (layout->is_named && text_dialect.separator != ' ')
        return measure_row(parser->line, text_dialect).cell_count <= layout->column_count;
    return layout->column_count > 0 && !(consume_cell(&line, text_dialect.separator, &cell) &&
                                         parse_number(cell, text_dialect.decimal_mark, &value));
}

static ipia_status check_quaternion(const double quaternion[4], bool is_named)
{
    const double length =
        hypot(hypot(quaternion[0], quaternion[1]), hypot(quaternion[2], quaternion[3]));
    if (fabs(length - 1) <= ROTATION_TOLERANCE)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT, "its quaternion is %.4g long, so it is not a rotation%s", length,
                is_named ? "" : ": without a header, a row is `time x y z qx qy qz qw`");
}

static ipia_status check_rotation(const frame_pose *pose)
{
    double max_error = 0, determinant = 0;
    for (int i = 0; i < 3; i++) {
        const double *u = pose->rows[i], *v = pose->rows[(i + 1) % 3], *w = pose->rows[(i + 2) % 3];
        max_error = fmax(fabs(u[0] * v[0] + u[1] * v[1] + u[2] * v[2]), max_error);
        max_error = fmax(fabs(hypot(hypot(u[0], u[1]), u[2]) - 1), max_error);
        determinant += u[0] * (v[1] * w[2] - v[2] * w[1]);
    }
    if (max_error > ROTATION_TOLERANCE || !(determinant > 0))
        return FAIL(IPIA_ERROR_FORMAT, "its matrix %s, so it is not a rotation",
                    max_error > ROTATION_TOLERANCE ? "scales or shears" : "mirrors");
    return IPIA_OK;
}

static bool has_matrix_blocks(const pose_parser *parser)
{
    return !parser->layout.is_named && parser->table.typical_shape.number_count == 4;
}

/* Parses the pose that begins on the current line. */
static ipia_status parse_pose(pose_parser *parser, pose_row *row)
{
    const pose_layout *layout = &parser->layout;
    double values[POSE_FIELD_COUNT] = {
        [POSE_LAST_ROW + 3] = 1, [POSE_TIME] = NAN, [POSE_FRAME] = NAN};
    if (!parse_fields(parser, values))
        return FAIL(IPIA_ERROR_FORMAT, "'%.*s' is no pose: %s", SPAN_PRINTF_ARGS(parser->line),
                    layout->is_named
                        ? "each column that the header names needs a finite number"
                        : "without a header such as `x y z qx qy qz qw`, each row has TUM's 8 "
                          "numbers, or KITTI's 12, or a matrix's 16 or 4");
    for (size_t i = 1; has_matrix_blocks(parser) && i < 4; i++) {
        double entries[POSE_FIELD_COUNT] = {};
        if (!advance_line(parser) || !parse_fields(parser, entries))
            return FAIL(IPIA_ERROR_FORMAT, "its matrix does not have four rows of four numbers");
        memcpy(values + 4 * i, entries, 4 * sizeof *entries);
    }
    const double *last_row = values + POSE_LAST_ROW;
    if (fabs(last_row[0]) + fabs(last_row[1]) + fabs(last_row[2]) > 1e-6)
        return FAIL(
            IPIA_ERROR_FORMAT,
            "its matrix does not end in 0 0 0 1: it may have been written column by column");
    /* BALM stores the time in the matrix's last entry. */
    row->time = has_matrix_blocks(parser) ? last_row[3]
                                          : values[POSE_TIME] + 1e-9 * values[POSE_NANOSECONDS];
    row->frame = values[POSE_FRAME];
    memcpy(row->pose.rows, values, sizeof row->pose.rows);
    if (!has_pose_field(layout, POSE_QUATERNION))
        return check_rotation(&row->pose);
    set_rotation(&row->pose, values + POSE_QUATERNION);
    return check_quaternion(values + POSE_QUATERNION, layout->is_named);
}

/* A row count before the table, or the three integers before each matrix of a .log file. */
static bool is_metadata_line(const pose_parser *parser, size_t pose_count)
{
    if (has_matrix_blocks(parser))
        return measure_row(parser->line, parser->table.format.syntax).number_count < 4;
    return pose_count == 0 && parse_count(parser->line, &(size_t){0});
}

static ipia_status parse_pose_file(span file, pose_trajectory *result)
{
    pose_parser parser = {.table.header.is_trajectory = true};
    TRY(check_digit_grouping(file));
    TRY(detect_table(file, &parser.table));
    if (parser.table.typical_shape.number_count == 0)
        return IPIA_OK;
    TRY(find_pose_layout(file, &parser.table, &parser.layout));
    result->has_quaternions = has_pose_field(&parser.layout, POSE_QUATERNION);
    for (span remaining = {file.begin, parser.table.rows.begin}; remaining.begin < remaining.end;)
        result->skips_check |= starts_with(trim_blanks(consume_line(&remaining)), SKIP_CHECK_LINE);
    for (size_t capacity = 0; advance_line(&parser);) {
        if (is_metadata_line(&parser, result->count))
            continue;
        if (result->count == capacity) {
            capacity = 2 * capacity + 64;
            pose_row *resized = realloc(result->rows, capacity * sizeof *resized);
            if (!resized)
                return OUT_OF_MEMORY();
            result->rows = resized;
        }
        const char *start = parser.line.begin;
        if (parse_pose(&parser, &result->rows[result->count++]) != IPIA_OK)
            return FAIL(IPIA_ERROR_FORMAT, "line %zu: %s", get_line_number(file, start),
                        ipia_last_error());
        if (!result->invalid_time_line && has_pose_field(&parser.layout, POSE_TIME) &&
            !isfinite(result->rows[result->count - 1].time))
            result->invalid_time_line = get_line_number(file, start);
    }
    return IPIA_OK;
}

ipia_status read_pose_trajectory(const ipia_options *options, pose_trajectory *result)
{
    import_session session = {.options = options};
    ipia_status status = open_input(options->poses, nullptr, 0, session.buffers);
    span file = session.buffers->bytes;
    if (status == IPIA_OK)
        status = decode_text(&file, &session);
    if (status == IPIA_OK)
        status = parse_pose_file(file, result);
    close_current_file(&session);
    return status;
}
