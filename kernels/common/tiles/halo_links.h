/* The edges of the orientation graph that lead from a tile's samples to the samples of its halo. */
#ifndef IPIA_KERNELS_COMMON_TILES_HALO_LINKS_H
#define IPIA_KERNELS_COMMON_TILES_HALO_LINKS_H

#include "kernels/common/normals/sign_graph.h"

typedef struct halo_edge {
    uint32_t from; /* the index of an owned sample, later replaced by its cluster label */
    uint32_t to;   /* an index into all loaded samples, including the halo */
    int32_t agreement;
} halo_edge;

/* An item is an owned sample. If `halo_edges` is NULL, the kernel counts the sample's edges to the
 * halo into `offsets`. Otherwise it moves those edges to `halo_edges`, and makes the indices of the
 * remaining edges relative to `first_owned`. */
typedef struct extract_halo_edges_args {
    sign_graph_args signs;
    tangent *tangents;                 /* a writable pointer to the tangents of `signs` */
    uint32_t first_owned, owned_count; /* the range of the owned samples */
    uint32_t *offsets;
    halo_edge *halo_edges;
} extract_halo_edges_args;

KERNEL void extract_halo_edges(const extract_halo_edges_args *a, size_t item)
{
    const size_t i = a->first_owned + item;
    uint32_t *neighbors = a->tangents[i].neighbors;
    uint32_t internal_count = 0, halo_count = 0;
    for (int k = 0; k < TANGENT_NEIGHBORS && neighbors[k] != NO_INDEX; k++) {
        const bool is_owned = neighbors[k] - a->first_owned < a->owned_count;
        if (a->halo_edges && is_owned) {
            neighbors[internal_count++] = neighbors[k] - a->first_owned;
        } else if (a->halo_edges) {
            const halo_edge new_edge = {
                (uint32_t)item, neighbors[k],
                (int32_t)(EDGE_WEIGHT_SCALE *
                          compute_sign_edge_weight(&a->signs, i, neighbors[k]))};
            a->halo_edges[a->offsets[item] + halo_count] = new_edge;
        }
        halo_count += !is_owned;
    }
    while (a->halo_edges && internal_count < TANGENT_NEIGHBORS)
        neighbors[internal_count++] = NO_INDEX;
    if (!a->halo_edges)
        a->offsets[item] = halo_count;
}

typedef struct label_halo_edges_args {
    const uint32_t *labels;
    halo_edge *halo_edges;
} label_halo_edges_args;

/* An item is a halo edge. Replaces its source sample index by that sample's cluster label. */
KERNEL void label_halo_edges(const label_halo_edges_args *a, size_t i)
{
    a->halo_edges[i].from = a->labels[a->halo_edges[i].from];
}

#endif
