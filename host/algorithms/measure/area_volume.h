/* A mesh's area and enclosed volume. */
#ifndef IPIA_HOST_ALGORITHMS_MEASURE_AREA_VOLUME_H
#define IPIA_HOST_ALGORITHMS_MEASURE_AREA_VOLUME_H

#include "host/device/device.h"
#include "host/model/mesh.h"
#include "kernels/common/contour/octree.h"

/* Records the area and the enclosed volume in the mesh's report. The volume is negative if the
 * faces point inward. The volumes of submeshes add up to that of the entire mesh. */
void measure_mesh(ipia_mesh *mesh, const domain_frame *frame);

/* Like measure_mesh, but reads `vertices` and `faces` from device memory. */
void measure_device_mesh(device *dev, const double *vertices, const triangle *faces,
                         const domain_frame *frame, ipia_mesh *mesh);

#endif
