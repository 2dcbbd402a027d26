/* The public accessors of a mesh, and its destructor. */
#include "host/device/mesh_arrays.h"

#include <stdlib.h>

size_t ipia_mesh_vertex_count(const ipia_mesh *mesh)
{
    return mesh->vertex_count;
}

size_t ipia_mesh_face_count(const ipia_mesh *mesh)
{
    return mesh->face_count;
}

const double *ipia_mesh_vertices(const ipia_mesh *mesh)
{
    return download_mesh(mesh) == IPIA_OK ? mesh->vertices : nullptr;
}

const uint32_t *ipia_mesh_faces(const ipia_mesh *mesh)
{
    return download_mesh(mesh) == IPIA_OK ? mesh->faces : nullptr;
}

const uint8_t *ipia_mesh_colors(const ipia_mesh *mesh)
{
    return download_mesh(mesh) == IPIA_OK ? mesh->colors : nullptr;
}

const float *ipia_mesh_normals(const ipia_mesh *mesh)
{
    return download_mesh(mesh) == IPIA_OK ? mesh->normals : nullptr;
}

const float *ipia_mesh_confidence(const ipia_mesh *mesh)
{
    return download_mesh(mesh) == IPIA_OK ? mesh->confidence : nullptr;
}

const double *ipia_mesh_values(const ipia_mesh *mesh)
{
    return download_mesh(mesh) == IPIA_OK ? mesh->attribute_values : nullptr;
}

ipia_tensor *ipia_mesh_tensor(const ipia_mesh *mesh, int array)
{
    const bool exists = array >= 0 && array < MESH_ARRAY_COUNT && mesh->tensors[array];
    return exists ? retain_tensor(mesh->tensors[array]) : nullptr;
}

const char *ipia_mesh_report(const ipia_mesh *mesh)
{
    return mesh->report_json;
}

void ipia_mesh_free(ipia_mesh *mesh)
{
    if (!mesh)
        return;
    free_mesh_arrays(mesh);
    free_mesh_tensors(mesh);
    free(mesh->report_json);
    free_run_report(&mesh->report);
    free(mesh);
}
