/* An image of the distances from points to a mesh. */
#ifndef IPIA_HOST_API_DEVIATION_IMAGE_H
#define IPIA_HOST_API_DEVIATION_IMAGE_H

#include "host/algorithms/measure/distances.h"

/* `query` must have the nearest faces. The color bar spans plus and minus `typical_distance`,
 * rounded up. */
ipia_status write_deviation_map(const ipia_mesh *mesh, const distance_query *query,
                                double typical_distance, const ipia_options *options,
                                const char *path);

#endif
