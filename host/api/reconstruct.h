/* In-memory reconstruction, for a caller that can fall back to tiles. */
#ifndef IPIA_HOST_API_RECONSTRUCT_H
#define IPIA_HOST_API_RECONSTRUCT_H

#include "host/io/writers/mesh_source.h"

typedef struct run_resources {
    double memory_budget; /* bytes of host memory, including the cloud; 0 uses the free memory */
    const output_list *outputs;
    bool has_tiles; /* a scan that exceeds the budget can be retried in tiles */
    /* The cloud, if the budget is so large that no retry will need its points; otherwise NULL. */
    ipia_cloud *disposable_cloud;
    ground_frame ground; /* set by the call */
} run_resources;

/* `options` must already be validated, and the thread count set. */
ipia_status reconstruct_with_budget(ipia_context *context, const ipia_cloud *cloud,
                                    const ipia_options *options, run_resources resources,
                                    ipia_mesh **mesh);

#endif
