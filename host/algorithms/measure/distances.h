/* Signed distances from points to a mesh, and their summary statistics. */
#ifndef IPIA_HOST_ALGORITHMS_MEASURE_DISTANCES_H
#define IPIA_HOST_ALGORITHMS_MEASURE_DISTANCES_H

#include "host/device/device.h"
#include "host/model/mesh.h"

typedef struct distance_query {
    positions points;
    size_t count;
    double *distances;
    uint32_t *nearest_faces; /* the index of each point's nearest face, or NULL */
} distance_query;

/* Sets every distance to infinity. */
void clear_distances(const distance_query *query);

/* For a query in host memory and a submesh of a reconstructed mesh. Replaces each distance whose
 * magnitude exceeds the distance to `mesh`. The sign comes from the nearest faces. */
ipia_status measure_from_submesh(device *dev, const ipia_mesh *mesh, const distance_query *query);

/* Like measure_from_submesh, but for an entire mesh, which may have any winding and overlapping
 * shells. */
ipia_status measure_from_mesh(device *dev, const ipia_mesh *mesh, const distance_query *query);

/* Like measure_from_mesh, but for a query in the memory of `dev`. It overwrites every distance, and
 * does not set `nearest_faces`. */
ipia_status measure_device_query(device *dev, const ipia_mesh *mesh, const distance_query *query);

ipia_status summarize_distances(const double *distances, size_t count,
                                deviation_statistics *summary);

#endif
