/* Writes binary little-endian or ASCII PLY. The face list is `uchar int`, the only type that PCL
 * accepts. */
#include "host/io/text/decimal.h"
#include "host/io/writers/formats.h"
#include "host/model/crs_text.h"

static int32_t convert_to_label(double value)
{
    return fabs(value) <= INT32_MAX ? (int32_t)value : -1;
}

static char *encode_vertices(const void *source, size_t first, size_t end, char *cursor)
{
    const ipia_mesh mesh = *get_view_mesh(source);
    const attribute_list *carried = &mesh.report.attributes;
    const bool doubles = ((const mesh_view *)source)->needs_doubles;
    for (size_t v = first; v < end; v++) {
        cursor = doubles ? append_bytes(cursor, mesh.vertices + 3 * v, 3 * sizeof(double))
                         : append_floats(cursor, mesh.vertices + 3 * v, NO_OFFSET);
        if (mesh.normals)
            cursor = append_bytes(cursor, mesh.normals + 3 * v, 3 * sizeof(float));
        if (mesh.colors)
            cursor = append_bytes(cursor, mesh.colors + 3 * v, 3);
        if (mesh.confidence)
            cursor = append_bytes(cursor, mesh.confidence + v, sizeof(float));
        for (size_t k = 0; k < carried->count; k++) {
            const double *value = mesh.attribute_values + v * carried->count + k;
            cursor =
                k < carried->numeric_count
                    ? append_bytes(cursor, value, sizeof *value)
                    : append_bytes(cursor, &(int32_t){convert_to_label(*value)}, sizeof(int32_t));
        }
    }
    return cursor;
}

static char *encode_faces(const void *source, size_t first, size_t end, char *cursor)
{
    const uint32_t *faces = get_view_mesh(source)->faces;
    for (size_t f = first; f < end; f++) {
        *cursor++ = 3;
        cursor = append_bytes(cursor, faces + 3 * f, 3 * sizeof(uint32_t));
    }
    return cursor;
}

static char *encode_ascii_vertices(const void *source, size_t first, size_t end, char *cursor)
{
    const ipia_mesh *mesh = get_view_mesh(source);
    const int decimals = compute_decimal_places(mesh->report.cell_size);
    for (size_t v = first; v < end; v++) {
        for (size_t k = 0; k < 3; k++)
            cursor =
                append_bytes(append_decimal(cursor, mesh->vertices[3 * v + k], decimals), " ", 1);
        for (size_t k = 0; mesh->normals && k < 3; k++)
            cursor = append_bytes(append_decimal(cursor, mesh->normals[3 * v + k], 6), " ", 1);
        for (size_t k = 0; mesh->colors && k < 3; k++)
            cursor = append_bytes(append_integer(cursor, mesh->colors[3 * v + k]), " ", 1);
        if (mesh->confidence)
            cursor = append_bytes(append_decimal(cursor, mesh->confidence[v], 4), " ", 1);
        for (size_t k = 0, count = mesh->report.attributes.count; k < count; k++)
            cursor = append_bytes(append_round_trip(cursor, mesh->attribute_values[v * count + k]),
                                  " ", 1);
        cursor[-1] = '\n';
    }
    return cursor;
}

static char *encode_ascii_faces(const void *source, size_t first, size_t end, char *cursor)
{
    for (size_t f = first; f < end; f++) {
        *cursor++ = '3';
        for (size_t k = 0; k < 3; k++)
            cursor = append_integer(append_bytes(cursor, " ", 1),
                                    get_view_mesh(source)->faces[3 * f + k]);
        *cursor++ = '\n';
    }
    return cursor;
}

/* Adds `crs` as comment lines. Some readers reject long lines, and some search for "end_header"
 * anywhere in a line. The text is therefore split into short lines, and inside that keyword, but
 * never next to a space, which would be trimmed. */
static void add_crs_comments(text_buffer *header, const char *crs)
{
    enum { PIECE = 200 };
    while (crs && *crs) {
        size_t size = strnlen(crs, PIECE);
        const char *keyword = strstr(crs, "end_header");
        size = keyword && keyword + 3 < crs + size ? (size_t)(keyword + 3 - crs) : size;
        while (crs[size] && size > 1 &&
               (crs[size] == ' ' || crs[size - 1] == ' ' || (crs[size] & 0xC0) == 0x80))
            size--;
        text_append(header, CRS_COMMENT "%.*s\n", (int)size, crs);
        crs += size;
    }
}

ipia_status write_ply(const mesh_view *view, output_file *out)
{
    const ipia_mesh *mesh = view->mesh;
    text_buffer header = {0};
    const bool ascii = view->options->ascii;
    text_append(&header, "ply\nformat %s 1.0\ncomment ipia\n",
                ascii ? "ascii" : "binary_little_endian");
    add_crs_comments(&header, mesh->report.crs);
    text_append(&header, "element vertex %zu\n", mesh->vertex_count);
    for (int axis = 0; axis < 3; axis++)
        text_append(&header, "property %s %c\n", view->needs_doubles ? "double" : "float",
                    "xyz"[axis]);
    if (view->attributes & IPIA_VERTEX_NORMALS)
        text_append(&header, "property float nx\nproperty float ny\nproperty float nz\n");
    if (view->attributes & IPIA_VERTEX_COLORS)
        text_append(&header, "property uchar red\nproperty uchar green\nproperty uchar blue\n");
    if (view->attributes & IPIA_VERTEX_CONFIDENCE)
        text_append(&header, "property float %s\n",
                    mesh->report.has_density ? "value" : "confidence");
    const attribute_list *carried = &mesh->report.attributes;
    for (size_t k = 0; k < carried->count; k++)
        text_append(&header, "property %s %s\n", k < carried->numeric_count ? "double" : "int",
                    carried->names[k]);
    text_append(&header, "element face %zu\nproperty list uchar int vertex_indices\nend_header\n",
                mesh->face_count);
    write_text(out, &header);
    if (ascii) {
        TRY(write_mesh_elements(view, out, SUBMESH_VERTICES, encode_ascii_vertices,
                                (10 + (size_t)carried->count) * (MAX_DECIMAL_LENGTH + 1)));
        return write_mesh_elements(view, out, SUBMESH_FACES, encode_ascii_faces,
                                   4 * (MAX_DECIMAL_LENGTH + 1));
    }
    TRY(write_mesh_elements(view, out, SUBMESH_VERTICES, encode_vertices,
                            24 + 12 + 3 + 4 + 8 * (size_t)carried->count));
    return write_mesh_elements(view, out, SUBMESH_FACES, encode_faces, 13);
}
