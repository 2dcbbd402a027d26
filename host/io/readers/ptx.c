/* Reads PTX: a sequence of gridded scans, each in its scanner's frame, with a transform to world
 * coordinates. */
#include "host/io/readers/formats.h"
#include "host/io/text/numbers.h"
#include "host/io/text/rows.h"

typedef struct scan_header {
    size_t column_count, row_count;
    double transform[4][4]; /* multiplies a row vector from the right */
} scan_header;

/* On failure, `*line` is the invalid line. The scanner's position and axes duplicate the transform,
 * which overwrites them. */
static bool parse_header(span *remaining, scan_header *h, span *line)
{
    *line = consume_data_line(remaining);
    if (!parse_count(*line, &h->column_count) || h->column_count > UINT32_MAX)
        return false;
    *line = consume_data_line(remaining);
    if (!parse_count(*line, &h->row_count) || h->row_count > UINT32_MAX)
        return false;
    for (int i = 0; i < 8; i++) {
        *line = consume_data_line(remaining);
        if (!parse_numbers(*line, h->transform[i % 4], i < 4 ? 3 : 4))
            return false;
    }
    return true;
}

bool is_ptx_file(span file)
{
    size_t columns = 0, rows = 0;
    /* A PTS file starts so too, if its first scan is empty. */
    return parse_count(consume_data_line(&file), &columns) && columns > 0 &&
           parse_count(consume_data_line(&file), &rows);
}

/* Transforms the points to world coordinates. Drops rays without a return, which are stored at the
 * origin. */
static ipia_status transform_scan(import_session *session, ipia_cloud *cloud)
{
    const scan_header *h = session->adjust_context;
    size_t valid_count = 0;
    for (size_t i = 0; i < cloud->count; i++) {
        double position[3];
        cloud_get_point(cloud, i, position);
        if (position[0] == 0 && position[1] == 0 && position[2] == 0)
            continue;
        cloud_move_points(cloud, i, cloud, valid_count, 1);
        for (size_t k = 0; k < 3; k++)
            cloud_set_coordinate(cloud, 3 * valid_count + k,
                                 position[0] * h->transform[0][k] +
                                     position[1] * h->transform[1][k] +
                                     position[2] * h->transform[2][k] + h->transform[3][k]);
        valid_count++;
    }
    cloud->count = valid_count;
    return IPIA_OK;
}

static ipia_status read_scan(span file, span *remaining, import_session *session)
{
    scan_header h;
    span line, rows;
    if (!parse_header(remaining, &h, &line))
        return FAIL(IPIA_ERROR_FORMAT, "line %zu is not valid in a PTX scan header: '%.*s'",
                    get_line_number(file, line.begin), SPAN_PRINTF_ARGS(line));
    TRY(consume_rows(file, remaining, h.column_count * h.row_count, "points", session, &rows));

    /* A row without a return may lack its color, so many rows are probed for one. */
    double values[7];
    bool has_colors = false;
    span probe = rows;
    for (int i = 0; i < 65536 && probe.begin < probe.end && !has_colors; i++)
        has_colors = parse_numbers(consume_data_line(&probe), values, 7);
    row_format format = {.syntax = DEFAULT_DIALECT, .min_columns = 3, .allows_extra_columns = true};
    TRY(parse_roles(has_colors ? "x,y,z,_,r,g,b" : "x,y,z,_", 3, &format.roles));
    register_column(session, make_string_span("intensity"), 3, &format);
    session->color_statistics = (color_scale_statistics){0};
    session->adjust_batch = transform_scan;
    session->adjust_context = &h;
    session->sensor_position = h.transform[3];
    const ipia_status status = read_rows(file, rows, &format, session);
    session->adjust_context = NULL;
    session->sensor_position = NULL;
    return status;
}

ipia_status read_ptx(span file, import_session *session)
{
    for (span remaining = file, lookahead = file; span_size(consume_data_line(&lookahead));
         lookahead = remaining)
        TRY(read_scan(file, &remaining, session));
    return IPIA_OK;
}
