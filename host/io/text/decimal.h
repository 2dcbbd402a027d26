/* Fast, locale-independent formatting of numbers as decimal text. */
#ifndef IPIA_HOST_IO_TEXT_DECIMAL_H
#define IPIA_HOST_IO_TEXT_DECIMAL_H

#include <stdint.h>

enum { MAX_DECIMAL_LENGTH = 32 };

/* Returns the number of decimal places that resolves 1e-5 of `cell_size`. */
int compute_decimal_places(double cell_size);

/* Each function writes at most MAX_DECIMAL_LENGTH characters at `cursor` and returns their end. */
char *append_integer(char *cursor, uint64_t value);
char *append_decimal(char *cursor, double value, int decimals);
char *append_round_trip(char *cursor, double value); /* with enough digits to round-trip */

#endif
