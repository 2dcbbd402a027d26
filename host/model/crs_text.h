/* Coordinate reference systems (CRS) as text from a file: WKT, or an identifier such as EPSG:25832.
 * host/model/crs interprets the text. */
#ifndef IPIA_HOST_MODEL_CRS_TEXT_H
#define IPIA_HOST_MODEL_CRS_TEXT_H

#include "host/model/cloud.h"

enum { MAX_CRS_BYTES = 16384 };
#define CRS_COMMENT "comment crs " /* in a PLY header. Several such lines are concatenated */

/* Stores a single-line UTF-8 copy of crs_text, up to `size` bytes or its first NUL. Does nothing if
 * the text is blank. */
ipia_status cloud_set_crs(ipia_cloud *cloud, const char *crs_text, size_t size);

/* Whether x and y are in degrees, by the cloud's CRS or the aspect ratio of its bounds. */
bool is_in_degrees(const ipia_cloud *cloud);

#define REPROJECTION_HINT                                                                          \
    "project them first, for example to UTM with `pdal translate IN OUT reprojection "             \
    "--filters.reprojection.out_srs=EPSG:326NN`, with cs2cs, or in QGIS"

#endif
