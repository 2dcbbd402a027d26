/* Reads SPZ Gaussian splats. Up to version 3 the file is one gzip stream. Version 4 has an
 * uncompressed header and one zstd stream per attribute. */
#include "host/io/readers/formats.h"
#include "host/io/readers/records.h"
#include "host/io/readers/splats.h"

#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

enum { MAX_SPLAT_BYTES = 20 }; /* excludes the spherical harmonics, which are not read */

enum { MAX_DEFLATE_RATIO = 1032 };

/* Decompresses up to `*size` bytes into `buffer`, and sets `*size` to their number. With
 * `verifies_checksum`, continues to the checksum at the end of the stream. Returns zlib's status.
 */
static int inflate_prefix(span file, char *buffer, size_t *size, bool verifies_checksum)
{
    z_stream z = {.next_in = (const Bytef *)file.begin,
                  .avail_in = (uInt)fmin((double)span_size(file), UINT32_MAX)};
    int result = inflateInit2(&z, 16 + MAX_WBITS);
    Bytef discard[4096];
    while (result == Z_OK && (verifies_checksum || z.total_out < *size)) {
        const bool needs_output = z.total_out < *size;
        z.next_out = needs_output ? (Bytef *)buffer + z.total_out : discard;
        z.avail_out =
            needs_output ? (uInt)fmin((double)(*size - z.total_out), 0x1p30) : (uInt)sizeof discard;
        result = inflate(&z, Z_NO_FLUSH);
    }
    *size = z.total_out < *size ? z.total_out : *size;
    inflateEnd(&z);
    return result;
}

static bool is_gzipped_spz(span file)
{
    char header[4] = "";
    size_t size = sizeof header;
    if (starts_with(file, "\x1F\x8B"))
        inflate_prefix(file, header, &size, false);
    return memcmp(header, "NGSP", sizeof header) == 0;
}

static ipia_status read_gzipped(span file, import_session *session)
{
    char header[SPZ_HEADER_BYTES] = "", *content = NULL;
    size_t size = sizeof header;
    inflate_prefix(file, header, &size, false);
    size = (size_t)fmin((double)(SPZ_HEADER_BYTES + MAX_SPLAT_BYTES * load_le_uint(header + 8, 4)),
                        MAX_DEFLATE_RATIO * (double)span_size(file));
    TRY(allocate_decode_buffer(session, size, &content));
    const int result = inflate_prefix(file, content, &size, true);
    if (result == Z_MEM_ERROR)
        return OUT_OF_MEMORY();
    if (result != Z_STREAM_END)
        return FAIL(IPIA_ERROR_FORMAT,
                    "is cut off or damaged: its gzip stream does not end by byte %zu",
                    span_size(file));
    return read_spz_content((span){content, content + size}, session);
}

enum { V4_HEADER_BYTES = 32, REQUIRED_STREAMS = 5, TOC_ENTRY_BYTES = 16, MAX_ZSTD_RATIO = 1 << 16 };

static ipia_status read_zstd_streams(span file, import_session *session)
{
    static const size_t widths[REQUIRED_STREAMS] = {9, 1, 3, 3, 4};
    const size_t size = span_size(file);
    if (size < V4_HEADER_BYTES)
        return FAIL(IPIA_ERROR_FORMAT, "is cut off within its header");
    const size_t count = load_le_uint(file.begin + 8, 4),
                 stream_count = load_le_uint(file.begin + 15, 1),
                 toc_offset = load_le_uint(file.begin + 16, 4);
    size_t offset = toc_offset + TOC_ENTRY_BYTES * stream_count;
    if (count == 0)
        return IPIA_OK;
    if (stream_count < REQUIRED_STREAMS || toc_offset < V4_HEADER_BYTES || offset > size ||
        MAX_SPLAT_BYTES * count > MAX_ZSTD_RATIO * size)
        return FAIL(IPIA_ERROR_FORMAT,
                    "is cut off or damaged: its header declares %zu splats in %zu streams", count,
                    stream_count);
    char *content = NULL;
    TRY(allocate_decode_buffer(session, SPZ_HEADER_BYTES + MAX_SPLAT_BYTES * count, &content));
    char *cursor = (char *)memcpy(content, file.begin, SPZ_HEADER_BYTES) + SPZ_HEADER_BYTES;
    for (size_t k = 0; k < stream_count; k++) {
        const size_t compressed_size =
            load_le_uint(file.begin + toc_offset + TOC_ENTRY_BYTES * k, 8);
        if (compressed_size > size - offset)
            return FAIL(IPIA_ERROR_FORMAT, "is cut off at byte %zu, in stream %zu of %zu", size,
                        k + 1, stream_count);
        const size_t expected_size = k < REQUIRED_STREAMS ? widths[k] * count : 0,
                     actual_size = expected_size
                                       ? ZSTD_decompress(cursor, expected_size, file.begin + offset,
                                                         compressed_size)
                                       : 0;
        if (ZSTD_getErrorCode(actual_size) == ZSTD_error_memory_allocation)
            return OUT_OF_MEMORY();
        if (actual_size != expected_size)
            return FAIL(IPIA_ERROR_FORMAT, "is damaged in the stream at byte %zu: %s", offset,
                        ZSTD_isError(actual_size) ? ZSTD_getErrorName(actual_size)
                                                  : "it is too short");
        cursor += expected_size;
        offset += compressed_size;
    }
    return read_spz_content((span){content, cursor}, session);
}

static bool has_uncompressed_header(span file)
{
    return span_size(file) >= 8 && memcmp(file.begin, "NGSP", 4) == 0 && file.begin[7] == 0;
}

bool is_spz_file(span file)
{
    return is_gzipped_spz(file) || has_uncompressed_header(file);
}

ipia_status read_spz(span file, import_session *session)
{
    if (!has_uncompressed_header(file))
        return read_gzipped(file, session);
    if (load_le_uint(file.begin + 4, 4) !=
        4) /* an older version that is already decompressed, or a newer one */
        return read_spz_content(file, session);
    return read_zstd_streams(file, session);
}
