/* Greedy construction of hypotheses. Each starts from a seed, whose view scores orient the surfels.
 * A candidate viewpoint is added if it sees mostly front faces and raises the likelihood, so a
 * hypothesis can extend into adjacent rooms. */
#include "host/algorithms/normals/clusters.h"
#include "host/algorithms/viewpoints/viewpoints.h"
#include "kernels/common/viewpoints/likelihood.h"

#include <stdlib.h>

/* Distances, in units of the proxy's rms_radius. */
#define EXTERIOR_RANGE 4
constexpr float AERIAL_RANGE = 50.0F;
#define MAX_ORIGIN_DISTANCE 8
constexpr float MIN_CANDIDATE_HEIGHT = 0.1F; /* of a candidate above its surfel; the maximum is 2 */
constexpr float MIN_ORIGIN_DISTANCE =
    0.02F; /* an origin nearer to the centroid results from centering */

constexpr float GRAPH_WEIGHT = 0.7F; /* of a surfel's cluster, relative to its own view score */
constexpr float MIN_LIKELIHOOD_GAIN = 0.003F; /* in mean log likelihood, to keep a viewpoint */
/* In mean log likelihood: several viewpoints always fit the noise a little better than one. */
constexpr float SINGLE_VIEW_TOLERANCE = 0.04F;

enum { PATTERN_SEARCH_STEPS = 7 };

static float hash_to_unit_float(uint64_t key)
{
    return (float)(hash_u64(key) >> 8) * 0x1p-24F;
}

static void generate_candidates(viewpoint_search *s)
{
    const scan_proxy *proxy = &s->proxy;
    float candidates[FIRST_TRIAL_VIEW][3], origin_offset[3];
    for (size_t v = 0; v < FIRST_TRIAL_VIEW; v++)
        memcpy(candidates[v], proxy->center, sizeof proxy->center);
    for (size_t v = 0; v < EXTERIOR_VIEWS; v++) {
        float direction[3];
        get_spiral_direction((uint32_t)v, EXTERIOR_VIEWS, direction);
        for (int axis = 0; axis < 3; axis++)
            candidates[v][axis] += EXTERIOR_RANGE * proxy->rms_radius * direction[axis];
    }
    for (size_t v = 0; v < NEAR_VIEWS; v++) {
        const size_t i = (2 * v + 1) * TEST_SURFELS / (2 * NEAR_VIEWS);
        const float height = proxy->rms_radius * MIN_CANDIDATE_HEIGHT *
                             powf(2 / MIN_CANDIDATE_HEIGHT, hash_to_unit_float(4 * v + 4)) *
                             (v % 2 ? 1.0F : -1.0F);
        for (size_t axis = 0; axis < 3; axis++)
            candidates[EXTERIOR_VIEWS + v][axis] =
                proxy->surfels.center[axis][i] +
                height *
                    (proxy->surfels.normal[axis][i] + hash_to_unit_float(4 * v + axis + 1) - 0.5F);
    }
    for (int axis = 0; axis < 3; axis++)
        origin_offset[axis] =
            (float)fmin(fmax(-proxy->frame.origin[axis] / proxy->frame.side, -1e6), 1e6) -
            proxy->centroid[axis];
    const float origin_distance = sqrtf(dot(origin_offset, origin_offset)) / proxy->rms_radius;
    s->has_origin = origin_distance > MIN_ORIGIN_DISTANCE && origin_distance < MAX_ORIGIN_DISTANCE;
    for (int axis = 0; axis < 3; axis++) {
        if (s->has_origin)
            candidates[ORIGIN_VIEW][axis] = (float)(-proxy->frame.origin[axis] / proxy->frame.side);
        for (size_t v = 0; v < s->up_candidate_count; v++)
            candidates[FIRST_AERIAL_VIEW + v][axis] +=
                AERIAL_RANGE * proxy->rms_radius * s->up_candidates[v].up[axis];
    }
    for (size_t v = 0; v < FIRST_TRIAL_VIEW; v++)
        s->viewpoints[v] = make_viewpoint(proxy, candidates[v]);
}

/* A surfel's score is the mean over the viewpoints that see it, with full magnitude if one sees it
 * head-on. */
static void compute_surfel_scores(const viewpoint_search *s, hypothesis *h)
{
    float abs_sums[SURFEL_COUNT] = {0}, max_cosines[SURFEL_COUNT] = {0};
    memset(h->view_scores, 0, sizeof h->view_scores);
    for (uint32_t k = 0; k < h->view_count; k++) {
        const int8_t *cosines = s->views[h->views[k]].facing;
        VECTORIZE for (size_t i = 0; i < SURFEL_COUNT; i++)
        {
            h->view_scores[i] += (float)cosines[i];
            abs_sums[i] += fabsf((float)cosines[i]);
            max_cosines[i] = max_f32(fabsf((float)cosines[i]), max_cosines[i]);
        }
    }
    VECTORIZE for (size_t i = 0; i < SURFEL_COUNT; i++) h->view_scores[i] *=
        min_f32(max_cosines[i] * (2 / FACING_SCALE), 1) / (abs_sums[i] + 1e-20F);
}

/* Computes the view scores, and propagates them through the cluster graph into h->orientations. */
static ipia_status propagate_surfel_scores(const viewpoint_search *s, hypothesis *h)
{
    const scan_proxy *proxy = &s->proxy;
    const uint32_t count = proxy->clusters.count;
    compute_surfel_scores(s, h);
    float *anchor_weights = calloc(count, sizeof *anchor_weights);
    uint32_t *labels = malloc(count * sizeof *labels);
    for (size_t i = 0; anchor_weights && i < SURFEL_COUNT; i++)
        anchor_weights[proxy->cluster_indices[i]] += VIEW_SCORE_WEIGHT * (float)proxy->cell_count /
                                                     SURFEL_COUNT * h->view_scores[i] *
                                                     proxy->surfels.flatness[i];
    const ipia_status status = anchor_weights && labels
                                   ? merge_clusters(&proxy->clusters, anchor_weights, labels)
                                   : IPIA_ERROR_MEMORY;
    for (size_t i = 0; status == IPIA_OK && i < SURFEL_COUNT; i++) {
        const uint32_t label = labels[proxy->cluster_indices[i]];
        const float cluster_score = label / 2 < count ? 0
                                    : label & 1       ? -GRAPH_WEIGHT
                                                      : GRAPH_WEIGHT;
        h->orientations[i] = clamp(h->view_scores[i] + cluster_score, -1, 1);
    }
    free(anchor_weights);
    free(labels);
    return status;
}

/* The densities that some of a hypothesis's viewpoints predict for the test surfels. */
typedef struct density_prediction {
    float orientations[TEST_SURFELS], densities[TEST_SURFELS];
    uint32_t view_count;
    int model;
} density_prediction;

/* Sums the predictions of the hypothesis's first `count` viewpoints. */
static density_prediction predict_densities(const viewpoint_search *s, const hypothesis *h,
                                            int model, uint32_t count)
{
    density_prediction e = {.view_count = count, .model = model};
    for (size_t i = 0; i < TEST_SURFELS; i++)
        e.orientations[i] = h->orientations[i] * s->proxy.surfels.flatness[i];
    for (uint32_t k = 0; k < count; k++) {
        const float *density = s->views[h->views[k]].density[model];
        VECTORIZE for (size_t i = 0; i < TEST_SURFELS; i++) e.densities[i] +=
            get_front_density(density[i], e.orientations[i]);
    }
    return e;
}

float compute_mean_likelihood(const viewpoint_search *s, const hypothesis *h, int model)
{
    const density_prediction e = predict_densities(s, h, model, h->view_count);
    float sum = 0;
    for (size_t i = 0; i < TEST_SURFELS; i++)
        sum += compute_log_likelihood(e.densities[i] / (float)e.view_count);
    return sum / TEST_SURFELS;
}

/* Scores each view in [first, end) as the next viewpoint, and returns the best. This runs on the
 * host, since the views are few and a GPU would need a synchronization at each step. */
static uint32_t select_next_view(const viewpoint_search *s, const density_prediction *e,
                                 uint32_t first, uint32_t end, float scores[RENDERED_VIEW_COUNT])
{
    device cpu = make_host_device();
    LAUNCH(&cpu, score_candidate_views, end - first, .views = s->views + first,
           .orientations = e->orientations, .chosen_densities = e->densities,
           .inverse_count = 1 / (float)(e->view_count + 1), .model = e->model,
           .scores = scores + first);
    uint32_t best = first;
    for (uint32_t v = first; v < end; v++)
        best = scores[v] > scores[best] ? v : best;
    return best;
}

static uint32_t select_best_candidate(const viewpoint_search *s, const hypothesis *h)
{
    float scores[RENDERED_VIEW_COUNT];
    const density_prediction e = predict_densities(s, h, h->model, h->view_count);
    return select_next_view(s, &e, 0, ORIGIN_VIEW + s->has_origin, scores);
}

float score_origin(const viewpoint_search *s, const hypothesis *h)
{
    float scores[RENDERED_VIEW_COUNT];
    const density_prediction empty = predict_densities(s, h, FALLOFF_MODEL, 0);
    return scores[select_next_view(s, &empty, ORIGIN_VIEW, ORIGIN_VIEW + 1, scores)];
}

bool is_origin_plausible(const viewpoint_search *s, const hypothesis *h)
{
    return s->has_origin && score_origin(s, h) > compute_mean_likelihood(s, h, FALLOFF_MODEL) -
                                                     3 * UNEXPLAINED_FRACTION;
}

/* Adds viewpoints while the likelihood rises. An empty hypothesis starts from the best candidate
 * for its orientations. */
static ipia_status grow_hypothesis(const viewpoint_search *s, hypothesis *h)
{
    if (h->view_count == 0) {
        h->views[0] = select_best_candidate(s, h);
        h->view_count = 1;
    }
    for (;;) {
        TRY(propagate_surfel_scores(s, h));
        if (h->view_count == MAX_GROWN_VIEWS)
            return IPIA_OK;
        const float previous_likelihood = compute_mean_likelihood(s, h, h->model);
        h->views[h->view_count] = select_best_candidate(s, h);
        h->view_count++;
        if (compute_mean_likelihood(s, h, h->model) < previous_likelihood + MIN_LIKELIHOOD_GAIN) {
            h->view_count--;
            return IPIA_OK;
        }
    }
}

/* Grows a hypothesis from the orientations of `other`, times `sign`. */
static ipia_status grow_from_orientations(const viewpoint_search *s, const hypothesis *other,
                                          float sign, int model, hypothesis *h)
{
    *h = (hypothesis){.kind = VIEW_INFERRED, .model = model};
    for (size_t i = 0; i < SURFEL_COUNT; i++)
        h->orientations[i] = sign * other->orientations[i];
    return grow_hypothesis(s, h);
}

/* The seeds are the exterior, the aerial view, the origin, and for each density model the best
 * candidate and the best one for the opposite orientation. */
static ipia_status grow_seed(viewpoint_search *s, int seed, hypothesis *grown)
{
    if (seed < DENSITY_MODELS) {
        grown[2 * seed] = (hypothesis){.kind = VIEW_INFERRED, .model = seed};
        TRY(grow_hypothesis(s, &grown[2 * seed]));
        return grow_from_orientations(s, &grown[2 * seed], -1, seed, &grown[2 * seed + 1]);
    }
    hypothesis *h = &grown[DENSITY_MODELS + seed];
    if (seed == DENSITY_MODELS)
        return grow_from_orientations(s, &s->hypotheses[s->up_candidate_count], 1, UNIFORM_MODEL,
                                      h);
    if (seed == DENSITY_MODELS + 1)
        return grow_from_orientations(s, &s->hypotheses[0], 1, FALLOFF_MODEL, h);
    *h = (hypothesis){.kind = VIEW_INFERRED, .views = {ORIGIN_VIEW}, .view_count = 1};
    return grow_hypothesis(s, h);
}

ipia_status propose_hypotheses(const ipia_options *options, const pulse_sum *pulses,
                               viewpoint_search *state)
{
    const int32_t requested = options->seen_from;
    state->up_candidate_count = 0;
    if (requested != IPIA_SEEN_AROUND)
        TRY(list_up_candidates(options, pulses, &state->proxy, state->up_candidates,
                               &state->up_candidate_count));
    generate_candidates(state);
    render_viewpoints(&state->proxy, state->viewpoints, FIRST_TRIAL_VIEW, state->views);
    TRY(state->proxy.dev->status);
    hypothesis *hypotheses = state->hypotheses;
    for (state->hypothesis_count = 0; state->hypothesis_count < state->up_candidate_count;
         state->hypothesis_count++)
        hypotheses[state->hypothesis_count] =
            (hypothesis){.kind = VIEW_AERIAL,
                         .aerial = &state->up_candidates[state->hypothesis_count],
                         .views = {FIRST_AERIAL_VIEW + state->hypothesis_count},
                         .view_count = 1};
    if (requested != IPIA_SEEN_SKY) {
        hypothesis *exterior = &hypotheses[state->hypothesis_count++];
        for (*exterior = (hypothesis){.kind = VIEW_EXTERIOR}; exterior->view_count < EXTERIOR_VIEWS;
             exterior->view_count++)
            exterior->views[exterior->view_count] = exterior->view_count;
    }
    const int fixed_count = (int)state->hypothesis_count,
              seed_count = requested ? 0 : DENSITY_MODELS + 2 + state->has_origin;
    bool succeeded = true;
#pragma omp parallel for schedule(dynamic) reduction(& : succeeded)
    for (int k = 0; k < fixed_count; k++)
        succeeded &= propagate_surfel_scores(state, &hypotheses[k]) == IPIA_OK;
    if (!succeeded)
        return OUT_OF_MEMORY();
#pragma omp parallel for schedule(dynamic) reduction(& : succeeded)
    for (int seed = 0; seed < seed_count; seed++)
        succeeded &= grow_seed(state, seed, hypotheses + fixed_count) == IPIA_OK;
    state->hypothesis_count += seed_count ? (uint32_t)seed_count + DENSITY_MODELS : 0;
    return succeeded ? IPIA_OK : OUT_OF_MEMORY();
}

/* Maximizes the score of viewpoint `index` alone, by a pattern search along the axes. Returns the
 * final score. */
static float refine_viewpoint(viewpoint_search *s, uint32_t index, const density_prediction *empty)
{
    float scores[RENDERED_VIEW_COUNT], step = s->views[index].clearance / 2;
    select_next_view(s, empty, index, index + 1, scores);
    for (int iteration = 0; iteration < PATTERN_SEARCH_STEPS; iteration++) {
        for (int trial = 0; trial < TRIAL_VIEWS; trial++) {
            float position[3];
            memcpy(position, s->viewpoints[index].position, sizeof position);
            position[trial / 2] += trial % 2 ? step : -step;
            s->viewpoints[FIRST_TRIAL_VIEW + trial] = make_viewpoint(&s->proxy, position);
        }
        render_viewpoints(&s->proxy, s->viewpoints + FIRST_TRIAL_VIEW, TRIAL_VIEWS,
                          s->views + FIRST_TRIAL_VIEW);
        const uint32_t best =
            select_next_view(s, empty, FIRST_TRIAL_VIEW, RENDERED_VIEW_COUNT, scores);
        if (scores[best] > scores[index]) {
            scores[index] = scores[best];
            s->viewpoints[index] = s->viewpoints[best];
            s->views[index] = s->views[best];
        } else {
            step /= 2;
        }
    }
    return scores[index];
}

bool fit_single_viewpoint(viewpoint_search *s, hypothesis *h)
{
    const density_prediction empty = predict_densities(s, h, FALLOFF_MODEL, 0);
    const float min_score = compute_mean_likelihood(s, h, FALLOFF_MODEL) - SINGLE_VIEW_TOLERANCE;
    float scores[RENDERED_VIEW_COUNT];
    uint32_t best = select_next_view(s, &empty, 0, ORIGIN_VIEW + s->has_origin, scores);
    if (s->has_origin && scores[ORIGIN_VIEW] > min_score) {
        best = ORIGIN_VIEW;
    } else {
        const viewpoint original = s->viewpoints[best];
        /* A uniform density does not determine the scanner's position. */
        if (h->features[FEATURE_FALLOFF] < SINGLE_VIEW_TOLERANCE / 2 ||
            scores[best] < min_score - UNEXPLAINED_FRACTION ||
            refine_viewpoint(s, best, &empty) < min_score) {
            s->viewpoints[best] = original;
            return false;
        }
    }
    h->views[0] = best;
    h->view_count = 1;
    return true;
}
