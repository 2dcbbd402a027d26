/* The directed edges of a polygon's ring, which may intersect itself. */
#ifndef IPIA_HOST_IO_IMPORT_CROP_RING_H
#define IPIA_HOST_IO_IMPORT_CROP_RING_H

#include "host/base/status.h"
#include "kernels/common/crop/crop_region.h"

constexpr size_t MAX_CROP_EDGES = 1 << 20;

/* Zero-initialize it. The owner frees `edges`. */
typedef struct edge_list {
    polygon_edge *edges;
    size_t count;
    double area;
} edge_list;

/* Appends the edges of a ring to `list`. `corners` has `count` rows of x, y, in either direction.
 * The edges are directed so that the interior, by the even-odd rule, is on their left; or for a
 * hole, on their right. */
ipia_status add_ring(const double *corners, size_t count, bool is_hole, edge_list *list);

#endif
