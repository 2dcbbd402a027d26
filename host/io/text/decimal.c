#include "host/io/text/decimal.h"

#include "host/base/text.h"

#include <math.h>
#include <string.h>

int compute_decimal_places(double cell_size)
{
    return (int)fmax(ceil(5 - log10(cell_size)), 0);
}

char *append_integer(char *cursor, uint64_t value)
{
    char digits[20];
    int count = 0;
    do
        digits[count++] = (char)('0' + value % 10);
    while (value /= 10);
    while (count > 0)
        *cursor++ = digits[--count];
    return cursor;
}

static PRINTF_LIKE(2) char *append_formatted(char *cursor, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    format_message(cursor, MAX_DECIMAL_LENGTH, format, arguments);
    va_end(arguments);
    return cursor + strlen(cursor);
}

char *append_decimal(char *cursor, double value, int decimals)
{
    uint64_t scale = 1;
    for (int i = 0; i < decimals && i < 18; i++)
        scale *= 10;
    const double scaled = fabs(value) * (double)scale + 0.5;
    if (decimals > 18 || !(scaled < 0x1p53))
        return append_formatted(cursor, "%.17g", value);
    const uint64_t digits = (uint64_t)scaled;
    if (value < 0 && digits > 0)
        *cursor++ = '-';
    cursor = append_integer(cursor, digits / scale);
    if (digits % scale == 0)
        return cursor;
    char *decimal_point = cursor;
    /* Adding `scale` preserves leading zeros; the decimal point overwrites its digit 1. */
    cursor = append_integer(cursor, scale + digits % scale);
    *decimal_point = '.';
    while (cursor[-1] == '0')
        cursor--;
    return cursor;
}

char *append_round_trip(char *cursor, double value)
{
    return append_formatted(cursor, "%.17g", value);
}
