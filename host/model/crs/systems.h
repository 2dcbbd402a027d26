/* The properties of a coordinate system, and whether two are compatible. All these functions load
 * PROJ. */
#ifndef IPIA_HOST_MODEL_CRS_SYSTEMS_H
#define IPIA_HOST_MODEL_CRS_SYSTEMS_H

#include "host/model/cloud.h"

typedef struct crs_summary {
    bool is_valid; /* PROJ can read it */
    bool is_angular, is_projected, has_vertical;
    double horizontal_unit, vertical_unit; /* in meters, or 0 if not stated */
    char name[96];                         /* for error messages */
} crs_summary;

ipia_status summarize_crs_text(const char *crs, crs_summary *summary);

/* A CRS, which may be nullptr, and the name of the file or option that it came from. */
typedef struct named_crs {
    const char *source, *crs;
} named_crs;

typedef struct crs_match {
    double height_scale;     /* converts z from the second CRS to the first */
    bool is_second_complete; /* only the second has a CRS, or only it has a vertical CRS */
} crs_match;

/* Fails if the horizontal systems or the vertical datums differ. Without converts_heights, it also
 * fails if the height units differ. */
ipia_status match_crs(named_crs first, named_crs second, bool converts_heights, crs_match *match);

/* Sets cloud->unit and cloud->is_angular from the cloud's CRS. options->crs fills in what that
 * lacks, and must not contradict it. */
ipia_status resolve_cloud_crs(ipia_cloud *cloud, const ipia_options *options);

/* The EPSG codes of GeoTIFF's keys. Each is 0 if it is absent or user-defined. */
typedef struct geotiff_codes {
    long horizontal, vertical;
    long horizontal_unit, vertical_unit;
} geotiff_codes;

/* Sets cloud->crs to "EPSG:h+v", or to WKT if a unit key overrides the unit of those systems. */
ipia_status set_geotiff_crs(ipia_cloud *cloud, geotiff_codes codes);

#endif
