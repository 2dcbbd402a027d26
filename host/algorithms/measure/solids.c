#include "host/algorithms/measure/solids.h"

#include "host/model/shells.h"

#include <stdlib.h>

/* The fraction of the area that may have ambiguous winding. A scanned mesh often has a few such
 * small fragments. */
constexpr double MAX_AMBIGUOUS_FRACTION = 0.01;

/* Tests whether the shells form a room, which is solid outside: their total volume is negative, and
 * the outward-facing shells lie mostly inside the others. */
static bool is_inverted(const shell_set *shells, const uint32_t *enclosed_counts)
{
    double volume = 0;
    size_t outward_faces = 0, enclosed_faces = 0;
    for (size_t k = 0; k < shells->shell_count; k++) {
        const closed_shell *shell = &shells->shells[k];
        volume += shell->volume;
        outward_faces += shell->volume > 0 ? shell->face_count : 0;
        enclosed_faces += shell->volume > 0 ? enclosed_counts[k] : 0;
    }
    return volume < 0 && 2 * enclosed_faces >= outward_faces;
}

/* Flips shells so that one faces inward only if it is a cavity, enclosed by the others. */
static void orient_cavities(const indexed_triangles *mesh, const shell_set *shells,
                            const uint32_t *enclosed_counts)
{
    for (size_t face = 0; face < mesh->face_count; face++) {
        const uint32_t k = shells->face_shells[face];
        if (k == NO_INDEX)
            continue;
        const closed_shell *shell = &shells->shells[k];
        const bool is_enclosed = enclosed_counts[k] == shell->face_count,
                   is_mirrored = shell->volume < 0 && !is_enclosed && !shells->has_open_faces;
        if (shell->was_mixed ? is_enclosed : is_mirrored)
            flip_face(mesh->faces + 3 * face);
    }
}

static ipia_status classify_shells(device *dev, const indexed_triangles *mesh,
                                   const shell_set *shells, winding_args *args)
{
    uint32_t *enclosed_counts = calloc(shells->shell_count, sizeof *enclosed_counts);
    if (!enclosed_counts)
        return OUT_OF_MEMORY();
    args->face_shells =
        device_upload_copy(dev, shells->face_shells, mesh->face_count * sizeof(uint32_t));
    bool may_have_cavity = false;
    for (size_t k = 0; shells->shell_count > 1 && k < shells->shell_count; k++)
        may_have_cavity |= shells->shells[k].was_mixed || shells->shells[k].volume < 0;
    if (may_have_cavity) {
        args->enclosed_counts = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, shells->shell_count);
        LAUNCH_ARGS(dev, count_enclosed_faces, mesh->face_count, args);
        device_download(dev, enclosed_counts, args->enclosed_counts,
                        shells->shell_count * sizeof *enclosed_counts);
        device_free(dev, args->enclosed_counts);
    }
    const bool is_room = is_inverted(shells, enclosed_counts);
    if (!is_room)
        orient_cavities(mesh, shells, enclosed_counts);
    args->exterior_sign = shells->has_open_faces ? 0 : is_room ? -1 : 1;
    free(enclosed_counts);
    return dev->status;
}

ipia_status orient_solids(device *dev, const ipia_mesh *mesh, winding_args *args)
{
    const size_t bytes = mesh->face_count * sizeof(triangle);
    const indexed_triangles oriented = {.vertices = {mesh->vertices, true},
                                        .vertex_count = mesh->vertex_count,
                                        .faces = malloc(bytes + 1),
                                        .face_count = mesh->face_count};
    if (!oriented.faces)
        return OUT_OF_MEMORY();
    memcpy(oriented.faces, mesh->faces, bytes);
    shell_set shells;
    ipia_status status = orient_shells(&oriented, &shells);
    if (status == IPIA_OK && shells.ambiguous_fraction > MAX_AMBIGUOUS_FRACTION)
        status = FAIL(IPIA_ERROR_DATA,
                      "%.0f%% of the mesh's area has inconsistent winding and is not a closed "
                      "manifold, so distances have no sign: orient its faces first",
                      100 * shells.ambiguous_fraction);
    if (status == IPIA_OK && shells.shell_count > 0)
        status = classify_shells(dev, &oriented, &shells, args);
    if (status == IPIA_OK && memcmp(oriented.faces, mesh->faces, bytes) != 0) {
        device_free(dev, args->mesh.faces);
        args->mesh.faces = device_upload_copy(dev, oriented.faces, bytes);
    }
    free_shell_set(&shells);
    free(oriented.faces);
    return status == IPIA_OK ? dev->status : status;
}
