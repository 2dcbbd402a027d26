/* Units of length, and the scaling that gives all three axes the same one. */
#ifndef IPIA_HOST_MODEL_UNITS_H
#define IPIA_HOST_MODEL_UNITS_H

#include <math.h>

typedef enum length_unit { UNIT_UNKNOWN, UNIT_METER, UNIT_FOOT, UNIT_SURVEY_FOOT } length_unit;

/* Returns "" for UNIT_UNKNOWN. */
static inline const char *get_unit_symbol(length_unit unit)
{
    static const char *const symbols[] = {"", "m", "ft", "ftUS"};
    return symbols[unit];
}

static inline length_unit find_length_unit(double meters)
{
    return meters == 1                           ? UNIT_METER
           : fabs(meters - 0.3048) < 1e-8        ? UNIT_FOOT
           : fabs(meters - 1200.0 / 3937) < 1e-7 ? UNIT_SURVEY_FOOT
                                                 : UNIT_UNKNOWN;
}

/* The international foot and the US survey foot differ by 2 ppm, and writers confuse them, so they
 * compare equal. */
static inline bool are_units_equal(double first_meters, double second_meters)
{
    return fabs(first_meters - second_meters) <= 1e-5 * first_meters;
}

/* Ground coordinates are the input's coordinates times `scale`. On every axis they are true
 * lengths, in the horizontal unit of the input's CRS. The struct is all zeros if the input has no
 * CRS. */
typedef struct ground_frame {
    bool is_scaled; /* if false, `scale` must not be used */
    double scale[3];
    double center[2]; /* of the scan, in the input's coordinates */
} ground_frame;

static inline double get_axis_scale(const ground_frame *ground, int axis)
{
    return ground->is_scaled ? ground->scale[axis] : 1;
}

#endif
