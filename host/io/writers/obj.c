/* Writes OBJ. Vertex colors in [0, 1] follow the coordinates. */
#include "host/io/text/decimal.h"
#include "host/io/writers/formats.h"

#include <stdio.h>
#include <zlib.h>

static char *append_number(char *cursor, double value, int decimals)
{
    *cursor++ = ' ';
    return append_decimal(cursor, value, decimals);
}

static char *encode_vertices(const void *source, size_t first, size_t end, char *cursor)
{
    const ipia_mesh *mesh = get_view_mesh(source);
    const int decimals = compute_decimal_places(mesh->report.cell_size);
    for (size_t v = first; v < end; v++) {
        *cursor++ = 'v';
        for (size_t k = 0; k < 3; k++)
            cursor = append_number(cursor, mesh->vertices[3 * v + k], decimals);
        for (size_t k = 0; mesh->colors && !mesh->texture.rgb && k < 3; k++)
            cursor = append_number(cursor, mesh->colors[3 * v + k] / 255.0, 6);
        *cursor++ = '\n';
    }
    return cursor;
}

static char *encode_normals(const void *source, size_t first, size_t end, char *cursor)
{
    for (size_t v = first; v < end; v++) {
        cursor = append_bytes(cursor, "vn", 2);
        for (size_t k = 0; k < 3; k++)
            cursor = append_number(cursor, get_view_mesh(source)->normals[3 * v + k], 6);
        *cursor++ = '\n';
    }
    return cursor;
}

static char *encode_faces(const void *source, size_t first, size_t end, char *cursor)
{
    const ipia_mesh *mesh = get_view_mesh(source);
    for (size_t f = first; f < end; f++) {
        *cursor++ = 'f';
        for (size_t k = 0; k < 3; k++) {
            *cursor++ = ' ';
            cursor = append_integer(cursor, mesh->faces[3 * f + k] + 1ULL);
            if (mesh->texture.rgb)
                cursor = append_integer(append_bytes(cursor, "/", 1),
                                        mesh->texture.corner_wedges[3 * f + k] + 1ULL);
            if (((const mesh_view *)source)->attributes & IPIA_VERTEX_NORMALS)
                cursor = append_integer(append_bytes(cursor, "//", mesh->texture.rgb ? 1 : 2),
                                        mesh->faces[3 * f + k] + 1ULL);
        }
        *cursor++ = '\n';
    }
    return cursor;
}

static char *encode_texcoords(const void *source, size_t first, size_t end, char *cursor)
{
    for (const float *uv = (const float *)source + 2 * first; first < end; first++, uv += 2)
        cursor = append_bytes(
            append_number(append_number(append_bytes(cursor, "vt", 2), uv[0], 7), 1.0 - uv[1], 7),
            "\n", 1);
    return cursor;
}

/* NAME.obj is accompanied by NAME.mtl and NAME.texture.png. OBJ cannot quote file names, so a
 * character that would end a name, or begin a comment or an option, is replaced with an underscore.
 * In that case the CRC-32 of the OBJ's name is appended, so that distinct names stay distinct. */
ipia_status add_material_paths(path_list *list, const char *obj_path)
{
    char path[PATH_MAX + 32];
    size_t end = strnlen(obj_path, PATH_MAX) - 4;
    memcpy(path, obj_path, end);
    const char *name = get_base_name(obj_path);
    const size_t name_start = (size_t)(name - obj_path);
    for (size_t i = name_start; i < end; i++)
        if ((unsigned char)path[i] <= ' ' ||
            strchr(i == name_start ? "#\\\x7F-" : "#\\\x7F", path[i]))
            path[i] = '_';
    if (memcmp(path, obj_path, end) != 0)
        end += (size_t)snprintf(path + end, sizeof path - end, "-%08lx",
                                crc32_z(0, (const Bytef *)name, strlen(name)));
    memcpy(path + end, ".mtl", sizeof ".mtl");
    TRY(add_path(list, "", path));
    memcpy(path + end, ".texture.png", sizeof ".texture.png");
    return add_path(list, "", path);
}

static ipia_status write_material_files(const texture *t, char *const paths[2], output_file *obj)
{
    output_file *companion = NULL;
    text_buffer material = {0}, statements = {0};
    TRY(open_companion(obj, paths[1], &companion));
    TRY(write_png_image(t->rgb, t->resolution, companion));
    TRY(open_companion(obj, paths[0], &companion));
    text_append(&material, "newmtl scan\nKd 1 1 1\nKs 0 0 0\nmap_Kd %s\n", get_base_name(paths[1]));
    write_text(companion, &material);
    text_append(&statements, "mtllib %s\nusemtl scan\n", get_base_name(paths[0]));
    write_text(obj, &statements);
    return IPIA_OK;
}

static ipia_status write_material(const texture *t, output_file *obj)
{
    path_list material_paths = {.paths = NULL};
    ipia_status status = add_material_paths(&material_paths, obj->path);
    if (status == IPIA_OK)
        status = write_material_files(t, material_paths.paths, obj);
    free_paths(&material_paths);
    return status;
}

ipia_status write_obj(const mesh_view *view, output_file *out)
{
    const size_t max_line_bytes = 4 * (size_t)(MAX_DECIMAL_LENGTH + 4);
    output_write_bytes(out, "# ipia\n", 7);
    const texture *t = &view->mesh->texture;
    if (t->rgb)
        TRY(write_material(t, out));
    TRY(write_mesh_elements(view, out, SUBMESH_VERTICES, encode_vertices, max_line_bytes));
    if (t->rgb)
        write_items(out, encode_texcoords, t->uvs, t->wedge_count, max_line_bytes);
    if (view->attributes & IPIA_VERTEX_NORMALS)
        TRY(write_mesh_elements(view, out, SUBMESH_VERTICES, encode_normals, max_line_bytes));
    return write_mesh_elements(view, out, SUBMESH_FACES, encode_faces, max_line_bytes);
}
