/* Chooses a sign for each cluster that is consistent with its edges, merging the largest summed
 * weights first. */
#ifndef IPIA_HOST_ALGORITHMS_NORMALS_CLUSTERS_H
#define IPIA_HOST_ALGORITHMS_NORMALS_CLUSTERS_H

#include "host/algorithms/normals/patches.h"

/* The weight of a view score of 1 over one proxy cell, relative to 1 for a strong edge. */
constexpr float VIEW_SCORE_WEIGHT = 0.05F;

/* Sets labels[p] to twice the index of the cluster that identifies p's component, plus 1 if p must
 * be flipped.
 *
 * `anchor_weights`, unless NULL, are edges from each cluster to an anchor node of fixed sign, where
 * 1 is full agreement. A component that merges with the anchor has its final sign, and the index
 * graph->count. */
ipia_status merge_clusters(const cluster_graph *graph, const float *anchor_weights,
                           uint32_t *labels);

#endif
