/* A coarse level of samples in host memory: outlier removal, and its extent along a direction. */
#ifndef IPIA_HOST_ALGORITHMS_SAMPLING_HOST_SAMPLES_H
#define IPIA_HOST_ALGORITHMS_SAMPLING_HOST_SAMPLES_H

#include "host/algorithms/sampling/samples.h"
#include "kernels/common/visibility/directions.h"

/* All the samples of one level, in host memory. */
typedef struct host_sample_level {
    sample *samples; /* the caller frees it with free() */
    uint32_t count;
    int depth;
} host_sample_level;

/* Removes the samples that have few points and no neighbor within a few cells, or within a few
 * times `spacing` if that is more. `spacing` is in fixed-point units. If all are outliers, the
 * count is unchanged. */
void remove_isolated_samples(host_sample_level *coarse, float spacing);

/* Computes the minimum and maximum of the samples along `direction`, in units of the domain's side
 * length. */
void measure_sample_extent(const host_sample_level *coarse, const float direction[3],
                           float interval[2]);

#endif
