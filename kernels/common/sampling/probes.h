/* Estimating the local spacing and noise of the sorted points, by PCA and quadric fits.
 *
 * A probe is one such estimate. Its patch is the smallest cell around the probed point that holds
 * enough points to fit a quadric. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_PROBES_H
#define IPIA_KERNELS_COMMON_SAMPLING_PROBES_H

#include "kernels/common/base/morton.h"
#include "kernels/common/base/plane.h"
#include "kernels/common/base/warp.h"
#include "kernels/common/sampling/points.h"

enum {
    MIN_PATCH_POINTS = 24,     /* fewer resolve more detail, but estimate noise less reliably */
    MAX_PATCH_POINTS = 64,     /* a cell with more points is subsampled with a stride */
    MAX_PATCH_RETRIES = 3,     /* coarser levels tried if the cell is no wider than the noise */
    MAX_SCAN_LINE_RETRIES = 5, /* coarser levels tried if the cell holds a single scan line */
    MAX_LAYER_RETRIES = 3,     /* coarser levels tried by estimate_layer_deviation */
    QUADRIC_TERMS = 6
};

/* Corrects the chord variance, which underestimates the noise because it uses nearest neighbors. */
constexpr float CHORD_VARIANCE_FACTOR = 3.0F;

/* The accepted range of a layer deviation, in spacings. */
constexpr float MIN_LAYER_DEVIATION = 0.4F;
constexpr float MAX_LAYER_DEVIATION = 3.0F;
/* The minimum fraction of the variance that lies between two layers. Gaussian noise gives 0.64. */
constexpr float MIN_INTERLAYER_VARIANCE = 0.88F;
/* A patch with a lower ratio of in-plane variances is a scan line, and defines no surface. */
constexpr float SCAN_LINE_VARIANCE_RATIO = 0.06F;

/* Lengths are fractions of the domain's side. A spacing of 0 marks a probe that found no surface.
 */
typedef struct probe {
    uint32_t position[3];
    float spacing, noise;
    float layer_deviation; /* see estimate_layer_deviation */
    uint32_t axis;         /* the dominant axis of `normal` */
    float normal[3];       /* of either sign; on one of two layers, it points away from the other */
    float flatness;        /* 1 for coplanar points, 0 for isotropic ones */
    float normal_agreement; /* the mean |cosine| of `normal` with the input normals; 1 if their
                       signs are mixed */
    float input_normal[3];  /* the input normal of one of its points */
    float is_duplicated;    /* 1 if the probed point has a duplicate */
} probe;

/* One entry of the noise map, which samples the noise at positions in Morton order. A scanner's
 * error lies along its rays, so a floor and an adjacent wall differ: each dominant normal axis has
 * its own list. */
typedef struct noise_map_entry {
    uint64_t key; /* the Morton key of a nearby cell at MAX_DEPTH */
    uint32_t position[3];
    float noise; /* in fixed-point units */
} noise_map_entry;

typedef struct noise_map {
    const noise_map_entry *entries;
    uint32_t first[3], last[3];
} noise_map;

/* For each axis's list, returns the noise of the nearer of the two entries whose keys bracket the
 * key of the brick's center. */
KERNEL void look_up_brick_noise(const noise_map *map, const brick *b, int depth, float noises[3])
{
    uint32_t center[3];
    for (int axis = 0; axis < 3; axis++) {
        const int64_t coordinate =
            (4 * (int64_t)b->coordinates[axis] + 2) * ((int64_t)1 << (32 - depth));
        center[axis] = coordinate < 0            ? 0
                       : coordinate > 0xFFFFFFFF ? 0xFFFFFFFFU
                                                 : (uint32_t)coordinate;
    }
    const uint64_t key = compute_morton_key(center, MAX_DEPTH);
    UNROLL for (int list = 0; list < 3; list++)
    {
        uint32_t upper_index = map->first[list];
        /* A branch-free binary search: the entries are cached, so a misprediction costs more than a
         * load. */
        for (uint32_t count = map->last[list] - upper_index; count > 0; count /= 2)
            upper_index +=
                (count + 1) / 2 & (0 - (uint32_t)(map->entries[upper_index + count / 2].key < key));
        const noise_map_entry *upper = &map->entries[upper_index],
                              *lower = upper - (upper_index > map->first[list]);
        float to_lower[3], to_upper[3];
        fixed_displacement(center, lower->position, to_lower);
        fixed_displacement(center, upper->position, to_upper);
        noises[list] =
            (upper - (dot(to_lower, to_lower) < dot(to_upper, to_upper)) * (upper - lower))->noise;
    }
}

typedef struct estimate_local_statistics_args {
    const point *points;
    uint32_t count, probe_count;
    int depth;                     /* the depth to which the points are sorted */
    bool is_planar, detect_layers; /* `detect_layers` requests the layer deviation */
    float quantization_step; /* the coarsest quantization step of any axis, in domain sides; or 0 */
    probe *probes;
    /* `points` may be a range of a longer sorted sequence, and the items a range of its probes. */
    size_t first_point, total_point_count;
    uint32_t first_probe;
} estimate_local_statistics_args;

typedef struct patch {
    const point *points;
    uint32_t stride, count;
    uint64_t distinct_mask; /* a bit for each selected point that duplicates no earlier one */
    float side;
    int depth;
} patch;

/* Counts the consecutive points after `index` in `direction` (1 or -1) that lie in its cell. It
 * uses exponential search, since most cells are small. */
KERNEL uint32_t count_points_in_cell(const estimate_local_statistics_args *a, uint32_t index,
                                     int direction, int depth)
{
    const point *start = &a->points[index];
    const uint32_t available = direction < 0 ? index : a->count - 1 - index;
    uint32_t length = 0, step = 1;
    for (; step <= available - length &&
           is_same_cell(start[direction * (ptrdiff_t)(length + step)].position, start->position,
                        depth);
         step *= 2)
        length += step;
    for (step /= 2; step; step /= 2)
        if (step <= available - length &&
            is_same_cell(start[direction * (ptrdiff_t)(length + step)].position, start->position,
                         depth))
            length += step;
    return length;
}

/* Returns the patch of the cell that contains point `index`. With fewer than MIN_PATCH_POINTS
 * points, its `distinct_mask` is 0. */
KERNEL patch find_patch_around(const estimate_local_statistics_args *a, uint32_t index, int depth)
{
    const uint32_t first = index - count_points_in_cell(a, index, -1, depth),
                   end = index + 1 + count_points_in_cell(a, index, 1, depth);
    const uint32_t stride = (end - first + MAX_PATCH_POINTS - 1) / MAX_PATCH_POINTS;
    patch p = {a->points + first,       stride, (end - first) / stride, 0,
               1 / (float)(1 << depth), depth};
    uint64_t bloom_filter[3] = {0, 0, 0}; /* a Bloom filter, so that most points skip the search */
    for (size_t i = 0; i < p.count && p.count >= MIN_PATCH_POINTS; i++) {
        const uint32_t *position = p.points[i * stride].position;
        const uint32_t hash =
            hash_u64(((uint64_t)position[0] << 32 | position[1]) + 0x9E3779B1ULL * position[2]);
        bool may_repeat = true, is_duplicate = false;
        UNROLL
        for (int k = 0; k < 3; k++) {
            const uint64_t bit = 1ULL << (hash >> 6 * k & 63);
            may_repeat &= (bloom_filter[k] & bit) != 0;
            bloom_filter[k] |= bit;
        }
        for (size_t j = i; may_repeat && !is_duplicate && j-- > 0 &&
                           is_same_cell(position, p.points[j * stride].position, a->depth);)
            is_duplicate = is_same_cell(position, p.points[j * stride].position, 32);
        p.distinct_mask |= (uint64_t)!is_duplicate << i;
    }
    return p;
}

/* Gets point i relative to the patch's center, in units of its side. A planar patch is extruded
 * along z, so that the same fit serves curves. */
KERNEL void get_patch_point(const patch *p, int i, bool is_planar, float position[3])
{
    for (int axis = 0; axis < 3; axis++)
        position[axis] =
            get_cell_fraction(p->points[(size_t)i * p->stride].position[axis], p->depth) - 0.5F;
    if (is_planar)
        position[2] = i & 1 ? 0.5F : -0.5F;
}

/* Returns the bits of `point_mask` that the calling thread of the item processes. */
KERNEL uint64_t get_thread_point_mask(uint64_t point_mask)
{
    return ITEM_THREADS == 1 ? point_mask : point_mask & 0x100000001ULL << get_item_thread();
}

KERNEL plane fit_patch_plane(const patch *p, bool is_planar)
{
    moments m = {0, {0, 0, 0}, 0, 0, 0, 0, 0, 0};
    for (uint64_t remaining = get_thread_point_mask(p->distinct_mask); remaining;
         remaining &= remaining - 1) {
        float position[3];
        get_patch_point(p, find_lowest_bit(remaining), is_planar, position);
        add_moments(&m, position, 1);
    }
    m = item_reduce_moments(m);
    return fit_plane(&m);
}

/* Returns the residual sum of squares of the least-squares quadric height function. Gaussian
 * elimination of the terms from the Gram matrix of (terms, height) leaves it in the last entry. */
KERNEL float compute_quadric_residual(const patch *p, const plane *fit, bool is_planar)
{
    float u_axis[3], v_axis[3], gram[QUADRIC_TERMS + 1][QUADRIC_TERMS + 1] = {{0}};
    compute_any_tangent(fit->normal, u_axis);
    cross(fit->normal, u_axis, v_axis);
    for (uint64_t remaining = p->distinct_mask; remaining; remaining &= remaining - 1) {
        float position[3];
        get_patch_point(p, find_lowest_bit(remaining), is_planar, position);
        for (int axis = 0; axis < 3; axis++)
            position[axis] -= fit->center[axis];
        const float u = dot(position, u_axis), v = dot(position, v_axis);
        const float term[QUADRIC_TERMS + 1] = {
            1, u, v, u * u, u * v, v * v, dot(position, fit->normal)};
        UNROLL
        for (int i = 0; i <= QUADRIC_TERMS; i++) {
            UNROLL
            for (int j = 0; j <= i; j++)
                gram[i][j] += term[i] * term[j];
        }
    }
    UNROLL
    for (int k = 0; k < QUADRIC_TERMS; k++) {
        const float inverse = 1 / (max_f32(gram[k][k], 0) + 1e-5F);
        UNROLL
        for (int i = k + 1; i <= QUADRIC_TERMS; i++) {
            UNROLL
            for (int j = k + 1; j <= i; j++)
                gram[i][j] -= gram[i][k] * gram[j][k] * inverse;
        }
    }
    return max_f32(gram[QUADRIC_TERMS][QUADRIC_TERMS], 0);
}

KERNEL void get_patch_point_normal(const patch *p, int i, float normal[3])
{
    unpack_normal(p->points[(size_t)i * p->stride].payload, normal);
}

/* Estimates the noise variance from the chords between nearest neighbors. On a smooth surface a
 * chord is orthogonal to the mean of its two normals at any curvature, so its component along that
 * normal includes less shape than the quadric's residual. Returns 1 if the points have no normals.
 */
KERNEL float compute_chord_variance(const patch *p)
{
    const uint64_t subsample = p->distinct_mask & 0x1111111111111111ULL;
    float sum = 0;
    for (uint64_t remaining = get_thread_point_mask(subsample); remaining;
         remaining &= remaining - 1) {
        float position[3], normal[3], other[3], chord[3] = {0, 0, 0}, min_distance = 9;
        int nearest = 0;
        get_patch_point(p, find_lowest_bit(remaining), false, position);
        get_patch_point_normal(p, find_lowest_bit(remaining), normal);
        const uint64_t candidates =
            dot(normal, normal) > 0 ? p->distinct_mask ^ (remaining & (0 - remaining)) : 0;
        for (uint64_t unvisited = candidates; unvisited; unvisited &= unvisited - 1) {
            get_patch_point(p, find_lowest_bit(unvisited), false, other);
            const float offset[3] = {other[0] - position[0], other[1] - position[1],
                                     other[2] - position[2]};
            const float distance =
                dot(offset, offset) - 0.75F * dot(offset, normal) * dot(offset, normal);
            for (int axis = 0; axis < 3; axis++)
                chord[axis] = distance < min_distance ? offset[axis] : chord[axis];
            nearest = distance < min_distance ? find_lowest_bit(unvisited) : nearest;
            min_distance = min_f32(distance, min_distance);
        }
        get_patch_point_normal(p, nearest, other);
        const float plane_distance = (dot(chord, normal) + dot(chord, other)) / 2;
        sum += dot(normal, normal) > 0 ? plane_distance * plane_distance / 2 : 1;
    }
    return item_reduce_sum(sum) / (float)count_bits(subsample);
}

KERNEL probe measure_patch(const patch *p, const plane *fit, bool is_planar)
{
    /* A uniform distribution over a length L has variance L^2 / 12. */
    const float distinct_count = (float)count_bits(p->distinct_mask),
                point_count = distinct_count * (float)p->stride;
    const float spacing =
        is_planar ? sqrtf(12 * fit->variance[1]) / point_count
                  : sqrtf(12 * sqrtf(fit->variance[1] * fit->variance[2]) / point_count);
    const float variance =
        compute_quadric_residual(p, fit, is_planar) / (distinct_count - (float)QUADRIC_TERMS);
    /* Choosing the nearest neighbor underestimates the noise. */
    const float noise = sqrtf(min_f32(CHORD_VARIANCE_FACTOR * compute_chord_variance(p), variance));
    const float *n = fit->normal;
    float mean_cosine = 0, signed_mean = 0;
    for (uint64_t remaining = get_thread_point_mask(p->distinct_mask); remaining;
         remaining &= remaining - 1) {
        float input_normal[3];
        get_patch_point_normal(p, find_lowest_bit(remaining), input_normal);
        mean_cosine += fabsf(dot(input_normal, n)) / distinct_count;
        signed_mean += dot(input_normal, n) / distinct_count;
    }
    mean_cosine = item_reduce_sum(mean_cosine);
    signed_mean = item_reduce_sum(signed_mean);
    probe result = {{0, 0, 0},
                    spacing * p->side,
                    noise * p->side,
                    0,
                    compute_facing(n[0], n[1], n[2]) / 2 % 3,
                    {n[0], n[1], n[2]},
                    clamp(1.2F - 4 * fit->variance[0] / (fit->variance[1] + 1e-6F), 0, 1),
                    fabsf(signed_mean) > 0.9F * mean_cosine ? mean_cosine : 1,
                    {0, 0, 0},
                    0};
    get_patch_point_normal(p, 0, result.input_normal);
    return result;
}

/* Whether the input normals point to the same side of the plane. Those of a thin wall do not. */
KERNEL bool has_one_sided_normals(const patch *p, const plane *fit)
{
    float sum = 0, absolute_sum = 0;
    for (uint64_t remaining = get_thread_point_mask(p->distinct_mask); remaining;
         remaining &= remaining - 1) {
        float normal[3];
        get_patch_point_normal(p, find_lowest_bit(remaining), normal);
        sum += dot(normal, fit->normal);
        absolute_sum += fabsf(dot(normal, fit->normal));
    }
    return fabsf(item_reduce_sum(sum)) >= 0.9F * item_reduce_sum(absolute_sum);
}

/* Whether the points on the two sides of the plane form two thin, overlapping layers. */
KERNEL bool has_two_layers(const patch *p, const plane *fit)
{
    float upper_count = 0, sum[3] = {0, 0, 0};
    for (uint64_t remaining = p->distinct_mask; remaining; remaining &= remaining - 1) {
        float position[3];
        get_patch_point(p, find_lowest_bit(remaining), false, position);
        const bool is_upper = dot(position, fit->normal) > dot(fit->center, fit->normal);
        for (int axis = 0; is_upper && axis < 3; axis++)
            sum[axis] += position[axis] - fit->center[axis];
        upper_count += (float)is_upper;
    }
    const float count = (float)count_bits(p->distinct_mask),
                pair_count = upper_count * (count - upper_count),
                height_sum = dot(sum, fit->normal);
    return pair_count > 0.13F * count * count &&
           height_sum * height_sum > MIN_INTERLAYER_VARIANCE * pair_count * fit->variance[0];
}

/* Quantized coordinates and misregistered scans form layers that are each smooth, so that a small
 * patch shows no noise. Returns the standard deviation of a patch with several layers, or 0. */
KERNEL float estimate_layer_deviation(const estimate_local_statistics_args *a, uint32_t index,
                                      int depth, probe *result)
{
    const float spacing = result->spacing;
    for (int k = 0; k <= MAX_LAYER_RETRIES && depth - k >= 0; k++) {
        if (fixed_cell_size(depth - k) * 0x1p-32F < 2 * a->quantization_step)
            continue;
        const patch p = find_patch_around(a, index, depth - k);
        if (count_bits(p.distinct_mask) < MIN_PATCH_POINTS)
            continue;
        const plane fit = fit_patch_plane(&p, false);
        if (fit.variance[0] >= 0.6F * fit.variance[1])
            continue; /* the patch is not flat */
        if (a->quantization_step > 2 * spacing && has_one_sided_normals(&p, &fit)) {
            const float deviation =
                p.side * sqrtf(compute_quadric_residual(&p, &fit, false) / (float)p.count);
            return deviation > a->quantization_step / 10
                       ? min_f32(deviation, a->quantization_step / 3)
                       : 0;
        }
        const float deviation = p.side * sqrtf(fit.variance[0]);
        if (deviation > MIN_LAYER_DEVIATION * spacing &&
            deviation < MAX_LAYER_DEVIATION * spacing && has_two_layers(&p, &fit) &&
            has_one_sided_normals(&p, &fit)) {
            float offset[3];
            UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
                get_cell_fraction(a->points[index].position[axis], p.depth) - 0.5F -
                fit.center[axis];
            const float sign =
                copysignf(1, dot(offset, fit.normal) * dot(fit.normal, result->normal));
            UNROLL for (int axis = 0; axis < 3; axis++) result->normal[axis] *= sign;
            return deviation;
        }
    }
    return 0;
}

/* Returns the index of the probed point. The probes are evenly spaced among `total` points. */
KERNEL size_t get_probe_point_index(size_t probe_index, size_t probe_count, size_t total)
{
    return (2 * probe_index + 1) * total / (2 * probe_count);
}

/* One item per probe: tries patches from fine to coarse around its point, and stores the spacing,
 * noise and normal of the flattest. */
KERNEL void estimate_local_statistics(const estimate_local_statistics_args *a, size_t item)
{
    const size_t point_index =
        get_probe_point_index(a->first_probe + item, a->probe_count, a->total_point_count) -
        a->first_point;
    const uint32_t index = point_index < a->count ? (uint32_t)point_index : a->count - 1;
    probe result = {{0, 0, 0}, 0, 0, 0, 0, {0, 0, 0}, 0, 0, {0, 0, 0}, 0};
    float best_thickness = 2;
    int best_depth = 0;
    for (int depth = a->depth, attempt_count = 0, line_count = 0;
         depth >= 0 && attempt_count <= MAX_PATCH_RETRIES; depth--) {
        const patch p = find_patch_around(a, index, depth);
        if (count_bits(p.distinct_mask) < MIN_PATCH_POINTS) {
            if (p.stride > 1 && count_bits(p.distinct_mask) < MIN_PATCH_POINTS / 3)
                break; /* the cell holds mostly duplicates */
            continue;
        }
        const plane fit = fit_patch_plane(&p, a->is_planar);
        if (!a->is_planar && fit.variance[1] < SCAN_LINE_VARIANCE_RATIO * fit.variance[2] &&
            line_count++ < MAX_SCAN_LINE_RETRIES && depth > 0)
            continue;
        const float thickness = (fit.variance[0] + 1e-6F) / (fit.variance[1] + 1e-6F);
        /* A larger patch is preferred only if it is much flatter. Otherwise it only adds shape to
         * the noise estimate. */
        if (thickness < best_thickness / 2) {
            best_thickness = thickness;
            best_depth = depth;
            result = measure_patch(&p, &fit, a->is_planar);
        }
        if (thickness < 0.15F)
            break;
        attempt_count++;
    }
    if (a->detect_layers && result.spacing > 0)
        result.layer_deviation = estimate_layer_deviation(a, index, best_depth, &result);
    memcpy(result.position, a->points[index].position, sizeof result.position);
    for (uint32_t i = index < MIN_PATCH_POINTS ? 0 : index - MIN_PATCH_POINTS;
         i < a->count && i < index + MIN_PATCH_POINTS; i++)
        if (i != index && is_same_cell(a->points[i].position, result.position, 32))
            result.is_duplicated = 1;
    a->probes[item] = result;
}

#endif
