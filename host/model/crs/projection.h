/* Map projections: scale factors, and reprojection between coordinate systems. */
#ifndef IPIA_HOST_MODEL_CRS_PROJECTION_H
#define IPIA_HOST_MODEL_CRS_PROJECTION_H

#include "host/base/status.h"

/* For each of `count` rows of x, y in the projected system `crs`, writes two scales: the lengths on
 * the ellipsoid of a unit step along x and along y, in that unit. Their product is the area scale.
 * Both are NaN where the projection has no inverse. */
ipia_status compute_ground_scales(const char *crs, const double *coordinates, size_t count,
                                  double *scales);

/* Transforms `count` rows of x, y in place. Eastings and longitudes come first. `*accuracy` is the
 * worst among the transformations used, in meters: 0 within one datum, and infinite if PROJ has no
 * transformation between the datums, or a position cannot be projected. */
ipia_status reproject_positions(const char *source_crs, const char *target_crs, double *coordinates,
                                size_t count, double *accuracy);

#endif
