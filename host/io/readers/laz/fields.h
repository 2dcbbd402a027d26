/* The position and color predictors that the pointwise and layered LAZ codecs share. */
#ifndef IPIA_HOST_IO_READERS_LAZ_FIELDS_H
#define IPIA_HOST_IO_READERS_LAZ_FIELDS_H

#include "host/io/readers/laz/coder.h"

#include <string.h>

/* LASzip's streaming median of five. Each update evicts the maximum or the minimum. */
typedef struct running_median {
    int32_t sorted[5];
    bool evicts_min;
} running_median;

static inline int32_t min_int32(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

static inline int32_t max_int32(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

static inline void add_to_median(running_median *m, int32_t value)
{
    const int32_t *retained = m->sorted + m->evicts_min, middle = m->sorted[2];
    const int32_t a = retained[0], b = retained[1], c = retained[2], d = retained[3];
    m->sorted[0] = min_int32(a, value);
    m->sorted[1] = max_int32(a, min_int32(b, value));
    m->sorted[2] = max_int32(b, min_int32(c, value));
    m->sorted[3] = max_int32(c, min_int32(d, value));
    m->sorted[4] = max_int32(d, value);
    m->evicts_min = m->evicts_min ? value > middle : value >= middle;
}

typedef struct position_model {
    integer_model axis[3];
    running_median delta_medians[16][2];
    uint32_t last_z[8]; /* the last z, indexed by |return_count - return_number| */
} position_model;

static inline uint32_t compute_length_context(uint32_t bit_length, uint32_t max_length,
                                              bool is_single_return)
{
    return is_single_return + (bit_length < max_length ? bit_length & ~1U : max_length);
}

/* Updates `position` to the next point. `median_context` selects the medians. `z_decoder` is NULL
 * if z is constant. */
static inline void decode_position(range_decoder *xy_decoder, range_decoder *z_decoder,
                                   position_model *m, uint32_t median_context,
                                   uint32_t return_number, uint32_t return_count,
                                   uint32_t position[3])
{
    const bool is_single_return = return_count == 1;
    for (int axis = 0; axis < 2; axis++) {
        running_median *median = &m->delta_medians[median_context][axis];
        const uint32_t context =
            compute_length_context(axis ? m->axis[0].last_length : 0, 20, is_single_return);
        const uint32_t delta =
            (uint32_t)median->sorted[2] + decode_residual(xy_decoder, &m->axis[axis], 32, context);
        add_to_median(median, (int32_t)delta);
        position[axis] += delta;
    }
    if (!z_decoder)
        return;
    const uint32_t return_level =
        return_count > return_number ? return_count - return_number : return_number - return_count;
    const uint32_t bit_length = (m->axis[0].last_length + m->axis[1].last_length) / 2;
    uint32_t *last_z = &m->last_z[return_level < 7 ? return_level : 7];
    position[2] = *last_z += decode_residual(
        z_decoder, &m->axis[2], 32, compute_length_context(bit_length, 18, is_single_return));
}

/* Updates a 16-bit little-endian field to the next point's value. */
static inline void decode_u16(range_decoder *d, integer_model *m, uint32_t context,
                              uint8_t field[2])
{
    const uint32_t value = field[0] + 256U * field[1] + decode_residual(d, m, 16, context);
    field[0] = (uint8_t)value;
    field[1] = (uint8_t)(value >> 8);
}

typedef struct color_model {
    symbol_model *change_mask, *bytes[6];
} color_model;

/* Updates `rgb`, the previous color's six bytes. Green is predicted from the change of red, and
 * blue from the mean change of red and green. */
static inline void decode_color(range_decoder *d, color_model *m, uint8_t rgb[6])
{
    const uint32_t change_mask = decode_symbol(d, &m->change_mask, 128);
    int deltas[2];
    for (int k = 0; k < 2; k++) {
        const int previous = rgb[k];
        if ((change_mask >> k) & 1)
            rgb[k] = (uint8_t)(rgb[k] + decode_symbol(d, &m->bytes[k], 256));
        deltas[k] = rgb[k] - previous;
    }
    for (int byte_index = 0; byte_index < 2; byte_index++) {
        for (int k = 2 + byte_index; k < 6; k += 2) {
            const int previous = rgb[k];
            if (!(change_mask & 64))
                rgb[k] = rgb[byte_index];
            else if ((change_mask >> k) & 1)
                rgb[k] = (uint8_t)((uint32_t)min_int32(max_int32(previous + deltas[byte_index], 0),
                                                       255) +
                                   decode_symbol(d, &m->bytes[k], 256));
            deltas[byte_index] = (deltas[byte_index] + rgb[k] - previous) / 2;
        }
    }
}

#endif
