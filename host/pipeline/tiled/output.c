/* Writes the submeshes as one mesh, on rank 0. */
#include "host/pipeline/tiled/submeshes.h"

static ipia_status write_stitched_mesh(disk_store *store, const stitched_mesh *stitched)
{
    ipia_mesh header;
    const mesh_view view = create_stitched_view(stitched, &header);
    store->job.report->vertex_count = stitched->vertex_count;
    store->job.report->face_count = stitched->face_count;
    TRY(check_mesh_size(store->job.outputs,
                        fmax((double)stitched->vertex_count, (double)stitched->face_count / 2),
                        view.attributes));
    for (size_t i = 0; i < store->job.outputs->count; i++)
        TRY(write_mesh_view(view, store->job.outputs->paths[i]));
    return IPIA_OK;
}

ipia_status write_tiled_outputs(disk_store *store)
{
    store->merged_mesh.report = *store->job.report;
    for (size_t i = 0; store->merged_mesh.faces && i < store->job.outputs->count; i++)
        TRY(write_mesh(&store->merged_mesh, store->job.outputs->paths[i], store->job.options));
    if (store->merged_mesh.faces)
        return IPIA_OK;
    stitched_mesh stitched;
    ipia_status status = stitch_submeshes(store, &stitched);
    if (status == IPIA_OK)
        status = write_stitched_mesh(store, &stitched);
    free_stitched_mesh(&stitched);
    return status;
}
