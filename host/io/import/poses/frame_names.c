#include "host/io/import/poses/frame_names.h"

#include "host/base/sort.h"
#include "host/io/text/numbers.h"

#include <math.h>
#include <stdlib.h>

constexpr size_t MIN_EPOCH_DIGITS = 9;
constexpr char DIGITS[] = "0123456789";

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static size_t count_digits_before(const char *name, size_t offset)
{
    size_t count = 0;
    while (count < offset && is_digit(name[offset - count - 1]))
        count++;
    return count;
}

/* ROS tools also write SECONDS_NANOSECONDS. */
static bool is_fraction_separator(const char *name, size_t offset)
{
    const size_t digit_count = count_digits_before(name, offset);
    return name[offset] == '.'
               ? digit_count > 0
               : (name[offset] == '_' || name[offset] == '-') && digit_count >= MIN_EPOCH_DIGITS;
}

/* Returns the offset in each name of the number to parse. For a single name, that is its longest
 * run of digits. */
static size_t find_number_offset(const char *const *paths, size_t count)
{
    const char *first = get_base_name(paths[0]);
    size_t offset = count > 1 ? strlen(first) : 0;
    for (size_t k = 0; count == 1 && first[k]; k++)
        offset = strspn(first + k, DIGITS) > strspn(first + offset, DIGITS) ? k : offset;
    for (size_t i = 1; i < count; i++) {
        const char *name = get_base_name(paths[i]);
        size_t length = 0;
        while (length < offset && name[length] == first[length])
            length++;
        offset = length;
    }
    offset -= count_digits_before(first, offset);
    if (offset > 0 && is_fraction_separator(first, offset - 1))
        offset -= 1 + count_digits_before(first, offset - 1);
    return offset;
}

static span find_fraction(const char *number)
{
    const size_t end = strspn(number, DIGITS);
    const char *start = number + end + is_fraction_separator(number, end);
    return (span){start, start + strspn(start, DIGITS)};
}

/* Fractions of varying width are decimals only if they follow a point and have no trailing zeros.
 * Otherwise they are unpadded nanoseconds. */
static bool are_nanoseconds(const char *const *paths, size_t count, size_t offset)
{
    const size_t first_width = span_size(find_fraction(get_base_name(paths[0]) + offset));
    bool has_varying_width = false, is_integer = false;
    for (size_t i = 0; i < count; i++) {
        const span fraction = find_fraction(get_base_name(paths[i]) + offset);
        has_varying_width |= span_size(fraction) != first_width;
        is_integer |=
            span_size(fraction) > 1 && (fraction.begin[-1] != '.' || fraction.end[-1] == '0');
    }
    return has_varying_width && is_integer;
}

frame_numbering parse_frame_numbers(const char *const *paths, size_t count, double *numbers)
{
    const size_t offset = find_number_offset(paths, count);
    const bool has_nanoseconds = are_nanoseconds(paths, count, offset);
    bool is_time = false;
    for (size_t i = 0; i < count; i++) {
        const char *number = get_base_name(paths[i]) + offset;
        const span integer = {number, number + strspn(number, DIGITS)};
        const span fraction = find_fraction(number);
        if (!parse_number(integer, '.', &numbers[i]))
            return NOT_NUMBERED;
        double numerator = 0;
        if (parse_number(fraction, '.', &numerator))
            numbers[i] += numerator / pow(10, has_nanoseconds ? 9 : (double)span_size(fraction));
        is_time |= span_size(fraction) > 0 || numbers[i] >= pow(10, MIN_EPOCH_DIGITS - 1);
    }
    if (count > 1 && numbers[0] == numbers[count - 1])
        return NOT_NUMBERED;
    return is_time ? NUMBERED_BY_TIME : NUMBERED_BY_INDEX;
}

typedef struct timed_path {
    double time;
    char *path;
} timed_path;

static int compare_naturally(const void *a, const void *b)
{
    return strverscmp(*(char *const *)a, *(char *const *)b);
}

static int compare_timed_paths(const void *a, const void *b)
{
    const timed_path *first = a, *second = b;
    const int order = compare_doubles(&first->time, &second->time);
    return order ? order : strverscmp(first->path, second->path);
}

ipia_status sort_frames(char **paths, size_t count)
{
    if (count < 2)
        return IPIA_OK;
    qsort(paths, count, sizeof *paths, compare_naturally);
    double *times = malloc(count * sizeof *times);
    timed_path *entries = malloc(count * sizeof *entries);
    const ipia_status status = times && entries ? IPIA_OK : OUT_OF_MEMORY();
    if (status == IPIA_OK &&
        parse_frame_numbers((const char *const *)paths, count, times) == NUMBERED_BY_TIME) {
        for (size_t i = 0; i < count; i++)
            entries[i] = (timed_path){.time = times[i], .path = paths[i]};
        qsort(entries, count, sizeof *entries, compare_timed_paths);
        for (size_t i = 0; i < count; i++)
            paths[i] = entries[i].path;
    }
    free(times);
    free(entries);
    return status;
}

/* Returns the next digit or lower-case letter, or 0 at the end. */
static int next_alphanumeric(const char **cursor)
{
    while (**cursor) {
        const char c = *(*cursor)++;
        if (is_digit(c) || ((c | 0x20) >= 'a' && (c | 0x20) <= 'z'))
            return c | 0x20;
    }
    return 0;
}

/* The collation of locales such as en_US, which ignores case and punctuation. */
static int compare_alphanumerics(const char *a, const char *b)
{
    for (;;) {
        const int first = next_alphanumeric(&a), second = next_alphanumeric(&b);
        if (first != second || !first)
            return first - second;
    }
}

static bool is_in_glob_order(char *const *paths, size_t count)
{
    bool by_bytes = true, by_locale = true;
    for (size_t i = 1; i < count; i++) {
        by_bytes &= strcmp(paths[i - 1], paths[i]) < 0;
        by_locale &= compare_alphanumerics(paths[i - 1], paths[i]) <= 0;
    }
    return by_bytes || by_locale;
}

static bool have_same_directory(const char *a, const char *b)
{
    return get_base_name(a) - a == get_base_name(b) - b &&
           strncmp(a, b, (size_t)(get_base_name(a) - a)) == 0;
}

ipia_status sort_globbed_frames(path_list *list)
{
    char **paths = list->paths;
    const bool is_one_glob = is_in_glob_order(paths, list->count);
    if (is_one_glob && list->count > 1)
        qsort(paths, list->count, sizeof *paths, compare_naturally);
    for (size_t first = 0, end = 0; first < list->count; first = end) {
        while (end < list->count && have_same_directory(paths[first], paths[end]))
            end++;
        if (is_one_glob || is_in_glob_order(paths + first, end - first))
            TRY(sort_frames(paths + first, end - first));
    }
    return IPIA_OK;
}
