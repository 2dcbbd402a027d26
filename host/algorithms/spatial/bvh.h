/* Building a bounding volume hierarchy (BVH) on a device. */
#ifndef IPIA_HOST_ALGORITHMS_SPATIAL_BVH_H
#define IPIA_HOST_ALGORITHMS_SPATIAL_BVH_H

#include "host/device/device.h"
#include "kernels/common/spatial/bvh.h"

enum { BVH_SORT_DEPTH = 13 }; /* of the Morton sort: finer than the cells of nearly any mesh */

/* Builds the BVH bottom-up over `count` boxes, and frees `items`. */
bvh_tree build_bvh(device *dev, const item_box *items, size_t count);
void free_bvh(device *dev, const bvh_tree *tree);

#endif
