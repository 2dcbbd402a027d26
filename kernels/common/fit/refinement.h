/* The adaptive refinement criteria.
 *
 * An octant is solved again on the next level if its samples' residuals exceed their noise, or if
 * its samples have two labels. It is subdivided without a solve where flat triangles would cut a
 * corner, or where the surface has a boundary. */
#ifndef IPIA_KERNELS_COMMON_FIT_REFINEMENT_H
#define IPIA_KERNELS_COMMON_FIT_REFINEMENT_H

#include "kernels/common/base/basis.h"
#include "kernels/common/fit/bricks.h"
#include "kernels/common/fit/colors.h"
#include "kernels/common/fit/flat_stencil.h"
#include "kernels/common/fit/rows.h"
#include "kernels/common/sampling/probes.h"

typedef struct refinement_criteria {
    float min_residual; /* in fixed-point units; a smaller residual never causes refinement */
    /* In fixed-point units; the same threshold for the surface's second difference. */
    float min_sag;
    /* A cell is halved only if its samples' mean scale is below this fraction of it. */
    float max_scale_ratio;
    float noise_fraction; /* the fraction of the measured noise that a residual is tested against */
    /* In fixed-point units; a larger cell on the edge of a cap is subdivided. */
    float crease_cell_size;
    bool has_colors, has_boundary;
    /* Refine everywhere, except on surface far from any point, which will be trimmed. */
    bool uniform;
} refinement_criteria;

typedef struct classify_refinement_args {
    struct grid coarse;
    const uint32_t *neighbors;
    const float *coefficients;
    const sample *samples;     /* of the fine level */
    const sample_stats *stats; /* of the fine level, or NULL */
    noise_map noise;
    refinement_criteria criteria;
    child_masks *masks;
    const uint32_t *colors; /* of the coarse level, if criteria.has_colors */
} classify_refinement_args;

/* With uniform refinement, an open surface is subdivided for this many levels after its last
 * correction. */
enum { UNIFORM_AGE = 1 };
constexpr float COLOR_TOLERANCE = 6.0F; /* out of 255, between neighboring samples */
/* Scales the color error where samples have too few points for the variation test. */
constexpr float SPARSE_COLOR_FACTOR = 0.5F;
constexpr float SIGNIFICANCE =
    4.0F; /* standard errors; a lower value refines on random variation */
constexpr float BIAS_LIMIT = 100.0F; /* squared standard errors of an octant's mean residual */
/* Limits each point's term of the test, so that one outlier cannot fail it. */
constexpr float MAX_POINT_CHI_SQUARED = 6.0F;

/* The residual and the sag below which nothing is refined, in local spacings. */
constexpr float MIN_RESIDUAL_SPACINGS = 0.002F;
constexpr float MIN_SAG_SPACINGS = 0.02F;

/* The finest cell that samples support, in spacings. A finer cell would only ripple between scan
 * lines. */
constexpr float SCALE_SPACINGS = 0.9F;
/* Where a sheet is thicker than its point spacing, a cell should contain enough points to average
 * the thickness out. This factor multiplies variance / spacing. Points that fill a ball are twigs
 * or trunks and not a sheet, so the term also scales with flatness. */
constexpr float SCALE_THICKNESS_FACTOR = 2.8F;

KERNEL float compute_sample_scale(const sample_stats *stats)
{
    /* The neighbors' variance within their plane is radius^2 / 6. */
    const float variance = min_f32(stats->radius * stats->radius * (1 - stats->flatness) / 12,
                                   stats->noise * stats->noise);
    return max_f32(SCALE_SPACINGS * stats->spacing, SCALE_THICKNESS_FACTOR * stats->flatness *
                                                        stats->flatness * variance /
                                                        stats->spacing);
}

constexpr float OCTANT_AREA = 2.0F; /* surface area in an occupied octant, in squared cells */

/* Estimates the spacing from a brick's point count, for samples without stats. The result is at
 * most about one cell. */
KERNEL float estimate_brick_spacing(const sample *samples, const uint32_t offsets[9],
                                    float cell_size)
{
    float point_count = 0, octant_count = 0;
    for (int c = 0; c < 8; c++)
        octant_count += (float)(offsets[c] < offsets[c + 1]);
    for (uint32_t i = offsets[0] + get_item_thread(); i < offsets[8]; i += ITEM_THREADS)
        point_count += samples[i].point_count;
    return cell_size * sqrtf(OCTANT_AREA * octant_count / max_f32(item_reduce_sum(point_count), 1));
}

/* A sample's own noise estimate may exceed the probes' by up to MAX_LOCAL_NOISE_RATIO, if its
 * radius is within about NOISE_RADIUS_DEVIATIONS standard deviations. */
constexpr float MAX_LOCAL_NOISE_RATIO = 2.5F;
constexpr float NOISE_RADIUS_DEVIATIONS = 25.0F;

/* Multiplies a sample's roughness, to give the fraction of its scatter that is attributed to shape.
 */
constexpr float SHAPE_SCATTER_FACTOR = 1.25F;

/* Returns the noise that the residual of sample `i` is tested against. The probes are sparse, so
 * the sample's neighborhood gives a more local estimate. But its roughness is noise, and not shape,
 * only if its radius is near the noise's scale. */
KERNEL float estimate_residual_noise(const classify_refinement_args *a, uint32_t i,
                                     float probe_noise)
{
    if (!a->criteria.has_boundary || !a->stats)
        return a->criteria.noise_fraction * probe_noise;
    probe_noise = limit_probe_noise(probe_noise, a->stats, i);
    const float radius_ratio = NOISE_RADIUS_DEVIATIONS * probe_noise / a->stats[i].radius;
    const float max_ratio = min_f32(1 + radius_ratio * radius_ratio, MAX_LOCAL_NOISE_RATIO);
    return a->criteria.noise_fraction *
           max_f32(1 - SHAPE_SCATTER_FACTOR * (1 - a->stats[i].flatness), 0.5F) *
           clamp(1.1F * a->stats[i].noise, 0.9F * probe_noise, max_ratio * probe_noise);
}

/* Above this error ratio, the correction would disturb neighboring octants unless they had rows
 * too. */
constexpr float SEVERE_ERROR = 4.0F;

/* Returns the mask of the normal directions that have more than one point, over all of the item's
 * threads. */
KERNEL uint32_t reduce_direction_masks(uint32_t single_mask, uint32_t multiple_mask)
{
    uint32_t directions = ITEM_THREADS > 1 ? 0 : multiple_mask;
    for (int k = 0; ITEM_THREADS > 1 && k < FACING_NONE; k++)
        directions |= (uint32_t)(count_bits(item_ballot(single_mask >> k)) +
                                     count_bits(item_ballot(multiple_mask >> k)) >
                                 1)
                      << k;
    return directions;
}

/* Returns an error ratio, which exceeds 1 if the residuals of samples [first, end) fail a
 * chi-squared test, or if their mean is significantly biased. */
KERNEL float test_residuals(const classify_refinement_args *a, const flat_stencil *flat,
                            uint32_t first, uint32_t end, const float noise[3], float spacing)
{
    const float inverse_cell = 1 / fixed_cell_size(a->coarse.depth);
    const float min_residual = max_f32(a->criteria.min_residual, MIN_RESIDUAL_SPACINGS * spacing) *
                               inverse_cell,
                min_variance = min_residual * min_residual;
    const float count = (float)(end - first), limit = count + SIGNIFICANCE * sqrtf(2 * count);
    float chi_squared = 0, residual_sum = 0, point_count = 0, variance_sum = 0;
    /* Normal directions with at least one point, and with several. */
    uint32_t single_mask = 0, multiple_mask = 0;
    for (uint32_t i = first + get_item_thread(); i < end && chi_squared <= SEVERE_ERROR * limit;
         i += ITEM_THREADS) {
        const sample *s = &a->samples[i];
        if (is_synthetic_sample(s))
            continue;
        const float sample_noise = estimate_residual_noise(a, i, noise[get_facing_axis(s)]);
        const float variance = sample_noise * sample_noise * inverse_cell * inverse_cell;
        const float residual = evaluate_flat_stencil(flat, s->position, a->coarse.depth);
        chi_squared += min_f32(residual * residual * s->point_count /
                                   (variance + min_variance * s->point_count),
                               MAX_POINT_CHI_SQUARED * s->point_count);
        residual_sum += residual * s->point_count;
        point_count += s->point_count;
        variance_sum += variance * s->point_count;
        const uint32_t direction_bit = 1U << (s->color >> FACING_SHIFT);
        multiple_mask |= s->point_count > 1 ? direction_bit : single_mask & direction_bit;
        single_mask |= direction_bit;
    }
    chi_squared = item_reduce_sum(chi_squared);
    residual_sum = item_reduce_sum(residual_sum);
    point_count = item_reduce_sum(point_count);
    variance_sum = item_reduce_sum(variance_sum);
    multiple_mask = reduce_direction_masks(single_mask, multiple_mask);
    /* Both sides of a thin wall can have zero residual in a field that touches 0 without changing
     * sign. */
    const bool two_sided = (multiple_mask & multiple_mask >> 1 & 0x15) != 0;
    const float bias =
        residual_sum * residual_sum /
        (BIAS_LIMIT * (variance_sum + min_variance * point_count * point_count) + 1e-30F);
    return max_f32(max_f32(chi_squared / limit, min_f32(bias, 2)),
                   two_sided ? 2 * SEVERE_ERROR : 0);
}

/* A cell gives at least two faces, so color alone refines only where samples average this many
 * points. */
constexpr int MIN_COLOR_POINTS = 3;

/* Returns an error ratio, which exceeds 1 if the colors of samples [first, end) vary enough to need
 * a finer level. */
KERNEL float test_color_variation(const sample *samples, uint32_t first, uint32_t end)
{
    float sum = 0;
    for (uint32_t i = first + 1 + get_item_thread(); i < end; i += ITEM_THREADS) {
        for (int c = 0; c < 3; c++) {
            const float difference =
                get_color_channel(samples[i].color, c) - get_color_channel(samples[i - 1].color, c);
            sum += difference * difference;
        }
    }
    return item_reduce_sum(sum) / (COLOR_TOLERANCE * COLOR_TOLERANCE * (float)(end - first) + 1);
}

/* Returns an error ratio, which exceeds 1 if the color spline differs from sample `s`, as it does
 * on one side of a thin wall. */
KERNEL float test_color_residual(const classify_refinement_args *a, size_t b, const sample *s)
{
    const int depth = a->coarse.depth;
    const float fraction[3] = {get_cell_fraction(s->position[0], depth),
                               get_cell_fraction(s->position[1], depth),
                               get_cell_fraction(s->position[2], depth)};
    float max_error = 0, values[3];
    evaluate_color_spline(a->colors, &a->coarse.stencils[b], get_cell_lane(s->position, depth),
                          fraction, false, values);
    UNROLL for (int c = 0; c < 3; c++) max_error =
        max_f32(fabsf(values[c] - get_color_channel(s->color, c)), max_error);
    return min_f32(max_error / (2 * COLOR_TOLERANCE), 4);
}

/* The width over which the fit rounds a crease, in standard deviations of the noise, and in
 * spacings per unit of bend. */
constexpr float CREASE_NOISE = 40.0F;
constexpr float CREASE_SPACING = 10.0F;

/* Returns whether a cell across which the surface turns by `bend` needs subdividing. A sharp turn
 * is a crease, which the fit has rounded at the scale of the noise and the spacing, and finer
 * triangles would only resolve that rounding. */
KERNEL bool exceeds_sag_limit(const classify_refinement_args *a, float bend, int age, float noise,
                              float spacing)
{
    const float min_bend = age == 0 ? 0.03F : age == 1 ? 0.06F : 0.2F;
    const float crease_width = max_f32(CREASE_NOISE * noise, CREASE_SPACING * bend * spacing);
    const float max_sag =
        max_f32(max_f32(a->criteria.min_sag, MIN_SAG_SPACINGS * spacing), 0.6F * noise) +
        bend * crease_width;
    return bend > min_bend && bend * fixed_cell_size(a->coarse.depth) > max_sag;
}

/* The bytes of child_masks.refinement_flags: the children that need a solve, those that need only
 * subdivision, those on a boundary that the next level will subdivide again, and those whose
 * neighbors need a solve too. */
enum { SOLVE_SHIFT = 0, SUBDIVIDE_SHIFT = 8, BOUNDARY_SHIFT = 16, SEVERE_SHIFT = 24 };

/* An item is a coarse brick. Tests each of its children against the refinement criteria, and sets
 * its refinement_flags and local noise. */
KERNEL void classify_refinement(const classify_refinement_args *a, size_t b)
{
    const brick *parent = &a->coarse.bricks[b];
    child_masks *masks = &a->masks[b];
    if (a->criteria.uniform && get_item_thread() > 0)
        return;
    uint32_t children = masks->solved | masks->subdivided;
    if (!children)
        return;
    float noises[3] = {0, 0, 0};
    if (a->noise.entries)
        look_up_brick_noise(&a->noise, parent, a->coarse.depth, noises);
    if (get_item_thread() == 0)
        memcpy(masks->noise, noises, sizeof noises);
    if (a->criteria.uniform) {
        masks->subdivided = a->criteria.has_boundary && parent->age > UNIFORM_AGE
                                ? masks->subdivided & masks->creased
                                : masks->subdivided;
        return;
    }
    flat_stencil flat;
    flatten_stencil(a->coefficients, &a->coarse.stencils[b], &flat);
    const float cell = fixed_cell_size(a->coarse.depth);
    const bool is_retained = !a->criteria.has_boundary || masks->offsets[0] < masks->offsets[8];
    uint32_t result = 0;
    const uint32_t middle = masks->offsets[0] + (masks->offsets[8] - masks->offsets[0]) / 2;
    const bool has_samples = middle < masks->offsets[8];
    const float spacing = !has_samples ? 0
                          : a->stats   ? a->stats[middle].spacing
                                       : estimate_brick_spacing(a->samples, masks->offsets, cell);
    const float noise = noises[has_samples ? get_facing_axis(&a->samples[middle]) : 0];
    for (; children; children &= children - 1) {
        const int c = find_lowest_bit(children);
        const uint32_t first = masks->offsets[c], end = masks->offsets[c + 1];
        float boundary = NO_BOUNDARY, scale_sum = 0, points = 0;
        uint32_t flags = 0;
        for (uint32_t i = first + get_item_thread(); i < end; i += ITEM_THREADS) {
            points += a->samples[i].point_count;
            flags |= a->samples[i].color;
            boundary = a->stats ? min_f32(a->stats[i].boundary_radius, boundary) : boundary;
            scale_sum += a->stats ? compute_sample_scale(&a->stats[i]) : SCALE_SPACINGS * spacing;
        }
        const bool eligible =
            (masks->solved >> c) & 1 &&
            item_reduce_sum(scale_sum) < a->criteria.max_scale_ratio * cell * (float)(end - first);
        float error = eligible ? test_residuals(a, &flat, first, end, noises, spacing) : 0;
        const bool use_colors = eligible && a->criteria.has_colors &&
                                item_reduce_sum(points) >= MIN_COLOR_POINTS * (float)(end - first);
        if (use_colors)
            error = max_f32(test_color_variation(a->samples, first, end), error);
        /* A solid's thin wall needs separate colors on its two sides, even with few points. */
        if (error <= 1 &&
            (use_colors || (eligible && a->criteria.has_colors && !a->criteria.has_boundary)))
            error = test_color_residual(a, b, &a->samples[first]) *
                    (use_colors ? 1 : SPARSE_COLOR_FACTOR);
        result |= (uint32_t)(error > SEVERE_ERROR) << (SEVERE_SHIFT + c);
        result |= (uint32_t)(a->criteria.has_boundary && item_any(2 * boundary < cell))
                  << (BOUNDARY_SHIFT + c);
        if (error > 1 || (eligible && item_any(flags & LABEL_BOUNDARY)))
            result |= 1U << (SOLVE_SHIFT + c);
        else if ((masks->subdivided >> c) & 1 &&
                 ((a->criteria.has_boundary && item_any(boundary < cell)) ||
                  (masks->creased >> c & 1 && cell > a->criteria.crease_cell_size) ||
                  (is_retained && cell > CREASE_NOISE * noise &&
                   exceeds_sag_limit(a, compute_child_bend(&flat, c), parent->age, noise,
                                     spacing))))
            result |= 1U << (SUBDIVIDE_SHIFT + c);
    }
    if (get_item_thread() == 0)
        masks->refinement_flags = result;
}

typedef classify_refinement_args finalize_refinement_args;

/* Returns the children of brick `b` that are in, or adjacent to, the mask at bit `shift` of any
 * brick's refinement_flags. */
KERNEL uint32_t dilate_refinement_flags(const finalize_refinement_args *a, size_t b, int shift)
{
    uint32_t masks[BRICK_NEIGHBORHOOD];
    UNROLL
    for (size_t k = 0; k < BRICK_NEIGHBORHOOD; k++) {
        const uint32_t neighbor = a->neighbors[b * BRICK_NEIGHBORHOOD + k];
        masks[k] =
            neighbor == NO_INDEX ? 0 : a->masks[neighbor].refinement_flags >> shift << SEVERE_SHIFT;
    }
    return dilate_child_masks(masks) >> SEVERE_SHIFT;
}

/* An item is a coarse brick. Derives its final `solved` and `subdivided` masks from the
 * refinement_flags of its neighborhood.
 *
 * A cell cannot be subdivided next to a coarser leaf, so the neighbors of a boundary are subdivided
 * with it. Otherwise a narrow strip would keep cells as wide as the strip. */
KERNEL void finalize_refinement(const finalize_refinement_args *a, size_t b)
{
    child_masks *masks = &a->masks[b];
    const uint32_t solve_mask = masks->refinement_flags >> SOLVE_SHIFT & 0xFF;
    uint32_t subdivide_mask = masks->refinement_flags >> SUBDIVIDE_SHIFT;
    if (a->criteria.has_boundary && masks->subdivided & ~(subdivide_mask | solve_mask))
        subdivide_mask |= masks->subdivided & dilate_refinement_flags(a, b, BOUNDARY_SHIFT);
    masks->subdivided = (uint8_t)subdivide_mask;
    if (masks->solved & ~solve_mask)
        masks->solved &= (uint8_t)(solve_mask | dilate_refinement_flags(a, b, SEVERE_SHIFT));
}

#endif
