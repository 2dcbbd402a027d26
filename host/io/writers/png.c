/* Writes PNG with zlib, compressing strips of rows in parallel. libpng compresses on one thread,
 * which for a texture takes longer than the mesh. */
#include "host/io/preview/render.h"

#include <stdlib.h>

#define ZLIB_CONST
#include <zlib.h>

enum { STRIP_ROWS = 64, CHUNK_OVERHEAD = 12, IHDR_BYTES = 13, FILTER_UP = 2 /* PNG filter type */ };

static uint8_t *store_be32(uint8_t *cursor, size_t value)
{
    for (int shift = 24; shift >= 0; shift -= 8)
        *cursor++ = (uint8_t)(value >> shift);
    return cursor;
}

/* Writes the length, type and CRC around the `size` bytes of data at chunk + 8. Returns the end of
 * the chunk. */
static uint8_t *finalize_chunk(uint8_t *chunk, const char chunk_type[4], size_t size)
{
    memcpy(store_be32(chunk, size), chunk_type, 4);
    return store_be32(chunk + 8 + size, crc32(0, chunk + 4, (uInt)(size + 4)));
}

typedef struct strip {
    size_t raw_bytes, compressed_bytes; /* compressed_bytes is 0 after a failure */
    uLong checksum;
} strip;

/* Filters and compresses one strip into an IDAT chunk. Strips are independent and end on byte
 * boundaries, so they concatenate into one deflate stream. */
static strip compress_strip(const uint8_t *rgb, size_t resolution, size_t first_row, uint8_t *chunk,
                            size_t capacity)
{
    const size_t row_bytes = 3 * resolution, strip_height = resolution - first_row < STRIP_ROWS
                                                                ? resolution - first_row
                                                                : STRIP_ROWS;
    strip result = {.raw_bytes = strip_height * (row_bytes + 1)};
    uint8_t *filtered = malloc(result.raw_bytes);
    z_stream z = {.next_in = filtered,
                  .avail_in = (uInt)result.raw_bytes,
                  .next_out = chunk + 8,
                  .avail_out = (uInt)(capacity - CHUNK_OVERHEAD)};
    if (filtered && deflateInit2(&z, 1, Z_DEFLATED, -MAX_WBITS, 8, Z_RLE) == Z_OK) {
        for (size_t y = first_row; y < first_row + strip_height; y++) {
            uint8_t *row = filtered + (y - first_row) * (row_bytes + 1);
            const uint8_t *current_row = rgb + y * row_bytes,
                          *prior_row = y ? current_row - row_bytes : current_row,
                          mask = y ? 0xFF : 0;
            *row++ = FILTER_UP;
            VECTORIZE for (size_t x = 0; x < row_bytes; x++) row[x] =
                (uint8_t)(current_row[x] - (prior_row[x] & mask));
        }
        result.checksum = adler32(1, filtered, (uInt)result.raw_bytes);
        deflate(&z, first_row + strip_height == resolution ? Z_FINISH : Z_FULL_FLUSH);
        result.compressed_bytes =
            z.avail_out ? (size_t)(finalize_chunk(chunk, "IDAT", z.total_out) - chunk) : 0;
        deflateEnd(&z);
    }
    free(filtered);
    return result;
}

ipia_status encode_png(const uint8_t *rgb, size_t resolution, uint8_t **bytes, size_t *size)
{
    enum {
        PREFIX_BYTES = 8 + 2 * CHUNK_OVERHEAD + IHDR_BYTES + 2,
        SUFFIX_BYTES = 2 * CHUNK_OVERHEAD + 4
    };
    const size_t strip_count = (resolution + STRIP_ROWS - 1) / STRIP_ROWS,
                 capacity = STRIP_ROWS * (3 * resolution + 1) * 9 / 8 + 256;
    strip *strips = malloc(strip_count * sizeof *strips);
    uint8_t *file = *bytes =
        strips ? malloc(PREFIX_BYTES + strip_count * capacity + SUFFIX_BYTES) : NULL;
    if (!file) {
        free(strips);
        return OUT_OF_MEMORY();
    }
#pragma omp parallel for schedule(dynamic)
    for (size_t k = 0; k < strip_count; k++)
        strips[k] = compress_strip(rgb, resolution, k * STRIP_ROWS,
                                   file + PREFIX_BYTES + k * capacity, capacity);
    static const uint8_t signature[] = {0x89, 'P', 'N', 'G', '\r', '\n', 0x1A, '\n'},
                         true_color[] = {8, 2, 0, 0, 0}, zlib_header[] = {0x78, 0x01};
    memcpy(file, signature, sizeof signature);
    memcpy(store_be32(store_be32(file + 16, resolution), resolution), true_color,
           sizeof true_color);
    uint8_t *cursor = finalize_chunk(file + 8, "IHDR", IHDR_BYTES);
    memcpy(cursor + 8, zlib_header, sizeof zlib_header);
    cursor = finalize_chunk(cursor, "IDAT", sizeof zlib_header);
    uLong checksum = 1;
    bool succeeded = true;
    for (size_t k = 0; k < strip_count; cursor += strips[k++].compressed_bytes) {
        memmove(cursor, file + PREFIX_BYTES + k * capacity, strips[k].compressed_bytes);
        checksum = adler32_combine(checksum, strips[k].checksum, (z_off_t)strips[k].raw_bytes);
        succeeded &= strips[k].compressed_bytes > 0;
    }
    store_be32(cursor + 8, checksum);
    *size = (size_t)(finalize_chunk(finalize_chunk(cursor, "IDAT", 4), "IEND", 0) - file);
    free(strips);
    return succeeded ? IPIA_OK : OUT_OF_MEMORY();
}

ipia_status write_png_image(const uint8_t *rgb, size_t resolution, output_file *out)
{
    uint8_t *bytes = NULL;
    size_t size = 0;
    const ipia_status status = encode_png(rgb, resolution, &bytes, &size);
    if (status == IPIA_OK)
        output_write_bytes(out, bytes, size);
    free(bytes);
    return status;
}

ipia_status write_png(const mesh_view *view, output_file *out)
{
    uint8_t *rgb = malloc((size_t)3 * PREVIEW_RESOLUTION * PREVIEW_RESOLUTION);
    ipia_status status = rgb ? render_mesh(view, rgb) : OUT_OF_MEMORY();
    if (status == IPIA_OK)
        status = write_png_image(rgb, PREVIEW_RESOLUTION, out);
    free(rgb);
    return status;
}
