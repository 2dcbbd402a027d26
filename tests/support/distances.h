/* Brute-force distance and intersection queries on meshes. */
#ifndef IPIA_TESTS_SUPPORT_DISTANCES_H
#define IPIA_TESTS_SUPPORT_DISTANCES_H

#include "tests/support/meshes.h"

/* Returns the one-sided Hausdorff distance from `source` to `target`, sampled at ten points on each
 * face of `source`. */
double compute_hausdorff_distance(const Mesh &source, const Mesh &target);

/* Returns true if an edge intersects a face with which it shares no vertex. */
bool has_self_intersection(const Mesh &mesh);

#endif
