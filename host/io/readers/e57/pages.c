#include "host/io/readers/e57/pages.h"

#include "host/io/readers/records.h"

#include <pthread.h>

/* Byte offsets in the file header, and sizes. */
enum {
    OFFSET_FILE_LENGTH = 16,
    OFFSET_XML_START = 24,
    OFFSET_XML_LENGTH = 32,
    OFFSET_PAGE_SIZE = 40,
    HEADER_BYTES = 48,
    CHECKSUM_BYTES = 4
};
#define CRC32C_POLYNOMIAL 0x82F63B78U /* the reflected Castagnoli polynomial */

/* Slicing-by-16: crc_table[k][b] is the remainder of byte b followed by k zero bytes. */
static uint32_t crc_table[16][256];
static pthread_once_t crc_table_once = PTHREAD_ONCE_INIT;

static void build_crc_table(void)
{
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t remainder = byte;
        for (int bit = 1; bit <= 16 * 8; bit++) {
            remainder = remainder >> 1 ^ (remainder & 1 ? CRC32C_POLYNOMIAL : 0);
            crc_table[(bit - 1) / 8][byte] = remainder;
        }
    }
}

static uint32_t compute_crc32c(const char *cursor, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (; size >= 16; cursor += 16, size -= 16) {
        const uint64_t low = load_le_uint(cursor, 8) ^ crc, high = load_le_uint(cursor + 8, 8);
        crc = 0;
        UNROLL
        for (int k = 0; k < 8; k++)
            crc ^= crc_table[15 - k][(low >> (8 * k)) & 0xFF] ^
                   crc_table[7 - k][(high >> (8 * k)) & 0xFF];
    }
    for (; size > 0; size--)
        crc = crc >> 8 ^ crc_table[0][(crc ^ (uint8_t)*cursor++) & 0xFF];
    return ~crc;
}

/* Returns the first page in [first, end) with a wrong checksum, or SIZE_MAX. */
static size_t find_first_corrupt_page(const char *start, size_t page_size, size_t first, size_t end)
{
    size_t corrupt_page = SIZE_MAX;
#pragma omp parallel for schedule(static)                                                          \
    reduction(min : corrupt_page) if ((end - first) * page_size > 1 << 18)
    for (size_t k = first; k < end; k++) {
        const char *crc = start + (k + 1) * page_size - CHECKSUM_BYTES;
        if (k < corrupt_page && compute_crc32c(start + k * page_size, page_size - CHECKSUM_BYTES) !=
                                    __builtin_bswap32((uint32_t)load_le_uint(crc, 4)))
            corrupt_page = k;
    }
    return corrupt_page;
}

ipia_status open_pages(span file, const import_session *session, paged_file *pages)
{
    const size_t size = span_size(file);
    const size_t length =
        size < HEADER_BYTES ? HEADER_BYTES : load_le_uint(file.begin + OFFSET_FILE_LENGTH, 8);
    if (size < length)
        return FAIL(IPIA_ERROR_FORMAT, "is cut off at byte %zu: its header declares %zu bytes",
                    size, length);
    const size_t page_size = load_le_uint(file.begin + OFFSET_PAGE_SIZE, 8);
    if (page_size < HEADER_BYTES + CHECKSUM_BYTES || page_size > length)
        return FAIL(IPIA_ERROR_FORMAT, "byte %d: the page size %zu is invalid", OFFSET_PAGE_SIZE,
                    page_size);
    pthread_once(&crc_table_once, build_crc_table);
    size_t corrupt_page = SIZE_MAX;
    const size_t page_count = length / page_size,
                 batch_size = session->is_streaming ? get_batch_size(session, page_count, page_size)
                                                    : page_count;
    for (size_t first = 0; first < page_count && corrupt_page == SIZE_MAX; first += batch_size) {
        const size_t end = page_count - first < batch_size ? page_count : first + batch_size;
        corrupt_page = find_first_corrupt_page(file.begin, page_size, first, end);
        release_mapped_pages(session,
                             (span){file.begin + first * page_size, file.begin + end * page_size});
    }
#ifdef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
    /* Otherwise the checksums would reject every mutated input. */
    corrupt_page = SIZE_MAX;
#endif
    if (corrupt_page != SIZE_MAX)
        return FAIL(IPIA_ERROR_FORMAT, "is damaged: the page at byte %zu fails its checksum",
                    corrupt_page * page_size);
    *pages = (paged_file){.base = file.begin,
                          .page_size = page_size - CHECKSUM_BYTES,
                          .size = length / page_size * (page_size - CHECKSUM_BYTES),
                          .session = session};
    pages->xml_offset = get_logical_offset(pages, load_le_uint(file.begin + OFFSET_XML_START, 8));
    pages->xml_size = load_le_uint(file.begin + OFFSET_XML_LENGTH, 8);
    if (pages->xml_offset > pages->size || pages->xml_size > pages->size - pages->xml_offset)
        return FAIL(IPIA_ERROR_FORMAT, "byte %d: its XML lies outside the file", OFFSET_XML_START);
    return IPIA_OK;
}

size_t get_logical_offset(const paged_file *pages, size_t physical)
{
    const size_t logical =
        physical - physical / (pages->page_size + CHECKSUM_BYTES) * CHECKSUM_BYTES;
    return logical <= pages->size ? logical : SIZE_MAX;
}

size_t get_physical_offset(const paged_file *pages, size_t logical)
{
    return logical + logical / pages->page_size * CHECKSUM_BYTES;
}

bool copy_logical_bytes(const paged_file *pages, size_t offset, size_t size, void *buffer)
{
    if (offset > pages->size || size > pages->size - offset)
        return false;
    const char *source = pages->base + get_physical_offset(pages, offset);
    for (size_t available = pages->page_size - offset % pages->page_size; size > 0;
         available = pages->page_size) {
        const size_t copy_size = size < available ? size : available;
        buffer = (char *)memcpy(buffer, source, copy_size) + copy_size;
        size -= copy_size;
        source += size ? copy_size + CHECKSUM_BYTES : 0;
    }
    return true;
}
