#include "host/base/text.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static locale_t c_locale;
static pthread_once_t c_locale_once = PTHREAD_ONCE_INIT;

static void create_c_locale(void)
{
    c_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0);
}

locale_t use_c_locale(void)
{
    pthread_once(&c_locale_once, create_c_locale);
    return uselocale(c_locale);
}

static size_t format_in_c_locale(char *out, size_t size, const char *format, va_list arguments)
{
    locale_t previous_locale = use_c_locale();
    const int length = vsnprintf(out, size, format, arguments);
    uselocale(previous_locale);
    return length > 0 ? (size_t)length : 0;
}

double parse_double_exactly(const char *digits, char **end)
{
    locale_t previous_locale = use_c_locale();
    const double value = strtod(digits, end);
    uselocale(previous_locale);
    return value;
}

void format_message(char *out, size_t size, const char *format, va_list arguments)
{
    format_in_c_locale(out, size, format, arguments);
    for (; *out; out++)
        if ((unsigned char)*out < ' ' || *out == 0x7F)
            *out = '?';
}

void text_append(text_buffer *out, const char *format, ...)
{
    while (!out->failed) {
        const size_t remaining = out->capacity - out->length;
        va_list arguments;
        va_start(arguments, format);
        const size_t length = format_in_c_locale(remaining ? out->chars + out->length : NULL,
                                                 remaining, format, arguments);
        va_end(arguments);
        if (length < remaining) {
            out->length += length;
            return;
        }
        const size_t capacity = 2 * (out->length + length) + 1024;
        char *resized = realloc(out->chars, capacity);
        out->failed = !resized;
        if (resized) {
            out->chars = resized;
            out->capacity = capacity;
        }
    }
}

int get_utf8_length(const char *bytes, size_t size)
{
    const unsigned char *s = (const unsigned char *)bytes;
    if (s[0] < 0x80)
        return 1;
    if (s[0] < 0xC2 || s[0] > 0xF4)
        return 0;
    const int length = s[0] < 0xE0 ? 2 : s[0] < 0xF0 ? 3 : 4;
    const int second_min = s[0] == 0xE0 ? 0xA0 : s[0] == 0xF0 ? 0x90 : 0x80;
    const int second_max = s[0] == 0xED ? 0x9F : s[0] == 0xF4 ? 0x8F : 0xBF;
    for (int i = 1; i < length; i++)
        if ((size_t)i == size || s[i] < (i == 1 ? second_min : 0x80) ||
            s[i] > (i == 1 ? second_max : 0xBF))
            return 0;
    return length;
}
