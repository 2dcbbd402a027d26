#include "host/base/sort.h"

#include <math.h>
#include <stdlib.h>

int compare_doubles(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static int compare_keys(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Unlike compare_doubles, this is consistent for NaN, which it orders last. */
static int compare_with_nan_last(const void *a, const void *b)
{
    const bool is_a_nan = isnan(*(const double *)a), is_b_nan = isnan(*(const double *)b);
    return is_a_nan || is_b_nan ? is_a_nan - is_b_nan : compare_doubles(a, b);
}

void sort_keys(uint64_t *keys, size_t count)
{
    if (count > 1) /* an empty array may be null, which qsort forbids */
        qsort(keys, count, sizeof *keys, compare_keys);
}

void sort_doubles(double *values, size_t count)
{
    if (count > 1)
        qsort(values, count, sizeof *values, compare_with_nan_last);
}
