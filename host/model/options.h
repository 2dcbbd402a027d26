/* Validation of the caller's options, and the log and progress callbacks. */
#ifndef IPIA_HOST_MODEL_OPTIONS_H
#define IPIA_HOST_MODEL_OPTIONS_H

#include "host/base/status.h"
#include "host/base/thread_count.h"

enum { MAX_THREADS = 1024 };

/* Copies user_options over the defaults, and validates the result. user_options may be NULL, or
 * have the struct size of another release. */
ipia_status load_options(const ipia_options *user_options, ipia_options *options);

/* The IPIA_VERTEX_* flags that the mesh will have. */
static inline int get_vertex_attributes(const ipia_options *options, bool has_colors)
{
    return options->attributes & ~(has_colors ? 0 : IPIA_VERTEX_COLORS);
}

void log_message(const ipia_options *options, int level, const char *format, ...) PRINTF_LIKE(3);

/* Calls the progress callback, and returns IPIA_CANCELLED if that returns nonzero. */
ipia_status report_progress(const ipia_options *options, const char *stage, double fraction);

/* Converts `up`, an IPIA_UP_* value that names an axis, to a unit vector. */
static inline void get_up_vector(int up, float vector[3])
{
    for (int axis = 0; axis < 3; axis++)
        vector[axis] = up == IPIA_UP_X + axis ? 1.0F : up == IPIA_UP_MINUS_X + axis ? -1.0F : 0.0F;
}

#endif
