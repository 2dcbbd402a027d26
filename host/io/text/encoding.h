/* Converts text encodings and line endings to single bytes with line feeds. */
#ifndef IPIA_HOST_IO_TEXT_ENCODING_H
#define IPIA_HOST_IO_TEXT_ENCODING_H

#include "host/io/import/import_session.h"

/* Removes a byte-order mark, converts UTF-16 and UTF-32 to ASCII, and replaces bare carriage
 * returns with line feeds. If that requires a copy, `session` owns it and `*bytes` points to it. */
ipia_status decode_text(span *bytes, import_session *session);

#endif
