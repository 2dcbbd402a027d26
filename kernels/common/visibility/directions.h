/* A set of sensor positions, and the octahedral mapping of directions to a square image. */
#ifndef IPIA_KERNELS_COMMON_VISIBILITY_DIRECTIONS_H
#define IPIA_KERNELS_COMMON_VISIBILITY_DIRECTIONS_H

#include "kernels/common/sampling/points.h"

enum { MAX_SENSORS = 32 };

/* Positions are in domain sides. */
typedef struct sensor_set {
    float positions[MAX_SENSORS][3];
    uint32_t count;
} sensor_set;

/* One octahedral coordinate of a direction, in [0, 1]: the one on the axis of `component`. */
KERNEL float encode_octahedral_axis(float component, float other_component, float z)
{
    const float scale = 0.49999F / (fabsf(component) + fabsf(other_component) + fabsf(z) + 1e-30F);
    return 0.5F + component * scale + copysignf(max_f32(-z * scale, 0), component);
}

KERNEL void encode_octahedral_uv(const float direction[3], float uv[2])
{
    uv[0] = encode_octahedral_axis(direction[0], direction[1], direction[2]);
    uv[1] = encode_octahedral_axis(direction[1], direction[0], direction[2]);
}

/* Direction k of `count`, evenly distributed on a Fibonacci spiral. */
KERNEL void get_spiral_direction(uint32_t k, uint32_t count, float direction[3])
{
    const float z = 1 - (float)(2 * k + 1) / (float)count, radius = sqrtf(1 - z * z),
                angle = (float)M_PI * (3 - sqrtf(5)) * (float)k;
    direction[0] = radius * cosf(angle);
    direction[1] = radius * sinf(angle);
    direction[2] = z;
}

/* Converts a fixed-point coordinate to domain sides. */
KERNEL float fixed_to_unit(uint32_t coordinate)
{
    return (float)(int32_t)(coordinate >> 1) * 0x1p-31F;
}

KERNEL void get_sensor_offset(const sensor_set *sensors, uint32_t index, const uint32_t position[3],
                              float offset[3])
{
    for (int axis = 0; axis < 3; axis++)
        offset[axis] = sensors->positions[index][axis] - fixed_to_unit(position[axis]);
}

#endif
