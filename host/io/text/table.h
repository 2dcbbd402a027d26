/* Detects the structure of a text table: its separator, decimal mark, header and first row. */
#ifndef IPIA_HOST_IO_TEXT_TABLE_H
#define IPIA_HOST_IO_TEXT_TABLE_H

#include "host/io/text/header.h"

enum { PROBE_LINES = 256 }; /* the lines that are read to detect the dialect */

typedef struct row_shape {
    size_t cell_count; /* up to the last non-empty cell */
    size_t number_count, first_number_column;
} row_shape;

row_shape measure_row(span line, dialect syntax);

/* Must be zero-initialized, except for `header.is_trajectory`. */
typedef struct text_table {
    row_format format;       /* the caller sets its roles */
    row_shape typical_shape; /* its number_count is 0 if there are no rows */
    column_header header;
    span rows;
} text_table;

ipia_status detect_table(span lines, text_table *table);

/* Fails if the first rows have thousands separators. */
ipia_status check_digit_grouping(span file);

#endif
