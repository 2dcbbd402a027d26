/* Decodes GPS time in LAZ. It tracks up to four sequences, each with a reference delta. A time is
 * the bit pattern of a double, treated as an integer. */
#ifndef IPIA_HOST_IO_READERS_LAZ_TIMES_H
#define IPIA_HOST_IO_READERS_LAZ_TIMES_H

#include "host/io/readers/laz/coder.h"

typedef struct time_model {
    symbol_model *multiplier_model, *zero_delta_model;
    integer_model residuals;
    uint64_t times[4];
    uint32_t deltas[4], extreme_counts[4], current, newest;
} time_model;

enum { TIME_MODELS = INTEGER_MODELS + 2 };

/* Decodes the next time. The pointwise codec has a symbol for an unchanged time (`may_repeat`); the
 * layered codec signals that in the change mask. */
void decode_time(range_decoder *d, time_model *t, bool may_repeat);

#endif
