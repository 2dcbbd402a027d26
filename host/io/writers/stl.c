/* Writes binary STL. */
#include "host/io/writers/formats.h"
#include "host/model/options.h"

enum { HEADER_BYTES = 80, FACE_BYTES = 50 };

static char *encode_faces(const void *source, size_t first, size_t end, char *cursor)
{
    const ipia_mesh *mesh = get_view_mesh(source);
    for (size_t f = first; f < end; f++) {
        float normal[3];
        compute_mesh_face_normal(mesh, f, normal);
        cursor = append_bytes(cursor, normal, sizeof normal);
        for (size_t k = 0; k < 3; k++)
            cursor = append_floats(cursor, mesh->vertices + 3 * (size_t)mesh->faces[3 * f + k],
                                   NO_OFFSET);
        cursor = append_bytes(cursor, "\0", 2);
    }
    return cursor;
}

ipia_status write_stl(const mesh_view *view, output_file *out)
{
    const char header[HEADER_BYTES] = "ipia";
    const uint32_t count = (uint32_t)view->mesh->face_count;
    if (view->needs_doubles)
        log_message(
            view->options, IPIA_LOG_WARNING,
            "%s: STL's 32-bit floats lose detail at these coordinates; PLY, OBJ and GLB keep it",
            out->path);
    output_write_bytes(out, header, sizeof header);
    output_write_bytes(out, &count, sizeof count);
    return write_mesh_elements(view, out, SUBMESH_STANDALONE, encode_faces, FACE_BYTES);
}
