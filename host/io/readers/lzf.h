/* Decompresses LZF, which PCD's binary_compressed data uses. */
#ifndef IPIA_HOST_IO_READERS_LZF_H
#define IPIA_HOST_IO_READERS_LZF_H

#include "host/io/import/import_session.h"

enum { LZF_MAX_RATIO = 88 }; /* a 3-byte back reference expands to 264 bytes */

/* Returns true only if `compressed` is valid and decompresses to exactly `size` bytes. */
bool decompress_lzf(span compressed, char *out, size_t size, const import_session *session);

#endif
