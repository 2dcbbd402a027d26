/* The tuned constants of the fit. Lengths are in the level's cells, and a sample with the mean
 * point count has weight 1. */
#include "host/algorithms/fit/parameters.h"

/* Tikhonov damping preserves the coarser levels' solution. More gives smoother hole fills and less
 * detail. */
constexpr float COARSE_DAMPING =
    0.06F; /* on the first levels, where less would create spurious sheets */
constexpr float MIDDLE_DAMPING = 0.005F;
constexpr float FINEST_DAMPING = 0.025F;
constexpr float NOISE_DAMPING = 20.0F; /* times the variance of a sample's mean position */
/* Much of an open scene's noise is clutter, which the surface should follow, so it is damped less.
 */
constexpr float SCENE_NOISE_DAMPING = 5.0F;
/* Scales the outlier test, since many apparent outliers are clutter too. */
constexpr float SCENE_OUTLIER_FACTOR = 0.5F;

/* A higher weight on the gradient rows extends the surface across gaps and noise, and rounds sharp
 * edges. */
constexpr float COARSE_GRADIENT_WEIGHT = 0.5F;
constexpr float BLURRED_GRADIENT_WEIGHT = 0.35F; /* for normals estimated across scan lines */
constexpr float FINEST_GRADIENT_WEIGHT = 0.2F;
constexpr float NOISE_GRADIENT_WEIGHT = 20.0F; /* times the noise's variance */
/* Scales the finest level's gradient weight if the normals were estimated from the positions. */
constexpr float ESTIMATED_NORMAL_FACTOR = 0.4F;

/* The column sum at which smoothing has half its effect. Smoothing reduces the area that spans a
 * hole. A clean boundary can be extrapolated further than a noisy one. */
constexpr float BASE_SMOOTHING_THRESHOLD = 0.005F;
constexpr float NOISE_SMOOTHING_GAIN = 1.2F; /* times the noise's variance, in the finest cells */
constexpr float MAX_SMOOTHING_THRESHOLD = 0.06F;

/* Favoring coherent cells keeps sparse objects, and slightly more surface in unscanned cavities.
 * Down-weighting isolated samples prevents spurious components in clouds of outliers, and loses the
 * smallest objects. */
/* Mean points per sample, above which sparse objects can be distinguished from outliers. */
#define DENSE_LEVEL_POINTS 8
constexpr float MIN_COHERENT_DENSITY = 0.5F;
constexpr float ISOLATED_DENSITY = 0.1F;

/* Relative residuals at which to stop. Further iterations fit detail that the next level fits
 * better, and on the finest level they fit the noise. */
constexpr double MULTILEVEL_TOLERANCE = 0.2;
constexpr double PAPER_TOLERANCE = 0.01;

enum {
    LAST_COARSE_DEPTH = 4,
    FIRST_OUTLIER_DEPTH =
        6, /* on coarser levels, a large residual is shape that is yet to be fitted */
    SMOOTHING_PASSES = 4,
    UNSMOOTHED_LEVELS = 3, /* the finest levels, whose gaps lie between points and are not holes */
    MULTILEVEL_MAX_ITERATIONS = 50,
    PAPER_MAX_ITERATIONS = 2000
};

static solver_parameters get_stopping_criteria(const ipia_options *options, double tolerance,
                                               int max_iterations)
{
    return (solver_parameters){
        .tolerance = options->tolerance > 0 ? options->tolerance : tolerance,
        .max_iterations = options->max_iterations > 0 ? options->max_iterations : max_iterations,
    };
}

solver_parameters get_multilevel_parameters(const ipia_options *options,
                                            const scan_statistics *statistics,
                                            const level_properties *info)
{
    const bool finest = info->remaining_levels == 0;
    const float noise = (float)(statistics->noise / info->cell_size);
    const float finest_noise = noise * (float)(1 << info->remaining_levels);
    solver_parameters parameters =
        get_stopping_criteria(options, MULTILEVEL_TOLERANCE, MULTILEVEL_MAX_ITERATIONS);
    const bool blurred = info->normals_estimated && info->is_open;
    weight_parameters *weights = &parameters.weights;

    weights->inverse_mean_count = (float)(1 / info->points_per_sample);
    if (info->points_per_sample > DENSE_LEVEL_POINTS && !finest) {
        weights->min_coherent_density = MIN_COHERENT_DENSITY;
        weights->isolated_density = ISOLATED_DENSITY;
    }
    weights->gradient_weight = finest    ? FINEST_GRADIENT_WEIGHT
                               : blurred ? BLURRED_GRADIENT_WEIGHT
                                         : COARSE_GRADIENT_WEIGHT;
    weights->noise = noise;
    weights->inverse_spacing =
        (float)(info->cell_size / statistics->spacing) / fixed_cell_size(info->depth);
    weights->noise_gradient_gain = (blurred ? 0 : NOISE_GRADIENT_WEIGHT) / weights->gradient_weight;
    weights->has_blurred_normals = blurred;
    if (finest && info->normals_estimated)
        weights->gradient_weight *= ESTIMATED_NORMAL_FACTOR;
    weights->inverse_outlier_scale =
        info->depth >= FIRST_OUTLIER_DEPTH
            ? (blurred ? SCENE_OUTLIER_FACTOR : 1) / ((1 + noise) * (1 + noise))
            : 0;

    parameters.damping = info->depth <= LAST_COARSE_DEPTH ? COARSE_DAMPING
                         : finest                         ? FINEST_DAMPING
                                                          : MIDDLE_DAMPING;
    weights->noise_discount = (blurred ? SCENE_NOISE_DAMPING : NOISE_DAMPING) / parameters.damping;
    parameters.smoothing_passes =
        info->remaining_levels >= UNSMOOTHED_LEVELS ? SMOOTHING_PASSES : 0;
    parameters.smoothing_threshold =
        min_f32(BASE_SMOOTHING_THRESHOLD + NOISE_SMOOTHING_GAIN * finest_noise * finest_noise,
                MAX_SMOOTHING_THRESHOLD) /
        (1 + weights->noise_discount * noise * noise * weights->inverse_mean_count);
    return parameters;
}

solver_parameters get_paper_parameters(const ipia_options *options)
{
    solver_parameters parameters =
        get_stopping_criteria(options, PAPER_TOLERANCE, PAPER_MAX_ITERATIONS);
    parameters.is_paper_method = true;
    return parameters;
}

/* The initial value, in root cells. A distance of a tenth of the domain's side suppresses spurious
 * sheets, and closes a surface where its points end. On a one-sided scan it would only curl the
 * boundary, so the value is smaller. */
constexpr float INITIAL_VALUE = 0.2F;
constexpr float ONE_SIDED_INITIAL_VALUE = 0.01F;

float get_initial_value(bool one_sided, bool inward)
{
    const float value = one_sided ? ONE_SIDED_INITIAL_VALUE : INITIAL_VALUE;
    return inward ? -value : value;
}

/* A lower coverage threshold puts the boundary further beyond the points; a lower zero threshold
 * closes wider gaps. The paper's single grid may be finer than the point spacing, so it keeps
 * nearly all surface that the points support. */
trim_parameters get_support_thresholds(int method)
{
    return method == IPIA_METHOD_PAPER
               ? (trim_parameters){.threshold = 0.2F, .zero_threshold = 0.0005F}
               : (trim_parameters){.threshold = 0.6F, .zero_threshold = 0.15F};
}

/* Flat triangles lie inside a curved surface. A filter that is sharper than the exact one moves the
 * vertices outward by the chord error. It would also amplify noise, so the correction is halved at
 * a noise of HALF_CORRECTION_NOISE cells. */
constexpr float CHORD_CORRECTION = 0.09F;
constexpr float HALF_CORRECTION_NOISE = 0.16F;

float get_corner_filter_weight(const scan_statistics *statistics, double cell_size)
{
    const float noise = (float)(statistics->noise / cell_size) / HALF_CORRECTION_NOISE;
    return EXACT_CORNER_WEIGHT - CHORD_CORRECTION / (1 + noise * noise);
}

/* In finest cells. Larger values give fewer and less accurate faces on clean data. */
constexpr float MIN_RESIDUAL_CELLS = 0.002F;

constexpr float MIN_SAG_CELLS = 0.04F;
/* An object's fine shape is measured as noise but should be kept, so only this fraction of the
 * noise is tolerated. A scene tolerates all of it, so that its walls have few faces. */
constexpr float OBJECT_NOISE_FRACTION = 0.1F;

refinement_criteria get_refinement_criteria(const fit_input *input, bool is_open, int depth)
{
    const float cell_size = fixed_cell_size(input->domain.depth);
    const double spacing = input->statistics.spacing, side = input->domain.frame.side;
    /* A cell finer than the points need was either requested or chosen for a small cloud. All
     * detail is then kept, and a small grid is refined uniformly for smooth boundaries. */
    const bool is_oversampled =
                   input->domain.cell_size < fmin(spacing, input->statistics.finest_cell_size),
               limits_detail = is_open && !is_oversampled;
    const bool is_small_grid =
        input->longest_side < (SMALL_GRID_SIZE + 1) * input->domain.cell_size;
    return (refinement_criteria){.min_residual = MIN_RESIDUAL_CELLS * cell_size,
                                 .min_sag = MIN_SAG_CELLS * cell_size,
                                 .max_scale_ratio = limits_detail ? 0.5F : 1,
                                 .noise_fraction = limits_detail ? 1 : OBJECT_NOISE_FRACTION,
                                 .has_colors = input->has_colors,
                                 .has_boundary = is_open,
                                 .uniform = is_open && is_small_grid && is_oversampled &&
                                            side / (1 << depth) > spacing / 2};
}
