/* Reading a file's vertices and faces as an ipia_mesh, for use as a reference in measurements. */
#include "host/base/json.h"
#include "host/io/import/read.h"
#include "host/model/mesh.h"
#include "host/model/options.h"

#include <stdlib.h>

typedef struct mesh_import {
    import_session session;
    ipia_mesh *mesh;
} mesh_import;

/* The consume_batch callback. The whole file arrives as one batch. */
static ipia_status consume_mesh_batch(void *user, ipia_cloud *batch)
{
    mesh_import *import = user;
    ipia_mesh *mesh = import->mesh;
    face_list *faces = &import->session.faces;
    const ipia_status status = triangulate_polygons(faces, batch);
    if (!mesh->faces && faces->count > 0 && status == IPIA_OK) {
        mesh->faces = faces->corners;
        mesh->face_count = faces->count;
        mesh->vertices = malloc((3 * batch->count + 1) * sizeof(double));
        mesh->vertex_count = batch->count;
        faces->corners = nullptr;
        free_face_list(faces);
        *faces = (face_list){};
        for (size_t v = 0; mesh->vertices && v < batch->count; v++)
            cloud_get_point(batch, v, mesh->vertices + 3 * v);
    }
    ipia_cloud_free(batch);
    return mesh->faces && !mesh->vertices ? OUT_OF_MEMORY() : status;
}

/* Validates the faces and fills in the report. Its cell_size is the mean edge length. */
static ipia_status finalize_imported_mesh(ipia_mesh *mesh)
{
    if (mesh->face_count == 0)
        return FAIL(IPIA_ERROR_FORMAT, "has no faces, so it is not a mesh");
    double total_length = 0;
    for (size_t k = 0; k < 3 * mesh->face_count; k++) {
        const size_t v = mesh->faces[k];
        if (v >= mesh->vertex_count || !is_finite_position(mesh->vertices + 3 * v))
            return FAIL(IPIA_ERROR_FORMAT, "face %zu has a vertex that is missing, or not finite",
                        k / 3 + 1);
        const double *from = mesh->vertices + 3 * (size_t)mesh->faces[k - (k % 3 > 0)],
                     *to = mesh->vertices + 3 * v;
        const double x = to[0] - from[0], y = to[1] - from[1], z = to[2] - from[2];
        total_length += sqrt(x * x + y * y + z * z);
    }
    if (!(total_length > 0 && isfinite(total_length)))
        return FAIL(IPIA_ERROR_DATA, "the total edge length of its faces is 0 or not finite");
    mesh->report.cell_size = total_length / 2 / (double)mesh->face_count;
    mesh->report.is_open = true;
    json_auto_t *counts = json_pack("{s:I, s:I}", "vertices", (json_int_t)mesh->vertex_count,
                                    "faces", (json_int_t)mesh->face_count);
    text_buffer report = {};
    append_report_json(counts, &report);
    mesh->report_json = report.chars;
    return report.failed ? OUT_OF_MEMORY() : IPIA_OK;
}

ipia_status read_mesh_file(const char *path, const ipia_options *options, ipia_mesh **mesh)
{
    const ipia_options log_options = {.log = options->log, .user = options->user};
    mesh_import import = {{.options = &log_options,
                           .consume_batch = consume_mesh_batch,
                           .user = &import,
                           .keeps_faces = true},
                          calloc(1, sizeof(ipia_mesh))};
    ipia_status status = import.mesh ? read_file(path, &import.session) : OUT_OF_MEMORY();
    if (status == IPIA_OK)
        status = copy_crs(import.session.metadata->crs, &import.mesh->report);
    if (status == IPIA_OK && (status = finalize_imported_mesh(import.mesh)) != IPIA_OK)
        set_error("%s: %s", path, ipia_last_error());
    ipia_cloud_free(import.session.metadata);
    *mesh = status == IPIA_OK ? import.mesh : NULL;
    if (status != IPIA_OK)
        ipia_mesh_free(import.mesh);
    return status;
}
