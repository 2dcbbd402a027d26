/* Spelling suggestions for mistyped commands and options. */
#ifndef IPIA_HOST_CLI_SUGGEST_H
#define IPIA_HOST_CLI_SUGGEST_H

#include <stddef.h>

/* Initialize `input`, and zero the other members. */
typedef struct suggestion {
    const char *input;
    const char *best_match; /* NULL until a candidate is within the distance threshold */
    size_t edit_distance;
} suggestion;

/* Makes `candidate` the best match if it is the nearest so far, and its edit distance is at most a
 * third of the input's length, rounded up. Leading dashes are ignored. An input of three or more
 * characters that is a substring of `candidate` has distance 1. */
void update_suggestion(suggestion *hint, const char *candidate);

#endif
