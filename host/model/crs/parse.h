/* Parsing a coordinate system's text into PROJ objects, which are valid until unlock_proj. */
#ifndef IPIA_HOST_MODEL_CRS_PARSE_H
#define IPIA_HOST_MODEL_CRS_PARSE_H

#include "host/model/crs/library.h"
#include "host/model/crs/systems.h"

typedef struct parsed_crs {
    PJ *horizontal; /* nullptr if PROJ cannot read the text */
    PJ *unbound;    /* the same, without a transformation to WGS 84 */
    PJ *vertical;   /* a CRS or a datum, or nullptr */
    crs_summary summary;
} parsed_crs;

/* Without `resolves_names`, WKT is parsed faster, but its names are not matched with EPSG's. */
parsed_crs parse_crs(proj_library *proj, const char *text, bool resolves_names);

/* Returns nullptr for an unknown code. */
PJ *find_epsg_object(proj_library *proj, long code, PJ_CATEGORY category);

/* Returns 0 if `object` has no EPSG code. */
long get_epsg_code(const proj_library *proj, const PJ *object);

#endif
