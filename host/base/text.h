/* A growable string buffer, and locale-independent formatting and parsing. */
#ifndef IPIA_HOST_BASE_TEXT_H
#define IPIA_HOST_BASE_TEXT_H

#include "host/base/status.h"

#include <locale.h>
#include <stdarg.h>
#include <stdbool.h>

/* Zero-initialize it. After an allocation fails, `failed` stays set and appends are ignored. */
typedef struct text_buffer {
    char *chars; /* NUL-terminated; the owner calls free() */
    size_t length, capacity;
    bool failed;
} text_buffer;

void text_append(text_buffer *out, const char *format, ...) PRINTF_LIKE(2);

/* Returns the byte length of the UTF-8 character at `bytes`, or 0 if it is malformed or longer than
 * `size`, which must be positive. */
int get_utf8_length(const char *bytes, size_t size);

/* Switches this thread to the C locale, and returns the locale to restore with uselocale. */
locale_t use_c_locale(void);

/* Like vsnprintf, but replaces control characters with '?', so the result is one printable line. */
void format_message(char *out, size_t size, const char *format, va_list arguments);

/* Calls strtod in the C locale. */
double parse_double_exactly(const char *digits, char **end);

#endif
