/* The layered LAZ codec, for point formats 6 to 10. Each of the four scanner channels has separate
 * models. */
#include "host/io/readers/laz/chunk.h"
#include "host/io/readers/laz/times.h"

/* A chunk's first layers. RGB, NIR, wave packet and one layer per extra byte follow. */
enum {
    LAYER_XY,
    LAYER_Z,
    LAYER_CLASS,
    LAYER_FLAGS,
    LAYER_INTENSITY,
    LAYER_SCAN_ANGLE,
    LAYER_USER_DATA,
    LAYER_POINT_SOURCE,
    LAYER_GPS_TIME,
    CORE_LAYERS
};
/* Byte offsets in a point data record. */
enum {
    OFFSET_INTENSITY = 12,
    OFFSET_RETURNS = 14,
    OFFSET_FLAGS,
    OFFSET_CLASS,
    OFFSET_USER_DATA,
    OFFSET_SCAN_ANGLE,
    OFFSET_POINT_SOURCE = 20,
    OFFSET_GPS_TIME = 22,
    OFFSET_NIR = 36
};
enum { MAX_EXTRA_BYTES = 8 * (3 + MAX_ATTRIBUTES) }; /* that are decoded */

typedef struct core_channel {
    bool is_initialized, time_changed;
    uint32_t xyz[3], return_number, return_count, flags, classification;
    symbol_model *change_mask_models[8], *channel_model, *return_count_models[16],
        *return_number_models[16], *return_delta_model;
    symbol_model *class_models[64], *flag_models[64];
    uint8_t intensity[2], intensities[8][2], user_data, angle[2], source[2];
    symbol_model *user_data_models[64];
    integer_model intensity_model, angle_model, source_model;
    position_model position;
    time_model time;
} core_channel;

typedef struct extra_layer {
    size_t byte_offset; /* within a record */
    range_decoder decoder;
} extra_layer;

typedef struct layered_state {
    core_channel channels[LAZ_CHANNELS];
    color_model colors[LAZ_CHANNELS];
    bool has_optional_fields[LAZ_CHANNELS]; /* whether the channel has a previous color and extra
                                               bytes */
    uint32_t channel, optional_channel;
    symbol_model *infrared_models[LAZ_CHANNELS][3];
    range_decoder layers[CORE_LAYERS], color, infrared; /* an unused layer stays empty */
    extra_layer extras[MAX_EXTRA_BYTES];
    size_t extra_count;
} layered_state;

/* Maps a return number and return count to one of 6 contexts. The format defines one for every
 * pair, including invalid pairs. */
static uint32_t get_return_context(uint32_t return_number, uint32_t return_count)
{
    static const char contexts[16][17] = {
        "0123453445555555", "1013333333333333", "2124444444433333", "3345444444444444",
        "4344544444444444", "5344454444444444", "3344445444444444", "4344444544444444",
        "4344444454444444", "5344444445444444", "5344444444544444", "5334444444455444",
        "5334444444455544", "5334444444445554", "5334444444444555", "5334444444444455"};
    return (uint32_t)(contexts[return_count][return_number] - '0');
}

static void init_channel(core_channel *c, const core_channel *source)
{
    memmove(c->xyz, source->xyz, sizeof c->xyz);
    c->return_number = source->return_number;
    c->return_count = source->return_count;
    c->flags = source->flags;
    c->classification = source->classification;
    c->user_data = source->user_data;
    memmove(c->intensity, source->intensity, 2);
    memmove(c->angle, source->angle, 2);
    memmove(c->source, source->source, 2);
    for (int k = 0; k < 8; k++) {
        c->position.last_z[k] = c->xyz[2];
        memcpy(c->intensities[k], c->intensity, 2);
    }
    c->time.times[0] = source->time.times[source->time.current];
    c->is_initialized = true;
}

static void decode_returns(range_decoder *d, core_channel *c, uint32_t change_mask)
{
    c->time_changed = change_mask & 16;
    if (change_mask & 4)
        c->return_count = decode_symbol(d, &c->return_count_models[c->return_count], 16);
    if ((change_mask & 3) < 3)
        c->return_number += (change_mask & 3) == 2 ? 15 : change_mask & 3;
    else if (c->time_changed)
        c->return_number = decode_symbol(d, &c->return_number_models[c->return_number], 16);
    else
        c->return_number += 2 + decode_symbol(d, &c->return_delta_model, 13);
    c->return_number &= 15;
}

/* Decodes the fields that are needed only for attribute transfer. */
static void decode_attributes(range_decoder *layers, core_channel *c, uint32_t change_mask,
                              uint8_t *record)
{
    if (layers[LAYER_INTENSITY].size) {
        const uint32_t return_context =
            2U * (c->return_number == 1) + (c->return_number >= c->return_count);
        uint8_t *last_intensity = c->intensities[2 * return_context + c->time_changed];
        decode_u16(&layers[LAYER_INTENSITY], &c->intensity_model, return_context, last_intensity);
        memcpy(c->intensity, last_intensity, 2);
    }
    if (layers[LAYER_SCAN_ANGLE].size && change_mask & 8)
        decode_u16(&layers[LAYER_SCAN_ANGLE], &c->angle_model, c->time_changed, c->angle);
    if (layers[LAYER_USER_DATA].size)
        c->user_data = (uint8_t)decode_symbol(&layers[LAYER_USER_DATA],
                                              &c->user_data_models[c->user_data / 4], 256);
    if (layers[LAYER_POINT_SOURCE].size && change_mask & 32)
        decode_u16(&layers[LAYER_POINT_SOURCE], &c->source_model, 0, c->source);
    memcpy(record + OFFSET_INTENSITY, c->intensity, 2);
    record[OFFSET_USER_DATA] = c->user_data;
    memcpy(record + OFFSET_SCAN_ANGLE, c->angle, 2);
    memcpy(record + OFFSET_POINT_SOURCE, c->source, 2);
}

/* Returns true if the scanner channel changed. A field with an empty layer is constant. */
static bool decode_core_fields(layered_state *s, uint8_t *record)
{
    range_decoder *layers = s->layers;
    core_channel *c = &s->channels[s->channel];
    const int context =
        (c->return_number == 1) + 2 * (c->return_number >= c->return_count) + 4 * c->time_changed;
    const uint32_t change_mask =
        decode_symbol(&layers[LAYER_XY], &c->change_mask_models[context], 128);
    if (change_mask & 64) {
        s->channel = (s->channel + 1 + decode_symbol(&layers[LAYER_XY], &c->channel_model, 3)) & 3;
        if (!s->channels[s->channel].is_initialized)
            init_channel(&s->channels[s->channel], c);
        c = &s->channels[s->channel];
    }
    decode_returns(&layers[LAYER_XY], c, change_mask);
    decode_position(&layers[LAYER_XY], layers[LAYER_Z].size ? &layers[LAYER_Z] : NULL, &c->position,
                    2 * get_return_context(c->return_number, c->return_count) + c->time_changed,
                    c->return_number, c->return_count, c->xyz);
    const bool is_single_return = c->return_number == 1 && c->return_count <= 1;
    if (layers[LAYER_CLASS].size)
        c->classification =
            decode_symbol(&layers[LAYER_CLASS],
                          &c->class_models[2 * (c->classification & 31) + is_single_return], 256);
    if (layers[LAYER_FLAGS].size)
        c->flags = decode_symbol(&layers[LAYER_FLAGS], &c->flag_models[c->flags], 64);
    if (layers[LAYER_GPS_TIME].size && c->time_changed)
        decode_time(&layers[LAYER_GPS_TIME], &c->time, false);
    decode_attributes(layers, c, change_mask, record);
    memcpy(record, c->xyz, sizeof c->xyz);
    record[OFFSET_RETURNS] = (uint8_t)(c->return_number | c->return_count << 4);
    record[OFFSET_FLAGS] = (uint8_t)(c->flags & 15);
    record[OFFSET_CLASS] = (uint8_t)c->classification;
    return change_mask & 64;
}

/* Decodes the color, NIR and extra bytes, and returns the record that holds them. Version 3 of the
 * format uses a channel's models only for the point that switches to that channel, and mostly
 * predicts from the values of the previous channel. */
static uint8_t *decode_optional_fields(layered_state *s, const las_layout *layout,
                                       laz_workspace *workspace, bool switched)
{
    const size_t stride = layout->stride;
    const uint32_t channel = switched || layout->laz_version > 3 ? s->channel : 0;
    uint8_t *previous = workspace->records + s->optional_channel * stride,
            *channel_record = workspace->records + channel * stride;
    if (!s->has_optional_fields[channel])
        memcpy(channel_record, previous, stride);
    previous =
        !s->has_optional_fields[channel] || layout->laz_version > 3 ? channel_record : previous;
    s->has_optional_fields[channel] = true;
    s->optional_channel = channel;
    if (s->color.size)
        decode_color(&s->color, &s->colors[channel], previous + layout->format.color_offset);
    symbol_model **models = s->infrared_models[channel];
    const uint32_t change_mask = s->infrared.size ? decode_symbol(&s->infrared, &models[2], 4) : 0;
    for (size_t k = 0; k < 2; k++)
        if (change_mask >> k & 1)
            previous[OFFSET_NIR + k] =
                (uint8_t)(previous[OFFSET_NIR + k] + decode_symbol(&s->infrared, &models[k], 256));
    for (extra_layer *e = s->extras; e < s->extras + s->extra_count; e++)
        previous[e->byte_offset] =
            (uint8_t)(previous[e->byte_offset] +
                      decode_symbol(
                          &e->decoder,
                          &workspace->extra_byte_models[channel * stride + e->byte_offset], 256));
    return previous;
}

static bool is_required_layer(const las_layout *layout, size_t layer)
{
    static const uint8_t field_offsets[CORE_LAYERS] = {[LAYER_INTENSITY] = OFFSET_INTENSITY,
                                                       [LAYER_SCAN_ANGLE] = OFFSET_SCAN_ANGLE,
                                                       [LAYER_USER_DATA] = OFFSET_USER_DATA,
                                                       [LAYER_POINT_SOURCE] = OFFSET_POINT_SOURCE,
                                                       [LAYER_GPS_TIME] = OFFSET_GPS_TIME};
    return layer <= LAYER_FLAGS || (layer == LAYER_GPS_TIME && layout->needs_gps_time) ||
           is_required_byte(layout, field_offsets[layer]);
}

static size_t count_layers(const las_layout *layout)
{
    const las_format *format = &layout->format;
    return CORE_LAYERS + (size_t)(format->color_offset > 0) + format->has_nir +
           format->has_wave_packet + layout->stride - format->size;
}

static size_t measure_chunk(const laz_chunk *chunk, const las_layout *layout,
                            laz_workspace *workspace)
{
    (void)workspace;
    const size_t header_bytes = layout->stride + 4 + 4 * count_layers(layout);
    size_t bytes = header_bytes;
    for (size_t offset = layout->stride + 4;
         offset < header_bytes && header_bytes <= span_size(chunk->bytes); offset += 4)
        bytes += load_le_uint(chunk->bytes.begin + offset, 4);
    return bytes;
}

/* A chunk has the first record uncompressed, the point count, each layer's size, and the layers. */
static bool open_layers(const laz_chunk *chunk, const las_layout *layout, model_arena *arena,
                        layered_state *s)
{
    const las_format *format = &layout->format;
    const size_t count = count_layers(layout),
                 first_extra = count - (layout->stride - format->size);
    const char *sizes = chunk->bytes.begin + layout->stride + 4;
    if (span_size(chunk->bytes) < layout->stride + 4 + 4 * count ||
        load_le_uint(sizes - 4, 4) != chunk->count)
        return false;
    span remaining = {sizes + 4 * count, chunk->bytes.end};
    for (size_t k = 0; k < count; k++) {
        const size_t size = load_le_uint(sizes + 4 * k, 4),
                     byte_offset = format->size + k - first_extra;
        if (size > span_size(remaining))
            return false;
        const range_decoder d =
            init_range_decoder((span){remaining.begin, remaining.begin + size}, arena);
        remaining.begin += size;
        if (k < CORE_LAYERS && is_required_layer(layout, k))
            s->layers[k] = d;
        else if (k == CORE_LAYERS + 1 && format->has_nir && is_required_byte(layout, OFFSET_NIR))
            s->infrared = d;
        else if (k == CORE_LAYERS && format->color_offset)
            s->color = d;
        else if (k >= first_extra && size > 0 && is_required_byte(layout, byte_offset))
            s->extras[s->extra_count++] = (extra_layer){byte_offset, d};
    }
    return s->layers[LAYER_XY].size > 0 || chunk->count == 1;
}

static bool decode_chunk(const laz_chunk *chunk, const las_layout *layout, laz_workspace *workspace,
                         las_sink *sink)
{
    layered_state *s = workspace->state;
    if (!open_layers(chunk, layout, &workspace->arena, s))
        return false;
    const uint8_t *first_record = (const uint8_t *)chunk->bytes.begin;
    s->channel = s->optional_channel = (first_record[OFFSET_FLAGS] >> 4) & 3;
    s->has_optional_fields[s->channel] = true;
    memcpy(workspace->records + s->channel * layout->stride, first_record, layout->stride);
    core_channel *c = &s->channels[s->channel];
    memcpy(c->xyz, first_record, sizeof c->xyz);
    c->return_number = first_record[OFFSET_RETURNS] & 15;
    c->return_count = first_record[OFFSET_RETURNS] >> 4;
    c->flags = (first_record[OFFSET_FLAGS] & 15U) | (first_record[OFFSET_FLAGS] >> 6) << 4;
    c->classification = first_record[OFFSET_CLASS];
    c->user_data = first_record[OFFSET_USER_DATA];
    memcpy(c->intensity, first_record + OFFSET_INTENSITY, 2);
    memcpy(c->angle, first_record + OFFSET_SCAN_ANGLE, 2);
    memcpy(c->source, first_record + OFFSET_POINT_SOURCE, 2);
    memcpy(c->time.times, first_record + OFFSET_GPS_TIME, sizeof *c->time.times);
    init_channel(c, c);
    store_las_point(layout, first_record, chunk->first, sink);

    for (size_t i = 1; i < chunk->count && s->layers[LAYER_XY].consumed <= s->layers[LAYER_XY].size;
         i++) {
        uint8_t core[OFFSET_GPS_TIME] = {0};
        uint8_t *record = decode_optional_fields(s, layout, workspace, decode_core_fields(s, core));
        memcpy(record, core, sizeof core);
        const time_model *time = &s->channels[s->channel].time;
        memcpy(record + OFFSET_GPS_TIME, &time->times[time->current], sizeof *time->times);
        store_las_point(layout, record, chunk->first + i, sink);
    }
    bool is_valid = is_fully_decoded(&s->color) && is_fully_decoded(&s->infrared);
    for (size_t k = 0; k < CORE_LAYERS; k++)
        is_valid &= is_fully_decoded(&s->layers[k]);
    for (size_t k = 0; k < s->extra_count; k++)
        is_valid &= is_fully_decoded(&s->extras[k].decoder);
    return is_valid;
}

const laz_codec laz_layered = {.state_bytes = sizeof(layered_state),
                               .max_models = 3 * 64 + 6 * INTEGER_MODELS + TIME_MODELS + 64,
                               .decode = decode_chunk,
                               .measure = measure_chunk};
