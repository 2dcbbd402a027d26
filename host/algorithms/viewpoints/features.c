/* The features of a hypothesis, and its probability under a multinomial logit model.
 *
 * `python -m bench sides` fits the weights. Fit them again after any change to a feature or the
 * search. */
#include "host/algorithms/viewpoints/viewpoints.h"
#include "host/algorithms/viewpoints/weights.h"
#include "kernels/common/viewpoints/likelihood.h"

constexpr float LARGE_PLANE_FRACTION = 0.08F; /* coplanar fraction that marks a floor or a wall */
constexpr float MAX_CURVATURE = 0.06F;        /* the curvature feature saturates here */
constexpr float MAX_WALL_COSINE = 0.4F;       /* the maximum upward component of a wall's normal */
/* The minimum upward component of a floor's normal. A wall facing a camera is seldom this well
 * aligned. */
constexpr float MIN_FLOOR_COSINE = 0.995F;
/* Added to the flat fraction, so that a few flat surfels count little in a scan of mostly foliage.
 */
constexpr float FLATNESS_REGULARIZER = 0.15F;
constexpr float NOISE_FLOOR = 0.01F; /* the accuracy of the mean log likelihood */

/* The log odds added to an aerial hypothesis if all laser pulses came from its up direction.
 * Diverging pulses, as from a tripod, count little. It is not fitted, since the augmented training
 * scans have no returns. */
#define PULSES_WEIGHT 20

/* The test surfels' evidence that their normal's side is the front, independent of any hypothesis.
 */
typedef struct surfel_evidence {
    float curvature[TEST_SURFELS], occlusion[TEST_SURFELS], floor[TEST_SURFELS];
    float mean_flatness; /* their mean flatness */
    float nonuniformity; /* the residual of the uniform density model */
} surfel_evidence;

/* The fractions of the exterior viewpoints that the front and the back of surfel i see. */
static void measure_openness(const viewpoint_search *s, size_t i, float openness[2])
{
    const surfel_set *d = &s->proxy.surfels;
    float visible[2] = {0, 0}, total[2] = {1e-6F, 1e-6F};
    for (size_t v = 0; v < EXTERIOR_VIEWS; v++) {
        float direction[3];
        for (int axis = 0; axis < 3; axis++)
            direction[axis] = s->viewpoints[v].position[axis] - d->center[axis][i];
        normalize(direction);
        const float cosine = dot_xyz(direction, d->normal[0][i], d->normal[1][i], d->normal[2][i]);
        total[cosine < 0] += fabsf(cosine);
        visible[cosine < 0] += fabsf((float)s->views[v].facing[i]) / FACING_SCALE;
    }
    for (int side = 0; side < 2; side++)
        openness[side] = visible[side] / total[side];
}

static void compute_surfel_evidence(const viewpoint_search *s, surfel_evidence *evidence)
{
    const scan_proxy *proxy = &s->proxy;
    float spacing = 0, mean_log_spacing = 0;
    evidence->mean_flatness = 0;
    for (size_t i = 0; i < TEST_SURFELS; i++) {
        float openness[2];
        measure_openness(s, i, openness);
        const float planar = min_f32(proxy->shapes[i].coplanar_fraction / LARGE_PLANE_FRACTION, 1),
                    open_product = openness[0] * openness[1];
        const float up_cosine =
            s->up_candidate_count
                ? dot_xyz(s->up_candidates->up, proxy->surfels.normal[0][i],
                          proxy->surfels.normal[1][i], proxy->surfels.normal[2][i])
                : 0;
        evidence->curvature[i] =
            (1 - planar) * clamp(proxy->shapes[i].curvature / MAX_CURVATURE, -1, 1);
        evidence->occlusion[i] = 4 * open_product * (openness[1] - openness[0]);
        evidence->floor[i] =
            planar * open_product * up_cosine / (fabsf(up_cosine) > MIN_FLOOR_COSINE ? 1.0F : 4.0F);
        evidence->mean_flatness += proxy->surfels.flatness[i] / TEST_SURFELS;
        spacing += proxy->surfels.spacing[i] / TEST_SURFELS;
        mean_log_spacing += logf(proxy->surfels.spacing[i]) / TEST_SURFELS;
    }
    evidence->nonuniformity = max_f32(logf(spacing) - mean_log_spacing, 0);
}

/* The mean over the test surfels of orientation sign * flatness * `values`. */
static float compute_oriented_mean(const scan_proxy *s, const hypothesis *h, const float *values)
{
    float sum = 0;
    for (size_t i = 0; i < TEST_SURFELS; i++)
        sum += s->surfels.flatness[i] * copysignf(1, h->orientations[i]) * values[i];
    return sum / TEST_SURFELS;
}

float compute_input_agreement(const scan_proxy *s, const hypothesis *h)
{
    float mean_flatness = 1e-6F;
    for (size_t i = 0; i < TEST_SURFELS; i++)
        mean_flatness += s->surfels.flatness[i] / TEST_SURFELS;
    return compute_oriented_mean(s, h, s->input_cosines) / mean_flatness;
}

/* An object is often centered on the origin too, but then its density is uniform, unlike a room's.
 */
static float compute_origin_feature(const viewpoint_search *s, const surfel_evidence *evidence,
                                    float score_deficit)
{
    const scan_proxy *proxy = &s->proxy;
    const float *position = s->viewpoints[ORIGIN_VIEW].position,
                offset[3] = {position[0] - proxy->center[0], position[1] - proxy->center[1],
                             position[2] - proxy->center[2]};
    const float eccentricity = dot(offset, offset) / (proxy->rms_radius * proxy->rms_radius) - 0.5F,
                nonuniformity = evidence->nonuniformity / (4 * NOISE_FLOOR);
    return clamp(max_f32(eccentricity, nonuniformity), 0, 1) *
           expf(-max_f32(score_deficit, 0) / UNEXPLAINED_FRACTION);
}

static void compute_aerial_features(const scan_proxy *proxy, const surfel_evidence *evidence,
                                    hypothesis *h)
{
    const surfel_set *d = &proxy->surfels;
    float wall_fraction = 0, vertical_variance = 0;
    for (size_t i = 0; i < TEST_SURFELS; i++) {
        const float height =
            dot_xyz(h->aerial->up, d->center[0][i] - proxy->center[0],
                    d->center[1][i] - proxy->center[1], d->center[2][i] - proxy->center[2]) /
            proxy->rms_radius;
        vertical_variance += min_f32(height * height, 4) / TEST_SURFELS;
    }
    for (size_t i = 0; i < TEST_SURFELS; i++)
        if (fabsf(dot_xyz(h->aerial->up, d->normal[0][i], d->normal[1][i], d->normal[2][i])) <
            MAX_WALL_COSINE)
            wall_fraction += d->flatness[i] / TEST_SURFELS;
    h->features[FEATURE_SKY] = 1;
    h->features[FEATURE_SKY_CUSTOM] = h->aerial->convention;
    h->features[FEATURE_SKY_UNEVEN] =
        evidence->mean_flatness * h->aerial->nonuniformity; /* foliage has more returns */
    h->features[FEATURE_SKY_RELIEF] = h->aerial->relief;
    h->features[FEATURE_SKY_TALL] = vertical_variance;
    h->features[FEATURE_SKY_WALLS] = sqrtf(wall_fraction);
}

/* A thin plate's two faces look like one sheet, or a rough one; about half of such a plate is
 * detected as a double sheet. A ring scanned from inside is also one-sided, although its normals
 * cancel. */
static void compute_exterior_features(const scan_proxy *proxy, const surfel_evidence *evidence,
                                      hypothesis *h)
{
    float mean[3], inward = 0, inward_terms[TEST_SURFELS];
    for (int axis = 0; axis < 3; axis++) {
        mean[axis] = compute_oriented_mean(proxy, h, proxy->surfels.normal[axis]);
        for (size_t i = 0; i < TEST_SURFELS; i++)
            inward_terms[i] = (proxy->center[axis] - proxy->surfels.center[axis][i]) *
                              proxy->surfels.normal[axis][i];
        inward += compute_oriented_mean(proxy, h, inward_terms) / proxy->rms_radius;
    }
    const float one_sided =
        max_f32(max_f32(sqrtf(dot(mean, mean)), inward) - 2 * proxy->double_sheet_fraction, 0);
    h->features[FEATURE_OUTSIDE] = 1;
    h->features[FEATURE_OUTSIDE_SOLID] =
        expf(-evidence->nonuniformity / NOISE_FLOOR) * max_f32(1 - 2 * one_sided, 0);
    h->features[FEATURE_OUTSIDE_ONE_SIDED] = one_sided;
    h->features[FEATURE_OUTSIDE_ROUGH] = proxy->is_splats ? 0 : 1 - evidence->mean_flatness;
    h->features[FEATURE_OUTSIDE_UNEXPLAINED] = h->features[FEATURE_UNEXPLAINED];
}

static void compute_features(const viewpoint_search *s, const surfel_evidence *evidence,
                             hypothesis *h)
{
    const scan_proxy *proxy = &s->proxy;
    const float falloff = compute_mean_likelihood(s, h, FALLOFF_MODEL),
                uniform = compute_mean_likelihood(s, h, UNIFORM_MODEL),
                best_likelihood = min_f32(max_f32(falloff, uniform), 0),
                inverse_flatness = 1 / (evidence->mean_flatness + FLATNESS_REGULARIZER);
    float *features = h->features;
    features[FEATURE_UNEXPLAINED] = logf(NOISE_FLOOR - best_likelihood);
    features[FEATURE_FALLOFF] = falloff - uniform;
    for (uint32_t v = 0; v < h->view_count; v++)
        features[FEATURE_NEARNESS] +=
            max_f32(1 - 2 * s->views[h->views[v]].clearance / proxy->rms_radius, 0) /
            (float)h->view_count;
    for (size_t i = 0; i < TEST_SURFELS; i++)
        features[FEATURE_DISPUTED] +=
            proxy->surfels.flatness[i] *
            max_f32(h->view_scores[i] * (h->view_scores[i] - h->orientations[i]), 0) / TEST_SURFELS;
    features[FEATURE_CURVATURE] =
        inverse_flatness * compute_oriented_mean(proxy, h, evidence->curvature);
    features[FEATURE_FLOOR] = inverse_flatness * compute_oriented_mean(proxy, h, evidence->floor);
    if (h->kind == VIEW_AERIAL) { /* terrain is as often convex as concave */
        compute_aerial_features(proxy, evidence, h);
        return;
    }
    features[FEATURE_SHELTER] =
        inverse_flatness * compute_oriented_mean(proxy, h, evidence->occlusion);
    if (h->views[0] == ORIGIN_VIEW)
        features[FEATURE_ORIGIN] =
            compute_origin_feature(s, evidence, best_likelihood - score_origin(s, h));
    if (h->kind == VIEW_EXTERIOR)
        compute_exterior_features(proxy, evidence, h);
}

void classify_hypotheses(viewpoint_search *s, float input_weight)
{
    surfel_evidence evidence;
    compute_surfel_evidence(s, &evidence);
    float max_logit = -INFINITY, total = 0;
#pragma omp parallel for schedule(dynamic) reduction(max : max_logit)
    for (uint32_t index = 0; index < s->hypothesis_count; index++) {
        hypothesis *h = &s->hypotheses[index];
        compute_features(s, &evidence, h);
        h->probability = input_weight * compute_input_agreement(&s->proxy, h);
        if (h->aerial)
            h->probability += PULSES_WEIGHT * max_f32(2 * h->aerial->pulse_agreement - 1, 0);
        for (int c = 0; c < FEATURE_COUNT; c++)
            h->probability += feature_weights[c] * h->features[c];
        max_logit = max_f32(h->probability, max_logit);
    }
    for (hypothesis *h = s->hypotheses; h < s->hypotheses + s->hypothesis_count; h++)
        total += h->probability = expf(h->probability - max_logit);
    for (hypothesis *h = s->hypotheses; h < s->hypotheses + s->hypothesis_count; h++)
        h->probability /= total;
}
