/* Viewpoint inference, for a scan without sensor positions.
 *
 * A coarse proxy of the scan is represented as surfels, which are rendered from candidate
 * viewpoints. A hypothesis is a few of those viewpoints, and the orientation that they give each
 * surfel. A multinomial logit model turns each hypothesis's features into a probability. */
#ifndef IPIA_HOST_ALGORITHMS_VIEWPOINTS_VIEWPOINTS_H
#define IPIA_HOST_ALGORITHMS_VIEWPOINTS_VIEWPOINTS_H

#include "host/algorithms/normals/normals.h"
#include "host/model/viewpoints.h"
#include "kernels/common/viewpoints/visibility.h"

/* ---- proxy.c. Positions are in sides of the proxy's domain. ---- */

typedef struct scan_proxy {
    device *dev;
    struct domain_frame frame;
    pyramid pyramid;   /* on the device. Its finest level holds the proxy's cells */
    tangent *tangents; /* on the device */
    const surfel_set *device_surfels;
    cluster_graph clusters;
    sample *cells; /* this and the following members are in host memory */
    uint32_t cell_count;

    surfel_set surfels;
    uint32_t cluster_indices[SURFEL_COUNT];
    float input_cosines[SURFEL_COUNT]; /* the cosine between a surfel's normal and its points' input
                                          normal */
    surfel_shape shapes[TEST_SURFELS];
    float center[3], rms_radius; /* the surfels' mean, and their RMS distance from it */
    float minor_axis[3];         /* the axis of least variance */
    float centroid[3];           /* of the points */
    bool is_splats;              /* splats are rough even where the surface is smooth */
    float double_sheet_fraction; /* the fraction that is two sheets within one cell */
} scan_proxy;

/* Merges `cells`, which are at `depth`, until at most `max_cells` remain, and makes them the cells
 * of `proxy`, which takes ownership. `proxy` must have its device and frame. Call free_proxy
 * afterward, even on failure. */
ipia_status set_proxy_cells(sample_level cells, int depth, double max_cells, scan_proxy *proxy);
/* Builds the proxy's clusters and surfels. `min_radius` is that of a tangent plane, in fixed-point
 * units. */
ipia_status build_proxy_surfels(const probe_set *probes, float min_radius, scan_proxy *proxy);
void free_proxy(scan_proxy *s);

viewpoint make_viewpoint(const scan_proxy *s, const float position[3]);
void render_viewpoints(const scan_proxy *s, const viewpoint *viewpoints, uint32_t count,
                       rendered_view *views);
/* Builds the view field of these viewpoints. `field` takes ownership of the proxy's cells. */
ipia_status build_view_map(scan_proxy *s, const viewpoint *viewpoints, uint32_t count,
                           view_map *field);

/* ---- up_direction.c ---- */

typedef struct up_candidate {
    float up[3];
    float convention;      /* 1 for +z or +y, the usual up axes, and -1 for their opposites */
    float nonuniformity;   /* of the horizontal point density */
    float relief;          /* 1 if objects protrude toward `up`, down to -1 */
    float pulse_agreement; /* 1 if all laser pulses came from `up`, down to -1 */
    double spacing;        /* horizontal point spacing, in the input's units */
} up_candidate;

enum { MAX_UP_CANDIDATES = 6 };

ipia_status list_up_candidates(const ipia_options *options, const pulse_sum *pulses,
                               const scan_proxy *s, up_candidate candidates[MAX_UP_CANDIDATES],
                               uint32_t *count);

/* Finds the up direction from which nearly all laser pulses came, if it is the conventional one.
 * Otherwise result->spacing is 0. The proxy needs only its cells. */
ipia_status find_up_from_pulses(const ipia_options *options, const pulse_sum *pulses,
                                const scan_proxy *s, up_candidate *result);

/* ---- search.c ---- */

enum {
    EXTERIOR_VIEWS = 24,
    NEAR_VIEWS = 192,
    TRIAL_VIEWS = 6,
    MAX_GROWN_VIEWS = 8,
    GROWN_HYPOTHESES = 7
};
enum {
    ORIGIN_VIEW = EXTERIOR_VIEWS + NEAR_VIEWS,
    FIRST_AERIAL_VIEW,
    FIRST_TRIAL_VIEW = FIRST_AERIAL_VIEW + MAX_UP_CANDIDATES,
    RENDERED_VIEW_COUNT = FIRST_TRIAL_VIEW + TRIAL_VIEWS,
    MAX_HYPOTHESES = MAX_UP_CANDIDATES + 1 + GROWN_HYPOTHESES
};

/* The features, which features.c computes. The OUTSIDE (exterior) and SKY (aerial) features are 0
 * for other hypotheses. */
#define FEATURE_LIST(FEATURE)                                                                      \
    FEATURE(UNEXPLAINED)       /* log of the better density model's residual */                    \
    FEATURE(FALLOFF)           /* likelihood of the falloff minus the uniform model */             \
    FEATURE(NEARNESS)          /* proximity of the viewpoints to the scan */                       \
    FEATURE(DISPUTED)          /* fraction of view scores that the graph overrides */              \
    FEATURE(CURVATURE)         /* curved regions are convex toward free space */                   \
    FEATURE(SHELTER)           /* a sheet faces the side on which objects stand */                 \
    FEATURE(FLOOR)             /* a horizontal sheet, open on both sides, faces up */              \
    FEATURE(ORIGIN)            /* the origin alone explains the scan */                            \
    FEATURE(OUTSIDE)           /* constant 1 */                                                    \
    FEATURE(OUTSIDE_SOLID)     /* the density is uniform, and the normals cancel */                \
    FEATURE(OUTSIDE_ONE_SIDED) /* the normals do not cancel, or face inward */                     \
    FEATURE(OUTSIDE_ROUGH)     /* fraction that is not flat */                                     \
    FEATURE(OUTSIDE_UNEXPLAINED)                                                                   \
    FEATURE(SKY)        /* constant 1 */                                                           \
    FEATURE(SKY_CUSTOM) /* this and the next two: see up_candidate */                              \
    FEATURE(SKY_UNEVEN)                                                                            \
    FEATURE(SKY_RELIEF)                                                                            \
    FEATURE(SKY_TALL)  /* fraction of the scan's variance that is vertical */                      \
    FEATURE(SKY_WALLS) /* square root of the fraction of flat walls */
#define FEATURE_ID(name) FEATURE_##name,
enum { FEATURE_LIST(FEATURE_ID) FEATURE_COUNT };

typedef struct hypothesis {
    viewpoint_kind kind;
    const up_candidate *aerial; /* for an aerial hypothesis; otherwise NULL */
    int model;                  /* the density model that chose its viewpoints */
    uint32_t views[MAX_VIEWPOINTS], view_count;
    float view_scores[SURFEL_COUNT];  /* from the viewpoints alone: 1 for a surfel's front, to -1 */
    float orientations[SURFEL_COUNT]; /* the same, after propagation through the cluster graph */
    float features[FEATURE_COUNT], probability;
} hypothesis;

typedef struct viewpoint_search {
    scan_proxy proxy;
    up_candidate up_candidates[MAX_UP_CANDIDATES];
    uint32_t up_candidate_count;
    bool has_origin; /* the origin is a plausible sensor position */
    viewpoint viewpoints[RENDERED_VIEW_COUNT];
    rendered_view views[RENDERED_VIEW_COUNT];
    hypothesis hypotheses[MAX_HYPOTHESES];
    uint32_t hypothesis_count;
} viewpoint_search;

/* `state` must have its proxy; its other members may be uninitialized. */
ipia_status propose_hypotheses(const ipia_options *options, const pulse_sum *pulses,
                               viewpoint_search *state);

/* The mean log likelihood of the test surfels. */
float compute_mean_likelihood(const viewpoint_search *s, const hypothesis *h, int model);
/* The score of the origin as the only viewpoint, with the hypothesis's orientation. */
float score_origin(const viewpoint_search *s, const hypothesis *h);
/* Whether the origin scores well enough to be verified at a finer resolution than the surfels'. */
bool is_origin_plausible(const viewpoint_search *s, const hypothesis *h);
/* If one viewpoint explains the scan about as well as all of the hypothesis's, replaces them with
 * it and returns true. */
bool fit_single_viewpoint(viewpoint_search *s, hypothesis *h);

/* ---- features.c ---- */

/* Computes each hypothesis's features and probability. `input_weight` is the log odds of full
 * agreement with the input normals. */
void classify_hypotheses(viewpoint_search *s, float input_weight);

/* The hypothesis's agreement with the input normals, from 1 to -1. */
float compute_input_agreement(const scan_proxy *s, const hypothesis *h);

/* ---- selection.c ---- */

typedef struct viewpoint_inference {
    viewpoint_estimate view;
    float probability; /* the probability that most of the surface is oriented correctly */
    float agreement;   /* with the samples' existing normals, from -1 to 1 */
    double horizontal_spacing;
    bool near_origin; /* a single viewpoint at the origin explains the scan about as well */
} viewpoint_inference;

/* Selects the most probable of the classified hypotheses. Unless it is aerial, its view field
 * replaces `*map`. */
ipia_status select_hypothesis(viewpoint_search *s, viewpoint_inference *result, view_map *map);

#endif
