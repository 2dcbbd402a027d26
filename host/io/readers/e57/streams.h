/* Decodes a scan's CompressedVector section. Each field is a bit-packed bytestream that is split
 * across the data packets. */
#ifndef IPIA_HOST_IO_READERS_E57_STREAMS_H
#define IPIA_HOST_IO_READERS_E57_STREAMS_H

#include "host/io/readers/e57/xml_section.h"

enum { STREAM_BLOCK = 2048 }; /* the maximum number of values per unpack_values call */

typedef struct stream_segment {
    size_t offset;        /* logical offset */
    size_t stream_offset; /* the bytestream's total size in earlier packets */
} stream_segment;

typedef struct scan_streams {
    stream_segment (*segments)[E57_ROLE_COUNT]; /* per packet, plus the totals; caller frees */
    size_t packet_count;
} scan_streams;

/* Indexes the data packets of `scan`. Fails unless every field has all the scan's records. */
ipia_status index_bytestreams(const paged_file *pages, const e57_scan *scan, scan_streams *s);

void unpack_values(const paged_file *pages, const e57_scan *scan, const scan_streams *streams,
                   size_t field_role, size_t first, size_t count, double *values);

/* Releases the mapped pages that contain the records [first, end). */
void release_record_pages(const paged_file *pages, const e57_scan *scan, const scan_streams *s,
                          size_t first, size_t end);

#endif
