/* Writes a mesh in the format that the extension of its path selects. */
#include "host/device/mesh_arrays.h"
#include "host/io/writers/formats.h"
#include "host/model/options.h"

static mesh_writer find_mesh_writer(const char *path)
{
    static const struct {
        const char *extension;
        mesh_writer write;
    } formats[] = {{".ply", write_ply},
                   {".obj", write_obj},
                   {".stl", write_stl},
                   {".glb", write_glb},
                   {".png", write_png}};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++)
        if (has_extension(path, formats[i].extension))
            return formats[i].write;
    return NULL;
}

ipia_status check_mesh_path(const char *path)
{
    if (!find_mesh_writer(path))
        return FAIL(IPIA_ERROR_ARGUMENT, "%s: a mesh is written as .ply, .obj, .stl or .glb", path);
    return IPIA_OK;
}

/* Floats suffice if their rounding error is a small fraction of the cell size and the mesh is not
 * far from the origin relative to its extent, as a georeferenced mesh is. */
static bool needs_doubles(const mesh_view *view)
{
    double max_coordinate = 0, extent = 0;
    for (int axis = 0; axis < 3; axis++) {
        max_coordinate = fmax(max_coordinate, fmax(fabs(view->min[axis]), fabs(view->max[axis])));
        extent = fmax(extent, view->max[axis] - view->min[axis]);
    }
    return max_coordinate > 8192 * view->mesh->report.cell_size || max_coordinate > 64 * extent ||
           max_coordinate > 1e30 || max_coordinate < 1e-30;
}

ipia_status check_mesh_size(const output_list *outputs, double vertex_count, int attributes)
{ /* Bytes per vertex, assuming two faces per vertex. */
    const double glb_bytes = 36 + (attributes & IPIA_VERTEX_NORMALS ? 12 : 0) +
                             (attributes & IPIA_VERTEX_COLORS ? 12 : 0) +
                             (attributes & IPIA_VERTEX_CONFIDENCE ? 4 : 0);
    for (size_t i = 0; outputs && i < outputs->count; i++) {
        const mesh_writer write = find_mesh_writer(outputs->paths[i]);
        const double max_vertices = write == write_glb ? UINT32_MAX / glb_bytes
                                    : write == write_ply || write == write_stl ? INT32_MAX
                                                                               : UINT32_MAX;
        if (vertex_count > max_vertices)
            return FAIL(IPIA_ERROR_LIMIT,
                        "the mesh would have %.3g vertices or more, and %s can hold %.3g: %sgive "
                        "--max-faces, or use a larger cell size",
                        vertex_count, outputs->paths[i], max_vertices,
                        write == write_glb ? "write PLY, " : "");
    }
    return IPIA_OK;
}

ipia_status write_mesh_view(mesh_view view, const char *path)
{
    output_file out;
    TRY(check_mesh_path(path));
    TRY(open_output(path, &out));
    if (view.mesh->report.attributes.count &&
        (find_mesh_writer(path) == write_obj || find_mesh_writer(path) == write_stl))
        log_message(view.options, IPIA_LOG_WARNING,
                    "%s: has no place for the carried fields, as PLY and GLB do", path);
    view.needs_doubles = needs_doubles(&view);
    ipia_status status = find_mesh_writer(path)(&view, &out);
    if (status == IPIA_OK)
        status = report_progress(view.options, "write", 1);
    return finish_output(&out, status);
}

ipia_status write_mesh(const ipia_mesh *mesh, const char *path, const ipia_options *options)
{
    mesh_view view = {.mesh = mesh,
                      .options = options,
                      .attributes = (mesh->colors ? IPIA_VERTEX_COLORS : 0) |
                                    (mesh->normals ? IPIA_VERTEX_NORMALS : 0) |
                                    (mesh->confidence ? IPIA_VERTEX_CONFIDENCE : 0)};
    compute_mesh_bounds(mesh, view.min, view.max);
    return write_mesh_view(view, path);
}

ipia_status ipia_mesh_write(const ipia_mesh *mesh, const char *path, const ipia_options *options)
{
    if (!mesh || !path)
        return FAIL(IPIA_ERROR_ARGUMENT, "mesh or path is NULL");
    ipia_options resolved_options;
    TRY(load_options(options, &resolved_options));
    TRY(download_mesh(mesh));
    thread_scope scope;
    enter_thread_scope(resolved_options.threads, &scope);
    const ipia_status status = write_mesh(mesh, path, &resolved_options);
    leave_thread_scope(&scope);
    return status;
}
