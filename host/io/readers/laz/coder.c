#include "host/io/readers/laz/coder.h"

range_decoder init_range_decoder(span bytes, model_arena *arena)
{
    range_decoder d = {.data = (const uint8_t *)bytes.begin,
                       .size = span_size(bytes),
                       .consumed = 0,
                       .value = 0,
                       .range = UINT32_MAX,
                       .arena = arena};
    for (; d.size > 0 && d.consumed < 4; d.consumed++)
        d.value = d.value << 8 | (d.consumed < d.size ? d.data[d.consumed] : 0);
    return d;
}

bool is_fully_decoded(const range_decoder *d)
{
    return d->consumed <= d->size && d->size - d->consumed < 4;
}

void update_model(symbol_model *m)
{
    m->total_count += m->update_period;
    if (m->total_count > 1U << PROBABILITY_BITS) {
        m->total_count = 0;
        for (uint32_t k = 0; k < m->symbol_count; k++) {
            m->counts[k] = (uint16_t)((m->counts[k] + 1) / 2);
            m->total_count += m->counts[k];
        }
    }
    const uint32_t scale = 0x80000000U / (m->total_count ? m->total_count : 1);
    for (uint32_t k = 0, sum = 0; k < m->symbol_count; sum += m->counts[k++])
        m->distribution[k] = (uint16_t)(scale * sum >> (31 - PROBABILITY_BITS));
    for (uint32_t bucket = 0, k = 0; bucket < 1U << LOOKUP_BITS; bucket++) {
        while (m->distribution[k + 1] <= bucket << (PROBABILITY_BITS - LOOKUP_BITS))
            k++;
        m->lookup[bucket] = (uint16_t)k;
    }
    const uint32_t next_period = 5 * m->update_period / 4, max_period = 8 * (m->symbol_count + 6);
    m->until_update = m->update_period = next_period < max_period ? next_period : max_period;
}

symbol_model *create_symbol_model(model_arena *arena, uint32_t symbol_count)
{
    symbol_model *m = (symbol_model *)arena->next;
    arena->next += compute_model_bytes(symbol_count);
    m->symbol_count = m->update_period = symbol_count;
    m->total_count = 0;
    m->counts = m->distribution + symbol_count + 1;
    m->distribution[symbol_count] = 1U << PROBABILITY_BITS;
    for (uint32_t k = 0; k < symbol_count; k++)
        m->counts[k] = 1;
    update_model(m);
    m->until_update = m->update_period = (symbol_count + 6) / 2;
    return m;
}

static void update_bit_model(bit_model *m)
{
    m->total_count += m->update_period;
    if (m->total_count > 1U << BIT_PROBABILITY_BITS) {
        m->zero_count = (m->zero_count + 1) / 2;
        m->total_count = (m->total_count + 1) / 2;
        m->total_count += m->total_count == m->zero_count;
    }
    m->zero_probability =
        m->zero_count * (0x80000000U / m->total_count) >> (31 - BIT_PROBABILITY_BITS);
    m->until_update = m->update_period =
        5 * m->update_period / 4 < 64 ? 5 * m->update_period / 4 : 64;
}

uint32_t decode_bit(range_decoder *d, bit_model *m)
{
    if (m->update_period == 0)
        *m = (bit_model){.zero_count = 1,
                         .total_count = 2,
                         .zero_probability = 1U << (BIT_PROBABILITY_BITS - 1),
                         .update_period = 4,
                         .until_update = 4};
    const uint32_t split = m->zero_probability * (d->range >> BIT_PROBABILITY_BITS),
                   bit = d->value >= split;
    d->value -= bit ? split : 0;
    d->range = bit ? d->range - split : split;
    m->zero_count += !bit;
    renormalize_range(d);
    if (--m->until_update == 0)
        update_bit_model(m);
    return bit;
}

/* Reads 16 bits at a time while more than 19 remain. */
uint32_t decode_raw_bits(range_decoder *d, uint32_t bits)
{
    uint32_t result = 0;
    for (uint32_t shift = 0; shift < bits;) {
        const uint32_t step_bits = bits - shift > 19 ? 16 : bits - shift;
        d->range >>= step_bits;
        const uint32_t value = d->value / d->range;
        d->value -= value * d->range;
        renormalize_range(d);
        result |= (value & ((1U << step_bits) - 1)) << shift;
        shift += step_bits;
    }
    return result;
}
