/* Detection of invalid points, and of clouds that define no surface. */
#ifndef IPIA_HOST_ALGORITHMS_FILTER_CLOUD_CHECKS_H
#define IPIA_HOST_ALGORITHMS_FILTER_CLOUD_CHECKS_H

#include "host/model/cloud.h"
#include "kernels/common/filter/outliers.h"

/* Computes the bounding box of a subsample without its outermost distinct points, and expands it on
 * each side by its longest side. Returns that length, or 0 if too few points are distinct. */
double find_inlier_bounds(const ipia_cloud *cloud, bounding_box *bounds);

/* Fails if the points coincide, are collinear, or are in degrees. */
ipia_status check_degenerate_cloud(const ipia_cloud *cloud);

/* Depth cameras write invalid pixels as (0, 0, 0). One real point may lie at the origin, but not
 * several of a subsample. */
bool detect_invalid_pixels(const ipia_cloud *cloud);

/* Detects a raster's no-data value: a conventional constant that is the cloud's minimum or maximum
 * on an axis, and is far from all other coordinates. */
void detect_no_data_value(const ipia_cloud *cloud, filter_parameters *filter);

#endif
