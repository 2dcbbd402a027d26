/* Sorting of small arrays, mostly to find their quantiles. */
#ifndef IPIA_HOST_BASE_SORT_H
#define IPIA_HOST_BASE_SORT_H

#include <stddef.h>
#include <stdint.h>

/* A qsort comparator for doubles. */
int compare_doubles(const void *a, const void *b);

/* These sort in ascending order, on one thread. */
void sort_keys(uint64_t *keys, size_t count);
void sort_doubles(double *values, size_t count);

#endif
