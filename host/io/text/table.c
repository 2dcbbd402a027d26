#include "host/io/text/table.h"

#include "host/io/text/numbers.h"

enum { GROUPING_PROBE_LINES = 32 };

row_shape measure_row(span line, dialect syntax)
{
    row_shape shape = {0, 0, 0};
    span cell;
    double value = 0;
    if (is_empty_or_comment(line, syntax.separator))
        return shape;
    for (size_t k = 0; k <= MAX_COLUMNS && consume_cell(&line, syntax.separator, &cell); k++) {
        shape.cell_count = span_size(cell) ? k + 1 : shape.cell_count;
        if (parse_number(cell, syntax.decimal_mark, &value) && shape.number_count++ == 0)
            shape.first_number_column = k;
    }
    return shape;
}

/* Returns how many numbers the first lines contain in this dialect, and sets their majority shape.
 */
static size_t score_dialect(span remaining, dialect syntax, row_shape *typical_shape)
{
    size_t number_count = 0, votes = 0;
    *typical_shape = (row_shape){0, 0, 0};
    for (int i = 0; i < PROBE_LINES && remaining.begin < remaining.end; i++) {
        const row_shape shape = measure_row(consume_data_line(&remaining), syntax);
        if (shape.number_count < 2)
            continue;
        number_count += shape.number_count;
        if (votes == 0) /* Boyer-Moore majority vote */
            *typical_shape = shape;
        votes = memcmp(&shape, typical_shape, sizeof shape) == 0 ? votes + 1 : votes - 1;
    }
    return number_count;
}

static dialect detect_dialect(span file, row_shape *typical_shape)
{
    /* The first entry wins ties. A tab precedes ' ' because only a tab preserves empty cells. */
    static const dialect dialects[] = {{'\t', '.'}, {' ', '.'}, {';', '.'}, {'|', '.'}, {'\t', ','},
                                       {' ', ','},  {';', ','}, {'|', ','}, {',', '.'}, {',', ','}};
    dialect best = DEFAULT_DIALECT;
    size_t best_count = 0;
    *typical_shape = (row_shape){0, 0, 0};
    for (size_t i = 0; i < sizeof dialects / sizeof *dialects; i++) {
        row_shape shape;
        const size_t number_count = score_dialect(file, dialects[i], &shape);
        if (number_count > best_count) {
            best_count = number_count;
            best = dialects[i];
            *typical_shape = shape;
        }
    }
    return best;
}

/* Skips titles, comments and the header. A line that starts like a row is treated as one even if it
 * is malformed, because an error is better than a silently dropped point. */
static span find_rows(span file, row_shape typical_shape, row_format *format,
                      column_header *table_header)
{
    const char *count_line = NULL;
    span remaining = file;
    while (remaining.begin < remaining.end) {
        const span rows = remaining, line = consume_line(&remaining);
        const row_shape shape = measure_row(line, format->syntax);
        size_t declared_count = 0;
        const bool resembles_row = shape.first_number_column == typical_shape.first_number_column ||
                                   shape.cell_count == typical_shape.cell_count ||
                                   (shape.number_count == typical_shape.number_count &&
                                    shape.cell_count == typical_shape.cell_count + 1);
        span lookahead = remaining;
        if (!table_header->line.begin && !table_header->ambiguous_line.begin &&
            is_column_index_row(line, consume_data_line(&lookahead), format->syntax)) {
            table_header->ambiguous_line = line;
            continue;
        }
        if (shape.number_count >= 2 && resembles_row &&
            2 * shape.number_count >= typical_shape.number_count) {
            format->has_block_counts = count_line != NULL;
            return (span){count_line ? count_line : rows.begin, rows.end};
        }
        if (parse_count(trim_blanks(line), &declared_count)) {
            count_line = rows.begin;
        } else if (span_size(trim_blanks(line)) > 0) {
            count_line = NULL;
            try_parse_header(line, format->syntax.separator, typical_shape.cell_count,
                             table_header);
        }
    }
    return remaining;
}

ipia_status detect_table(span lines, text_table *table)
{
    table->format.syntax = detect_dialect(lines, &table->typical_shape);
    if (table->typical_shape.cell_count > MAX_COLUMNS)
        return FAIL(IPIA_ERROR_LIMIT, "has more than %d columns", MAX_COLUMNS);
    if (table->typical_shape.number_count > 0)
        table->rows = find_rows(lines, table->typical_shape, &table->format, &table->header);
    return IPIA_OK;
}

/* Returns true for a number with thousands separators, such as 1,234,567.89 or 1.234.567,89. */
static bool has_digit_grouping(span word)
{
    const char *cursor = word.begin + starts_with(word, "-"), *start = cursor;
    while (cursor < word.end && *cursor >= '0' && *cursor <= '9')
        cursor++;
    if (cursor == start || cursor - start > 3 || *start == '0' || cursor == word.end ||
        (*cursor != ',' && *cursor != '.'))
        return false;
    const char group_separator = *cursor;
    size_t digits = 0;
    while (word.end - cursor > 4 && *cursor == group_separator &&
           parse_count((span){cursor + 1, cursor + 4}, &digits))
        cursor += 4;
    return *cursor == (group_separator == ',' ? '.' : ',') &&
           parse_count((span){cursor + 1, word.end}, &digits);
}

ipia_status check_digit_grouping(span file)
{
    span rows = file;
    for (int i = 0; i < GROUPING_PROBE_LINES; i++) {
        const span line = consume_data_line(&rows);
        const char *cursor = line.begin;
        for (int cell = 0; cell < 3 && cursor < line.end; cell++) {
            while (cursor < line.end && strchr(" \t;|\",", *cursor))
                cursor++;
            span word = {cursor, cursor};
            while (word.end < line.end && !strchr(" \t;|\"", *word.end))
                word.end++;
            if (span_size(word) < span_size(line) && has_digit_grouping(word))
                return FAIL(IPIA_ERROR_FORMAT,
                            "line %zu: '%.*s' has thousands separators: save the file without them",
                            get_line_number(file, cursor), SPAN_PRINTF_ARGS(word));
            cursor = word.end;
        }
    }
    return IPIA_OK;
}
