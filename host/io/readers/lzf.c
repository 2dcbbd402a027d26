/* The decoder is only a few lines, so it does not justify a dependency on liblzf. */
#include "host/io/readers/lzf.h"

#include <string.h>

bool decompress_lzf(span compressed, char *out, size_t size, const import_session *session)
{
    size_t output_size = 0;
    const char *release_cursors[2] = {compressed.begin, out};
    while (compressed.begin < compressed.end) {
        release_consumed_pages(session, &release_cursors[0], compressed.begin);
        release_consumed_pages(session, &release_cursors[1], out + output_size);
        const size_t control = (unsigned char)*compressed.begin++;
        size_t length = control >> 5;
        if (length == 0) { /* a literal run of control + 1 bytes */
            if (control >= span_size(compressed) || control >= size - output_size)
                return false;
            memcpy(out + output_size, compressed.begin, control + 1);
            compressed.begin += control + 1;
            output_size += control + 1;
            continue;
        }
        /* A back reference of length + 2 bytes. */
        if (span_size(compressed) < (length == 7 ? 2U : 1U))
            return false;
        length += 2 + (length == 7 ? (size_t)(unsigned char)*compressed.begin++ : 0);
        const size_t distance = ((control & 31) << 8) + (unsigned char)*compressed.begin++ + 1;
        if (distance > output_size || length > size - output_size)
            return false;
        for (; length > 0; length--, output_size++)
            out[output_size] = out[output_size - distance];
    }
    return output_size == size;
}
