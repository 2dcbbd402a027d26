/* Memory-mapped input files, and splitting of byte spans into lines and words. */
#ifndef IPIA_HOST_IO_FILE_INPUT_FILE_H
#define IPIA_HOST_IO_FILE_INPUT_FILE_H

#include "host/base/status.h"

#include <stdbool.h>
#include <string.h>

/* The byte range [begin, end). Parsers advance `begin` as they consume it. */
typedef struct span {
    const char *begin, *end;
} span;

typedef struct input_file {
    span bytes;
    void *memory;
    size_t mapped_bytes; /* the mapping's size, or 0 if `memory` came from malloc */
} input_file;

/* Maps the file at `path`. A file that cannot be mapped is copied to memory, or, if `temp_dir` is
 * set and the file exceeds `max_memory_bytes`, to a scratch file in `temp_dir`. */
ipia_status open_input(const char *path, const char *temp_dir, size_t max_memory_bytes,
                       input_file *file);
void close_input(input_file *file);

static inline size_t span_size(span s)
{
    return (size_t)(s.end - s.begin);
}

static inline span make_string_span(const char *string)
{
    return (span){string, string + strlen(string)};
}

/* Whitespace, including the Ctrl-Z end-of-file character that old editors append. */
static inline bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == 0x1A;
}

/* These three functions consume a prefix of `*remaining`. A returned line excludes its line feed.
 */
span consume_line(span *remaining);
span consume_data_line(span *remaining); /* skips blank lines and # comments; empty at EOF */
span consume_word(span *remaining);

span trim_blanks(span s);
bool starts_with(span s, const char *prefix); /* case-insensitive */
bool equals_ignore_case(span s, const char *word);

/* Returns the 1-based line number of `position` in `file`. */
size_t get_line_number(span file, const char *position);

/* The printf arguments for "%.*s", truncated to 40 characters. */
#define SPAN_PRINTF_ARGS(s) (int)(span_size(s) < 40 ? span_size(s) : 40), (s).begin

#endif
