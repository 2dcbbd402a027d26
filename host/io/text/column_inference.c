#include "host/io/text/column_inference.h"

#include "host/io/text/numbers.h"
#include "host/model/options.h"

enum {
    SAMPLE_BLOCKS = 16,
    ROWS_PER_BLOCK = 64,
    MAX_SAMPLED_COLUMNS = 32
}; /* the rows and columns that are sampled */

#define COLUMNS_HINT "name the columns with --columns"

typedef struct column_statistics {
    size_t number_count, non_integer_count, increase_count;
    size_t unit_vector_count,
        zero_vector_count; /* rows in which this column and the next two form such a vector */
    double min, max, previous;
} column_statistics;

typedef struct table_statistics {
    size_t row_count, column_count;
    column_statistics columns[MAX_SAMPLED_COLUMNS + 2];
} table_statistics;

static void accumulate_row(span line, dialect syntax, table_statistics *statistics)
{
    double values[MAX_SAMPLED_COLUMNS + 2] = {0};
    span cell;
    size_t column_count = 0;
    for (; column_count < statistics->column_count && consume_cell(&line, syntax.separator, &cell);
         column_count++)
        if (!parse_number(cell, syntax.decimal_mark, &values[column_count]))
            values[column_count] = NAN;
    if (column_count < statistics->column_count)
        return;
    statistics->row_count++;
    for (size_t k = 0; k < column_count; k++) {
        column_statistics *c = &statistics->columns[k];
        const double *v = values + k, length = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
        c->unit_vector_count += fabs(length - 1) < 0.02;
        c->zero_vector_count += !(length > 0);
        if (!isfinite(*v))
            continue;
        c->non_integer_count += *v != floor(*v);
        c->increase_count += c->number_count > 0 && *v > c->previous;
        c->min = c->number_count ? fmin(c->min, *v) : *v;
        c->max = c->number_count ? fmax(c->max, *v) : *v;
        c->previous = *v;
        c->number_count++;
    }
}

/* Samples rows at evenly spaced offsets, because the first rows of a scan are often all similar. */
static void sample_rows(span rows, dialect syntax, table_statistics *statistics)
{
    span remaining = rows;
    for (size_t block = 0; block < SAMPLE_BLOCKS; block++) {
        const char *start = rows.begin + span_size(rows) / SAMPLE_BLOCKS * block;
        if (start > remaining.begin) {
            remaining.begin = start;
            consume_line(&remaining);
        }
        for (int i = 0; i < ROWS_PER_BLOCK && remaining.begin < remaining.end; i++) {
            const span line = consume_line(&remaining);
            if (!is_empty_or_comment(line, syntax.separator))
                accumulate_row(line, syntax, statistics);
        }
    }
}

static bool is_color(const column_statistics *c, size_t count)
{
    bool is_integer = true, is_normalized = true;
    for (size_t k = 0; k < count; k++) {
        is_integer &= c[k].number_count > 0 && c[k].min >= 0 && c[k].non_integer_count == 0 &&
                      c[k].max <= 65535;
        is_normalized &= c[k].number_count > 0 && c[k].min >= 0 && c[k].max <= 1;
    }
    return is_integer || is_normalized;
}

static bool is_unit_vector(const table_statistics *statistics, size_t k)
{
    const column_statistics *c = &statistics->columns[k];
    return c->unit_vector_count > 0 &&
           10 * (c->unit_vector_count + c->zero_vector_count) >= 9 * statistics->row_count;
}

/* Returns true if at least two of three columns have both signs, as unnormalized normals do. */
static bool is_direction(const column_statistics *c)
{
    int mixed_sign_count = 0;
    for (size_t k = 0; k < 3; k++)
        mixed_sign_count += c[k].min < 0 && c[k].max > 0;
    return mixed_sign_count >= 2;
}

static void assign_roles(column_roles *roles, size_t column, role first_role, size_t count)
{
    for (size_t k = 0; k < count; k++)
        roles->by_column[column + k] = (uint8_t)(first_role + k);
}

/* Finds a color or an unnormalized normal, if any, in the unassigned columns [first, end). */
static ipia_status infer_range_roles(const table_statistics *statistics, size_t first, size_t end,
                                     const ipia_options *options, row_format *format)
{
    const column_statistics *c = &statistics->columns[first];
    column_roles *roles = &format->roles;
    const size_t count = end - first;
    if (count < 3 || has_role(roles, ROLE_RED))
        return IPIA_OK;
    const bool color_leads = count <= 4 && is_color(c, 3),
               color_trails = count == 4 && is_color(c + 1, 3);
    const bool has_alpha = count == 4 && c[3].min == c[3].max && (c[3].max == 255 || c[3].max == 1);
    if (color_leads && color_trails && !has_alpha && !format->has_block_counts)
        return FAIL(
            IPIA_ERROR_FORMAT,
            "columns %zu to %zu could be an intensity and a colour in either order: " COLUMNS_HINT
            ", such as x,y,z,_,r,g,b or x,y,z,r,g,b,_",
            first + 1, end);
    if (color_trails && (format->has_block_counts || !color_leads))
        assign_roles(roles, first + 1, ROLE_RED, 3);
    else if (color_leads)
        assign_roles(roles, first, ROLE_RED, 3);
    else if (count == 3 && !has_role(roles, ROLE_NX) && is_direction(c))
        assign_roles(roles, first, ROLE_NX, 3);
    else
        log_message(options, IPIA_LOG_WARNING,
                    "ignored columns %zu to %zu, which look like neither a normal nor a colour; to "
                    "use them, " COLUMNS_HINT,
                    first + 1, end);
    return IPIA_OK;
}

static ipia_status infer_attribute_roles(const table_statistics *statistics, size_t first,
                                         size_t end, const ipia_options *options,
                                         row_format *format)
{
    /* Zero columns next to an axis-aligned normal also form a unit vector, so a candidate that is
     * aligned to a multiple of three columns is preferred. */
    size_t normal_column = end;
    for (size_t k = first; k + 3 <= end; k++)
        if (is_unit_vector(statistics, k) &&
            (normal_column == end || (k - first) % 3 == 0 || k + 3 == end) &&
            (normal_column == end || is_color(&statistics->columns[normal_column], 3)))
            normal_column = k;
    if (normal_column < end)
        assign_roles(&format->roles, normal_column, ROLE_NX, 3);
    TRY(infer_range_roles(statistics, first, normal_column, options, format));
    return normal_column < end
               ? infer_range_roles(statistics, normal_column + 3, end, options, format)
               : IPIA_OK;
}

/* In UTM and most national grids, a northing has seven digits and an easting six. */
static bool is_northing_then_easting(const column_statistics *c)
{
    return c[0].min >= 1e6 && c[0].max < 1e7 && c[1].min >= 1e5 && c[1].max < 1e6;
}

static const char *suggest_axis_order(const column_statistics *c)
{
    const column_statistics swapped[2] = {c[1], c[0]};
    return is_northing_then_easting(c) ? "y,x,z"
           : is_northing_then_easting(swapped)
               ? "x,y,z"
               : "x,y,z (or with y,x,z, if the northing comes first)";
}

/* Detects leading integer columns that may be a point ID or a scanner's grid indices, and a
 * northing before the easting. */
static ipia_status check_leading_columns(const table_statistics *statistics, size_t first,
                                         size_t end, const ipia_options *options)
{
    const column_statistics *c = &statistics->columns[first];
    const size_t dimensions = (size_t)get_input_dimensions(options), count = end - first;
    const bool is_increasing =
        c->number_count > 2 && 10 * c->increase_count > 9 * (c->number_count - 1);
    const bool has_normal = count >= 6 && is_unit_vector(statistics, first + 3);
    size_t skipped = 0;
    if (count > dimensions && !c[0].non_integer_count &&
        (is_increasing ||
         (dimensions == 3 && c[1].non_integer_count && c[2].non_integer_count && !has_normal)))
        skipped = 1;
    else if (count >= 5 && !c[0].non_integer_count && !c[1].non_integer_count &&
             c[2].non_integer_count && c[3].non_integer_count && c[4].non_integer_count &&
             !has_normal && !is_color(c + 3, 2))
        skipped = 2;
    if (skipped == 0 && (dimensions == 2 || !is_northing_then_easting(c)))
        return IPIA_OK;
    const size_t ignored_count = first + skipped < 8 ? first + skipped : 8;
    const char *placeholders = &"_,_,_,_,_,_,_,_,"[16 - 2 * ignored_count];
    if (skipped)
        return FAIL(IPIA_ERROR_FORMAT,
                    "column %zu %s, so it may be a point number rather than x: " COLUMNS_HINT
                    ", such as %s%s",
                    first + 1, is_increasing ? "is increasing" : "has only integers", placeholders,
                    suggest_axis_order(c + skipped));
    if (first > 0) /* the leading columns are survey point names */
        return FAIL(
            IPIA_ERROR_FORMAT,
            "column %zu looks like a northing; reading it as x would mirror the scan: " COLUMNS_HINT
            ", such as %sy,x,z",
            first + 1, placeholders);
    log_message(options, IPIA_LOG_WARNING,
                "read column 1 as x; if it is the northing, the scan is mirrored: " COLUMNS_HINT
                ", such as y,x,z");
    return IPIA_OK;
}

ipia_status infer_column_roles(span rows, const ipia_options *options, row_format *format)
{
    column_roles *roles = &format->roles;
    table_statistics statistics = {
        .column_count = roles->count < MAX_SAMPLED_COLUMNS ? roles->count : MAX_SAMPLED_COLUMNS};
    sample_rows(rows, format->syntax, &statistics);
    memset(roles->by_column, ROLE_NONE, roles->count);
    size_t first = 0,
           end = statistics.column_count; /* leading and trailing text columns are skipped */
    while (first < end && statistics.columns[first].number_count == 0)
        first++;
    while (end > first && statistics.columns[end - 1].number_count == 0)
        end--;
    const size_t dimensions = (size_t)get_input_dimensions(options);
    for (size_t k = first + dimensions;
         format->syntax.separator == ' ' && k < statistics.column_count && k <= end; k++) {
        if (statistics.columns[k].number_count > 0)
            continue;
        format->allows_extra_columns = true; /* a free-text description of any number of words */
        format->min_columns = end = k;
    }
    const size_t count = end - first;
    if (count < dimensions)
        return FAIL(IPIA_ERROR_FORMAT, "has %zu columns of numbers, and a point needs %zu", count,
                    dimensions);
    TRY(check_leading_columns(&statistics, first, end, options));
    assign_roles(roles, first, ROLE_X, dimensions);
    if (dimensions == 3)
        return infer_attribute_roles(&statistics, first + 3, end, options, format);
    if (count != 2 && count != 4)
        return FAIL(IPIA_ERROR_FORMAT, "has %zu columns, and a curve has x y nx ny: " COLUMNS_HINT,
                    count);
    assign_roles(roles, first + 2, ROLE_NX, count - 2);
    return IPIA_OK;
}

ipia_status check_comma_ambiguity(span file, span rows, const row_format *format)
{
    span example = {NULL, NULL}, cell;
    bool any_without_comma = false;
    for (int i = 0; format->syntax.decimal_mark == ',' && i < SAMPLE_BLOCKS * ROWS_PER_BLOCK &&
                    rows.begin < rows.end;
         i++) {
        span line = consume_line(&rows);
        for (size_t k = 0;
             k < format->roles.count && consume_cell(&line, format->syntax.separator, &cell); k++) {
            cell.begin += starts_with(cell, "-");
            const char *comma = memchr(cell.begin, ',', span_size(cell));
            if (format->roles.by_column[k] > ROLE_Z || span_size(cell) == 0)
                continue;
            if (comma && (cell.end - comma != 4 || comma - cell.begin > 3 || *cell.begin == '0'))
                return IPIA_OK;
            any_without_comma |= !comma;
            example = comma ? cell : example;
        }
    }
    if (!example.begin || !any_without_comma)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT,
                "line %zu: the comma in '%.*s' could be a decimal comma or a thousands separator: "
                "save the file with decimal points and no separators",
                get_line_number(file, example.begin), SPAN_PRINTF_ARGS(example));
}
