#include "host/base/json.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

json_t *create_json_string(const char *string)
{
    if (!string)
        return json_null();
    text_buffer utf8 = {};
    for (size_t offset = 0, size = strlen(string); offset < size;) {
        const int length = get_utf8_length(string + offset, size - offset);
        text_append(&utf8, "%.*s", length ? length : 3, length ? string + offset : "\uFFFD");
        offset += length ? (size_t)length : 1;
    }
    json_t *result = utf8.failed ? nullptr : json_string(utf8.chars ? utf8.chars : "");
    free(utf8.chars);
    return result;
}

json_t *create_json_number(const char *format, double value)
{
    char digits[DBL_MAX_10_EXP + 32];
    locale_t previous_locale = use_c_locale();
    strfromd(digits, sizeof digits, format, value);
    const double rounded = strtod(digits, nullptr);
    uselocale(previous_locale);
    if (!isfinite(rounded))
        return json_null();
    return strpbrk(digits, ".e") ? json_real(rounded) : json_integer(llround(rounded));
}

json_t *create_json_vector(const char *format, const double values[3])
{
    return json_pack("[ooo]", create_json_number(format, values[0]),
                     create_json_number(format, values[1]), create_json_number(format, values[2]));
}

void set_json_member(json_t **object, const char *key, json_t *value)
{
    if (json_object_set_new(*object, key, value) != 0)
        json_decrefp(object);
}

void append_json_element(json_t **array, json_t *value)
{
    if (json_array_append_new(*array, value) != 0)
        json_decrefp(array);
}

static int append_chunk(const char *chunk, size_t size, void *out)
{
    text_append(out, "%.*s", (int)size, chunk);
    return 0;
}

void text_append_json(text_buffer *out, const json_t *value, size_t flags)
{
    locale_t previous_locale = use_c_locale();
    if (!value || json_dump_callback(value, append_chunk, out, flags | JSON_ENCODE_ANY) != 0)
        out->failed = true;
    uselocale(previous_locale);
}
