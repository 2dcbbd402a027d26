/* Locale-independent parsing of decimal numbers. strtod would dominate the time to read a text
 * file. */
#ifndef IPIA_HOST_IO_TEXT_NUMBERS_H
#define IPIA_HOST_IO_TEXT_NUMBERS_H

#include "host/io/file/input_file.h"

enum {
    MAX_EXACT_DIGITS = 19,
    MAX_EXACT_POWER = 27
}; /* the limits that a long double represents exactly */

/* Returns significand * 10^power, accurate to one ULP. Requires |power| <= MAX_EXACT_POWER. */
double scale_by_power_of_ten(uint64_t significand, int power);

/* Fast path: parses digits with an optional `decimal_mark` and an optional exponent such as e-05,
 * and returns the end of the number. Returns NULL for any other form, which parse_number handles.
 */
static inline const char *scan_simple_number(const char *cursor, const char *end, char decimal_mark,
                                             double *value)
{
    static const double powers_of_ten[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                           1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    const bool negative = cursor < end && *cursor == '-';
    const char *start = cursor += negative;
    uint64_t digits = 0;
    for (; cursor < end && (unsigned)(*cursor - '0') < 10; cursor++)
        digits = 10 * digits + (unsigned)(*cursor - '0');
    size_t count = (size_t)(cursor - start), decimals = 0;
    if (cursor < end && *cursor == decimal_mark && cursor + 1 < end &&
        (unsigned)(cursor[1] - '0') < 10) {
        for (start = ++cursor; cursor < end && (unsigned)(*cursor - '0') < 10; cursor++)
            digits = 10 * digits + (unsigned)(*cursor - '0');
        decimals = (size_t)(cursor - start);
    }
    count += decimals;
    if (count == 0 || count > MAX_EXACT_DIGITS)
        return NULL;
    const bool has_exponent = end - cursor >= 4 && *cursor == 'e' &&
                              (cursor[1] == '-' || cursor[1] == '+') &&
                              (unsigned)(cursor[2] - '0') < 10 && (unsigned)(cursor[3] - '0') < 10;
    if (count <= 15 &&
        !has_exponent) { /* both operands are exact, so the quotient is correctly rounded */
        *value = (double)(int64_t)digits /
                 (negative ? -powers_of_ten[decimals] : powers_of_ten[decimals]);
        return cursor;
    }
    const int exponent = has_exponent ? 10 * (cursor[2] - '0') + cursor[3] - '0' : 0;
    const int power = (has_exponent && cursor[1] == '-' ? -exponent : exponent) - (int)decimals;
    if (power < -MAX_EXACT_POWER || power > MAX_EXACT_POWER)
        return NULL;
    *value = (negative ? -1 : 1) * scale_by_power_of_ten(digits, power);
    cursor += has_exponent ? 4 : 0;
    return cursor;
}

/* Parses all of `word` as a number. Missing-value tokens such as "nan" and "n/a" give NaN. */
bool parse_number(span word, char decimal_mark, double *value);

/* Parses all of `word` as a non-negative integer. */
bool parse_count(span word, size_t *count);

/* Parses a line of exactly `count` finite numbers. */
bool parse_numbers(span line, double *values, size_t count);

#endif
