/* The stage that converts the mesh from ground coordinates back to the input's. Its area, its
 * volume and all other measurements stay in ground coordinates. */
#include "host/device/ground_coordinates.h"
#include "host/pipeline/pipeline.h"

static ipia_status restore_submesh(pipeline *p, submesh *current_submesh, const void *inverse_scale)
{
    current_submesh->mesh->report.attributes =
        p->job->report->attributes; /* the store needs the row size of the transferred attributes */
    scale_mesh(current_submesh->mesh, inverse_scale);
    return IPIA_OK;
}

ipia_status restore_input_coordinates(pipeline *p)
{
    const viewpoint_estimate *view = &p->field->input.view;
    const double *scale = p->field->ground.scale,
                 inverse_scale[3] = {1 / scale[0], 1 / scale[1], 1 / scale[2]};
    for (size_t k = 0; k < 3 * view->viewpoint_count; k++)
        p->job->report->view.viewpoints[k / 3][k % 3] =
            view->viewpoints[k / 3][k % 3] * inverse_scale[k % 3];
    return p->store->for_each_submesh(p, &(submesh_task){.callback = restore_submesh,
                                                         .user = inverse_scale,
                                                         .stage = STAGE_VERTICES,
                                                         .keeps_area_volume = true});
}
