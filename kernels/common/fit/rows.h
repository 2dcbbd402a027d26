/* The weights W and the residuals b - B C of the rows of the collocation matrix B. */
#ifndef IPIA_KERNELS_COMMON_FIT_ROWS_H
#define IPIA_KERNELS_COMMON_FIT_ROWS_H

#include "kernels/common/base/morton.h"
#include "kernels/common/fit/bricks.h"
#include "kernels/common/sampling/points.h"

/* The row weighting parameters of one level. Lengths are in the level's cells. */
typedef struct weight_parameters {
    float inverse_mean_count; /* 1 / (mean point count per sample) */
    float gradient_weight;    /* of a gradient row, relative to 1 for the value row */
    /* 1 / (squared residual at which a sample is likely an outlier), or 0. */
    float inverse_outlier_scale;
    float min_coherent_density; /* minimum relative density of a cell whose normals agree, or 0 */
    float isolated_density;     /* relative density at which other samples lose half their weight */
    float noise;                /* the scan's median noise */
    float inverse_spacing;      /* 1 / (median spacing in fixed-point units) */
    /* Multiplies the variance of a sample's mean position, to lower its weight. */
    float noise_discount;
    /* Multiplies the noise variance, to raise the gradient rows' weight. */
    float noise_gradient_gain;
    bool has_blurred_normals; /* the normals were estimated, and the scan is open */
} weight_parameters;

/* The factors of one sample's weights that do not depend on its residual. */
typedef struct sample_prior {
    float relative_density; /* its point count divided by that of an average sample */
    /* Factors for the weights of the value row and the gradient rows. */
    float value_weight, gradient_weight;
    float padding; /* padding, so that the sample's four row weights can overwrite the struct */
} sample_prior;

/* A cell is coherent if it has at least MIN_COHERENT_POINTS points and its mean normal is longer
 * than MIN_COHERENT_MEAN_LENGTH. Random normals rarely pass this test. */
constexpr float MIN_COHERENT_POINTS = 6.0F;
constexpr float MIN_COHERENT_MEAN_LENGTH = 0.8F;
constexpr float SYNTHETIC_SAMPLE_DENSITY =
    0.3F; /* low, so that measured points override a synthetic wall */
/* The relative density given to sparse coplanar samples; the average density is 1. */
constexpr float COPLANAR_DENSITY = 0.7F;

/* Lowering the weight of an estimated normal sharpens creases. If it is lowered too far, foliage
 * collapses to a sheet. */
constexpr float NORMAL_BLUR = 0.15F;     /* as a fraction of the neighborhood radius */
constexpr float MAX_BLUR_SQUARED = 4.0F; /* in squared cells */
constexpr float MIN_WEIGHT_FLATNESS = 0.85F;

/* A probe on stairs or clutter overestimates the noise. The estimate is limited to this multiple of
 * the noise about the sample's own tangent plane. */
constexpr float MAX_PROBE_NOISE_RATIO = 1.5F;

KERNEL float limit_probe_noise(float probe_noise, const sample_stats *stats, uint32_t i)
{
    return stats ? min_f32(probe_noise, MAX_PROBE_NOISE_RATIO * stats[i].noise) : probe_noise;
}

/* Compacts the samples that a level solves for, and computes their prior weights. Each active brick
 * has `items_per_brick` items, which divide its samples. */
typedef struct compute_sample_priors_args {
    struct grid grid;
    /* The coarser level's masks, if they hold the local noise; otherwise NULL. */
    const child_masks *masks;
    const sample *samples;
    const sample_stats *stats; /* or NULL */
    uint32_t count;
    weight_parameters parameters;
    /* A sparse sample with this many coplanar neighbors is not an outlier; 0 disables the test. */
    int min_coplanar_count;
    sample *solved_samples; /* output; NULL if all samples are solved */
    sample_prior *priors;
    uint32_t items_per_brick;
    /* Outlier removal has left no outliers outside this box, so a sample there belongs to an
     * object, however small. */
    float inlier_bounds[2][3];
} compute_sample_priors_args;

KERNEL bool is_cell_coherent(const compute_sample_priors_args *a, uint32_t i, float *point_count)
{
    const sample *s = &a->samples[i];
    while (i > 0 && is_same_cell(a->samples[i - 1].position, s->position, a->grid.depth))
        i--;
    float normal_sum[3] = {0, 0, 0};
    for (*point_count = 0;
         i < a->count && is_same_cell(a->samples[i].position, s->position, a->grid.depth); i++) {
        *point_count += a->samples[i].point_count;
        for (int axis = 0; axis < 3; axis++)
            normal_sum[axis] += a->samples[i].point_count * a->samples[i].target[axis];
    }
    return *point_count >= MIN_COHERENT_POINTS &&
           sqrtf(dot(normal_sum, normal_sum)) > MIN_COHERENT_MEAN_LENGTH * *point_count;
}

/* Returns the point count of sample `i` divided by the mean of its coplanar neighbors' counts.
 * Returns 0 if fewer than `min_coplanar_count` neighbors are coplanar, as is usual for an outlier.
 */
KERNEL float compute_coplanar_density(const compute_sample_priors_args *a, uint32_t i)
{
    const sample *s = &a->samples[i];
    const uint32_t first = i < 4 ? 0 : i - 4, end = a->count - i < 5 ? a->count : i + 5;
    const float max_distance = 6 * fixed_cell_size(a->grid.depth);
    float point_count = 0;
    uint32_t coplanar_count = 0;
    for (uint32_t j = first; j < end; j++) {
        const sample *other = &a->samples[j];
        float displacement[3];
        fixed_displacement(s->position, other->position, displacement);
        const float distance_squared = dot(displacement, displacement),
                    plane_distance = dot(displacement, s->target);
        const uint32_t is_coplanar =
            (uint32_t)((distance_squared < max_distance * max_distance) &
                       (dot(s->target, other->target) > 0.9F) &
                       (plane_distance * plane_distance <= 0.06F * distance_squared));
        coplanar_count += is_coplanar;
        point_count += bits_to_float(float_to_bits(other->point_count) & (0 - is_coplanar));
    }
    return coplanar_count >= (uint32_t)a->min_coplanar_count
               ? s->point_count * (float)coplanar_count / point_count
               : 0;
}

/* Returns the relative density that weights sample `i`. Density can vary by a factor of 1000, so a
 * sparse surface is distinguished from outliers by the agreement of its normals. */
KERNEL float compute_relative_density(const compute_sample_priors_args *a, uint32_t i)
{
    const sample *s = &a->samples[i];
    const float density = s->point_count * a->parameters.inverse_mean_count;
    if (is_synthetic_sample(s))
        return SYNTHETIC_SAMPLE_DENSITY;
    for (int axis = 0; axis < 3; axis++)
        if ((float)s->position[axis] < a->inlier_bounds[0][axis] ||
            (float)s->position[axis] > a->inlier_bounds[1][axis])
            return max_f32(density, 1);
    if (a->parameters.min_coherent_density == 0)
        return density;
    float cell_point_count = 0;
    const float adjusted_density =
        is_cell_coherent(a, i, &cell_point_count)
            ? max_f32(density,
                      a->parameters.min_coherent_density * s->point_count / cell_point_count)
            : density * density / (density + a->parameters.isolated_density);
    return a->min_coplanar_count && adjusted_density < 1
               ? max_f32(adjusted_density,
                         min_f32(COPLANAR_DENSITY * compute_coplanar_density(a, i), 1))
               : adjusted_density;
}

/* Returns the noise at sample `i`, in cells. Noise and spacing both grow with the range, so the
 * result deviates from the median by no larger a factor than the spacing does. Any further
 * deviation in the probes' estimate is due to shape. */
KERNEL float get_sample_noise(const compute_sample_priors_args *a, const brick *owner, uint32_t i)
{
    if (!a->masks || !a->stats)
        return a->parameters.noise;
    const float probe_noise = a->masks[owner->parent].noise[get_facing_axis(&a->samples[i])],
                scaled_noise =
                    a->parameters.noise * a->stats[i].spacing * a->parameters.inverse_spacing;
    return clamp(limit_probe_noise(probe_noise, a->stats, i) / fixed_cell_size(a->grid.depth),
                 min_f32(scaled_noise, a->parameters.noise),
                 max_f32(scaled_noise, a->parameters.noise));
}

KERNEL void compute_sample_priors(const compute_sample_priors_args *a, size_t item)
{
    const brick *owner = &a->grid.bricks[item / a->items_per_brick];
    for (uint32_t row = owner->first_sample + (uint32_t)(item % a->items_per_brick);
         row < owner->end_sample; row += a->items_per_brick) {
        const uint32_t i = owner->first_level_sample + (row - owner->first_sample);
        const float noise = get_sample_noise(a, owner, i), variance = noise * noise;
        sample_prior prior = {compute_relative_density(a, i), 1,
                              1 + a->parameters.noise_gradient_gain * variance, 0};
        const float inverse_count = max_f32(a->parameters.inverse_mean_count,
                                            prior.relative_density / a->samples[i].point_count);
        prior.value_weight = 1 / (1 + a->parameters.noise_discount * variance * inverse_count);
        if (a->stats && a->parameters.has_blurred_normals) {
            /* A normal from a wide neighborhood cannot resolve detail at the scale of a smaller
             * cell. */
            const float blur = NORMAL_BLUR * a->stats[i].radius / fixed_cell_size(a->grid.depth);
            const float flatness = max_f32(a->stats[i].flatness, MIN_WEIGHT_FLATNESS);
            prior.gradient_weight *=
                flatness * flatness / (1 + min_f32(blur * blur, MAX_BLUR_SQUARED));
        }
        a->priors[row] = prior;
        if (a->solved_samples)
            a->solved_samples[row] = a->samples[i];
    }
}

/* A sample with this many points and a large residual may belong to a small object. */
constexpr float MIN_OBJECT_POINTS = 4.0F;
/* In cells. A smaller residual is noise, and not an object that is yet to be fitted. */
constexpr float MIN_OBJECT_RESIDUAL = 1.0F;
constexpr float OBJECT_DENSITY = 0.3F; /* relative density at which the residual is fully capped */

typedef struct compute_row_weights_args {
    const sample *samples;
    weight_parameters parameters;
    float *rows;    /* input: B C; output: W (b - B C) */
    float *weights; /* W */
    /* One per value row; B^T times them gives the preconditioner's diagonal. */
    float *diagonal_weights;
    const sample_prior *priors; /* from compute_sample_priors, or NULL */
} compute_row_weights_args;

/* Computes the robust weights and weighted residuals of the four rows of sample `i`. The outlier
 * factor is the Geman-McClure weight 1 / (1 + residual^2 / scale^2)^2. */
KERNEL void compute_row_weights(const compute_row_weights_args *a, size_t i)
{
    const sample *s = &a->samples[i];
    float *rows = a->rows + 4 * i;
    const float value_residual = -rows[0];
    const float gradient_residual[3] = {s->target[0] - rows[1], s->target[1] - rows[2],
                                        s->target[2] - rows[3]};
    /* The weight 3 d / (2 + d) saturates at 3 for a large relative density d, so dense regions do
     * not dominate. */
    const float density = a->priors ? a->priors[i].relative_density
                                    : s->point_count * a->parameters.inverse_mean_count;
    /* An outlier has no neighbors. A dense sample far from the surface belongs to a small object
     * that is yet to be fitted, so its residual is capped. */
    const float object_factor =
        s->point_count < MIN_OBJECT_POINTS || fabsf(value_residual) < MIN_OBJECT_RESIDUAL
            ? 0
            : min_f32(density * density / (OBJECT_DENSITY * OBJECT_DENSITY), 1);
    const float residual_squared =
        value_residual * value_residual + dot(gradient_residual, gradient_residual);
    const float outlier_factor = 1 + residual_squared /
                                         (1 + 0.25F * object_factor * residual_squared) *
                                         a->parameters.inverse_outlier_scale;
    const float weight = (a->priors ? a->priors[i].value_weight : 1) * 3 * density /
                         ((2 + density) * outlier_factor * outlier_factor);
    const float gradient_factor =
        (a->priors ? a->priors[i].gradient_weight : 1) * a->parameters.gradient_weight;

    rows[0] = weight * value_residual;
    a->weights[4 * i] = weight;
    a->diagonal_weights[i] = weight * (1 + gradient_factor);
    for (size_t axis = 0; axis < 3; axis++) {
        rows[1 + axis] = weight * gradient_factor * gradient_residual[axis];
        a->weights[4 * i + 1 + axis] = weight * gradient_factor;
    }
}

/* For the paper's method. An item is a row: computes its residual b - B C, and sets its weight
 * to 1. */
typedef compute_row_weights_args compute_unweighted_rows_args;

KERNEL void compute_unweighted_rows(const compute_unweighted_rows_args *a, size_t i)
{
    a->rows[i] = a->samples[i].target[0] - a->rows[i];
    a->weights[i] = a->diagonal_weights[i] = 1;
}

#endif
