/* A scanner simulated by ray casting in a scene of axis-aligned boxes. */
#ifndef IPIA_TESTS_SUPPORT_SCANNER_H
#define IPIA_TESTS_SUPPORT_SCANNER_H

#include "tests/support/clouds.h"

struct Box {
    Vec min, max;
};

struct BoxScene {
    std::vector<Box> boxes; /* a ray that starts inside a box hits its inner surface */

    /* Appends the ray's first hit within `max_range` to `cloud`, with its exact normal. */
    void cast_ray(Vec origin, Vec direction, double max_range, Cloud &cloud) const;

    /* Casts rays from `origin` over 360 degrees of azimuth and 140 of elevation. The steps are in
     * degrees. */
    Cloud scan_from_tripod(Vec origin, double azimuth_step, double elevation_step,
                           double max_range) const;

    /* Casts vertical rays down onto the square from the origin to (side_length, side_length). */
    Cloud scan_from_above(double side_length, double spacing) const;

    /* Returns the distance from `position` to the nearest box surface. */
    double compute_distance(Vec position) const;
};

Cloud shuffle_points(Cloud cloud);

/* Rotates `v` by `radians` about the axis (2, 1, 2) / 3. */
Vec rotate_obliquely(Vec v, double radians);

#endif
