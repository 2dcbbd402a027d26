/* Maximum a posteriori selection of a hypothesis, and the confidence in its orientation. */
#include "host/algorithms/viewpoints/viewpoints.h"

constexpr float MAX_FLIPPED_FRACTION = 0.15F; /* of the surface, between equivalent hypotheses */

/* The fraction of the surface to which two hypotheses give opposite orientations. */
static float compute_flipped_fraction(const viewpoint_search *s, const hypothesis *a,
                                      const hypothesis *b)
{
    const float *flatness = s->proxy.surfels.flatness;
    float flipped = 0, total = 1e-20F;
    for (size_t i = 0; i < SURFEL_COUNT; i++) {
        flipped += (a->orientations[i] < 0) != (b->orientations[i] < 0) ? flatness[i] : 0;
        total += flatness[i];
    }
    return flipped / total;
}

/* The total probability of the hypotheses with nearly the same orientation as `best`. */
static float compute_confidence(const viewpoint_search *s, const hypothesis *best)
{
    float confidence = 0;
    for (const hypothesis *h = s->hypotheses; h < s->hypotheses + s->hypothesis_count; h++)
        confidence +=
            compute_flipped_fraction(s, h, best) <= MAX_FLIPPED_FRACTION ? h->probability : 0;
    return confidence;
}

/* The features determine the orientation, but not the viewpoints' positions. Among the hypotheses
 * with a similar orientation, the one that best predicts the density has the best positions. */
static hypothesis *select_best_density_fit(viewpoint_search *s, hypothesis *most_probable)
{
    hypothesis *best = most_probable;
    for (hypothesis *h = s->hypotheses; h < s->hypotheses + s->hypothesis_count; h++)
        if (h->kind == VIEW_INFERRED &&
            h->features[FEATURE_UNEXPLAINED] < best->features[FEATURE_UNEXPLAINED] &&
            compute_flipped_fraction(s, h, most_probable) < 2 * MAX_FLIPPED_FRACTION)
            best = h;
    return best;
}

ipia_status select_hypothesis(viewpoint_search *s, viewpoint_inference *result, view_map *map)
{
    hypothesis *best = s->hypotheses;
    for (hypothesis *h = best; h < s->hypotheses + s->hypothesis_count; h++)
        best = h->probability > best->probability ? h : best;
    const domain_frame *frame = &s->proxy.frame;
    *result = (viewpoint_inference){.view = {.kind = best->kind},
                                    .probability = compute_confidence(s, best),
                                    .agreement = compute_input_agreement(&s->proxy, best)};
    viewpoint_estimate *estimate = &result->view;
    if (best->kind == VIEW_AERIAL) {
        memcpy(estimate->up, best->aerial->up, sizeof estimate->up);
        result->horizontal_spacing = best->aerial->spacing;
        return IPIA_OK;
    }
    result->near_origin = best->kind == VIEW_INFERRED && is_origin_plausible(s, best);
    estimate->has_sensor_positions = best->kind == VIEW_INFERRED && fit_single_viewpoint(s, best);
    if (best->kind == VIEW_INFERRED && !estimate->has_sensor_positions)
        best = select_best_density_fit(s, best);
    viewpoint chosen[MAX_VIEWPOINTS];
    for (uint32_t k = 0; k < best->view_count; k++) {
        chosen[k] = s->viewpoints[best->views[k]];
        for (int axis = 0; best->views[k] != ORIGIN_VIEW && axis < 3; axis++)
            estimate->viewpoints[k][axis] =
                frame->origin[axis] + frame->side * chosen[k].position[axis];
    }
    estimate->viewpoint_count = best->kind == VIEW_INFERRED ? best->view_count : 0;
    return build_view_map(&s->proxy, chosen, best->view_count, map);
}
