/* The reader for delimited text (COLUMN_XYZ, CSV, TXT) and PTS point files. */
#include "host/io/readers/formats.h"
#include "host/io/text/column_inference.h"
#include "host/io/text/numbers.h"
#include "host/io/text/table.h"
#include "host/model/crs_text.h"

#include <stdio.h>

static ipia_status resolve_roles(span file, span rows, const column_header *table_header,
                                 row_shape typical_shape, const ipia_options *options,
                                 row_format *format)
{
    if (options->columns) {
        TRY(parse_columns(options, &format->roles));
        format->allows_extra_columns = format->roles.count < typical_shape.cell_count;
        return IPIA_OK;
    }
    span lookahead = rows;
    if (table_header->line.begin)
        return apply_header(file, table_header, consume_data_line(&lookahead),
                            typical_shape.cell_count, options, format);
    if (table_header->is_geographic)
        return FAIL(IPIA_ERROR_FORMAT, "holds latitudes and longitudes, which are degrees and not "
                                       "lengths: " REPROJECTION_HINT);
    if (table_header->ambiguous_line.begin)
        return FAIL(IPIA_ERROR_FORMAT,
                    "line %zu, '%.*s', does not say which columns are x, y and z: name the columns "
                    "with --columns, with the easting as x",
                    get_line_number(file, table_header->ambiguous_line.begin),
                    SPAN_PRINTF_ARGS(table_header->ambiguous_line));
    format->roles.count = typical_shape.cell_count;
    return infer_column_roles(rows, options, format);
}

/* Registers each column as a transferable attribute. Its name comes from options->columns, or else
 * from the header, or else from its column number. */
static void register_columns(const column_header *table_header, row_format *format,
                             import_session *session)
{
    const char *list = session->options->columns;
    session->attribute_mask = 0; /* each section of a file must have all requested attributes */
    if (!list && table_header->line.begin && register_header_columns(table_header, format, session))
        return;
    for (size_t k = 0; k < format->roles.count; k++) {
        char default_name[32];
        snprintf(default_name, sizeof default_name, "column%zu", k + 1);
        span name = make_string_span(k == 3 && format->has_block_counts &&
                                             format->roles.by_column[k] == ROLE_NONE
                                         ? "intensity"
                                         : default_name);
        if (list) {
            list += strspn(list, ", ");
            name = (span){list, list + strcspn(list, ", ")};
            list = name.end;
        }
        if (!equals_ignore_case(name, "_"))
            register_column(session, name, k, format);
    }
}

/* Reads COLMAP's points3D.txt. Each row ends with a feature track of variable length. */
static ipia_status read_colmap(span file, import_session *session)
{
    row_format format = {.syntax = DEFAULT_DIALECT, .allows_extra_columns = true};
    TRY(parse_roles("_,x,y,z,r,g,b", 3, &format.roles));
    return read_rows(file, file, &format, session);
}

/* A PTS file has one block per scan, preceded by a line with its row count. Consumes and returns
 * the consecutive blocks that have the same number of columns. */
static span consume_uniform_blocks(span *remaining, const import_session *session)
{
    span blocks = *remaining;
    const char *release_cursor = remaining->begin;
    for (size_t column_count = 0, row_count = 0;;) {
        span lookahead = *remaining;
        if (!parse_count(consume_data_line(&lookahead), &row_count))
            break;
        span first_row = lookahead;
        const span row = consume_data_line(&first_row);
        const size_t block_columns = measure_row(row, DEFAULT_DIALECT).cell_count;
        if (column_count && row_count && block_columns != column_count)
            return (span){blocks.begin, remaining->begin};
        if ((double)row_count * (double)span_size(row) > 0.98 * (double)span_size(lookahead) &&
            !column_count && row_count > PROBE_LINES)
            break; /* this is the only block, so there is no need to scan it */
        column_count = row_count ? block_columns : column_count;
        for (; row_count > 0 && lookahead.begin < lookahead.end;
             row_count--, release_consumed_pages(session, &release_cursor, lookahead.begin))
            consume_data_line(&lookahead);
        *remaining = lookahead;
    }
    remaining->begin = remaining->end;
    return blocks;
}

/* `section` is a subrange of `file`. */
static ipia_status read_section(span file, span section, import_session *session)
{
    text_table table = {0};
    TRY(detect_table(section, &table));
    if (table.typical_shape.number_count == 0) {
        span remaining = section;
        const span line = consume_data_line(&remaining);
        try_parse_header(line, ',', 0, &table.header);
        try_parse_header(line, ';', 0, &table.header);
        try_parse_header(line, ' ', 0, &table.header);
        const bool is_header =
            table.header.line.begin || equals_ignore_case(line, "0") || !span_size(line);
        if (session->options->poses && is_header && !span_size(consume_data_line(&remaining)))
            return IPIA_OK; /* an empty frame */
        return FAIL(IPIA_ERROR_DATA,
                    "holds no points: its format is not recognized, and it has no rows of numbers "
                    "(line %zu is '%.*s')",
                    get_line_number(file, line.begin), SPAN_PRINTF_ARGS(line));
    }
    row_format *format = &table.format;
    TRY(resolve_roles(file, table.rows, &table.header, table.typical_shape, session->options,
                      format));
    register_columns(&table.header, format, session);
    TRY(check_comma_ambiguity(file, table.rows, format));
    /* With an explicit separator a cell can be empty, and spreadsheets may omit trailing cells. */
    for (size_t k = 0; format->syntax.separator != ' ' && k < format->roles.count; k++)
        format->min_columns = format->roles.by_column[k] < ROLE_COUNT ? k + 1 : format->min_columns;
    release_mapped_pages(session, file);
    return read_rows(file, table.rows, format, session);
}

ipia_status read_columns(span file, import_session *session)
{
    if (starts_with(file, "# 3D point list") && !session->options->columns &&
        get_input_dimensions(session->options) == 3)
        return read_colmap(file, session);
    TRY(check_digit_grouping(file));
    for (span remaining = file; remaining.begin < remaining.end;)
        TRY(read_section(file, consume_uniform_blocks(&remaining, session), session));
    return IPIA_OK;
}
