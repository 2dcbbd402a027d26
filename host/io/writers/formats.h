/* The mesh writers, one for each file format. */
#ifndef IPIA_HOST_IO_WRITERS_FORMATS_H
#define IPIA_HOST_IO_WRITERS_FORMATS_H

#include "host/io/file/atomic_output.h"
#include "host/io/writers/mesh_source.h"
#include "host/model/mesh.h"
#include "host/model/options.h"

/* Encodes and writes each vertex or each face of `view`. The encoder's `source` is the mesh_view of
 * one submesh. Defined in mesh_source.c. */
ipia_status write_mesh_elements(const mesh_view *view, output_file *out, submesh_content kind,
                                item_encoder encode, size_t max_item_bytes);

static inline const ipia_mesh *get_view_mesh(const void *view)
{
    return ((const mesh_view *)view)->mesh;
}

typedef ipia_status (*mesh_writer)(const mesh_view *view, output_file *out);

ipia_status write_ply(const mesh_view *view, output_file *out);
ipia_status write_obj(const mesh_view *view, output_file *out);
ipia_status write_stl(const mesh_view *view, output_file *out);
ipia_status write_glb(const mesh_view *view, output_file *out);
ipia_status write_png(const mesh_view *view, output_file *out);

/* Adds the paths of a textured OBJ's material file and texture image, in that order, to `list`. */
ipia_status add_material_paths(path_list *list, const char *obj_path);

/* Encodes a square RGB image as a PNG file. The caller frees `*bytes`, even after a failure. */
ipia_status encode_png(const uint8_t *rgb, size_t resolution, uint8_t **bytes, size_t *size);
ipia_status write_png_image(const uint8_t *rgb, size_t resolution, output_file *out);

/* These check that the extension of `path` is a supported format for a mesh or for curves. */
ipia_status check_mesh_path(const char *path);
ipia_status check_curves_path(const char *path);

static inline char *append_bytes(char *cursor, const void *bytes, size_t size)
{
    return (char *)memcpy(cursor, bytes, size) + size;
}

/* Appends `position` - `offset` as three floats. */
static inline char *append_floats(char *cursor, const double *position, const double offset[3])
{
    const float values[3] = {(float)(position[0] - offset[0]), (float)(position[1] - offset[1]),
                             (float)(position[2] - offset[2])};
    return append_bytes(cursor, values, sizeof values);
}

#define NO_OFFSET ((const double[3]){0, 0, 0})

#endif
