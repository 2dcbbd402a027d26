/* The names of the attributes that are transferred from the points to the vertices. */
#ifndef IPIA_HOST_MODEL_ATTRIBUTES_H
#define IPIA_HOST_MODEL_ATTRIBUTES_H

#include "host/base/status.h"

#include <stdbool.h>

enum { MAX_ATTRIBUTES = 16, MAX_ATTRIBUTE_NAME_BYTES = 48 /* including the terminating NUL */ };

/* A packed mesh stores this struct verbatim, so its layout must not change. */
typedef struct attribute_list {
    uint32_t count, numeric_count; /* the numeric attributes come first, and then the labels */
    char names[MAX_ATTRIBUTES][MAX_ATTRIBUTE_NAME_BYTES];
} attribute_list;

static inline uint32_t count_labels(const attribute_list *list)
{
    return list->count - list->numeric_count;
}

ipia_status parse_attribute_list(const ipia_options *options, attribute_list *list);

/* Returns the index of `name` in `list`, or -1. Case is ignored, and a space matches '_'. */
int find_attribute(const attribute_list *list, const char *name, size_t length);

/* Whether the counts and names in `list` are ones that parse_attribute_list could produce. */
bool is_valid_attribute_list(const attribute_list *list);

/* Fails if a label in `values` is not a 32-bit integer. NaN is accepted, and means no label. */
ipia_status check_labels(const attribute_list *list, const double *values, size_t row_count);

#endif
