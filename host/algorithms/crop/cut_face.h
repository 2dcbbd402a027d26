/* Exact clipping of a face against the crop region. */
#ifndef IPIA_HOST_ALGORITHMS_CROP_CUT_FACE_H
#define IPIA_HOST_ALGORITHMS_CROP_CUT_FACE_H

#include "host/base/status.h"
#include "kernels/common/crop/crop_region.h"

/* An original vertex of a face, or one that a cut creates on it. */
typedef struct cut_vertex {
    uint64_t id; /* equal in every face and every submesh that has the vertex */
    double position[3];
    float weights[3];      /* barycentric coordinates in the original face */
    uint32_t face, vertex; /* `vertex` is NO_INDEX for a new vertex */
    bool is_on_seam;       /* other submeshes may share it */
} cut_vertex;

/* Must start as all zeros. The caller frees `faces` with free(). */
typedef struct cut_list {
    cut_vertex (*faces)[3];
    size_t count, capacity;
    bool has_discarded; /* a fragment lay outside the region */
} cut_list;

/* Appends to `fragments` the triangles of `face` that lie inside `region`. A vertex within
 * `tolerance` of the boundary counts as on it. */
ipia_status cut_face(const crop_region *region, double tolerance, const cut_vertex face[3],
                     cut_list *fragments);

#endif
