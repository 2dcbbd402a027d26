/* Wraps the caller's callbacks for a run with several attempts and ranks. Progress is monotonic,
 * and duplicate messages are suppressed. */
#ifndef IPIA_HOST_API_CALLBACKS_H
#define IPIA_HOST_API_CALLBACKS_H

#include "host/model/options.h"

#include <stdbool.h>

enum { MESSAGE_HISTORY_SIZE = 64 };

/* It must not be moved, since options.user points to it. */
typedef struct reporter {
    ipia_options options; /* with the wrapping callbacks */
    ipia_options caller_options;
    double range_start, range_end, progress; /* a stage's 0 to 1 maps to [range_start, range_end] */
    const bool *is_logging;                  /* NULL always logs */
    uint64_t message_hashes[MESSAGE_HISTORY_SIZE];
    size_t message_count;
} reporter;

void init_reporter(const ipia_options *options, reporter *r);

/* Maps the following progress to the range from the current value to `range_end`. */
static inline void set_progress_range(reporter *r, double range_end)
{
    r->range_start = r->progress;
    r->range_end = range_end;
}

#endif
