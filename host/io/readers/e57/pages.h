/* The pages of an E57 file. Each ends with a CRC-32C checksum, which logical offsets exclude. */
#ifndef IPIA_HOST_IO_READERS_E57_PAGES_H
#define IPIA_HOST_IO_READERS_E57_PAGES_H

#include "host/io/import/import_session.h"

typedef struct paged_file {
    const char *base;
    size_t page_size, size; /* the logical bytes of a page and of the file */
    size_t xml_offset, xml_size;
    const import_session *session;
} paged_file;

/* Reads the file header, and verifies the checksum of every page. */
ipia_status open_pages(span file, const import_session *session, paged_file *pages);

/* Returns SIZE_MAX if `physical` is outside the file. */
size_t get_logical_offset(const paged_file *pages, size_t physical);
size_t get_physical_offset(const paged_file *pages, size_t logical);

/* Copies `size` bytes from the logical `offset`. Returns false, and copies nothing, if that range
 * is not within the file. */
bool copy_logical_bytes(const paged_file *pages, size_t offset, size_t size, void *buffer);

#endif
