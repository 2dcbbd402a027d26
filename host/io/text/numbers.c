#include "host/io/text/numbers.h"

#include "host/base/text.h"

#include <math.h>
#include <string.h>

enum { MAX_NUMBER_LENGTH = 400 };

static bool starts_with_digit(span s)
{
    return s.begin < s.end && *s.begin >= '0' && *s.begin <= '9';
}

static bool consume_sign(span *s)
{
    const size_t length = starts_with(*s, "\xE2\x88\x92") ? 3 : starts_with(*s, "-");
    s->begin += length ? length : starts_with(*s, "+");
    return length > 0;
}

static bool is_missing_value(span word)
{
    static const char *const tokens[] = {"nan", "inf", "infinity", "na", "n/a", "#n/a", "null"};
    for (size_t i = 0; i < sizeof tokens / sizeof *tokens; i++)
        if (equals_ignore_case(word, tokens[i]))
            return true;
    return starts_with(word, "nan(") || starts_with(word, "1.#");
}

static bool consume_exponent(span *s, int *power)
{
    if (!starts_with(*s, "e") && !starts_with(*s, "d"))
        return true;
    s->begin++;
    const bool negative = consume_sign(s), has_digits = starts_with_digit(*s);
    int exponent = 0;
    for (; starts_with_digit(*s); s->begin++)
        exponent = exponent < 10000 ? 10 * exponent + (*s->begin - '0') : exponent;
    *power += negative ? -exponent : exponent;
    return has_digits;
}

double scale_by_power_of_ten(uint64_t significand, int power)
{
    static const long double low_powers[] = {1e0L, 1e1L, 1e2L, 1e3L, 1e4L, 1e5L, 1e6L, 1e7L};
    static const long double high_powers[] = {1e0L, 1e8L, 1e16L, 1e24L};
    const int abs_power = power < 0 ? -power : power;
    const long double factor = low_powers[abs_power % 8] * high_powers[abs_power / 8];
    return (double)(power < 0 ? significand / factor : significand * factor);
}

/* `digits` must have capacity for an exponent after its `count` digits. */
static double scale_digits(char *digits, size_t count, int power)
{
    if (count <= MAX_EXACT_DIGITS && power >= -MAX_EXACT_POWER && power <= MAX_EXACT_POWER) {
        uint64_t significand = 0;
        for (size_t i = 0; i < count; i++)
            significand = 10 * significand + (unsigned)(digits[i] - '0');
        return scale_by_power_of_ten(significand, power);
    }
    digits[count++] = 'e';
    digits[count++] = power < 0 ? '-' : '+';
    for (int divisor = 100000, abs_power = power < 0 ? -power : power; divisor; divisor /= 10)
        digits[count++] = (char)('0' + abs_power / divisor % 10);
    digits[count] = 0;
    return parse_double_exactly(digits, NULL);
}

bool parse_number(span word, char decimal_mark, double *value)
{
    if (span_size(word) > MAX_NUMBER_LENGTH)
        return false;
    const bool negative = consume_sign(&word);
    const span unsigned_word = word;
    char digits[MAX_NUMBER_LENGTH + 16];
    size_t count = 0;
    int power = 0;
    bool has_digits = false;
    for (int fraction = 0; fraction < 2; fraction++) {
        for (; starts_with_digit(word); word.begin++, has_digits = true) {
            digits[count] = *word.begin;
            count += count > 0 || *word.begin != '0';
            power -= fraction;
        }
        /* "1." is a number, but "1," is a number followed by a separator. */
        if (fraction || word.begin == word.end || *word.begin != decimal_mark ||
            (decimal_mark == ',' && word.begin + 1 == word.end))
            break;
        word.begin++;
    }
    if (!has_digits || !consume_exponent(&word, &power) || word.begin != word.end) {
        *value = NAN;
        return is_missing_value(unsigned_word);
    }
    *value = (negative ? -1 : 1) * (count ? scale_digits(digits, count, power) : 0);
    return true;
}

bool parse_count(span word, size_t *count)
{
    const bool fits = span_size(word) > 0 && span_size(word) <= 18;
    for (*count = 0; fits && starts_with_digit(word); word.begin++)
        *count = 10 * *count + (size_t)(*word.begin - '0');
    return fits && word.begin == word.end;
}

bool parse_numbers(span line, double *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!parse_number(consume_word(&line), '.', &values[i]) || !isfinite(values[i]))
            return false;
    return span_size(consume_word(&line)) == 0;
}
