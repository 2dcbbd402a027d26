/* Detects surface that is parallel to the lines of sight, which a depth camera's mixed pixels
 * produce at silhouettes. Distant ground is also seen at a grazing angle, but its plane passes far
 * from the sensor. */
#ifndef IPIA_KERNELS_COMMON_VISIBILITY_GRAZING_H
#define IPIA_KERNELS_COMMON_VISIBILITY_GRAZING_H

#include "kernels/common/spatial/neighbors.h"
#include "kernels/common/visibility/directions.h"

typedef struct flag_non_grazing_args {
    sensor_set sensors;
    float min_cosine, min_clearance; /* the clearance is in domain sides */
    sample_level level;
    uint32_t *offsets;
} flag_non_grazing_args;

/* Sets offsets[i] to 1 if sample i is kept: it is rough, or some sensor sees it at more than a
 * grazing angle. */
KERNEL void flag_non_grazing(const flag_non_grazing_args *a, size_t i)
{
    const sample *s = &a->level.samples[i];
    bool is_visible = false;
    for (uint32_t k = 0; k < a->sensors.count; k++) {
        float offset[3];
        get_sensor_offset(&a->sensors, k, s->position, offset);
        is_visible |= fabsf(dot(offset, s->target)) >
                      min_f32(a->min_clearance, a->min_cosine * sqrtf(dot(offset, offset)));
    }
    a->offsets[i] = is_visible || a->level.stats[i].flatness < 0.5F;
}

#endif
