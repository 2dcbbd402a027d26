/* Reads OFF and its variants with normals (NOFF), colors (COFF) and texture coordinates (STOFF). */
#include "host/io/readers/formats.h"
#include "host/io/text/numbers.h"
#include "host/io/text/rows.h"

typedef struct off_variant {
    bool has_colors, has_normals;
} off_variant;

static bool consume_prefix(span *line, const char *prefix)
{
    const bool matches = starts_with(*line, prefix);
    line->begin += matches ? strlen(prefix) : 0;
    return matches;
}

/* Some writers put the counts directly after the keyword, without a space. */
static bool consume_keyword(span *line, off_variant *flags)
{
    consume_prefix(line, "ST");
    flags->has_colors = consume_prefix(line, "C");
    flags->has_normals = consume_prefix(line, "N");
    flags->has_colors |= consume_prefix(line, "C");
    return consume_prefix(line, "OFF") && (line->begin == line->end || is_blank(*line->begin) ||
                                           (*line->begin >= '0' && *line->begin <= '9'));
}

bool is_off_file(span file)
{
    span line = consume_data_line(&file);
    off_variant flags;
    return consume_keyword(&line, &flags);
}

ipia_status read_off(span file, import_session *session)
{

    span remaining = file, line = consume_data_line(&remaining), rows, face_rows;
    off_variant flags;
    consume_keyword(&line, &flags);
    if (is_empty_or_comment(line, ' '))
        line = consume_data_line(&remaining);
    const span counts = trim_blanks(line);
    size_t vertex_count = 0, face_count = 0;
    if (!parse_count(consume_word(&line), &vertex_count) ||
        !parse_count(consume_word(&line), &face_count))
        return FAIL(IPIA_ERROR_FORMAT,
                    "line %zu must have the vertex and face counts of an ASCII OFF file: '%.*s'",
                    get_line_number(file, counts.begin), SPAN_PRINTF_ARGS(counts));
    TRY(consume_rows(file, &remaining, vertex_count, "points", session, &rows));
    TRY(consume_rows(file, &remaining, face_count, "faces", session, &face_rows));
    while (!session->is_streaming && face_rows.begin < face_rows.end) {
        line = consume_data_line(&face_rows);
        parse_polygon(&line, &session->faces);
    }

    static const char *const columns[2][2] = {{"x,y,z", "x,y,z,r,g,b"},
                                              {"x,y,z,nx,ny,nz", "x,y,z,nx,ny,nz,r,g,b"}};
    row_format format = {.syntax = DEFAULT_DIALECT, .allows_extra_columns = true};
    TRY(parse_roles(columns[flags.has_normals][flags.has_colors], 3, &format.roles));
    return read_rows(file, rows, &format, session);
}
