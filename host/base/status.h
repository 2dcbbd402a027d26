/* Error propagation: status codes with a thread-local message. */
#ifndef IPIA_HOST_BASE_STATUS_H
#define IPIA_HOST_BASE_STATUS_H

#include "ipia.h"

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Sets the message that ipia_last_error() returns. The old message may be an argument of the new
 * one. */
void set_error(const char *format, ...) PRINTF_LIKE(1);

#define FAIL(status, ...) (set_error(__VA_ARGS__), (status))
#define OUT_OF_MEMORY() FAIL(IPIA_ERROR_MEMORY, "out of memory")

#define TRY(call)                                                                                  \
    do {                                                                                           \
        const ipia_status try_status = (call);                                                     \
        if (try_status != IPIA_OK)                                                                 \
            return try_status;                                                                     \
    } while (0)

#endif
