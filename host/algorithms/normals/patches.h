/* Merges the samples into a few thousand clusters on the device, and downloads their graph. */
#ifndef IPIA_HOST_ALGORITHMS_NORMALS_PATCHES_H
#define IPIA_HOST_ALGORITHMS_NORMALS_PATCHES_H

#include "host/algorithms/sampling/samples.h"
#include "kernels/common/normals/sign_graph.h"

/* More clusters give the host more detail of the shape, and take longer to orient. */
enum { TARGET_CLUSTER_COUNT = 2500 };

/* A cluster's area-weighted means. Positions are in domain sides from the domain's center. */
typedef struct cluster_moments {
    float area;
    float centroid[3], normal[3]; /* the normal of a curved cluster is shorter than 1 */
    float flux;                   /* position . normal */
    float rough_fraction;         /* the fraction that is not flat */
    float input_agreement;        /* with the input normals */
    float view_score, visibility; /* `visibility` is the mean absolute view score */
} cluster_moments;

/* In host memory. */
typedef struct cluster_graph {
    uint32_t count;
    cluster_moments *moments;
    uint32_t *sample_counts; /* by cluster */
    uint32_t *edge_offsets;  /* count + 1 offsets into `edges` */
    signed_edge *edges;      /* each cluster's edges, sorted by target */
} cluster_graph;

/* Sets each sample's label to twice its cluster's index, plus 1 if its tangent opposes the cluster.
 * Merging stops at `target_count` clusters. */
ipia_status build_cluster_graph(device *dev, const sample_level *finest, const tangent *tangents,
                                float min_radius, float min_wall_thickness, uint32_t target_count,
                                uint32_t *labels, cluster_graph *clusters);

void free_cluster_graph(cluster_graph *clusters);

#endif
