#include "host/api/callbacks.h"

#include <math.h>

static int forward_progress(void *user, const char *stage, double fraction)
{
    reporter *r = user;
    r->progress = fmax(r->progress, (1 - fraction) * r->range_start + fraction * r->range_end);
    return r->caller_options.progress &&
           r->caller_options.progress(r->caller_options.user, stage, r->progress);
}

static void forward_message(void *user, int level, const char *message)
{
    reporter *r = user;
    if (!r->caller_options.log || (r->is_logging && !*r->is_logging))
        return;
    uint64_t hash = 0;
    for (const char *c = message; *c; c++)
        hash = hash * 1000003 + (unsigned char)*c;
    for (size_t k = 0; k < r->message_count && k < MESSAGE_HISTORY_SIZE; k++)
        if (r->message_hashes[k] == hash)
            return;
    r->message_hashes[r->message_count++ % MESSAGE_HISTORY_SIZE] = hash;
    r->caller_options.log(r->caller_options.user, level, message);
}

void init_reporter(const ipia_options *options, reporter *r)
{
    *r = (reporter){.options = *options, .caller_options = *options};
    r->options.progress = forward_progress;
    r->options.log = forward_message;
    r->options.user = r;
}
