/* The two passes of the point filter, each over one batch of a cloud. */
#ifndef IPIA_HOST_ALGORITHMS_FILTER_POINT_FILTER_H
#define IPIA_HOST_ALGORITHMS_FILTER_POINT_FILTER_H

#include "host/algorithms/sampling/points.h"
#include "kernels/common/filter/outliers.h"

typedef struct filter_context {
    device *dev;
    const filter_parameters *filter;
    const uploaded_cloud *uploaded; /* used instead of a new upload, if it holds the batch */
    bool has_uploaded_normals;      /* `uploaded` holds the normals, and not sensor offsets */
} filter_context;

/* Fills `result`, an outlier_occupancy. `user` points to a filter_context. */
ipia_status compute_batch_occupancy(const ipia_cloud *cloud, const void *user, void *result,
                                    ipia_cloud **);

/* Counts the dropped points in `result`, a uint32_t for each drop reason, and sets `*filtered` if
 * there are any. `user` points to a filter_context. */
ipia_status filter_batch(const ipia_cloud *cloud, const void *user, void *result,
                         ipia_cloud **filtered);

#endif
