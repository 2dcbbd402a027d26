/* Reads the polygons of a GeoJSON file (RFC 7946), without transforming their coordinates. */
#ifndef IPIA_HOST_IO_READERS_GEOJSON_H
#define IPIA_HOST_IO_READERS_GEOJSON_H

#include "host/io/file/input_file.h"

typedef struct polygon_ring {
    size_t corner_count;
    bool is_hole; /* an interior ring of the preceding exterior ring */
} polygon_ring;

/* Must be zero-initialized. The caller frees its arrays. */
typedef struct polygon_list {
    double *corners; /* the x, y pairs of all rings, concatenated */
    polygon_ring *rings;
    size_t corner_count, ring_count;
    char *crs; /* from the `crs` member of GeoJSON 2008, or nullptr */
} polygon_list;

ipia_status read_geojson(span file, polygon_list *polygons);

#endif
