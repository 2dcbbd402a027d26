/* Temporary files, and writing a buffer completely. */
#ifndef IPIA_HOST_BASE_TEMPORARY_FILE_H
#define IPIA_HOST_BASE_TEMPORARY_FILE_H

#include "host/base/status.h"

/* Opens an unnamed file in `directory`. The system deletes it when it is closed, however the
 * process ends. */
ipia_status open_temporary_file(const char *directory, int *descriptor);

/* Writes all `size` bytes, retrying after partial writes. Returns 0, or an errno value. */
int write_fully(int descriptor, const void *bytes, size_t size);

/* Sets the error message for errno value `error`, and returns IPIA_ERROR_FILE. */
ipia_status fail_temporary_file(const char *directory, int error);

#endif
