/* Construction and serialization of Jansson values.
 *
 * A null json_t pointer means that an allocation failed. Each function here propagates it, as
 * json_pack's "o" does, so the caller checks only the final text_buffer. */
#ifndef IPIA_HOST_BASE_JSON_H
#define IPIA_HOST_BASE_JSON_H

#include "host/base/text.h"

#include <jansson.h>

/* Returns a JSON string in which invalid UTF-8 is U+FFFD, or JSON null if `string` is null. */
json_t *create_json_string(const char *string);

/* Returns `value` rounded as by the printf conversion `format`, such as "%.6g". The result is an
 * integer if that conversion prints one, and JSON null if `value` is not finite. */
json_t *create_json_number(const char *format, double value);
json_t *create_json_vector(const char *format, const double values[3]);

/* These take ownership of `value`. On failure they release the container, and set it to null. */
void set_json_member(json_t **object, const char *key, json_t *value);
void append_json_element(json_t **array, json_t *value);

/* Serializes `value` in the C locale, with the `flags` of json_dumps. */
void text_append_json(text_buffer *out, const json_t *value, size_t flags);

#endif
