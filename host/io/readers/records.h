/* Reads fixed-size binary records into a cloud. */
#ifndef IPIA_HOST_IO_READERS_RECORDS_H
#define IPIA_HOST_IO_READERS_RECORDS_H

#include "host/io/import/import_session.h"
#include "host/io/text/column_roles.h"

typedef struct scalar_type {
    char kind; /* 'I' signed integer, 'U' unsigned integer or 'F' float */
    uint8_t size;
} scalar_type;

typedef struct record_field {
    const char *base;
    size_t stride;
    scalar_type type; /* its size is 0 if the records lack the field */
} record_field;

enum { FIRST_ATTRIBUTE_FIELD = ROLE_COUNT, RECORD_FIELDS = FIRST_ATTRIBUTE_FIELD + MAX_ATTRIBUTES };

typedef struct record_layout {
    record_field fields[RECORD_FIELDS];
    bool big_endian;
    bool has_splats;
} record_layout;

double load_scalar(const char *address, scalar_type type, bool big_endian);

/* Loads a little-endian unsigned integer of 1 to 8 bytes. */
static inline size_t load_le_uint(const char *address, size_t bytes)
{
    size_t value = 0;
    memcpy(&value, address, bytes);
    return value;
}

/* Fails unless `file` contains `count` records of `stride` bytes, starting at `first`. */
ipia_status check_records_fit(span file, const char *first, size_t count, size_t stride);

/* Reads `count` records. The caller must have checked that they are within the file. */
ipia_status read_records(const record_layout *layout, size_t count, import_session *session);

#endif
