/* Written by `python -m bench sides`: see docs/development.md. */
#ifndef IPIA_HOST_ALGORITHMS_VIEWPOINTS_WEIGHTS_H
#define IPIA_HOST_ALGORITHMS_VIEWPOINTS_WEIGHTS_H

#include "host/algorithms/viewpoints/viewpoints.h"

// clang-format off
static const float feature_weights[FEATURE_COUNT] = {
    [FEATURE_UNEXPLAINED] = -0.7F,
    [FEATURE_FALLOFF] = 9.1F,
    [FEATURE_NEARNESS] = 3.6F,
    [FEATURE_DISPUTED] = -12.3F,
    [FEATURE_CURVATURE] = 18.3F,
    [FEATURE_SHELTER] = 5.3F,
    [FEATURE_FLOOR] = 3.8F,
    [FEATURE_ORIGIN] = 13.7F,
    [FEATURE_OUTSIDE] = 1.2F,
    [FEATURE_OUTSIDE_SOLID] = 21.3F,
    [FEATURE_OUTSIDE_ONE_SIDED] = -1.1F,
    [FEATURE_OUTSIDE_ROUGH] = -16.6F,
    [FEATURE_OUTSIDE_UNEXPLAINED] = -3.6F,
    [FEATURE_SKY] = 7.9F,
    [FEATURE_SKY_CUSTOM] = 2.9F,
    [FEATURE_SKY_UNEVEN] = -14.6F,
    [FEATURE_SKY_RELIEF] = 2.2F,
    [FEATURE_SKY_TALL] = -11.5F,
    [FEATURE_SKY_WALLS] = -19.1F,
};
// clang-format on

#endif
