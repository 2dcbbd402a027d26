/* Building the BVH over the edges of a crop region. */
#ifndef IPIA_HOST_IO_IMPORT_CROP_EDGE_BVH_H
#define IPIA_HOST_IO_IMPORT_CROP_EDGE_BVH_H

#include "host/base/status.h"
#include "kernels/common/crop/crop_region.h"

/* Sets region->nodes, which the caller frees, and region->node_count. `region` must have at least
 * one edge. The edges keep their order. */
ipia_status build_edge_bvh(crop_region *region);

#endif
