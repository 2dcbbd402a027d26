#include "host/io/text/header.h"

#include "host/io/text/numbers.h"

span strip_comment_prefix(span line)
{
    line = trim_blanks(line);
    while (line.begin < line.end && strchr("#/% ", *line.begin))
        line.begin++;
    return line;
}

bool consume_column_name(span *line, char separator, span *name, bool *derived)
{
    for (*derived = false; consume_cell(line, separator, name);) {
        *derived |= starts_with(*name, "Coord. ") ||
                    (separator == ' ' && equals_ignore_case(*name, "Coord."));
        /* With a blank separator, these words are a name's unit or its first word, and are skipped.
         */
        if (separator != ' ' ||
            !(starts_with(*name, "(") || starts_with(*name, "[") ||
              equals_ignore_case(*name, "Grid") || equals_ignore_case(*name, "Coord.")))
            return true;
    }
    return false;
}

/* Fills `roles` from the names in `line`. Returns the number of coordinates that it names. */
static int parse_column_names(span line, char separator, bool is_trajectory, column_roles *roles,
                              bool *geographic)
{
    column_roles fallback_roles = {0};
    span cell;
    bool derived = false;
    roles->count = 0;
    for (size_t k = 0; k < MAX_COLUMNS && consume_column_name(&line, separator, &cell, &derived);) {
        *geographic |= equals_ignore_case(cell, "lat") || starts_with(cell, "latitude") ||
                       starts_with(cell, "lat_");
        fallback_roles.by_column[k] = (uint8_t)(derived ? find_role(cell) : find_survey_role(cell));
        roles->by_column[k] = (uint8_t)(derived ? ROLE_NONE : find_role(cell));
        const role trajectory_role = is_trajectory ? find_trajectory_role(cell) : ROLE_NONE;
        if (trajectory_role != ROLE_NONE)
            (trajectory_role <= ROLE_Z ? &fallback_roles : roles)->by_column[k] =
                (uint8_t)trajectory_role;
        k++;
        roles->count = span_size(cell) ? k : roles->count;
    }
    int axis_count = 0;
    for (int axis = 0; axis < 3; axis++) {
        const bool has_primary = has_role(roles, (role)axis);
        for (size_t k = 0; !has_primary && k < roles->count; k++)
            roles->by_column[k] =
                fallback_roles.by_column[k] == axis ? (uint8_t)axis : roles->by_column[k];
        axis_count += has_role(roles, (role)axis);
    }
    return axis_count;
}

void try_parse_header(span line, char separator, size_t cell_count, column_header *result)
{
    const span names = strip_comment_prefix(line);
    column_roles roles;
    bool geographic = false;
    char name_separator = separator;
    int axis_count =
        parse_column_names(names, separator, result->is_trajectory, &roles, &geographic);
    const bool matches_width = roles.count == cell_count;
    if (axis_count < 2 && separator == '\t')
        axis_count = parse_column_names(names, name_separator = ' ', result->is_trajectory, &roles,
                                        &geographic);
    if (axis_count >= 2) {
        *result = (column_header){.line = names,
                                  .ambiguous_line = {NULL, NULL},
                                  .roles = roles,
                                  .is_geographic = false,
                                  .is_trajectory = result->is_trajectory,
                                  .separator = name_separator};
        return;
    }
    result->roles = result->line.begin ? result->roles : roles;
    result->is_geographic |= geographic && !result->line.begin;
    /* With a blank separator, a title can have as many words as there are columns by chance. */
    result->ambiguous_line =
        matches_width && (separator != ' ' || axis_count > 0) ? names : (span){NULL, NULL};
}

bool is_column_index_row(span line, span following_line, dialect syntax)
{
    span cell;
    size_t count = 0, first_index = 0, index = 0;
    while (consume_cell(&line, syntax.separator, &cell)) {
        if (count == 0 && span_size(cell) == 0)
            continue; /* the empty header cell of a row index column */
        if (!parse_count(cell, &index) || (count ? index != first_index + count : index > 1))
            return false;
        first_index = count++ ? first_index : index;
    }
    /* "1 2 3" could also be a point, so the following line must contain a decimal mark. */
    return count >= 3 + first_index && syntax.decimal_mark != syntax.separator &&
           memchr(following_line.begin, syntax.decimal_mark, span_size(following_line));
}

/* A name that contains blanks splits into several unknown words. If the unknown words form a single
 * run, shortens the run to match `cell_count`, which aligns the other names. */
static void join_unknown_words(column_roles *roles, size_t cell_count)
{
    size_t first = roles->count, end = 0, run_count = 0;
    for (size_t k = 1; k < roles->count; k++) {
        if (roles->by_column[k] != ROLE_NONE || roles->by_column[k - 1] != ROLE_NONE)
            continue;
        run_count += end != k;
        first = first < k ? first : k;
        end = k + 1;
    }
    const size_t extra = roles->count - cell_count;
    if (run_count != 1 || extra > end - first)
        return;
    memmove(roles->by_column + first, roles->by_column + first + extra,
            roles->count - first - extra);
    roles->count = cell_count;
}

static bool is_text_cell(span row, size_t column, dialect syntax)
{
    span cell = row;
    double value = 0;
    for (size_t k = 0; k <= column; k++)
        if (!consume_cell(&row, syntax.separator, &cell))
            return false;
    return !parse_number(cell, syntax.decimal_mark, &value);
}

bool align_header(const column_header *table_header, span first_row, size_t cell_count,
                  row_format *format)
{
    column_roles *roles = &format->roles;
    const bool blank_separated = format->syntax.separator == ' ';
    *roles = table_header->roles;
    /* R begins each row with a row name or number, which has no header cell. */
    span lookahead = first_row, name;
    if (roles->count + 1 == cell_count && roles->count < MAX_COLUMNS &&
        consume_cell(&lookahead, format->syntax.separator, &name) &&
        (starts_with(first_row, "\"") ||
         (equals_ignore_case(name, "1") &&
          !is_text_cell(first_row, roles->count, format->syntax)))) {
        memmove(roles->by_column + 1, roles->by_column, roles->count++);
        roles->by_column[0] = ROLE_NONE;
    }
    if (blank_separated && roles->by_column[roles->count - 1] == ROLE_NONE &&
        is_text_cell(first_row, roles->count - 1, format->syntax)) {
        format->allows_extra_columns = true; /* a free-text description of any number of words */
        format->min_columns = roles->count - 1;
        cell_count = roles->count;
    }
    if (blank_separated && roles->count > cell_count)
        join_unknown_words(roles, cell_count);
    return roles->count == cell_count || (roles->count > cell_count && !blank_separated);
}

bool register_header_columns(const column_header *table_header, row_format *format,
                             import_session *session)
{
    span line = table_header->line, name;
    bool derived = false;
    if (format->roles.count < table_header->roles.count)
        return false;
    for (size_t k = format->roles.count - table_header->roles.count;
         k < format->roles.count &&
         consume_column_name(&line, table_header->separator, &name, &derived);
         k++)
        register_column(session, name, k, format);
    return true;
}

ipia_status apply_header(span file, const column_header *table_header, span first_row,
                         size_t cell_count, const ipia_options *options, row_format *format)
{
    column_roles *roles = &format->roles;
    const size_t line = get_line_number(file, table_header->line.begin);
    if (!align_header(table_header, first_row, cell_count, format))
        return FAIL(
            IPIA_ERROR_FORMAT,
            "line %zu names %zu columns, and the rows have %zu: name the columns with --columns",
            line, roles->count, cell_count);
    if (finalize_roles(roles, options) != IPIA_OK)
        return FAIL(IPIA_ERROR_FORMAT,
                    "according to the header on line %zu, %s: name the columns with --columns",
                    line, ipia_last_error());
    return IPIA_OK;
}
