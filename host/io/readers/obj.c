/* Reads OBJ: `v` statements with optional colors, their `vn` normals, and the faces. */
#include "host/io/readers/formats.h"
#include "host/io/text/numbers.h"
#include "host/io/text/rows.h"
#include "host/model/options.h"

#include <stdlib.h>

/* Returns true if the statement continues on the next line. A comment does not, because it may end
 * with a Windows path. */
static bool is_continued(span line)
{
    line = trim_blanks(line);
    return span_size(line) > 0 && line.end[-1] == '\\' && !memchr(line.begin, '#', span_size(line));
}

static bool has_continued_line(span file, const import_session *session)
{
    constexpr size_t WINDOW_BYTES = 1 << 20;
    for (const char *release_cursor = file.begin; file.begin < file.end;
         release_consumed_pages(session, &release_cursor, file.begin)) {
        const size_t size = span_size(file) < WINDOW_BYTES ? span_size(file) : WINDOW_BYTES;
        const char *backslash = memchr(file.begin, '\\', size);
        file.begin = backslash ? backslash : file.begin + size;
        if (backslash && is_continued(consume_line(&file)))
            return true;
    }
    return false;
}

/* Replaces `*file` with a copy that has each statement on one line. Empty lines after a joined
 * statement preserve the line numbers. */
static ipia_status join_continued_lines(span *file, import_session *session)
{
    char *copy = nullptr;
    TRY(allocate_decode_buffer(session, span_size(*file), &copy)); /* allocates one extra byte */
    char *cursor = copy;
    const char *release_cursors[2] = {file->begin, copy};
    for (size_t line_count = 1; file->begin < file->end; line_count++) {
        span line = consume_line(file);
        const bool continues = is_continued(line);
        line.end = continues ? trim_blanks(line).end : line.end;
        cursor = mempcpy(cursor, line.begin, span_size(line));
        if (continues) {
            cursor[-1] = ' ';
        } else {
            cursor = (char *)memset(cursor, '\n', line_count) + line_count;
            line_count = 0;
        }
        release_consumed_pages(session, &release_cursors[0], file->begin);
        release_consumed_pages(session, &release_cursors[1], cursor);
    }
    *file = (span){copy, cursor};
    return IPIA_OK;
}

/* Returns the first `v` line without its keyword, or an empty span. */
static span find_first_vertex(span remaining)
{
    static const char *const other_keywords[] = {"vn", "vt", "mtllib", "usemtl", "o", "g", "s"};
    for (bool is_known = true; is_known;) {
        span line = consume_data_line(&remaining);
        const span keyword = consume_word(&line);
        if (equals_ignore_case(keyword, "v"))
            return line;
        while (is_continued(line))
            line = consume_line(&remaining);
        is_known = false;
        for (size_t i = 0; i < sizeof other_keywords / sizeof *other_keywords; i++)
            is_known |= equals_ignore_case(keyword, other_keywords[i]);
    }
    return (span){remaining.begin, remaining.begin};
}

bool is_obj_file(span file)
{
    span line = find_first_vertex(file);
    double x = 0;
    return is_continued(line) || parse_number(consume_word(&line), '.', &x);
}

/* Converts an OBJ index to a 0-based one. A positive index is 1-based, and a negative one is
 * relative to the `defined_count` elements defined so far. */
static bool resolve_index(span word, size_t defined_count, size_t total_count, size_t *index)
{
    const bool is_relative = starts_with(word, "-");
    word.begin += is_relative;
    if (!parse_count(word, index) || *index == 0 ||
        *index > (is_relative ? defined_count : total_count))
        return false;
    *index = is_relative ? defined_count - *index : *index - 1;
    return *index < total_count;
}

static void add_normal(const ipia_cloud *normals, size_t normal_index, ipia_cloud *cloud,
                       size_t vertex_index)
{
    double normal[3];
    cloud_get_point(normals, normal_index, normal);
    for (size_t axis = 0; axis < 3; axis++)
        cloud->normals[3 * vertex_index + axis] += (float)normal[axis];
}

/* Consumes the next face corner that has a normal. Sets `words` to its vertex and normal indices.
 */
static bool consume_corner(span *line, span words[2])
{
    for (span corner = consume_word(line); span_size(corner); corner = consume_word(line)) {
        const char *first_slash = memchr(corner.begin, '/', span_size(corner));
        const char *second_slash =
            first_slash ? memchr(first_slash + 1, '/', (size_t)(corner.end - first_slash - 1))
                        : NULL;
        if (second_slash) {
            words[0] = (span){corner.begin, first_slash};
            words[1] = (span){second_slash + 1, corner.end};
            return true;
        }
    }
    return false;
}

/* Adds to each vertex the normals that faces reference for it. Returns true if there are any. */
static bool accumulate_face_normals(span remaining, const ipia_cloud *normals, ipia_cloud *cloud)
{
    size_t vertex_count = 0, normal_count = 0, vertex = 0, normal = 0;
    bool has_normals = false;
    while (remaining.begin < remaining.end) {
        span line = consume_line(&remaining);
        const span keyword = consume_word(&line);
        vertex_count += equals_ignore_case(keyword, "v");
        normal_count += equals_ignore_case(keyword, "vn");
        for (span words[2]; equals_ignore_case(keyword, "f") && consume_corner(&line, words);) {
            if (resolve_index(words[0], vertex_count, cloud->count, &vertex) &&
                resolve_index(words[1], normal_count, normals->count, &normal)) {
                add_normal(normals, normal, cloud, vertex);
                has_normals = true;
            }
        }
    }
    return has_normals;
}

/* Returns true if the k-th normal belongs to the k-th vertex, which streaming requires. */
static bool has_paired_normals(span remaining, const import_session *session)
{
    size_t defined_count[2] = {0, 0}, index[2] = {0, 0};
    bool paired = true;
    for (const char *release_cursor = remaining.begin; remaining.begin < remaining.end;
         release_consumed_pages(session, &release_cursor, remaining.begin)) {
        span line = consume_line(&remaining);
        const span keyword = consume_word(&line);
        defined_count[0] += equals_ignore_case(keyword, "v");
        defined_count[1] += equals_ignore_case(keyword, "vn");
        for (span words[2]; equals_ignore_case(keyword, "f") && consume_corner(&line, words);)
            paired &= !resolve_index(words[0], defined_count[0], SIZE_MAX, &index[0]) ||
                      !resolve_index(words[1], defined_count[1], SIZE_MAX, &index[1]) ||
                      index[0] == index[1];
    }
    paired &= defined_count[0] == defined_count[1];
    if (!paired && defined_count[1] > 0)
        log_message(session->options, IPIA_LOG_WARNING,
                    "passed over the normals of an OBJ file that is too large to match them "
                    "through its faces");
    return paired;
}

typedef struct normal_source {
    span file, remaining;
    row_format format;
} normal_source;

/* Returns the lines with the normals of the next `count` vertices. */
static span consume_normal_lines(normal_source *source, size_t count, const import_session *session)
{
    if (!session->is_streaming)
        return source->file;
    const char *start = NULL, *release_cursor = source->remaining.begin;
    while (count > 0 && source->remaining.begin < source->remaining.end) {
        span line = consume_line(&source->remaining);
        const char *line_start = line.begin;
        const bool is_normal = equals_ignore_case(consume_word(&line), "vn");
        start = is_normal && !start ? line_start : start;
        count -= is_normal;
        release_consumed_pages(session, &release_cursor, source->remaining.begin);
    }
    return (span){start ? start : source->remaining.begin, source->remaining.begin};
}

static ipia_status attach_normals(import_session *session, ipia_cloud *cloud)
{
    normal_source *source = session->adjust_context;
    const span lines = consume_normal_lines(source, cloud->count, session);
    ipia_cloud *normals = NULL;
    ipia_status status = parse_rows(source->file, lines, &source->format, &normals);
    release_mapped_pages(session, lines);
    if (status == IPIA_OK && normals->count > 0) {
        cloud->normals = calloc(3 * cloud->count + 1, sizeof *cloud->normals);
        status = cloud->normals ? IPIA_OK : OUT_OF_MEMORY();
    }
    if (status == IPIA_OK && cloud->normals &&
        (session->is_streaming || !accumulate_face_normals(source->file, normals, cloud)) &&
        normals->count == cloud->count)
        for (size_t i = 0; i < cloud->count; i++)
            add_normal(normals, i, cloud, i);
    ipia_cloud_free(normals);
    return status;
}

static void parse_faces(span remaining, face_list *faces)
{
    for (size_t defined_count = 0, vertex = 0; remaining.begin < remaining.end;) {
        span line = consume_line(&remaining);
        const span keyword = consume_word(&line);
        defined_count += equals_ignore_case(keyword, "v");
        for (size_t k = 0; equals_ignore_case(keyword, "f"); k++) {
            span corner = consume_word(&line);
            const char *slash = memchr(corner.begin, '/', span_size(corner));
            corner.end = slash ? slash : corner.end;
            if (!resolve_index(corner, defined_count, SIZE_MAX, &vertex))
                break;
            add_polygon_corner(faces, k, (double)vertex);
        }
    }
}

/* A fast check that avoids a line-by-line pass over a file without faces. */
static bool has_face_statement(span file)
{
    for (const char *f = file.begin; (f = memchr(f, 'f', (size_t)(file.end - f))); f++) {
        const span prefix = trim_blanks((span){file.begin, f});
        if (span_size(prefix) > 0 && prefix.end[-1] == '\n')
            return true;
    }
    return false;
}

ipia_status read_obj(span file, import_session *session)
{
    if (has_continued_line(file, session))
        TRY(join_continued_lines(&file, session));
    if (!session->is_streaming && has_face_statement(file))
        parse_faces(file, &session->faces);

    double values[7];
    const bool has_colors = parse_numbers(find_first_vertex(file), values, 6) ||
                            parse_numbers(find_first_vertex(file), values, 7);
    row_format format = {
        .syntax = DEFAULT_DIALECT, .min_columns = 3, .allows_extra_columns = true, .keyword = "v"};
    TRY(parse_roles(has_colors ? "x,y,z,r,g,b" : "x,y,z", 3, &format.roles));
    normal_source normals = {file, file, format};
    normals.format.keyword = "vn";
    normals.format.roles.count = 3;
    session->adjust_batch =
        !session->is_streaming || has_paired_normals(file, session) ? attach_normals : NULL;
    session->adjust_context = &normals;
    const ipia_status status = read_rows(file, file, &format, session);
    session->adjust_context = NULL;
    return status;
}
