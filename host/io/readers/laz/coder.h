/* LAZ's adaptive arithmetic (range) decoder, and its integer decompressor, which decodes the
 * residual of a prediction (Isenburg, "LASzip: lossless compression of LiDAR data", 2013). The
 * format specifies every constant. */
#ifndef IPIA_HOST_IO_READERS_LAZ_CODER_H
#define IPIA_HOST_IO_READERS_LAZ_CODER_H

#include "host/io/file/input_file.h"

#include <stdint.h>

enum { PROBABILITY_BITS = 15, BIT_PROBABILITY_BITS = 13, LOOKUP_BITS = 7 };
#define MIN_CODER_RANGE (1U << 24)

typedef struct symbol_model {
    uint32_t symbol_count, total_count, update_period, until_update;
    uint16_t *counts;
    uint16_t lookup[1 << LOOKUP_BITS]; /* the first symbol in each equal subinterval */
    uint16_t distribution[];           /* the cumulative distribution, including its end */
} symbol_model;

typedef struct bit_model {
    uint32_t zero_count, total_count, zero_probability, update_period,
        until_update; /* `update_period` is 0 until first use */
} bit_model;

/* A bump allocator. Models are created on first use; the arena has capacity for all that a chunk
 * can use. */
typedef struct model_arena {
    char *next;
} model_arena;

static inline size_t compute_model_bytes(size_t symbol_count)
{
    return sizeof(symbol_model) + (4 * symbol_count + 2 + 7) / 8 * 8;
}

typedef struct range_decoder {
    const uint8_t *data;
    size_t size, consumed; /* `consumed` exceeds `size` if the data is corrupt */
    uint32_t value, range;
    model_arena *arena;
} range_decoder;

enum { MAX_CONTEXTS = 22, INTEGER_MODELS = MAX_CONTEXTS + 32 };

/* Must be zero-initialized. */
typedef struct integer_model {
    symbol_model *length_models[MAX_CONTEXTS], *residual_models[32];
    bit_model zero_length_model;
    uint32_t last_length; /* the bit length of the last residual */
} integer_model;

range_decoder init_range_decoder(span bytes, model_arena *arena);

/* Returns true if the decoder stopped where the encoder did. Any other position indicates
 * corruption. */
bool is_fully_decoded(const range_decoder *d);

symbol_model *create_symbol_model(model_arena *arena, uint32_t symbol_count);
void update_model(symbol_model *m);
uint32_t decode_bit(range_decoder *d, bit_model *m);
uint32_t decode_raw_bits(range_decoder *d, uint32_t bits);

static inline void renormalize_range(range_decoder *d)
{
    while (d->range < MIN_CODER_RANGE) {
        d->value = d->value << 8 | (d->consumed < d->size ? d->data[d->consumed] : 0);
        d->consumed++;
        d->range <<= 8;
    }
}

static inline uint32_t decode_symbol(range_decoder *d, symbol_model **slot, uint32_t symbol_count)
{
    symbol_model *m = *slot ? *slot : (*slot = create_symbol_model(d->arena, symbol_count));
    const uint32_t unit = d->range >> PROBABILITY_BITS, quotient = d->value / unit;
    const uint32_t scaled_value =
        quotient < 1U << PROBABILITY_BITS ? quotient : (1U << PROBABILITY_BITS) - 1;
    uint32_t symbol = m->lookup[scaled_value >> (PROBABILITY_BITS - LOOKUP_BITS)];
    while (m->distribution[symbol + 1] <= scaled_value)
        symbol++;
    const uint32_t low = m->distribution[symbol] * unit;
    d->range = (symbol + 1 == symbol_count ? d->range : m->distribution[symbol + 1] * unit) - low;
    d->value -= low;
    renormalize_range(d);
    m->counts[symbol]++;
    if (--m->until_update == 0)
        update_model(m);
    return symbol;
}

/* Decodes a residual: its bit length, then its top eight bits with a model, then its remaining bits
 * raw. */
static inline uint32_t decode_residual(range_decoder *d, integer_model *m, uint32_t bits,
                                       uint32_t context)
{
    const uint32_t bit_length = m->last_length =
        decode_symbol(d, &m->length_models[context], bits + 1);
    if (bit_length == 0)
        return decode_bit(d, &m->zero_length_model);
    if (bit_length == 32)
        return 0x80000000U;
    uint32_t code =
        decode_symbol(d, &m->residual_models[bit_length], 1U << (bit_length < 8 ? bit_length : 8));
    if (bit_length > 8)
        code = code << (bit_length - 8) | decode_raw_bits(d, bit_length - 8);
    return code >> (bit_length - 1) ? code + 1 : code - ((1U << bit_length) - 1);
}

#endif
