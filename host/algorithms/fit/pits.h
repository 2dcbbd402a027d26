/* Estimates the depth of the fitted surface in a pit that has no returns at its bottom, as under
 * water. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_PITS_H
#define IPIA_HOST_ALGORITHMS_FIT_PITS_H

#include "host/algorithms/sampling/host_samples.h"

/* Returns the offset, in domain sides, at which a plane under terrain with the outward `normal`
 * lies below such pits. The result is at least `offset`, at which the plane lies below the samples.
 */
float offset_plane_below_pits(const host_sample_level *coarse, const float up[3],
                              const float normal[3], float offset);

#endif
