#include "host/io/readers/laz/laz.h"

#include "host/io/readers/laz/chunk.h"

#include <omp.h>
#include <stdlib.h>

/* Byte offsets in the LASzip VLR. */
enum {
    OFFSET_CODER = 2,
    OFFSET_CHUNK_SIZE = 12,
    OFFSET_ITEM_COUNT = 32,
    OFFSET_ITEMS = 34,
    ITEM_BYTES = 6
};
enum { POINTWISE = 2, LAYERED = 3, ITEM_WAVEPACKET13 = 9 };
#define VARIABLE_CHUNKS UINT32_MAX

static ipia_status check_laszip_vlr(span file, span vlr, las_layout *layout)
{
    const size_t size = span_size(vlr);
    const size_t item_count =
        size >= OFFSET_ITEMS ? load_le_uint(vlr.begin + OFFSET_ITEM_COUNT, 2) : 0;
    if (item_count == 0 || size < OFFSET_ITEMS + ITEM_BYTES * item_count)
        return FAIL(IPIA_ERROR_FORMAT, "is marked as LAZ at byte 104, but has no valid LASzip VLR");
    const bool layered = layout->format.is_extended;
    bool is_supported = load_le_uint(vlr.begin, 2) == (layered ? LAYERED : POINTWISE) &&
                        load_le_uint(vlr.begin + OFFSET_CODER, 2) == 0;
    size_t bytes = 0;
    for (size_t k = 0; k < item_count; k++) {
        const char *item = vlr.begin + OFFSET_ITEMS + ITEM_BYTES * k;
        const size_t version = load_le_uint(item + 4, 2);
        bytes += load_le_uint(item + 2, 2);
        is_supported &= layered ? version == 3 || version == 4
                                : version == 2 || load_le_uint(item, 2) == ITEM_WAVEPACKET13;
    }
    layout->laz_version = (int)load_le_uint(vlr.begin + OFFSET_ITEMS + 4, 2);
    if (is_supported && bytes == layout->stride)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT,
                "byte %td: its compression is damaged, or is older than LASzip 2.0: save it again "
                "with a current tool",
                vlr.begin - file.begin);
}

/* The chunk table's offset precedes the point data, or is at the end of the file if the writer
 * could not seek. */
static ipia_status find_chunk_table(span file, size_t start, size_t *table_offset)
{
    const size_t size = span_size(file);
    *table_offset = size - start >= 16 ? load_le_uint(file.begin + start, 8) : 0;
    if (*table_offset == SIZE_MAX)
        *table_offset = load_le_uint(file.end - 8, 8);
    if (*table_offset < start + 8 || *table_offset > size - 8)
        return FAIL(IPIA_ERROR_FORMAT,
                    "is cut off at byte %zu, or was never finished: its chunk table should be "
                    "at byte %zu",
                    size, *table_offset);
    return IPIA_OK;
}

/* Decodes the chunk table, which begins at the end of `data`. Omits empty chunks, and sets `*count`
 * to the number of the others. */
static ipia_status decode_chunk_table(span file, span data, size_t chunk_size,
                                      const las_layout *layout, size_t point_total,
                                      model_arena arena, laz_chunk *chunks, size_t *count)
{
    range_decoder d = init_range_decoder((span){data.end + 8, file.end}, &arena);
    integer_model model = {0};
    uint32_t chunk_points = 0, bytes = 0;
    size_t first = 0, listed_count = 0;
    for (size_t k = 0; k < *count && first < point_total; k++) {
        if (chunk_size == VARIABLE_CHUNKS)
            chunk_points += decode_residual(&d, &model, 32, 0);
        else
            chunk_points =
                (uint32_t)(chunk_size < point_total - first ? chunk_size : point_total - first);
        bytes += decode_residual(&d, &model, 32, 1);
        if (d.consumed > d.size || bytes > span_size(data) || chunk_points > point_total - first ||
            (chunk_points && bytes < layout->stride))
            break;
        chunks[listed_count] = (laz_chunk){{data.begin, data.begin + bytes}, first, chunk_points};
        listed_count += chunk_points > 0;
        data.begin += bytes;
        first += chunk_points;
    }
    *count = listed_count;
    if (first == point_total)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT,
                "its chunk table, at byte %td, is damaged or cut off: it accounts for %zu of "
                "%zu points",
                data.end - file.begin, first, point_total);
}

typedef struct workspace_layout {
    const laz_codec *codec;
    size_t zeroed_bytes, record_bytes, total_bytes;
} workspace_layout;

static workspace_layout compute_workspace_layout(const las_layout *layout)
{
    const laz_codec *codec = layout->format.is_extended ? &laz_layered : &laz_pointwise;
    const size_t zeroed_bytes =
        codec->state_bytes + LAZ_CHANNELS * layout->stride * sizeof(symbol_model *);
    const size_t record_bytes = (LAZ_CHANNELS * layout->stride + 7) / 8 * 8;
    const size_t model_count = LAZ_CHANNELS * codec->max_models + layout->stride + 96;
    return (workspace_layout){
        .codec = codec,
        .zeroed_bytes = zeroed_bytes,
        .record_bytes = record_bytes,
        .total_bytes =
            (zeroed_bytes + record_bytes + model_count * compute_model_bytes(256) + 63) / 64 * 64};
}

static laz_workspace clear_workspace(const laz_file *laz, const workspace_layout *plan, int thread)
{
    char *base = laz->workspaces + (size_t)thread * plan->total_bytes;
    memset(base, 0, plan->zeroed_bytes);
    return (laz_workspace){.state = base,
                           .extra_byte_models = (symbol_model **)(base + plan->codec->state_bytes),
                           .records = (uint8_t *)base + plan->zeroed_bytes,
                           .arena = {base + plan->zeroed_bytes + plan->record_bytes}};
}

/* Without a chunk table, finds each chunk at the end of the previous one. Returns true if the file
 * contains all `point_total` points. */
static bool scan_chunks(laz_file *laz, span data, size_t chunk_size, size_t point_total)
{
    const workspace_layout plan = compute_workspace_layout(laz->layout);
    for (size_t k = 0; k < laz->chunk_count; k++) {
        const size_t first = k * chunk_size;
        laz_chunk *chunk = &laz->chunks[k];
        *chunk = (laz_chunk){data, first,
                             point_total - first < chunk_size ? point_total - first : chunk_size};
        laz_workspace workspace = clear_workspace(laz, &plan, 0);
        const size_t bytes = span_size(data) > laz->layout->stride
                                 ? plan.codec->measure(chunk, laz->layout, &workspace)
                                 : SIZE_MAX;
        if (bytes > span_size(data))
            return false;
        data.begin = chunk->bytes.end = data.begin + bytes;
    }
    return true;
}

size_t count_next_laz_points(const laz_file *laz, size_t min_points)
{
    size_t point_total = 0;
    for (size_t k = laz->next_chunk; k < laz->chunk_count && point_total < min_points; k++)
        point_total += laz->chunks[k].count;
    return point_total;
}

ipia_status read_laz_points(laz_file *laz, const import_session *session, las_sink *sink)
{
    const laz_chunk *chunks = laz->chunks + laz->next_chunk;
    const workspace_layout plan = compute_workspace_layout(laz->layout);
    size_t count = 0;
    for (size_t point_total = 0; point_total < sink->cloud->count; count++)
        point_total += chunks[count].count;
    laz->next_chunk += count;
    size_t corrupt_chunk = count;
#pragma omp parallel for schedule(dynamic) reduction(min : corrupt_chunk) if (count > 1)
    for (size_t k = 0; k < count; k++) {
        laz_workspace workspace = clear_workspace(laz, &plan, omp_get_thread_num());
        las_sink chunk_sink = {.cloud = sink->cloud, .has_16_bit_color = sink->has_16_bit_color};
        const laz_chunk rebased = {chunks[k].bytes, chunks[k].first - chunks->first,
                                   chunks[k].count};
        if (k < corrupt_chunk &&
            !plan.codec->decode(&rebased, laz->layout, &workspace, &chunk_sink))
            corrupt_chunk = k;
        merge_las_statistics(sink, &chunk_sink);
    }
    release_mapped_pages(session, (span){chunks->bytes.begin, chunks[count - 1].bytes.end});
    if (corrupt_chunk == count)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT,
                "is damaged in the chunk from byte %td to %td, which holds points %zu to %zu",
                chunks[corrupt_chunk].bytes.begin - laz->file.begin,
                chunks[corrupt_chunk].bytes.end - laz->file.begin, chunks[corrupt_chunk].first + 1,
                chunks[corrupt_chunk].first + chunks[corrupt_chunk].count);
}

ipia_status open_laz(span file, size_t start, span vlr, size_t point_total, las_layout *layout,
                     laz_file *laz)
{
    size_t table_offset = 0;
    TRY(check_laszip_vlr(file, vlr, layout));
    const ipia_status table_status = find_chunk_table(file, start, &table_offset);
    const size_t chunk_size = load_le_uint(vlr.begin + OFFSET_CHUNK_SIZE, 4);
    const bool lacks_table = table_status != IPIA_OK;
    if (lacks_table && (chunk_size == VARIABLE_CHUNKS || chunk_size == 0 ||
                        span_size(file) < start + 8 || point_total / chunk_size > span_size(file)))
        return table_status;
    const size_t count = lacks_table ? (point_total + chunk_size - 1) / chunk_size
                                     : load_le_uint(file.begin + table_offset + 4, 4);
    if (!lacks_table && count > table_offset - start)
        return FAIL(IPIA_ERROR_FORMAT, "its chunk table, at byte %zu, is damaged", table_offset);
    *laz = (laz_file){.file = file,
                      .layout = layout,
                      .chunks = malloc((count + 1) * sizeof *laz->chunks),
                      .chunk_count = count,
                      .next_chunk = 0,
                      .workspaces = malloc((size_t)omp_get_max_threads() *
                                           compute_workspace_layout(layout).total_bytes)};
    if (!laz->chunks || !laz->workspaces)
        return OUT_OF_MEMORY();
    laz->is_unfinished = lacks_table;
    if (lacks_table)
        return scan_chunks(laz, (span){file.begin + start + 8, file.end}, chunk_size, point_total)
                   ? IPIA_OK
                   : table_status;
    return decode_chunk_table(file, (span){file.begin + start + 8, file.begin + table_offset},
                              chunk_size, layout, point_total, (model_arena){laz->workspaces},
                              laz->chunks, &laz->chunk_count);
}

void close_laz(laz_file *laz)
{
    free(laz->chunks);
    free(laz->workspaces);
}
