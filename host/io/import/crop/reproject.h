/* Reprojection of GeoJSON polygons to the scan's coordinate system. */
#ifndef IPIA_HOST_IO_IMPORT_CROP_REPROJECT_H
#define IPIA_HOST_IO_IMPORT_CROP_REPROJECT_H

#include "host/io/import/crop/crop_region.h"
#include "host/io/readers/geojson.h"

static inline bool is_in_degree_range(const double position[2])
{
    return fabs(position[0]) <= 180 && fabs(position[1]) <= 90;
}

/* Reprojects `polygons` to target->crs from the CRS that their file names. If it names none, they
 * are taken as longitude and latitude if that puts them nearer to the scan, and are otherwise left
 * unchanged. */
ipia_status reproject_polygons(const ipia_options *options, const crop_target *target,
                               polygon_list *polygons);

#endif
