/* The role (semantic) of a text column or a binary property, and its lookup by name. */
#ifndef IPIA_HOST_IO_TEXT_COLUMN_ROLES_H
#define IPIA_HOST_IO_TEXT_COLUMN_ROLES_H

#include "host/io/file/input_file.h"

enum { MAX_COLUMNS = 4096 };

typedef enum role {
    ROLE_X,
    ROLE_Y,
    ROLE_Z,
    ROLE_NX,
    ROLE_NY,
    ROLE_NZ,
    ROLE_RED,
    ROLE_GREEN,
    ROLE_BLUE,
    ROLE_PACKED_COLOR,              /* 0x00RRGGBB, as an integer or as the bits of a float */
    ROLE_OPACITY,                   /* of a Gaussian splat, as a logit */
    ROLE_SCALE,                     /* the logarithms of a splat's three scales */
    ROLE_ROTATION = ROLE_SCALE + 3, /* a splat's quaternion: w, x, y, z */
    ROLE_KEY = ROLE_ROTATION + 4,   /* identifies the sensor position of the point */
    ROLE_TIME,                      /* finalize_roles makes it the key if there is no other */
    ROLE_COUNT,
    ROLE_NONE = ROLE_COUNT,
    ROLE_LIST /* in text: a count, followed by that many values to skip */
} role;

typedef struct column_roles {
    size_t count;
    uint8_t by_column[MAX_COLUMNS];
} column_roles;

enum { MAX_KEY_BYTES = 64 };

/* Writes the letters and digits of `name` to `key`, in lower case and enclosed in spaces. Returns
 * the index of the closing space, which is 1 for an empty or unusable name. */
size_t make_lookup_key(span name, char key[MAX_KEY_BYTES]);

/* Returns the role of a column name. Ignores letter case, punctuation and a unit in brackets. */
role find_role(span name);

/* Returns the role of a surveying name such as "easting". It applies only if x, y or z is absent.
 */
role find_survey_role(span name);

/* Returns the role of a name that occurs only in trajectory files. Position names are fallbacks,
 * like surveying names. ROLE_KEY is a row ID, and ROLE_ROTATION is any orientation column. */
role find_trajectory_role(span name);

bool has_role(const column_roles *roles, role target_role);

/* Appends a column. */
ipia_status add_role(column_roles *roles, role column_role);

static inline int get_input_dimensions(const ipia_options *options)
{
    return options->dimensions == 2 ? 2 : 3;
}

/* Requires each coordinate exactly once, and drops a normal or a color that lacks a component. */
ipia_status finalize_roles(column_roles *roles, const ipia_options *options);

/* Parses a list such as "x,y,z,_,r,g,b". */
ipia_status parse_roles(const char *list, int dimensions, column_roles *roles);
/* Parses options->columns, which may also name transferred attributes. */
ipia_status parse_columns(const ipia_options *options, column_roles *roles);

/* Returns the factor that scales colors to [0, 255], given that full intensity is 1, 255 or 65,535.
 * `over_255_count` values of `count` points exceed 255; a few such values are treated as errors and
 * do not determine the scale. */
double compute_color_scale(double max_value, size_t over_255_count, size_t count);

/* The LAS classes to read. */
typedef struct class_set {
    bool contains[256];
} class_set;

/* Parses a list such as "2,6,9-11". A NULL `list` selects all classes except noise. */
ipia_status parse_classes(const char *list, class_set *classes);

static inline uint8_t quantize_color(double value)
{
    return (uint8_t)(value > 0 ? (value < 255 ? value + 0.5 : 255) : 0);
}

#endif
