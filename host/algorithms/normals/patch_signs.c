/* Chooses each cluster's sign. The graph propagates the view scores to clusters that have none, and
 * overrides those that contradict their neighbors. */
#include "host/algorithms/normals/clusters.h"
#include "host/algorithms/normals/normals.h"

#include <stdlib.h>

/* Replaces VIEW_SCORE_WEIGHT, per sample, where the view directions are only approximate. */
constexpr float SAMPLE_SCORE_WEIGHT = 0.01F;
/* A component may bound a cavity if its mean visibility and its mean normal's length are below
 * this. */
constexpr float CAVITY_THRESHOLD = 0.25F;
/* The fraction of the area on which estimated signs are wrong anyway. It is higher on rough
 * surfaces. */
constexpr double MIN_INCONSISTENT_FRACTION = 0.01;

static void add_cluster_moments(cluster_moments *sum, const cluster_moments *f, float sign)
{
    sum->area += f->area;
    for (int axis = 0; axis < 3; axis++) {
        sum->centroid[axis] += f->area * f->centroid[axis];
        sum->normal[axis] += sign * f->area * f->normal[axis];
    }
    sum->flux += sign * f->area * f->flux;
    sum->rough_fraction += f->area * f->rough_fraction;
    sum->input_agreement += sign * f->area * f->input_agreement;
    sum->visibility += f->area * f->visibility;
}

/* Merges the clusters into components, and sums each component's moments. The sums are not divided
 * by the area. */
static ipia_status find_sign_components(const cluster_graph *g, const float *anchor_weights,
                                        uint32_t *labels, cluster_moments *components)
{
    TRY(merge_clusters(g, anchor_weights, labels));
    memset(components, 0, ((size_t)g->count + 1) * sizeof *components);
    for (uint32_t p = 0; p < g->count; p++)
        add_cluster_moments(&components[labels[p] / 2], &g->moments[p], labels[p] & 1 ? -1 : 1);
    return IPIA_OK;
}

/* 1 if a component faces away from its centroid, and otherwise -1. */
static float get_outward_sign(const cluster_moments *component)
{
    return component->flux * component->area < dot(component->centroid, component->normal) ? -1 : 1;
}

/* The generalized winding number of the clusters with a nonzero sign: about 1 inside a solid, and 0
 * or -1 in free space. */
static float compute_winding_number(const cluster_graph *g, const float *signs,
                                    const float position[3])
{
    float solid_angle = 0;
    for (uint32_t p = 0; p < g->count; p++) {
        const cluster_moments *f = &g->moments[p];
        const float offset[3] = {f->centroid[0] - position[0], f->centroid[1] - position[1],
                                 f->centroid[2] - position[2]};
        const float squared_distance = dot(offset, offset) + f->area / (4 * (float)M_PI) + 1e-12F;
        solid_angle += signs[p] * f->area * dot(offset, f->normal) /
                       (squared_distance * sqrtf(squared_distance));
    }
    return solid_angle / (4 * (float)M_PI);
}

static bool may_be_cavity(const cluster_moments *component)
{
    return component->visibility < CAVITY_THRESHOLD * component->area &&
           2 * component->rough_fraction < component->area &&
           sqrtf(dot(component->normal, component->normal)) < CAVITY_THRESHOLD * component->area;
}

/* A closed component that no viewpoint sees faces inward if it lies inside a solid. Components are
 * processed largest first, since a loose object in a cavity faces outward again. */
static void orient_cavities(const cluster_graph *g, const uint32_t *labels,
                            cluster_moments *components, float *signs)
{
    for (uint32_t p = 0; p < g->count; p++)
        signs[p] = may_be_cavity(&components[labels[p] / 2]) ? 0 : signs[p];
    for (;;) {
        const cluster_moments *cluster = NULL;
        cluster_moments *component = NULL;
        for (uint32_t p = 0; p < g->count; p++) {
            if (signs[p] != 0 || (component && components[labels[p] / 2].area <= component->area))
                continue;
            cluster = &g->moments[p];
            component = &components[labels[p] / 2];
        }
        if (!component)
            return;
        const float sign = compute_winding_number(g, signs, cluster->centroid) > 0.5F
                               ? -get_outward_sign(component)
                               : get_outward_sign(component);
        for (uint32_t p = 0; p < g->count; p++)
            if (&components[labels[p] / 2] == component)
                signs[p] = labels[p] & 1 ? -sign : sign;
    }
}

/* The fraction of the area whose given sign contradicts its component's, or 0 if that is within the
 * estimation error. */
static double measure_inconsistent_area(const cluster_graph *g, const cluster_moments *components)
{
    double area = 1e-30, agreeing_area = 0, rough_area = 0;
    for (const cluster_moments *component = components; component < components + g->count;
         component++) {
        area += component->area;
        agreeing_area += fabsf(component->input_agreement);
        rough_area += component->rough_fraction;
    }
    const double fraction = (1 - agreeing_area / area) / 2;
    return fraction > MIN_INCONSISTENT_FRACTION + rough_area / area / 2 ? fraction : 0;
}

/* The samples in one cell of the view field share its direction, so they count as one observation.
 */
static float get_view_score_weight(const cluster_graph *g, uint32_t p,
                                   const normal_parameters *parameters)
{
    if (parameters->task != NORMALS_INFERRED)
        return SAMPLE_SCORE_WEIGHT * (float)g->sample_counts[p];
    const float cell_size = (float)ldexp(parameters->views->frame.side / parameters->frame->side,
                                         -parameters->views->depth);
    return VIEW_SCORE_WEIGHT *
           min_f32(g->moments[p].area / (cell_size * cell_size), (float)g->sample_counts[p]);
}

static ipia_status choose_signs(const cluster_graph *g, const normal_parameters *parameters,
                                uint32_t *labels, cluster_moments *components,
                                orientation_result *result)
{
    float *signs = result->cluster_signs;
    for (uint32_t p = 0; p < g->count; p++)
        signs[p] =
            get_view_score_weight(g, p, parameters) *
            (g->moments[p].view_score + parameters->input_weight * g->moments[p].input_agreement);
    TRY(find_sign_components(g, signs, labels, components));
    for (uint32_t p = 0; p < g->count; p++) /* a component without a view score faces outward */
        signs[p] = (labels[p] & 1 ? -1.0F : 1.0F) *
                   (labels[p] / 2 < g->count ? get_outward_sign(&components[labels[p] / 2]) : 1);
    if (parameters->task == NORMALS_INFERRED)
        return IPIA_OK;
    TRY(find_sign_components(g, NULL, labels, components));
    orient_cavities(g, labels, components, signs);
    if (parameters->task == NORMALS_UNSIGNED) {
        result->inconsistent_fraction = measure_inconsistent_area(g, components);
        double area = 0, flipped_area = 0;
        for (uint32_t p = 0; p < g->count; p++) {
            area += g->moments[p].area;
            flipped_area += g->moments[p].area * (1 - signs[p] * g->moments[p].input_agreement) / 2;
        }
        if (parameters->has_sensors &&
            (result->inconsistent_fraction > 0 || 2 * flipped_area > area))
            result->inconsistent_fraction = flipped_area / area;
        result->changed = result->inconsistent_fraction > 0 && !parameters->check_only;
    }
    return IPIA_OK;
}

ipia_status compute_cluster_signs(const cluster_graph *clusters,
                                  const normal_parameters *parameters, orientation_result *result)
{
    result->changed = true;
    if (has_per_sample_signs(parameters))
        return IPIA_OK;
    const size_t capacity = (size_t)clusters->count + 1;
    result->cluster_signs = malloc(capacity * sizeof *result->cluster_signs);
    uint32_t *labels = malloc(capacity * sizeof *labels);
    cluster_moments *components = malloc(capacity * sizeof *components);
    const ipia_status status = result->cluster_signs && labels && components
                                   ? choose_signs(clusters, parameters, labels, components, result)
                                   : OUT_OF_MEMORY();
    free(labels);
    free(components);
    return status;
}
