/* Splits a line of delimited text into cells. */
#ifndef IPIA_HOST_IO_TEXT_CELLS_H
#define IPIA_HOST_IO_TEXT_CELLS_H

#include "host/io/file/input_file.h"

typedef struct dialect {
    char separator;    /* ' ' matches any run of spaces and tabs */
    char decimal_mark; /* '.' or ',' */
} dialect;

#define DEFAULT_DIALECT ((dialect){' ', '.'})

/* Consumes the next cell of `*line` and strips its quotes and padding. Returns false at the end of
 * the line or at the start of a comment. */
bool consume_cell(span *line, char separator, span *cell);

/* Returns true if `line` is a comment or has only blanks, separators and empty quotes. */
bool is_empty_or_comment(span line, char separator);

#endif
