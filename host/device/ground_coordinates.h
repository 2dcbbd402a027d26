/* Clouds and meshes in ground coordinates: see ground_frame. */
#ifndef IPIA_HOST_DEVICE_GROUND_COORDINATES_H
#define IPIA_HOST_DEVICE_GROUND_COORDINATES_H

#include "host/model/cloud.h"
#include "host/model/mesh.h"

/* Computes the scaling for a scan between `min` and `max` in x and y. `crs` may be nullptr. Fails
 * if the projection's scale factor varies too much for one scaling. */
ipia_status find_ground_frame(const char *crs, const double min[2], const double max[2],
                              ground_frame *ground);

/* Like find_ground_frame, with the cloud's coordinate system, and bounds that ignore its outliers.
 */
ipia_status find_cloud_ground_frame(const ipia_cloud *cloud, ground_frame *ground);

/* Computes the bounds of x and y without the outermost points of a subsample. `cloud` must not be
 * empty. */
void estimate_inlier_bounds(const ipia_cloud *cloud, double min[2], double max[2]);

/* Creates a scaled copy of a cloud in host memory. */
ipia_status scale_cloud(const ipia_cloud *cloud, const double scale[3], ipia_cloud **scaled);

/* Scales the vertices and the normals in place. */
void scale_mesh(ipia_mesh *mesh, const double scale[3]);

/* Returns `options` with the viewpoint in ground coordinates, stored in `scaled_viewpoint`. */
ipia_options scale_options(const ipia_options *options, const ground_frame *ground,
                           double scaled_viewpoint[3]);

#endif
