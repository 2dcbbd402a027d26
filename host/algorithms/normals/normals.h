/* Normal estimation and sign repair. Only the small cluster graph is downloaded to the host. */
#ifndef IPIA_HOST_ALGORITHMS_NORMALS_NORMALS_H
#define IPIA_HOST_ALGORITHMS_NORMALS_NORMALS_H

#include "host/algorithms/normals/patches.h"
#include "host/model/cloud.h"

/* A view field, in host memory. */
typedef struct view_map {
    sample *cells; /* the owner calls free() */
    uint32_t count;
    int depth;
    struct domain_frame frame;
} view_map;

/* The view direction at `position`, which must be one of the points that were merged into the map's
 * cells. */
void get_view_direction(const view_map *map, const uint32_t position[3], float direction[3]);

/* The source of the samples' view scores. */
typedef enum normal_task {
    NORMALS_PROXY,    /* none: the proxy is built before the viewpoints are known */
    NORMALS_EXTERIOR, /* an object's exterior view field, which resolves only large features */
    NORMALS_INFERRED, /* the view field of a few inferred viewpoints */
    NORMALS_SENSOR,   /* each sample's `target` holds the direction to its sensor */
    NORMALS_ORIGIN,   /* the origin, from which every sample is visible */
    NORMALS_AERIAL,   /* the up direction, until the envelope corrects it */
    NORMALS_UNSIGNED  /* any view field; the given normals are correct up to sign */
} normal_task;

typedef struct normal_parameters {
    normal_task task;
    float min_radius;          /* in fixed-point units */
    float min_wall_thickness;  /* NORMALS_UNSIGNED: in fixed-point units */
    bool check_only;           /* NORMALS_UNSIGNED: leaves the normals unchanged */
    float input_weight;        /* NORMALS_UNSIGNED: the score of a sample's given sign */
    bool has_sensors;          /* NORMALS_UNSIGNED: `views` comes from given sensors */
    float mean_point_count;    /* per sample */
    const view_map *views;     /* or NULL, for no view scores */
    const domain_frame *frame; /* the samples' domain */
    float up[3];               /* or 0 */
} normal_parameters;

typedef struct orientation_result {
    /* NORMALS_UNSIGNED: the fraction of the area whose sign contradicts the majority. */
    double inconsistent_fraction;
    bool changed;
    float *cluster_signs; /* by cluster, from compute_cluster_signs; the caller frees it */
} orientation_result;

/* Computes each finest sample's stats, and a unit normal that is consistent with its neighbors'. If
 * result->changed is set, the coarser levels are out of date. */
ipia_status orient_samples(const job *current_job, pyramid *samples,
                           const normal_parameters *parameters, orientation_result *result);

/* ---- The steps of orient_samples, for tiles ---- */

/* Whether each sample's view score determines its sign, so that no clusters are needed. */
static inline bool has_per_sample_signs(const normal_parameters *parameters)
{
    return parameters->task == NORMALS_SENSOR || parameters->task == NORMALS_ORIGIN ||
           parameters->task == NORMALS_AERIAL;
}

tangent *fit_normals(device *dev, pyramid *samples, const normal_parameters *parameters);
/* Defined in patch_signs.c. */
ipia_status compute_cluster_signs(const cluster_graph *clusters,
                                  const normal_parameters *parameters, orientation_result *result);
/* Writes the samples' oriented normals. `labels` are relative to `first_cluster`. */
void apply_cluster_signs(device *dev, const sample_level *finest, const tangent *tangents,
                         const uint32_t *labels, const normal_parameters *parameters,
                         const orientation_result *result, uint32_t first_cluster,
                         uint32_t cluster_count);

#endif
