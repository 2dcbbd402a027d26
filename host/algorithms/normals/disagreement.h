/* A fast test of whether the signs of given normals need repair by the graph. */
#ifndef IPIA_HOST_ALGORITHMS_NORMALS_DISAGREEMENT_H
#define IPIA_HOST_ALGORITHMS_NORMALS_DISAGREEMENT_H

#include "host/base/status.h"
#include "kernels/common/base/types.h"

/* Sets `*is_inconsistent` if a coarse level's samples often have opposite normals with no wall
 * between them, or change sign at a crease. `min_wall_thickness` is in fixed-point units. */
ipia_status detect_inconsistent_signs(const sample *samples, uint32_t count, int depth,
                                      float min_wall_thickness, bool *is_inconsistent);

#endif
