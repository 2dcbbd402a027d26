/* Decodes one chunk of a LAZ file into a cloud. */
#ifndef IPIA_HOST_IO_READERS_LAZ_CHUNK_H
#define IPIA_HOST_IO_READERS_LAZ_CHUNK_H

#include "host/io/readers/las_points.h"
#include "host/io/readers/laz/fields.h"

typedef struct laz_chunk {
    span bytes;
    size_t first, count; /* in points */
} laz_chunk;

/* One thread's working memory. */
typedef struct laz_workspace {
    void *state;                      /* `state_bytes` long; zeroed at the start of a chunk */
    symbol_model **extra_byte_models; /* for each channel and extra byte; also zeroed */
    uint8_t *records;                 /* capacity for LAZ_CHANNELS records */
    model_arena arena;
} laz_workspace;

enum { LAZ_CHANNELS = 4 };

typedef struct laz_codec {
    size_t state_bytes;
    size_t max_models; /* the maximum per channel, excluding those of extra bytes */
    /* Returns false if the chunk is corrupt. */
    bool (*decode)(const laz_chunk *chunk, const las_layout *layout, laz_workspace *workspace,
                   las_sink *sink);
    /* Returns the size in bytes of a chunk whose end is unknown. The result exceeds the available
     * bytes if the chunk is truncated. */
    size_t (*measure)(const laz_chunk *chunk, const las_layout *layout, laz_workspace *workspace);
} laz_codec;

extern const laz_codec laz_pointwise; /* point formats 0 to 5: all fields in one stream */
extern const laz_codec
    laz_layered; /* formats 6 to 10: a layer per field, so unused ones are skipped */

#endif
