/* Loading the crop region that options->crop specifies, and applying it to imported points. */
#ifndef IPIA_HOST_IO_IMPORT_CROP_CROP_REGION_H
#define IPIA_HOST_IO_IMPORT_CROP_CROP_REGION_H

#include "host/io/file/input_file.h"
#include "host/model/cloud.h"
#include "kernels/common/crop/crop_region.h"

/* The coordinates that a crop region is converted to. All zeros means no conversion. */
typedef struct crop_target {
    const char *crs; /* the scan's CRS, or nullptr */
    ground_frame ground;
    bool logs_reprojection;
} crop_target;

/* Returns the target for a finalized, non-empty cloud, in the cloud's coordinates. */
crop_target get_crop_target(const char *crs, const ipia_cloud *cloud);

/* Loads the region into host memory. It has no edges if options->crop is NULL. After a failure
 * there is nothing to free. */
ipia_status read_crop_region(const ipia_options *options, crop_target target, crop_region *region);
void free_crop_region(crop_region *region);

/* Whether the region's bounds could be longitudes and latitudes. */
bool is_crop_in_degree_range(const crop_region *region);

/* Validates `crop` if it is a box. Does not open a file. */
ipia_status check_crop(const char *crop);

/* Removes the points of a finalized batch that lie outside the region and its margin. */
ipia_status crop_batch(const crop_region *region, ipia_cloud *batch);

/* Sets the error for a region that misses the scan's bounds `min` and `max`, and returns
 * IPIA_ERROR_DATA. */
ipia_status fail_disjoint_crop(const crop_region *region, const double min[3], const double max[3]);

#endif
