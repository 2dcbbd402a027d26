/* Simplification of one submesh. */
#ifndef IPIA_HOST_ALGORITHMS_SIMPLIFY_SIMPLIFIER_H
#define IPIA_HOST_ALGORITHMS_SIMPLIFY_SIMPLIFIER_H

#include "host/device/job.h"
#include "host/model/mesh.h"

typedef struct simplify_task {
    size_t max_faces;
    double max_error;             /* or INFINITY */
    double cell_size;             /* of the grid from which the mesh was extracted */
    bool is_solid;                /* the entire mesh has no boundary */
    bool preserves_walls;         /* keeps the two sides of a thin wall apart */
    bool is_strict;               /* leaves the mesh unchanged unless it reaches max_faces */
    bool may_force;               /* as a last resort, faces may flip and intersect */
    uint32_t min_component_faces; /* components with fewer faces are dropped, except the largest */

    /* The results. */
    size_t remaining_faces, dropped_components;
    bool was_forced;
} simplify_task;

/* Reduces the face count as near to task->max_faces as possible, and records the deviation in the
 * mesh's report. */
ipia_status simplify_mesh(job *current_job, const submesh *current_submesh, simplify_task *task);

#endif
