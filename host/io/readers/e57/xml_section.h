/* Parses the scan metadata in the XML section of an E57 file. */
#ifndef IPIA_HOST_IO_READERS_E57_XML_SECTION_H
#define IPIA_HOST_IO_READERS_E57_XML_SECTION_H

#include "host/base/text.h"
#include "host/io/readers/e57/pages.h"

/* The fields that are read. The first four entries each begin a triple, such as x, y, z. */
typedef enum e57_role {
    E57_CARTESIAN,
    E57_SPHERICAL = E57_CARTESIAN + 3,
    E57_COLOR = E57_SPHERICAL + 3,
    E57_NORMAL = E57_COLOR + 3,
    E57_CARTESIAN_INVALID = E57_NORMAL + 3,
    E57_SPHERICAL_INVALID,
    E57_COLOR_INVALID,
    E57_INTENSITY_INVALID,
    E57_TIME_INVALID,
    E57_ROW,
    E57_FIRST_ATTRIBUTE,
    E57_ROLE_COUNT = E57_FIRST_ATTRIBUTE + MAX_ATTRIBUTES
} e57_role;

typedef struct e57_field {
    bool is_present, is_float;
    size_t stream_index; /* its index in the prototype */
    int bits;
    double minimum, maximum, scale, offset;
    int64_t raw_minimum; /* an integer's value is (raw_minimum + its bits) * scale + offset */
    e57_role
        invalid_flag; /* for a transferred field, the role of its invalid flag, or E57_ROLE_COUNT */
} e57_field;

typedef struct e57_scan {
    size_t section_offset,
        count; /* the physical offset of its binary section, and its record count */
    size_t stream_count;
    e57_field fields[E57_ROLE_COUNT];
    double rotation[4], translation[3]; /* w, x, y, z */
    double color_limits[3][2];          /* NaN if not specified */
} e57_scan;

typedef struct e57_metadata {
    e57_scan *scans;
    size_t count;
    text_buffer crs;
} e57_metadata;

/* `metadata` must be zero-initialized. The caller frees its scans and its crs, even after a
 * failure. */
ipia_status read_xml_section(const paged_file *pages, import_session *session,
                             e57_metadata *metadata);

#endif
