#include "host/io/text/encoding.h"

#include <string.h>

enum { PROBE_BYTES = 4096, MINUS_SIGN = 0x2212, NO_BREAK_SPACE = 0xA0, BYTE_ORDER_MARK = 0xFEFF };

typedef struct encoding {
    size_t unit_bytes;
    bool big_endian;
} encoding;

static uint32_t load_code_unit(const char *address, encoding e)
{
    uint32_t code_unit = 0;
    for (size_t i = 0; i < e.unit_bytes; i++)
        code_unit =
            code_unit << 8 | (unsigned char)address[e.big_endian ? i : e.unit_bytes - 1 - i];
    return code_unit;
}

/* UTF-16 and UTF-32 text begins with a byte-order mark or with ASCII code units. */
static bool matches_encoding(span bytes, encoding e)
{
    if (span_size(bytes) < 4 * e.unit_bytes)
        return false;
    bool is_ascii = true;
    for (size_t i = 0; i < 4; i++) {
        const uint32_t code_unit = load_code_unit(bytes.begin + i * e.unit_bytes, e);
        is_ascii &= code_unit >= '\t' && code_unit < 0x7F;
    }
    return is_ascii || load_code_unit(bytes.begin, e) == BYTE_ORDER_MARK;
}

static bool has_cr_line_endings(span bytes)
{
    const size_t size = span_size(bytes) < PROBE_BYTES ? span_size(bytes) : PROBE_BYTES;
    return memchr(bytes.begin, '\r', size) && !memchr(bytes.begin, '\n', size) &&
           !memchr(bytes.begin, 0, size);
}

static char convert_to_ascii(uint32_t code_unit)
{
    if (code_unit == MINUS_SIGN)
        return '-';
    if (code_unit == NO_BREAK_SPACE || code_unit == BYTE_ORDER_MARK)
        return ' ';
    return (char)(code_unit < 0x80 ? code_unit : '?');
}

ipia_status decode_text(span *bytes, import_session *session)
{
    static const encoding wide_encodings[] = {{4, false}, {4, true}, {2, false}, {2, true}};

    while (starts_with(*bytes, "\xEF\xBB\xBF"))
        bytes->begin += 3;
    encoding e = {1, false};
    for (size_t i = 0; i < sizeof wide_encodings / sizeof *wide_encodings && e.unit_bytes == 1; i++)
        e = matches_encoding(*bytes, wide_encodings[i]) ? wide_encodings[i] : e;
    if (e.unit_bytes == 1 && !has_cr_line_endings(*bytes))
        return IPIA_OK;

    const size_t count = span_size(*bytes) / e.unit_bytes;
    char *out = NULL;
    TRY(allocate_decode_buffer(session, count, &out));
    const char *release_cursors[2] = {bytes->begin, out};
    for (size_t i = 0; i < count; i++) {
        const uint32_t code_unit = load_code_unit(bytes->begin + i * e.unit_bytes, e);
        release_consumed_pages(session, &release_cursors[0], bytes->begin + i * e.unit_bytes);
        release_consumed_pages(session, &release_cursors[1], out + i);
        const bool precedes_line_feed =
            i + 1 < count && load_code_unit(bytes->begin + (i + 1) * e.unit_bytes, e) == '\n';
        out[i] = (char)(code_unit == '\r' && !precedes_line_feed ? '\n'
                        : e.unit_bytes == 1                      ? (char)code_unit
                                                                 : convert_to_ascii(code_unit));
    }
    *bytes = (span){out, out + count};
    return IPIA_OK;
}
