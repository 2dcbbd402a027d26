/* The pointwise LAZ codec, for point formats 0 to 5. All fields share one stream, so none can be
 * skipped. */
#include "host/io/readers/laz/chunk.h"
#include "host/io/readers/laz/times.h"

/* Byte offsets in a point data record. */
enum {
    OFFSET_INTENSITY = 12,
    OFFSET_RETURNS = 14,
    OFFSET_CLASS,
    OFFSET_SCAN_ANGLE,
    OFFSET_USER_DATA,
    OFFSET_POINT_SOURCE,
    OFFSET_GPS_TIME = 20
};

typedef struct wave_packet_model {
    symbol_model *descriptor_index, *offset_kinds[4];
    integer_model offset, size, return_location, direction;
    uint32_t last_kind;
} wave_packet_model;

typedef struct pointwise_state {
    symbol_model *change_mask, *angle[2], *returns[256], *classes[256], *user_data[256];
    integer_model intensity, source;
    uint8_t intensities[16][2]; /* the last value in each return context */
    position_model position;
    time_model time;
    color_model color;
    wave_packet_model wave;
} pointwise_state;

/* Maps a return number and return count to one of 16 contexts. */
static uint32_t get_return_context(uint32_t return_number, uint32_t return_count)
{
    static const uint8_t contexts[8][8] = {
        {15, 14, 13, 12, 11, 10, 9, 8},  {14, 0, 1, 3, 6, 10, 10, 9},
        {13, 1, 2, 4, 7, 11, 11, 10},    {12, 3, 4, 5, 8, 12, 12, 11},
        {11, 6, 7, 8, 9, 13, 13, 12},    {10, 10, 11, 12, 13, 14, 14, 13},
        {9, 10, 11, 12, 13, 14, 15, 14}, {8, 9, 10, 11, 12, 13, 14, 15}};
    return contexts[return_count][return_number];
}

static void decode_byte(range_decoder *d, symbol_model *models[256], uint8_t *byte)
{
    *byte = (uint8_t)decode_symbol(d, &models[*byte], 256);
}

static void decode_core_fields(range_decoder *d, pointwise_state *s, uint8_t *record)
{
    const uint32_t change_mask = decode_symbol(d, &s->change_mask, 64);
    if (change_mask & 32)
        decode_byte(d, s->returns, &record[OFFSET_RETURNS]);
    const uint32_t return_number = record[OFFSET_RETURNS] & 7,
                   return_count = (record[OFFSET_RETURNS] >> 3) & 7;
    const uint32_t context = get_return_context(return_number, return_count);
    if (change_mask & 16)
        decode_u16(d, &s->intensity, context < 3 ? context : 3, s->intensities[context]);
    memcpy(record + OFFSET_INTENSITY, s->intensities[context], 2);
    if (change_mask & 8)
        decode_byte(d, s->classes, &record[OFFSET_CLASS]);
    if (change_mask & 4)
        record[OFFSET_SCAN_ANGLE] =
            (uint8_t)(record[OFFSET_SCAN_ANGLE] +
                      decode_symbol(d, &s->angle[(record[OFFSET_RETURNS] >> 6) & 1], 256));
    if (change_mask & 2)
        decode_byte(d, s->user_data, &record[OFFSET_USER_DATA]);
    if (change_mask & 1)
        decode_u16(d, &s->source, 0, record + OFFSET_POINT_SOURCE);
    uint32_t position[3];
    memcpy(position, record, sizeof position);
    decode_position(d, d, &s->position, context, return_number, return_count, position);
    memcpy(record, position, sizeof position);
}

static void skip_wave_packet(range_decoder *d, wave_packet_model *w)
{
    decode_symbol(d, &w->descriptor_index, 256);
    w->last_kind = decode_symbol(d, &w->offset_kinds[w->last_kind], 4);
    if (w->last_kind == 2)
        decode_residual(d, &w->offset, 32, 0);
    for (int half = 0; w->last_kind == 3 && half < 2; half++)
        decode_raw_bits(d, 32);
    decode_residual(d, &w->size, 32, 0);
    decode_residual(d, &w->return_location, 32, 0);
    for (uint32_t axis = 0; axis < 3; axis++)
        decode_residual(d, &w->direction, 32, axis);
}

/* Returns the number of bytes that the chunk's points occupy, which may exceed the available bytes.
 * `sink` may be NULL. */
static size_t decode_points(const laz_chunk *chunk, const las_layout *layout,
                            laz_workspace *workspace, las_sink *sink)
{
    pointwise_state *s = workspace->state;
    uint8_t *record = workspace->records;
    const las_format *format = &layout->format;
    memcpy(record, chunk->bytes.begin, layout->stride);
    if (format->has_gps_time)
        memcpy(s->time.times, record + OFFSET_GPS_TIME, sizeof *s->time.times);
    if (sink)
        store_las_point(layout, record, chunk->first, sink);
    range_decoder d = init_range_decoder(
        (span){chunk->bytes.begin + layout->stride, chunk->bytes.end}, &workspace->arena);
    for (size_t i = 1; i < chunk->count && d.consumed <= d.size; i++) {
        decode_core_fields(&d, s, record);
        if (format->has_gps_time) {
            decode_time(&d, &s->time, true);
            memcpy(record + OFFSET_GPS_TIME, &s->time.times[s->time.current],
                   sizeof *s->time.times);
        }
        if (format->color_offset)
            decode_color(&d, &s->color, record + format->color_offset);
        if (format->has_wave_packet)
            skip_wave_packet(&d, &s->wave);
        for (size_t k = format->size; k < layout->stride; k++)
            record[k] =
                (uint8_t)(record[k] + decode_symbol(&d, &workspace->extra_byte_models[k], 256));
        if (sink)
            store_las_point(layout, record, chunk->first + i, sink);
    }
    return sink && is_fully_decoded(&d) ? span_size(chunk->bytes)
           : sink                       ? SIZE_MAX
                                        : layout->stride + d.consumed;
}

static bool decode_chunk(const laz_chunk *chunk, const las_layout *layout, laz_workspace *workspace,
                         las_sink *sink)
{
    return decode_points(chunk, layout, workspace, sink) == span_size(chunk->bytes);
}

static size_t measure_chunk(const laz_chunk *chunk, const las_layout *layout,
                            laz_workspace *workspace)
{
    return decode_points(chunk, layout, workspace, NULL);
}

const laz_codec laz_pointwise = {.state_bytes = sizeof(pointwise_state),
                                 .max_models = 3 * 256 + 10 * INTEGER_MODELS + 32,
                                 .decode = decode_chunk,
                                 .measure = measure_chunk};
