/* Reads the vertex and face elements of PLY, in ASCII or in binary of either byte order. */
#include "host/base/text.h"
#include "host/io/readers/formats.h"
#include "host/io/readers/records.h"
#include "host/io/readers/splats.h"
#include "host/io/text/numbers.h"
#include "host/io/text/rows.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdlib.h>

enum { MAX_ELEMENTS = 64, SPLAT_COLUMNS = 11 };

typedef struct property {
    scalar_type type;
    scalar_type length_type; /* its size is 0 unless the property is a list */
    span name;
} property;

typedef struct element {
    size_t count;
    size_t first_property, end_property; /* its range of `properties` */
} element;

typedef struct ply_header {
    bool has_format, ascii, big_endian;
    element elements[MAX_ELEMENTS];
    property properties[MAX_COLUMNS];
    size_t element_count, property_count;
    const element *vertices;
    size_t splat_columns[SPLAT_COLUMNS]; /* 1-based; 0 if absent */
    const element *faces, *chunks;
    size_t
        packed_count; /* how many of the compressed-splat vertex properties were found, in order */
    text_buffer crs;
    row_format format; /* its roles are those of the vertex properties */
} ply_header;

bool is_ply_file(span file)
{
    return equals_ignore_case(consume_data_line(&file), "ply");
}

static bool parse_type(span word, scalar_type *type)
{
    static const struct {
        const char *name, *sized_name;
        scalar_type type;
    } types[] = {{"char", "int8", {'I', 1}},     {"uchar", "uint8", {'U', 1}},
                 {"short", "int16", {'I', 2}},   {"ushort", "uint16", {'U', 2}},
                 {"int", "int32", {'I', 4}},     {"uint", "uint32", {'U', 4}},
                 {"long", "int64", {'I', 8}},    {"ulong", "uint64", {'U', 8}},
                 {"float", "float32", {'F', 4}}, {"double", "float64", {'F', 8}}};
    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        *type = types[i].type;
        if (equals_ignore_case(word, types[i].name) ||
            equals_ignore_case(word, types[i].sized_name))
            return true;
    }
    return false;
}

/* This and the next two functions return a description of the error in `line`, or NULL. */
static const char *parse_property(span line, ply_header *h)
{
    if (h->element_count == 0 || h->property_count == MAX_COLUMNS)
        return h->element_count ? "too many properties" : "a property before any element";
    element *owner = &h->elements[h->element_count - 1];
    property *p = &h->properties[h->property_count];
    owner->end_property = ++h->property_count;
    span word = consume_word(&line);
    const bool is_list = equals_ignore_case(word, "list");
    if (is_list && !parse_type(consume_word(&line), &p->length_type))
        return "an unknown type";
    if (!parse_type(is_list ? consume_word(&line) : word, &p->type))
        return "an unknown type";
    p->name = trim_blanks(line);
    static const char *const splat_names[] = {"f_dc_0",  "f_dc_1",  "f_dc_2",  "opacity",
                                              "scale_0", "scale_1", "scale_2", "rot_0",
                                              "rot_1",   "rot_2",   "rot_3"};
    static const char *const packed_names[] = {"packed_position", "packed_rotation", "packed_scale",
                                               "packed_color"};
    h->packed_count += owner == h->vertices && h->packed_count < 4 &&
                       equals_ignore_case(trim_blanks(line), packed_names[h->packed_count]);
    for (size_t k = 0; owner == h->vertices && !is_list && k < SPLAT_COLUMNS; k++)
        if (equals_ignore_case(trim_blanks(line), splat_names[k]))
            h->splat_columns[k] = h->format.roles.count + 1;
    if (owner == h->vertices)
        add_role(&h->format.roles, is_list ? ROLE_LIST : find_role(trim_blanks(line)));
    return NULL;
}

static const char *parse_element(span line, ply_header *h)
{
    if (h->element_count == MAX_ELEMENTS)
        return "too many elements";
    element *e = &h->elements[h->element_count++];
    const span name = consume_word(&line);
    e->first_property = e->end_property = h->property_count;
    if (!h->vertices && (equals_ignore_case(name, "vertex") ||
                         equals_ignore_case(name, "vertices") || equals_ignore_case(name, "point")))
        h->vertices = e;
    h->faces = equals_ignore_case(name, "face") || equals_ignore_case(name, "faces") ? e : h->faces;
    h->chunks = equals_ignore_case(name, "chunk") ? e : h->chunks;
    return parse_count(consume_word(&line), &e->count) ? NULL : "an element without a count";
}

static const char *parse_format(span line, ply_header *h)
{
    const span name = consume_word(&line);
    h->ascii = equals_ignore_case(name, "ascii");
    h->big_endian = equals_ignore_case(name, "binary_big_endian");
    h->has_format = h->ascii || h->big_endian || equals_ignore_case(name, "binary_little_endian");
    return h->has_format ? NULL : "an unknown format";
}

static ipia_status parse_header(span file, span *remaining, ply_header *h)
{
    for (;;) {
        if (remaining->begin == remaining->end)
            return FAIL(IPIA_ERROR_FORMAT, "is cut off at line %zu: its header has no end_header",
                        get_line_number(file, file.end - 1));
        const span full_line = trim_blanks(consume_line(remaining));
        span line = full_line;
        const span keyword = consume_word(&line);
        if (equals_ignore_case(keyword, "end_header"))
            break;
        if (starts_with(full_line, CRS_COMMENT) && h->crs.length < MAX_CRS_BYTES)
            text_append(
                &h->crs, "%.*s",
                (int)fmin((double)(span_size(full_line) - strlen(CRS_COMMENT)), MAX_CRS_BYTES),
                full_line.begin + strlen(CRS_COMMENT));
        const char *error = equals_ignore_case(keyword, "format")     ? parse_format(line, h)
                            : equals_ignore_case(keyword, "element")  ? parse_element(line, h)
                            : equals_ignore_case(keyword, "property") ? parse_property(line, h)
                                                                      : NULL;
        if (error)
            return FAIL(IPIA_ERROR_FORMAT, "line %zu has %s: '%.*s'",
                        get_line_number(file, full_line.begin), error, SPAN_PRINTF_ARGS(full_line));
    }
    if (!h->has_format || !h->vertices)
        return FAIL(IPIA_ERROR_FORMAT, "its header has no %s",
                    h->has_format ? "vertex element" : "format line");
    return IPIA_OK;
}

/* The property of `e` with the faces' vertex indices, or nullptr. It is the list with that name, or
 * else the first list of integers. */
static const property *find_corner_list(const ply_header *h, const element *e,
                                        const import_session *session)
{
    const property *list = nullptr;
    for (size_t k = e->first_property;
         e == h->faces && !session->is_streaming && k < e->end_property; k++) {
        const property *p = &h->properties[k];
        if (p->length_type.size &&
            (starts_with(p->name, "vertex_ind") || (!list && p->type.kind != 'F')))
            list = p;
    }
    return list;
}

static void parse_ascii_faces(span rows, const property *first_property,
                              const property *corner_list, face_list *faces)
{
    while (rows.begin < rows.end) {
        span line = consume_data_line(&rows);
        for (const property *p = first_property; p < corner_list; p++) {
            const span word = consume_word(&line);
            size_t item_count = 0;
            if (p->length_type.size)
                parse_count(word, &item_count);
            while (item_count > 0 && span_size(consume_word(&line)))
                item_count--;
        }
        parse_polygon(&line, faces);
    }
}

static ipia_status read_ascii(span file, span remaining, ply_header *h, import_session *session)
{
    span vertices = remaining;
    for (const element *e = h->elements; e < h->elements + h->element_count; e++) {
        span rows;
        TRY(consume_rows(file, &remaining, e->first_property < e->end_property ? e->count : 0,
                         e == h->vertices ? "points" : "rows of another element", session, &rows));
        vertices = e == h->vertices ? rows : vertices;
        const property *corner_list = find_corner_list(h, e, session);
        if (corner_list)
            parse_ascii_faces(rows, h->properties + e->first_property, corner_list,
                              &session->faces);
    }
    h->format.syntax = DEFAULT_DIALECT;
    span first_rows = {vertices.begin,
                       vertices.begin + (span_size(vertices) < 4096 ? span_size(vertices) : 4096)};
    const size_t size = span_size(first_rows);
    if (memchr(first_rows.begin, ',', size) && !memchr(first_rows.begin, '.', size))
        h->format.syntax.decimal_mark = ','; /* written under a locale that has a decimal comma */
    return read_rows(file, vertices, &h->format, session);
}

/* Returns the size of a record of `e` in bytes, excluding its lists. */
static size_t compute_scalar_bytes(const ply_header *h, const element *e, bool *has_lists)
{
    size_t bytes = 0;
    *has_lists = false;
    for (const property *p = h->properties + e->first_property; p < h->properties + e->end_property;
         p++) {
        *has_lists |= p->length_type.size > 0;
        bytes += p->length_type.size ? 0 : p->type.size;
    }
    return bytes;
}

/* Consumes variable-length records (those with lists) and collects the faces. Copies their scalar
 * properties to `packed`, unless it is NULL. */
static ipia_status scan_list_records(span file, span *remaining, const ply_header *h,
                                     const element *e, import_session *session, char *packed)
{
    const property *corner_list = find_corner_list(h, e, session);
    const char *release_cursors[2] = {remaining->begin, packed};
    for (size_t i = 0; i < e->count; i++) {
        release_consumed_pages(session, &release_cursors[0], remaining->begin);
        if (packed)
            release_consumed_pages(session, &release_cursors[1], packed);
        for (const property *p = h->properties + e->first_property;
             p < h->properties + e->end_property; p++) {
            const size_t length_bytes = p->length_type.size;
            const double item_count =
                length_bytes && length_bytes <= span_size(*remaining)
                    ? load_scalar(remaining->begin, p->length_type, h->big_endian)
                    : 1;
            if (!(item_count >= 0 && (double)length_bytes + item_count * p->type.size <=
                                         (double)span_size(*remaining)))
                return FAIL(IPIA_ERROR_FORMAT,
                            "is cut off or damaged at byte %td: its header declares %zu records, "
                            "but it contains %zu",
                            remaining->begin - file.begin, e->count, i);
            for (size_t k = 0; p == corner_list && k < (size_t)item_count; k++)
                add_polygon_corner(&session->faces, k,
                                   load_scalar(remaining->begin + length_bytes + k * p->type.size,
                                               p->type, h->big_endian));
            if (packed && !length_bytes)
                packed = (char *)memcpy(packed, remaining->begin, p->type.size) + p->type.size;
            remaining->begin += length_bytes + (size_t)item_count * p->type.size;
        }
    }
    return IPIA_OK;
}

static ipia_status read_vertices(const char *data, size_t stride, const ply_header *h,
                                 import_session *session)
{
    record_layout layout = {.big_endian = h->big_endian, .has_splats = h->format.has_splats};
    for (size_t k = 0; k < h->format.roles.count; k++) {
        const property *p = &h->properties[h->vertices->first_property + k];
        if (h->format.roles.by_column[k] < ROLE_COUNT)
            layout.fields[h->format.roles.by_column[k]] = (record_field){data, stride, p->type};
        if (h->format.attribute_slots[k])
            layout.fields[FIRST_ATTRIBUTE_FIELD + h->format.attribute_slots[k] - 1] =
                (record_field){data, stride, p->type};
        data += p->length_type.size || h->vertices->count == 0 ? 0 : p->type.size;
    }
    return read_records(&layout, h->vertices->count, session);
}

static ipia_status read_compressed_splats(const char *chunks, const char *splats,
                                          const ply_header *h, import_session *session)
{
    bool has_lists[2] = {false, false};
    const size_t chunk_bytes = chunks ? compute_scalar_bytes(h, h->chunks, &has_lists[0]) : 0,
                 count = h->vertices->count;
    if ((chunk_bytes != 48 && chunk_bytes != 72) ||
        compute_scalar_bytes(h, h->vertices, &has_lists[1]) != 16 || has_lists[0] || has_lists[1] ||
        h->big_endian || h->chunks->count < (count + CHUNK_SPLATS - 1) / CHUNK_SPLATS)
        return FAIL(IPIA_ERROR_FORMAT,
                    "has compressed splats, but not a chunk of 12 or 18 floats for each %d of them",
                    CHUNK_SPLATS);
    return read_packed_splats(
        &(packed_splats){
            .chunks = chunks, .splats = splats, .chunk_floats = chunk_bytes / 4, .count = count},
        session);
}

static ipia_status read_binary(span file, span remaining, const ply_header *h,
                               import_session *session)
{
    const char *chunks = NULL;
    span vertices = remaining;
    bool has_lists = false;
    for (const element *e = h->elements; e < h->elements + h->element_count; e++) {
        const size_t stride = compute_scalar_bytes(h, e, &has_lists);
        vertices = e == h->vertices ? remaining : vertices;
        chunks = e == h->chunks ? remaining.begin : chunks;
        TRY(has_lists ? scan_list_records(file, &remaining, h, e, session, NULL)
                      : check_records_fit(file, remaining.begin, e->count, stride));
        remaining.begin += has_lists ? 0 : e->count * stride;
    }
    if (h->packed_count == 4)
        return read_compressed_splats(chunks, vertices.begin, h, session);
    const size_t stride = compute_scalar_bytes(h, h->vertices, &has_lists);
    if (!has_lists)
        return read_vertices(vertices.begin, stride, h, session);
    char *packed = NULL;
    TRY(allocate_decode_buffer(session, h->vertices->count * stride, &packed));
    TRY(scan_list_records(file, &vertices, h, h->vertices, session, packed));
    return read_vertices(packed, stride, h, session);
}

/* Assigns the roles of Gaussian splat properties. The splat color overrides any other color. */
static void assign_splat_roles(ply_header *h)
{
    column_roles *roles = &h->format.roles;
    const size_t *columns = h->splat_columns;
    h->format.has_splats = columns[0] && columns[1] && columns[2];
    for (size_t k = 0; h->format.has_splats && k < roles->count; k++)
        if (roles->by_column[k] >= ROLE_RED && roles->by_column[k] <= ROLE_PACKED_COLOR)
            roles->by_column[k] = ROLE_NONE;
    for (size_t k = 0; h->format.has_splats && k < SPLAT_COLUMNS; k++)
        if (columns[k])
            roles->by_column[columns[k] - 1] =
                (uint8_t)(k < 3 ? ROLE_RED + k : ROLE_OPACITY + k - 3);
}

static ipia_status read_header_and_body(span file, ply_header *h, import_session *session)
{
    span remaining = file;
    TRY(parse_header(file, &remaining, h));
    TRY(h->crs.failed ? OUT_OF_MEMORY()
                      : cloud_set_crs(session->metadata, h->crs.chars, h->crs.length));
    assign_splat_roles(h);
    for (size_t k = 0; k < h->format.roles.count && h->packed_count < 4; k++)
        if (h->format.roles.by_column[k] != ROLE_LIST)
            register_column(session, h->properties[h->vertices->first_property + k].name, k,
                            &h->format);
    session->metadata->has_splats = h->format.has_splats || h->packed_count == 4;
    session->metadata->up = session->metadata->has_splats ? IPIA_UP_MINUS_Y : IPIA_UP_UNKNOWN;
    if (h->packed_count < 4 || h->ascii)
        TRY(finalize_roles(&h->format.roles, session->options));
    TRY(h->ascii ? read_ascii(file, remaining, h, session)
                 : read_binary(file, remaining, h, session));
    log_transparent_splats(session);
    return IPIA_OK;
}

ipia_status read_ply(span file, import_session *session)
{
    ply_header h = {0};
    const ipia_status status = read_header_and_body(file, &h, session);
    free(h.crs.chars);
    return status;
}

void visit_extra_ply_properties(span file, void (*visit)(span name, void *user), void *user)
{
    ply_header h = {};
    span remaining = file;
    if (is_ply_file(file) && parse_header(file, &remaining, &h) == IPIA_OK) {
        assign_splat_roles(&h);
        for (size_t k = 0; k < h.format.roles.count && !h.format.has_splats && h.packed_count < 4;
             k++)
            if (h.format.roles.by_column[k] >= ROLE_KEY && h.format.roles.by_column[k] != ROLE_LIST)
                visit(h.properties[h.vertices->first_property + k].name, user);
    }
    free(h.crs.chars);
}
