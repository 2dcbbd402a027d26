/* Parses text with one point per line into a cloud. */
#ifndef IPIA_HOST_IO_TEXT_ROWS_H
#define IPIA_HOST_IO_TEXT_ROWS_H

#include "host/io/import/import_session.h"
#include "host/io/text/cells.h"
#include "host/io/text/column_roles.h"

typedef struct row_format {
    dialect syntax;
    column_roles roles;
    size_t min_columns;        /* a row may end after this many columns; 0 requires all */
    bool allows_extra_columns; /* whether a row may continue after the last role */
    const char *keyword;       /* if set, only lines that begin with this word are rows */
    bool has_splats;
    bool has_block_counts;    /* a line with a single integer declares that many rows (PTS) */
    uint32_t attribute_count; /* the number of transferred attributes */
    uint8_t attribute_slots[MAX_COLUMNS]; /* each column's 1-based attribute index, or 0 */
} row_format;

/* Registers `column` under `name`, and records its attribute index if it is to be transferred. */
void register_column(import_session *session, span name, size_t column, row_format *format);

/* Consumes `count` data lines of `*remaining`. `item_name` describes them in the error message. */
ipia_status consume_rows(span file, span *remaining, size_t count, const char *item_name,
                         const import_session *session, span *rows);

/* Consumes a count and that many vertex indices from `*line`, and adds them as one polygon. */
void parse_polygon(span *line, face_list *faces);

/* Parses `rows`, a subrange of `file`, and passes the points to `session` in batches. */
ipia_status read_rows(span file, span rows, const row_format *format, import_session *session);

/* Parses `rows` into one unfinished cloud. The caller frees `*cloud`, even after a failure. */
ipia_status parse_rows(span file, span rows, const row_format *format, ipia_cloud **cloud);

#endif
