#include "host/io/readers/laz/times.h"

/* Symbols 0 to 500 are multipliers of the reference delta, and 501 to 510 are the multipliers -1 to
 * -10. */
enum { MAX_MULTIPLIER_CODE = 500, MIN_MULTIPLIER_CODE = 510, SEQUENCE_COUNT = 4 };

static void advance_time(time_model *t, uint32_t delta)
{
    t->times[t->current] += (uint64_t)(int64_t)(int32_t)delta;
}

static void decode_scaled_delta(range_decoder *d, time_model *t, uint32_t code)
{
    const uint32_t context = code == 0                     ? 7
                             : code == 1                   ? 1
                             : code < 10                   ? 2
                             : code < MAX_MULTIPLIER_CODE  ? 3
                             : code == MAX_MULTIPLIER_CODE ? 4
                             : code < MIN_MULTIPLIER_CODE  ? 5
                                                           : 6;
    const uint32_t delta =
        decode_residual(d, &t->residuals, 32, context) +
        t->deltas[t->current] * (code > MAX_MULTIPLIER_CODE ? MAX_MULTIPLIER_CODE - code : code);
    const bool is_extreme = code == 0 || code == MAX_MULTIPLIER_CODE || code == MIN_MULTIPLIER_CODE;
    uint32_t *extreme_count = &t->extreme_counts[t->current];
    advance_time(t, delta);
    *extreme_count = code == 1 ? 0 : *extreme_count + is_extreme;
    if (*extreme_count > 3) { /* this delta becomes the reference */
        t->deltas[t->current] = delta;
        *extreme_count = 0;
    }
}

void decode_time(range_decoder *d, time_model *t, bool may_repeat)
{
    for (int switches = 0; switches < SEQUENCE_COUNT; switches++) {
        const bool has_delta = t->deltas[t->current] != 0;
        const uint32_t full_time_code = (has_delta ? MIN_MULTIPLIER_CODE + 1U : 1U) + may_repeat;
        const uint32_t code =
            decode_symbol(d, has_delta ? &t->multiplier_model : &t->zero_delta_model,
                          full_time_code + SEQUENCE_COUNT);
        if (code > full_time_code) {
            t->current = (t->current + code - full_time_code) % SEQUENCE_COUNT;
            continue;
        }
        if (code == full_time_code) {
            const uint64_t high =
                (uint32_t)(t->times[t->current] >> 32) + decode_residual(d, &t->residuals, 32, 8);
            t->current = t->newest = (t->newest + 1) % SEQUENCE_COUNT;
            t->times[t->current] = high << 32 | decode_raw_bits(d, 32);
            t->deltas[t->current] = t->extreme_counts[t->current] = 0;
        } else if (has_delta && code <= MIN_MULTIPLIER_CODE) {
            decode_scaled_delta(d, t, code);
        } else if (!has_delta && code == full_time_code - 1) {
            t->deltas[t->current] = decode_residual(d, &t->residuals, 32, 0);
            t->extreme_counts[t->current] = 0;
            advance_time(t, t->deltas[t->current]);
        }
        return;
    }
}
