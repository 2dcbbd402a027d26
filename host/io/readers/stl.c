/* Reads ASCII or binary STL, whose triangles share no vertices. */
#include "host/io/readers/formats.h"
#include "host/io/readers/records.h"
#include "host/io/text/rows.h"

enum { HEADER_BYTES = 84, FACE_BYTES = 50, NORMAL_BYTES = 12 };

static bool is_ascii_stl(span file)
{
    return starts_with(consume_data_line(&file), "solid") &&
           starts_with(consume_data_line(&file), "facet");
}

/* Text in any encoding, and random bytes, fail this check within a few facets. */
static bool has_plausible_facets(const char *facets, size_t count)
{
    constexpr size_t CHECKED_FACETS = 64;
    count = count < CHECKED_FACETS ? count : CHECKED_FACETS;
    bool has_coordinate = false;
    for (size_t k = 0; k < 9 * count; k++) {
        float coordinate;
        memcpy(&coordinate, facets + k / 9 * FACE_BYTES + NORMAL_BYTES + k % 9 * 4, 4);
        if (coordinate != 0 && !(fabsf(coordinate) > 1e-35F && fabsf(coordinate) < 1e12F))
            return false;
        has_coordinate |= coordinate != 0;
    }
    return has_coordinate && memchr(facets - 4, 0, 4 + count * FACE_BYTES);
}

static bool has_unit_normal(const char *facet)
{
    float normal[3];
    memcpy(normal, facet, sizeof normal);
    return fabsf(dot(normal, normal) - 1) < 1e-3F;
}

/* Returns the facet count of a binary STL, or 0 for any other file. Some writers also begin a
 * binary file with "solid", some append a trailer, and some store too low a count in the header. */
static size_t count_binary_facets(span file)
{
    if (span_size(file) < HEADER_BYTES + FACE_BYTES)
        return 0;
    const char *facets = file.begin + HEADER_BYTES;
    const size_t declared_count = load_le_uint(facets - 4, 4),
                 bytes = span_size(file) - HEADER_BYTES;
    if (bytes <= FACE_BYTES * declared_count)
        return bytes == FACE_BYTES * declared_count ? declared_count : 0;
    const bool is_undercounted =
        bytes % FACE_BYTES == 0 && has_unit_normal(facets + FACE_BYTES * declared_count);
    const size_t count = is_undercounted ? bytes / FACE_BYTES : declared_count;
    return has_plausible_facets(facets, count) ? count : 0;
}

bool is_stl_file(span file)
{
    return count_binary_facets(file) > 0 || is_ascii_stl(file);
}

static ipia_status add_triangles(import_session *session, ipia_cloud *corners)
{
    if (corners->count % 3 != 0)
        return FAIL(IPIA_ERROR_FORMAT, "is cut off, or has a facet that is not a triangle");
    for (size_t i = 0; i < corners->count; i++)
        add_polygon_corner(&session->faces, i % 3, (double)i);
    return IPIA_OK;
}

static ipia_status read_binary_stl(span file, size_t count, import_session *session)
{
    const size_t batch_size = get_batch_size(session, count, 4 * FACE_BYTES);
    for (size_t first = 0; first < count; first += batch_size) {
        const size_t batch_count = count - first < batch_size ? count - first : batch_size;
        const char *faces = file.begin + HEADER_BYTES + FACE_BYTES * first;
        ipia_cloud *corners = NULL;
        TRY(cloud_allocate(3 * batch_count, (cloud_layout){.is_double = false}, &corners));
        for (size_t f = 0; f < batch_count; f++)
            memcpy((float *)corners->xyz + 9 * f, faces + FACE_BYTES * f + NORMAL_BYTES,
                   9 * sizeof(float));
        release_mapped_pages(session, (span){faces, faces + FACE_BYTES * batch_count});
        session->faces.is_partial = batch_count < count;
        TRY(deliver_batch(session, IPIA_OK, corners));
    }
    return IPIA_OK;
}

/* Returns true if the last keyword is endsolid. A trailer may follow it. */
static bool is_complete(span file)
{
    for (span tail = {file.end, file.end}; tail.begin > file.begin; tail.begin--)
        if (starts_with(tail, "endsolid") || starts_with(tail, "endfacet"))
            return starts_with(tail, "endsolid");
    return false;
}

static ipia_status read_ascii_stl(span file, import_session *session)
{
    if (!is_complete(file))
        return FAIL(IPIA_ERROR_FORMAT, "is cut off at line %zu: it has no endsolid",
                    get_line_number(file, file.end - 1));
    row_format format = {.syntax = DEFAULT_DIALECT, .keyword = "vertex"};
    TRY(parse_roles("x,y,z", 3, &format.roles));
    session->faces.is_partial = session->is_streaming;
    for (span remaining = file; remaining.begin < remaining.end;) {
        span facets = remaining;
        for (size_t count = 0; session->is_streaming && count < session->batch_size / 4 + 1 &&
                               remaining.begin < remaining.end;)
            count += equals_ignore_case(trim_blanks(consume_line(&remaining)), "endfacet");
        facets.end = remaining.begin = session->is_streaming ? remaining.begin : remaining.end;
        ipia_cloud *corners = NULL;
        const ipia_status status = parse_rows(file, facets, &format, &corners);
        release_mapped_pages(session, facets);
        TRY(deliver_batch(session, status, corners));
    }
    return IPIA_OK;
}

ipia_status read_stl(span file, import_session *session)
{
    session->adjust_batch = add_triangles;
    session->faces.is_triangle_soup = true;
    const size_t facet_count = count_binary_facets(file);
    return facet_count ? read_binary_stl(file, facet_count, session)
                       : read_ascii_stl(file, session);
}
