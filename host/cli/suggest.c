#include "host/cli/suggest.h"

#include <string.h>

enum { MAX_WORD_LENGTH = 40 };

static size_t min_of_sizes(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Returns the case-insensitive Levenshtein distance, computed with one row of the matrix. */
static size_t compute_edit_distance(const char *a, const char *b)
{
    const size_t width = min_of_sizes(strlen(b), MAX_WORD_LENGTH);
    size_t row[MAX_WORD_LENGTH + 1];
    for (size_t j = 0; j <= MAX_WORD_LENGTH; j++)
        row[j] = j;
    for (; *a; a++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= width; j++) {
            const size_t substitution_cost = diagonal + ((*a | 0x20) != (b[j - 1] | 0x20));
            diagonal = row[j];
            row[j] = min_of_sizes(substitution_cost, min_of_sizes(row[j], row[j - 1]) + 1);
        }
    }
    return row[width];
}

void update_suggestion(suggestion *hint, const char *candidate)
{
    const char *input = hint->input + strspn(hint->input, "-");
    const char *name = candidate + strspn(candidate, "-");
    const size_t length = strlen(input);
    const size_t distance =
        length >= 3 && strstr(name, input) ? 1 : compute_edit_distance(input, name);
    if (distance <= (length + 2) / 3 && (!hint->best_match || distance < hint->edit_distance)) {
        hint->best_match = candidate;
        hint->edit_distance = distance;
    }
}
