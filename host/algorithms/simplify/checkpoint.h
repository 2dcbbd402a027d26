/* A copy of a mesh that is being simplified, to undo the collapses that make faces intersect. */
#ifndef IPIA_HOST_ALGORITHMS_SIMPLIFY_CHECKPOINT_H
#define IPIA_HOST_ALGORITHMS_SIMPLIFY_CHECKPOINT_H

#include "host/device/device.h"
#include "kernels/common/simplify/rollback.h"

typedef struct checkpoint {
    rollback_args args;
    uint32_t face_count;
} checkpoint;

/* `original_vertex_count` is that of the mesh before any collapse. */
checkpoint save_checkpoint(device *dev, const collapse_args *mesh, uint32_t face_count,
                           size_t original_vertex_count);

/* Restores the blocks whose changed faces intersect any face. The totals are 0 if there are none.
 */
rollback_totals roll_back_intersections(device *dev, const checkpoint *saved);

void free_checkpoint(device *dev, const checkpoint *saved);

#endif
