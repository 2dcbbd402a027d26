/* Infers the roles of unnamed text columns from their values. */
#ifndef IPIA_HOST_IO_TEXT_COLUMN_INFERENCE_H
#define IPIA_HOST_IO_TEXT_COLUMN_INFERENCE_H

#include "host/io/text/rows.h"

/* Fills `format->roles`, whose count must be set. `rows` begins at the first point. */
ipia_status infer_column_roles(span rows, const ipia_options *options, row_format *format);

/* Fails if the commas in the coordinates could be either decimal marks or thousands separators. */
ipia_status check_comma_ambiguity(span file, span rows, const row_format *format);

#endif
