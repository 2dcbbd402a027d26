/* The stage that simplifies the mesh to max_faces or within max_error: first each submesh if
 * necessary, and then the merged mesh, across the seams. */
#include "host/algorithms/measure/area_volume.h"
#include "host/algorithms/simplify/simplifier.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

/* The submeshes are reduced to this multiple of max_faces before they are merged and simplified
 * across the seams. */
constexpr double MERGED_FACE_RATIO = 4.0;
enum { SEAM_FACES = 2 };                     /* the faces that remain for each seam vertex */
constexpr double SEAM_ERROR_FRACTION = 0.15; /* the fraction of max_error for the merged mesh */
enum { MIN_SOLID_FACES = 4 };                /* the faces of a tetrahedron */

static void *shrink_array(void *array, size_t bytes)
{
    void *smaller_array = array ? realloc(array, bytes) : NULL;
    return smaller_array ? smaller_array : array;
}

/* A solid must not intersect itself. In an open scan, preserving thin walls would spend the faces
 * on foliage. */
static simplify_task make_simplify_task(const pipeline *p, size_t max_faces, double max_error)
{
    return (simplify_task){.max_faces = max_faces,
                           .max_error = max_error,
                           .cell_size = p->field->input.domain.cell_size,
                           .is_solid = !p->is_mesh_open,
                           .preserves_walls = !p->is_mesh_open};
}

static ipia_status simplify_to_fraction(pipeline *p, submesh *current_submesh, const void *fraction)
{
    const size_t max_faces =
        (size_t)(*(const double *)fraction * (double)current_submesh->mesh->face_count) +
        SEAM_FACES * current_submesh->seam_count;
    simplify_task task = make_simplify_task(p, max_faces, INFINITY);
    return simplify_mesh(p->job, current_submesh, &task);
}

/* Updates the report of a simplified mesh, and shrinks its arrays. */
static void finalize_simplified_mesh(const pipeline *p, ipia_mesh *mesh)
{
    mesh->report.vertex_count = mesh->vertex_count;
    mesh->report.face_count = mesh->face_count;
    mesh->vertices = shrink_array(mesh->vertices, 3 * mesh->vertex_count * sizeof(double));
    mesh->faces = shrink_array(mesh->faces, mesh->face_count * sizeof(triangle));
    measure_mesh(mesh, &p->field->input.domain.frame);
}

static ipia_status simplify_to_error(pipeline *p, submesh *current_submesh, const void *max_error)
{
    simplify_task task = make_simplify_task(p, 0, *(const double *)max_error);
    task.preserves_walls = true;
    TRY(simplify_mesh(p->job, current_submesh, &task));
    if (current_submesh->mesh->face_count)
        finalize_simplified_mesh(p, current_submesh->mesh);
    return IPIA_OK;
}

/* Simplifies the merged mesh to max_faces. If its components need more, it drops those whose
 * proportional face count would be under MIN_SOLID_FACES, and then successively larger ones. */
static ipia_status simplify_merged_mesh(pipeline *p, submesh *merged, const void *user)
{
    (void)user;
    ipia_mesh *mesh = merged->mesh;
    simplify_task task = make_simplify_task(p, p->field->max_faces, INFINITY);
    task.is_strict = true;
    task.may_force = mesh->report.component_count == 1;
    const double face_count = (double)mesh->face_count;
    TRY(simplify_mesh(p->job, merged, &task));
    const size_t required_faces = task.remaining_faces;
    while (task.remaining_faces > task.max_faces) {
        if (task.dropped_components + 1 >= mesh->report.component_count ||
            task.min_component_faces >= face_count)
            return FAIL(IPIA_ERROR_DATA,
                        "the mesh needs %zu faces to keep its handles and holes%s: "
                        "give at least that as --max-faces, or use a larger cell size",
                        task.remaining_faces,
                        p->is_mesh_open ? "" : " without intersecting itself");
        task.min_component_faces =
            (uint32_t)fmin(face_count, MIN_SOLID_FACES * fmax(task.min_component_faces,
                                                              face_count / (double)task.max_faces));
        task.may_force = true;
        TRY(simplify_mesh(p->job, merged, &task));
    }
    if (task.dropped_components)
        log_message(
            p->job->options, IPIA_LOG_NOTE,
            "the %zu smallest of %zu parts were dropped, since keeping all needs about %zu faces",
            task.dropped_components, mesh->report.component_count, required_faces);
    if (task.was_forced)
        log_message(p->job->options, IPIA_LOG_WARNING,
                    "so few faces cannot represent this shape, and some may be flipped%s: use a "
                    "larger --max-faces",
                    p->is_mesh_open ? " or intersect" : "");
    mesh->report.component_count -= task.dropped_components;
    finalize_simplified_mesh(p, mesh);
    return IPIA_OK;
}

static ipia_status simplify_within_error(pipeline *p)
{
    const bool needs_partitioning = (double)p->submeshes.face_count > p->submeshes.max_merged_faces;
    const double merged_error =
                     (needs_partitioning ? SEAM_ERROR_FRACTION : 1) * p->field->max_error,
                 submesh_error = p->field->max_error - merged_error;
    p->job->report->original_face_count = p->submeshes.face_count;
    if (needs_partitioning)
        TRY(p->store->for_each_submesh(p, &(submesh_task){.callback = simplify_to_error,
                                                          .user = &submesh_error,
                                                          .stage = STAGE_SIMPLIFY}));
    return (double)p->submeshes.face_count > p->submeshes.max_merged_faces
               ? IPIA_OK
               : p->store->for_each_submesh(p, &(submesh_task){.callback = simplify_to_error,
                                                               .user = &merged_error,
                                                               .stage = STAGE_SIMPLIFY,
                                                               .needs_merged_mesh = true});
}

ipia_status simplify_submeshes(pipeline *p)
{
    if (p->field->max_error > 0)
        return simplify_within_error(p);
    const double face_count = (double)p->submeshes.face_count,
                 max_faces = (double)p->field->max_faces,
                 seam_faces = SEAM_FACES * (double)p->submeshes.seam_vertex_count;
    if (face_count <= max_faces)
        return IPIA_OK;
    p->job->report->original_face_count = p->submeshes.face_count;
    const double merged_faces = fmax(
        max_faces, fmin(seam_faces > 0 ? MERGED_FACE_RATIO * max_faces + seam_faces : face_count,
                        p->submeshes.max_merged_faces));
    if (face_count > merged_faces && merged_faces - seam_faces < max_faces / 2)
        return FAIL(IPIA_ERROR_MEMORY, "the seams between the tiles need too much memory to "
                                       "simplify: use a larger --max-memory");
    if (face_count > merged_faces)
        TRY(p->store->for_each_submesh(
            p, &(submesh_task){.callback = simplify_to_fraction,
                               .user = &(double){(merged_faces - seam_faces) / face_count},
                               .stage = STAGE_SIMPLIFY}));
    return (double)p->submeshes.face_count > max_faces
               ? p->store->for_each_submesh(p, &(submesh_task){.callback = simplify_merged_mesh,
                                                               .user = NULL,
                                                               .stage = STAGE_SIMPLIFY,
                                                               .needs_merged_mesh = true})
               : IPIA_OK;
}
