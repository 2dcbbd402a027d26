/* The half-spaces whose intersection bounds a surface that extends far from the points. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_CONVEX_BOUND_H
#define IPIA_HOST_ALGORITHMS_FIT_CONVEX_BOUND_H

#include "host/algorithms/fit/fit_input.h"
#include "host/algorithms/sampling/host_samples.h"

typedef struct bound_parameters {
    const struct domain *domain;
    const float *up;                  /* the up direction of an aerial scan, or the zero vector */
    double margin;                    /* from the samples to the planes, in the input's units */
    const crop_region *filled_region; /* a region that the surface must be able to fill, or NULL */
} bound_parameters;

/* Finds the six axis-aligned planes, and then those of the hull's largest facets. */
ipia_status find_bound_planes(const host_sample_level *coarse, const bound_parameters *parameters,
                              half_space planes[MAX_BOUND_PLANES], uint32_t *plane_count);

/* Keeps only the samples of the cropped object, so that the surrounding room adds no volume. */
void keep_cropped_samples(const crop_region *crop, const domain_frame *frame,
                          host_sample_level *coarse);

#endif
