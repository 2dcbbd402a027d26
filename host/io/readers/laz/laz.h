/* Reads LAZ: LAS point data records, compressed in chunks that are decoded in parallel. */
#ifndef IPIA_HOST_IO_READERS_LAZ_LAZ_H
#define IPIA_HOST_IO_READERS_LAZ_LAZ_H

#include "host/io/readers/las_points.h"

typedef struct laz_file {
    span file;
    const las_layout *layout;
    struct laz_chunk *chunks;
    size_t chunk_count, next_chunk;
    char *workspaces;   /* the threads' workspaces */
    bool is_unfinished; /* the file has no chunk table */
} laz_file;

/* `vlr` is the payload of the "laszip encoded" VLR. The point data begins at byte `start`. Call
 * close_laz even after a failure. */
ipia_status open_laz(span file, size_t start, span vlr, size_t point_total, las_layout *layout,
                     laz_file *laz);
void close_laz(laz_file *laz);

/* Returns the point count of the next whole chunks, which is at least `min_points` if that many
 * remain. */
size_t count_next_laz_points(const laz_file *laz, size_t min_points);

/* Fills the cloud of `sink`, whose size must come from count_next_laz_points. */
ipia_status read_laz_points(laz_file *laz, const import_session *session, las_sink *sink);

/* Returns an upper bound on the number of points in `bytes` of compressed data. */
static inline size_t compute_max_laz_points(size_t bytes)
{
    return 2048 * bytes;
}

#endif
