/* The mean direction of a laser's pulses, from those with several returns.
 *
 * An earlier return is nearer the sensor than the next. Most writers store a pulse's returns
 * consecutively. In a file that was re-sorted, consecutive returns are unrelated, and their
 * directions cancel. */
#ifndef IPIA_HOST_MODEL_PULSE_DIRECTION_H
#define IPIA_HOST_MODEL_PULSE_DIRECTION_H

#include <math.h>
#include <stdint.h>

/* The fixed-point scale of a unit vector. */
constexpr int PULSE_SCALE = 1024;
/* Added to the pulse count of a mean, so that a few pulses score near 0. */
constexpr int PULSE_PRIOR_COUNT = 8;

/* The sums are integers, so they do not depend on the order of threads. */
typedef struct pulse_sum {
    int64_t count, direction_sum[3]; /* unit vectors to the sensor, times PULSE_SCALE */
} pulse_sum;

static inline void add_pulse(pulse_sum *sum, const double earlier[3], const double later[3])
{
    const double to_sensor[3] = {earlier[0] - later[0], earlier[1] - later[1],
                                 earlier[2] - later[2]};
    const double length = sqrt(to_sensor[0] * to_sensor[0] + to_sensor[1] * to_sensor[1] +
                               to_sensor[2] * to_sensor[2]);
    if (!isnormal(length))
        return;
    sum->count++;
    for (int axis = 0; axis < 3; axis++)
        sum->direction_sum[axis] += (int64_t)(PULSE_SCALE * (to_sensor[axis] / length));
}

/* Adds `partial` to `total`. Thread-safe. */
static inline void merge_pulse_sums(pulse_sum *total, const pulse_sum *partial)
{
    __atomic_fetch_add(&total->count, partial->count, __ATOMIC_RELAXED);
    for (int axis = 0; axis < 3; axis++)
        __atomic_fetch_add(&total->direction_sum[axis], partial->direction_sum[axis],
                           __ATOMIC_RELAXED);
}

/* Returns near 1 if many pulses came from `direction`, and near 0 if there are few pulses or their
 * directions cancel. */
static inline float score_pulse_direction(const pulse_sum *sum, const float direction[3])
{
    float projection = 0;
    for (int axis = 0; axis < 3; axis++)
        projection += direction[axis] * (float)sum->direction_sum[axis];
    return projection / PULSE_SCALE / (float)(sum->count + PULSE_PRIOR_COUNT);
}

#endif
