/* The distances from points to any mesh, on the back end that the options select. */
#ifndef IPIA_HOST_API_COMPARE_H
#define IPIA_HOST_API_COMPARE_H

#include "host/algorithms/measure/distances.h"

/* A mesh in ground coordinates, and the scale that converts points to them. */
typedef struct ground_comparison {
    const ipia_mesh *mesh; /* the original, or `view` */
    ipia_mesh view;        /* the caller frees its vertices */
    bool scales_points;
    double point_scale[3];
} ground_comparison;

/* `points_crs` is NULL for points in the mesh's system. Fails if the two systems differ. */
ipia_status prepare_comparison(const ipia_mesh *mesh, const char *points_crs,
                               ground_comparison *comparison);

/* Measures distances in ground coordinates. `context` may be NULL. */
ipia_status compare_with_mesh(ipia_context *context, const ipia_mesh *mesh, const char *points_crs,
                              const ipia_options *options, const distance_query *query);

#endif
