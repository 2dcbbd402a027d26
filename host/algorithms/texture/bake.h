/* Baking the points' colors into a texture for the finished mesh. */
#ifndef IPIA_HOST_ALGORITHMS_TEXTURE_BAKE_H
#define IPIA_HOST_ALGORITHMS_TEXTURE_BAKE_H

#include "host/algorithms/fit/field.h"
#include "host/model/mesh.h"

/* Runs before the fit. Fails if a texture is requested but the points have no colors, or it would
 * not fit in memory. */
ipia_status check_texture(const job *current_job, const ipia_cloud *cloud);

/* Parameterizes `mesh` into charts, and bakes the colors of `cloud` into them. */
ipia_status bake_point_colors(job *current_job, const ipia_cloud *cloud, const ipia_field *field,
                              ipia_mesh *mesh);

#endif
