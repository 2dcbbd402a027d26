/* The stage that bakes the points' colors into a texture for the finished mesh. */
#include "host/algorithms/texture/bake.h"
#include "host/pipeline/pipeline.h"

static ipia_status bake_merged_mesh(pipeline *p, submesh *merged, const void *)
{
    return bake_point_colors(p->job, p->cloud, p->field, merged->mesh);
}

ipia_status bake_texture(pipeline *p)
{
    return p->store->for_each_submesh(p, &(submesh_task){.callback = bake_merged_mesh,
                                                         .user = NULL,
                                                         .stage = STAGE_TEXTURE,
                                                         .needs_merged_mesh = true});
}
