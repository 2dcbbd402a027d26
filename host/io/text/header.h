/* Parses the header line that names the columns of a text table. A header that cannot be
 * interpreted is an error. */
#ifndef IPIA_HOST_IO_TEXT_HEADER_H
#define IPIA_HOST_IO_TEXT_HEADER_H

#include "host/io/text/rows.h"

typedef struct column_header {
    span line;           /* NULL if no line names the coordinates */
    span ambiguous_line; /* the last line before the rows, if it has unrecognized column names */
    column_roles roles;
    bool is_geographic;
    bool is_trajectory; /* also accept the column names of trajectory files */
    char separator;     /* between the names */
} column_header;

span strip_comment_prefix(span line);

/* Consumes the next column name of `*line`. Sets `*derived` for a field such as "Coord. Z", which
 * CloudCompare creates as a copy of a coordinate. */
bool consume_column_name(span *line, char separator, span *name, bool *derived);

/* Tries to parse `line` as the header of rows with `cell_count` cells. A later header replaces an
 * earlier one. */
void try_parse_header(span line, char separator, size_t cell_count, column_header *result);

/* Returns true if `line` is a sequence such as 0,1,2, the header of a table with unnamed columns.
 */
bool is_column_index_row(span line, span following_line, dialect syntax);

/* Sets format->roles from `table_header`, and returns true if each column has a name. `cell_count`
 * is the typical number of cells in a row. */
bool align_header(const column_header *table_header, span first_row, size_t cell_count,
                  row_format *format);

/* After align_header, registers each column as a transferable attribute. Returns false if the names
 * do not map one-to-one to the columns. */
bool register_header_columns(const column_header *table_header, row_format *format,
                             import_session *session);

/* Calls align_header, and fails unless the roles describe points. */
ipia_status apply_header(span file, const column_header *table_header, span first_row,
                         size_t cell_count, const ipia_options *options, row_format *format);

#endif
