/* Consistent orientation and closed shells of an imported triangle mesh, whose winding may be
 * inconsistent. */
#ifndef IPIA_HOST_MODEL_SHELLS_H
#define IPIA_HOST_MODEL_SHELLS_H

#include "host/base/status.h"
#include "kernels/common/sampling/points.h"

typedef struct indexed_triangles {
    positions vertices;
    size_t vertex_count;
    uint32_t *faces; /* rows of 3 */
    size_t face_count;
} indexed_triangles;

typedef struct closed_shell {
    double volume; /* negative if it faces inward */
    uint32_t face_count;
    bool was_mixed; /* its winding was inconsistent, and it now faces outward */
} closed_shell;

typedef struct shell_set {
    uint32_t *face_shells; /* by face: its index in `shells`, or NO_INDEX */
    closed_shell *shells;
    size_t shell_count;
    bool has_open_faces;
    double ambiguous_fraction; /* the area fraction of open surface with no dominant winding */
} shell_set;

/* Flips faces so that neighbors agree, and finds the closed shells. Coincident vertices are welded.
 * An open surface gets the winding of most of its area. Faces with a missing vertex are ignored.
 * Call free_shell_set afterward, even on failure. */
ipia_status orient_shells(const indexed_triangles *mesh, shell_set *result);

void free_shell_set(const shell_set *shells);

static inline void flip_face(uint32_t corners[3])
{
    const uint32_t second = corners[1];
    corners[1] = corners[2];
    corners[2] = second;
}

#endif
