#include "host/io/readers/e57/streams.h"

#include "host/io/readers/records.h"

#include <stdlib.h>

enum {
    SECTION_HEADER_BYTES = 32,
    OFFSET_SECTION_LENGTH = 8,
    OFFSET_DATA_START = 16,
    DATA_PACKET = 1,
    MAX_PACKET_TYPE = 2,
    PACKET_HEADER_BYTES = 6
};

/* Adds the bytestream segments of the data packet at `packet_offset`. Returns false if it is
 * malformed. */
static bool add_packet(const paged_file *pages, const e57_scan *scan, size_t packet_offset,
                       size_t length, scan_streams *s)
{
    uint16_t stream_count = 0;
    size_t offset = PACKET_HEADER_BYTES + 2 * scan->stream_count;
    if (!copy_logical_bytes(pages, packet_offset + 4, 2, &stream_count) ||
        (stream_count != scan->stream_count && stream_count != 0))
        return false;
    if (stream_count == 0)
        return true;
    memcpy(s->segments[s->packet_count + 1], s->segments[s->packet_count], sizeof *s->segments);
    for (size_t stream = 0; stream < stream_count && offset <= length; stream++) {
        uint16_t size = 0;
        copy_logical_bytes(pages, packet_offset + PACKET_HEADER_BYTES + 2 * stream, 2, &size);
        for (size_t k = 0; k < E57_ROLE_COUNT; k++) {
            if (!scan->fields[k].is_present || scan->fields[k].stream_index != stream)
                continue;
            s->segments[s->packet_count][k].offset = packet_offset + offset;
            s->segments[s->packet_count + 1][k].stream_offset += size;
        }
        offset += size;
    }
    s->packet_count++;
    return offset <= length;
}

static bool has_all_records(const e57_scan *scan, const scan_streams *s)
{
    bool is_complete = true;
    for (size_t k = 0; k < E57_ROLE_COUNT; k++)
        is_complete &=
            scan->fields[k].bits == 0 ||
            8 * s->segments[s->packet_count][k].stream_offset / (size_t)scan->fields[k].bits >=
                scan->count;
    return is_complete;
}

ipia_status index_bytestreams(const paged_file *pages, const e57_scan *scan, scan_streams *s)
{
    char header[SECTION_HEADER_BYTES];
    const size_t start = get_logical_offset(pages, scan->section_offset);
    if (!copy_logical_bytes(pages, start, sizeof header, header) || header[0] != 1 ||
        load_le_uint(header + OFFSET_SECTION_LENGTH, 8) > pages->size - start)
        return FAIL(IPIA_ERROR_FORMAT, "byte %zu: the CompressedVector section header is invalid",
                    scan->section_offset);
    const size_t end = start + load_le_uint(header + OFFSET_SECTION_LENGTH, 8);
    size_t packet_offset = get_logical_offset(pages, load_le_uint(header + OFFSET_DATA_START, 8)),
           capacity = 64;
    s->segments = calloc(capacity, sizeof *s->segments);
    const char *release_cursor = pages->base + get_physical_offset(pages, start);
    while (s->segments && !has_all_records(scan, s)) {
        char packet[4];
        if (packet_offset >= end ||
            !copy_logical_bytes(pages, packet_offset, sizeof packet, packet))
            return FAIL(IPIA_ERROR_FORMAT,
                        "the section at byte %zu has fewer than its %zu declared points",
                        scan->section_offset, scan->count);
        const size_t length = load_le_uint(packet + 2, 2) + 1;
        if (length > end - packet_offset || (uint8_t)packet[0] > MAX_PACKET_TYPE ||
            (packet[0] == DATA_PACKET && !add_packet(pages, scan, packet_offset, length, s)))
            return FAIL(IPIA_ERROR_FORMAT, "the packet at byte %zu is damaged",
                        get_physical_offset(pages, packet_offset));
        release_consumed_pages(pages->session, &release_cursor,
                               pages->base + get_physical_offset(pages, packet_offset));
        packet_offset += length;
        void *resized = s->packet_count + 1 == capacity
                            ? realloc(s->segments, (capacity *= 2) * sizeof *s->segments)
                            : s->segments;
        if (!resized)
            return OUT_OF_MEMORY();
        s->segments = resized;
    }
    return s->segments ? IPIA_OK : OUT_OF_MEMORY();
}

static size_t find_packet(const scan_streams *s, size_t field_role, size_t stream_offset)
{
    size_t packet = 0;
    for (size_t high = s->packet_count; high - packet > 1;) {
        const size_t middle = (packet + high) / 2;
        *(s->segments[middle][field_role].stream_offset <= stream_offset ? &packet : &high) =
            middle;
    }
    return packet;
}

void release_record_pages(const paged_file *pages, const e57_scan *scan, const scan_streams *s,
                          size_t first, size_t end)
{
    for (size_t k = 0; k < E57_ROLE_COUNT && s->packet_count > 0; k++) {
        const size_t bits = (size_t)scan->fields[k].bits;
        const size_t start_offset = s->segments[find_packet(s, k, first * bits / 8)][k].offset;
        const size_t end_offset = s->segments[find_packet(s, k, end * bits / 8)][k].offset;
        release_mapped_pages(pages->session,
                             (span){pages->base + get_physical_offset(pages, start_offset),
                                    pages->base + get_physical_offset(pages, end_offset)});
    }
}

static void copy_stream(const paged_file *pages, const scan_streams *s, size_t field_role,
                        size_t start, size_t end, char *buffer)
{
    for (size_t packet = find_packet(s, field_role, start); start < end; packet++) {
        const stream_segment *segment = &s->segments[packet][field_role];
        const size_t segment_end = s->segments[packet + 1][field_role].stream_offset,
                     size = (segment_end < end ? segment_end : end) - start;
        copy_logical_bytes(pages, segment->offset + start - segment->stream_offset, size, buffer);
        start += size;
        buffer += size;
    }
}

void unpack_values(const paged_file *pages, const e57_scan *scan, const scan_streams *streams,
                   size_t field_role, size_t first, size_t count, double *values)
{
    const e57_field field = scan->fields[field_role];
    const size_t bits = (size_t)field.bits, start = first * bits / 8,
                 end = ((first + count) * bits + 7) / 8;
    char bytes[8 * STREAM_BLOCK + 16];
    copy_stream(pages, streams, field_role, start, end, bytes);
    memset(bytes + (end - start), 0, 9);
    if (field.is_float && bits == 64) {
        memcpy(values, bytes, count * sizeof *values);
        return;
    }
    for (size_t i = 0; field.is_float && i < count; i++)
        values[i] = bits_to_float((uint32_t)load_le_uint(bytes + 4 * i, 4));
    const uint64_t mask = bits == 64 ? UINT64_MAX : (1ULL << bits) - 1;
    for (size_t i = 0, bit = first * bits % 8; !field.is_float && i < count; i++, bit += bits) {
        uint64_t packed = load_le_uint(bytes + bit / 8, 8) >> (bit % 8);
        if (bits > 56)
            packed |= load_le_uint(bytes + bit / 8 + 8, 1) << 1 << (63 - bit % 8);
        values[i] = (double)(int64_t)((packed & mask) + (uint64_t)field.raw_minimum) * field.scale +
                    field.offset;
    }
}
