/* Parses the --sensors file, and identifies its key and position columns. */
#include "host/base/sort.h"
#include "host/io/text/column_inference.h"
#include "host/io/text/encoding.h"
#include "host/io/text/numbers.h"
#include "host/io/text/table.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdlib.h>

/* Rounded timestamps may repeat, if their positions are within this fraction of the trajectory's
 * extent. */
constexpr double DUPLICATE_KEY_TOLERANCE = 1e-3;

#define NO_COLUMN SIZE_MAX

typedef struct trajectory_columns {
    size_t keys[KEY_KIND_COUNT], axes[3];
} trajectory_columns;

static const trajectory_columns DEFAULT_COLUMNS = {{NO_COLUMN, 0}, {1, 2, 3}}; /* key x y z */

static size_t find_role_column(const column_roles *roles, size_t begin, size_t end, int target_role)
{
    for (size_t k = begin; k < end && k < roles->count; k++)
        if (roles->by_column[k] == target_role)
            return k;
    return NO_COLUMN;
}

/* Finds x, y and z in three adjacent columns, in any order, or else in one column each anywhere. */
static ipia_status find_axis_columns(const column_roles *roles, size_t axes[3])
{
    for (size_t begin = 0; begin < roles->count; begin++) {
        for (int axis = 0; axis < 3; axis++)
            axes[axis] = find_role_column(roles, begin, begin + 3, axis);
        if (axes[0] != NO_COLUMN && axes[1] != NO_COLUMN && axes[2] != NO_COLUMN)
            return IPIA_OK;
    }
    for (int axis = 0; axis < 3; axis++) {
        axes[axis] = find_role_column(roles, 0, MAX_COLUMNS, axis);
        if (axes[axis] == NO_COLUMN ||
            find_role_column(roles, axes[axis] + 1, MAX_COLUMNS, axis) != NO_COLUMN)
            return FAIL(IPIA_ERROR_FORMAT, "its header names %s column for %c",
                        axes[axis] == NO_COLUMN ? "no" : "more than one", "xyz"[axis]);
    }
    return IPIA_OK;
}

static ipia_status find_named_columns(const column_roles *roles, trajectory_columns *result)
{
    TRY(find_axis_columns(roles, result->axes));
    size_t *keys = result->keys;
    keys[KEY_BY_INDEX] = find_role_column(roles, 0, MAX_COLUMNS, ROLE_KEY);
    keys[KEY_BY_TIME] = find_role_column(roles, 0, MAX_COLUMNS, ROLE_TIME);
    if (keys[KEY_BY_INDEX] != NO_COLUMN || keys[KEY_BY_TIME] != NO_COLUMN)
        return IPIA_OK;
    /* Otherwise, the unrecognized columns before the position are keys. The first may be a row
     * index. */
    for (size_t k = 0; k < 2 && k < roles->count && roles->by_column[k] == ROLE_NONE; k++)
        keys[k == 0 ? KEY_BY_INDEX : KEY_BY_TIME] = k;
    if (keys[KEY_BY_INDEX] != NO_COLUMN)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT, "its header names no column `time` or `view`");
}

static ipia_status find_trajectory_columns(span file, text_table *table,
                                           const ipia_options *options, trajectory_columns *result)
{
    const column_header *column_names = &table->header;
    const span header =
        column_names->line.begin ? column_names->line : column_names->ambiguous_line;
    span remaining_rows = table->rows;
    *result = DEFAULT_COLUMNS;
    if (column_names->is_geographic)
        return FAIL(IPIA_ERROR_FORMAT, "holds latitudes and longitudes, which are degrees and not "
                                       "lengths: " REPROJECTION_HINT);
    if (column_names->line.begin && align_header(column_names, consume_data_line(&remaining_rows),
                                                 table->typical_shape.cell_count, &table->format))
        return find_named_columns(&table->format.roles, result);
    /* A header may end after the position, or describe further columns. */
    if (!header.begin ||
        (column_names->roles.count > 3 &&
         memcmp(column_names->roles.by_column + 1, (uint8_t[]){ROLE_X, ROLE_Y, ROLE_Z}, 3) == 0))
        return IPIA_OK;
    if (table->typical_shape.cell_count > 4 &&
        (column_names->line.begin ||
         find_role_column(&column_names->roles, 1, 4, ROLE_ROTATION) != NO_COLUMN))
        return FAIL(IPIA_ERROR_FORMAT,
                    "line %zu, '%.*s', does not say which of the %zu columns are x, y and z",
                    get_line_number(file, header.begin), SPAN_PRINTF_ARGS(header),
                    table->typical_shape.cell_count);
    log_message(options, IPIA_LOG_WARNING,
                "%s: took the columns under '%.*s' for `key x y z`: name them so, with the "
                "easting as x",
                options->sensors, SPAN_PRINTF_ARGS(header));
    return IPIA_OK;
}

/* Treats a first line of 0 1 2 3 as column numbers, unless it can be the row for key 0. */
static ipia_status resolve_numbered_header(span file, text_table *table)
{
    span line = table->header.ambiguous_line, next = table->rows, cell;
    const dialect text_dialect = table->format.syntax;
    if (!line.begin || table->header.line.begin ||
        !is_column_index_row(line, consume_data_line(&next), text_dialect))
        return IPIA_OK;
    table->header.ambiguous_line = (span){NULL, NULL};
    if (measure_row(line, text_dialect).first_number_column > 0)
        return FAIL(IPIA_ERROR_FORMAT, "line %zu numbers the columns: name them `time,x,y,z`",
                    get_line_number(file, line.begin));
    next = table->rows;
    span row = consume_data_line(&next);
    double key = 1;
    if (!consume_cell(&row, text_dialect.separator, &cell) ||
        !parse_number(cell, text_dialect.decimal_mark, &key) || key != 0)
        table->rows.begin = line.begin;
    return IPIA_OK;
}

static ipia_status load_trajectory_rows(const ipia_cloud *parsed, trajectory_row **rows,
                                        sensor_trajectory *result)
{
    result->count = parsed->count;
    *rows = malloc((parsed->count + 1) * sizeof **rows);
    if (!*rows)
        return OUT_OF_MEMORY();
    for (size_t i = 0; i < parsed->count; i++) {
        trajectory_row *row = *rows + i;
        row->key = cloud_get_sensor_key(parsed, i);
        cloud_get_point(parsed, i, row->position);
        if (!is_finite_position(row->position) || !isfinite(row->key))
            return FAIL(IPIA_ERROR_FORMAT, "row %zu lacks a number for its key or its position",
                        i + 1);
        for (int axis = 0; axis < 3; axis++) {
            result->sensor_min[axis] =
                i ? fmin(row->position[axis], result->sensor_min[axis]) : row->position[axis];
            result->sensor_max[axis] =
                i ? fmax(row->position[axis], result->sensor_max[axis]) : row->position[axis];
        }
    }
    qsort(*rows, result->count, sizeof **rows, compare_doubles);
    const double tolerance =
        DUPLICATE_KEY_TOLERANCE * get_max_extent(result->sensor_min, result->sensor_max);
    for (const trajectory_row *row = *rows; row + 1 < *rows + result->count; row++) {
        const double *a = row[0].position, *b = row[1].position;
        if (row[0].key == row[1].key &&
            hypot(hypot(a[0] - b[0], a[1] - b[1]), a[2] - b[2]) > tolerance)
            return FAIL(IPIA_ERROR_DATA,
                        "the key %.15g has two places, %.10g,%.10g,%.10g and %.10g,%.10g,%.10g",
                        row->key, a[0], a[1], a[2], b[0], b[1], b[2]);
    }
    return result->count ? IPIA_OK : FAIL(IPIA_ERROR_FORMAT, "has no row of `key x y z`");
}

static ipia_status parse_keyed_rows(span file, text_table *table, const trajectory_columns *columns,
                                    int kind, sensor_trajectory *result)
{
    row_format *format = &table->format;
    memset(format->roles.by_column, ROLE_NONE, sizeof format->roles.by_column);
    format->roles.count = format->min_columns = 0;
    format->allows_extra_columns = true;
    for (int k = 0; k < 4; k++) {
        const size_t column = k < 3 ? columns->axes[k] : columns->keys[kind];
        format->roles.by_column[column] = (uint8_t)(k < 3 ? k : ROLE_KEY);
        format->roles.count = column < format->roles.count ? format->roles.count : column + 1;
    }
    TRY(check_comma_ambiguity(file, table->rows, format));
    ipia_cloud *parsed = NULL;
    ipia_status status = parse_rows(file, table->rows, format, &parsed);
    if (status == IPIA_OK)
        status = load_trajectory_rows(parsed, &result->rows[kind], result);
    ipia_cloud_free(parsed);
    if (status != IPIA_OK) {
        free(result->rows[kind]);
        result->rows[kind] = NULL;
    }
    return status;
}

static ipia_status parse_trajectory(span file, import_session *session, sensor_trajectory *result)
{
    TRY(decode_text(&file, session));
    TRY(check_digit_grouping(file));
    text_table table = {.header.is_trajectory = true};
    TRY(detect_table(file, &table));
    if (table.typical_shape.number_count < 4)
        return FAIL(IPIA_ERROR_FORMAT, "has no rows of `key x y z`");
    trajectory_columns columns;
    TRY(resolve_numbered_header(file, &table));
    TRY(find_trajectory_columns(file, &table, session->options, &columns));
    ipia_status status = IPIA_OK;
    for (int kind = 0; kind < KEY_KIND_COUNT && status != IPIA_ERROR_MEMORY; kind++)
        if (columns.keys[kind] != NO_COLUMN)
            status = parse_keyed_rows(file, &table, &columns, kind, result);
    /* One valid key column is enough: the other may hold a name, or a time of day. */
    return status != IPIA_ERROR_MEMORY && result->rows[KEY_BY_INDEX] ? IPIA_OK : status;
}

ipia_status read_sensor_trajectory(const char *path, const ipia_options *options,
                                   sensor_trajectory *result)
{
    import_session session = {.options = options};
    ipia_status status = open_input(path, NULL, 0, session.buffers);
    if (status == IPIA_OK)
        status = parse_trajectory(session.buffers->bytes, &session, result);
    close_current_file(&session);
    return status == IPIA_OK ? status : FAIL(status, "%s: %s", path, ipia_last_error());
}

void free_trajectory(sensor_trajectory *trajectory)
{
    for (int kind = 0; kind < KEY_KIND_COUNT; kind++)
        free(trajectory->rows[kind]);
    *trajectory = (sensor_trajectory){0};
}
