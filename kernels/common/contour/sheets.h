/* Segmentation of samples into the smooth sheets that meet in a crease.
 *
 * The samples around a brick are clustered into up to three planes, by sequential RANSAC with
 * evenly spaced seeds. They form a crease only if the planes fit them better than one quadratic
 * surface does, so curved surfaces and foliage are unchanged. Lengths are in the brick's cells. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_SHEETS_H
#define IPIA_KERNELS_COMMON_CONTOUR_SHEETS_H

#include "kernels/common/base/plane.h"
#include "kernels/common/base/warp.h"
#include "kernels/common/spatial/box_query.h"

constexpr float CREASE_COSINE =
    0.84F; /* two sheets whose normals have a larger cosine form no crease */
constexpr float SEED_COSINE = 0.75F; /* the stricter limit for a crease that is not propagated */
constexpr float SHEET_TOLERANCE =
    0.12F; /* the inlier distance from a plane, to allow for curvature */
constexpr float SHEET_NOISE_SIGMAS =
    1.8F; /* standard deviations of the noise that are added to it */
/* A brick that needs a larger inlier distance is too noisy for a crease. */
constexpr float MAX_SHEET_TOLERANCE = 0.8F;
constexpr float MAX_SHEET_RESIDUAL = 0.042F;  /* the RMS residual that is allowed for curvature */
constexpr float SHEET_NOISE_VARIANCES = 1.3F; /* noise variances that are added to its square */
/* The minimum fraction of the samples that must be inliers of a sheet. */
constexpr float MIN_SHEET_INLIER_FRACTION = 0.85F;
/* The minimum ratio of the quadratic surface's squared residual to that of the planes. */
constexpr float MIN_CURVED_RESIDUAL_RATIO = 1.2F;
enum {
    MAX_SHEETS = 3,
    MAX_CREASE_SAMPLES = 160,
    MIN_SHEET_SAMPLES = 5,
    SHEET_SEED_COUNT = 6,
    GATHER_MARGIN = 2
};

enum {
    CREASE_VECTOR_LANES = VECTOR_LANES == 1 ? 1 : 2 * VECTOR_LANES,
    MAX_LANE_SAMPLES = MAX_CREASE_SAMPLES / (int)ITEM_THREADS
};

/* The samples around a brick, relative to its center. The `count` samples are distributed over the
 * lanes of a warp. */
typedef struct crease_samples {
    uint32_t center[3];
    float cells_per_unit;
    uint32_t count;
    float position[3][MAX_LANE_SAMPLES], normal[3][MAX_LANE_SAMPLES];
    float sheet_label[MAX_LANE_SAMPLES]; /* the sample's sheet index + 1, or 0 for none */
    plane sheets[MAX_SHEETS];
    int sheet_count;
} crease_samples;

/* Returns the sample count of one lane, rounded up to whole vectors. The padding samples are
 * inliers of no plane. */
KERNEL size_t get_padded_sample_count(const crease_samples *g)
{
    const size_t lane_count = (g->count + ITEM_THREADS - 1) / ITEM_THREADS;
    return (lane_count + CREASE_VECTOR_LANES - 1) / CREASE_VECTOR_LANES * CREASE_VECTOR_LANES;
}

KERNEL void get_crease_local_position(const crease_samples *g, const uint32_t position[3],
                                      float local_position[3])
{
    UNROLL for (int axis = 0; axis < 3; axis++) local_position[axis] =
        (float)(int32_t)(position[axis] - g->center[axis]) * g->cells_per_unit;
}

/* Loads the samples within GATHER_MARGIN cells of the brick. Returns false if there are more than
 * MAX_CREASE_SAMPLES, or with `measured_only`, if any is a generated sample. */
KERNEL bool gather_crease_samples(const sample_level *level, const brick *owner, bool measured_only,
                                  crease_samples *g)
{
    cell_box box;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        box.min[axis] = 4 * owner->coordinates[axis] - GATHER_MARGIN;
        box.max[axis] = 4 * owner->coordinates[axis] + 3 + GATHER_MARGIN;
    }
    box_iterator query;
    sample_list list;
    begin_box_query(box, box, false, &query);
    for (g->count = 0; list_box_samples(level, &query, &list); g->count += list.count) {
        if (g->count + list.count > MAX_CREASE_SAMPLES)
            return false;
        pad_sample_list(&list);
        uint32_t has_generated = 0;
        for (size_t first = 0; first < list.count; first += (size_t)VECTOR_LANES * ITEM_THREADS) {
            sample_columns s;
            gather_sample_columns(level->samples, list.indices + (ITEM_THREADS > 1 ? 0 : first),
                                  &s);
            SIMD_REDUCE_OR(has_generated)
            for (size_t k = 0; k < VECTOR_LANES; k++) {
                const size_t index = (g->count + first + k) / ITEM_THREADS;
                has_generated |= s.color[k] >> FACING_SHIFT >= FACING_SYNTHETIC;
                UNROLL for (int axis = 0; axis < 3; axis++)
                {
                    g->position[axis][index] =
                        (float)(int32_t)(s.position[axis][k] - g->center[axis]) * g->cells_per_unit;
                    g->normal[axis][index] = s.target[axis][k];
                }
                g->sheet_label[index] = 0;
            }
        }
        if (measured_only && item_any(has_generated))
            return false;
    }
    for (size_t i = (g->count + ITEM_THREADS - 1 - get_item_thread()) / ITEM_THREADS;
         i < get_padded_sample_count(g); i++) {
        UNROLL for (int axis = 0; axis < 3; axis++) g->position[axis][i] = g->normal[axis][i] = 0;
        g->sheet_label[i] = 0;
    }
    return true;
}

KERNEL float get_sheet_distance(const plane *p, float x, float y, float z)
{
    return dot_xyz(p->normal, x - p->center[0], y - p->center[1], z - p->center[2]);
}

/* Returns whether sample i is an inlier of `p`. The test on its normal is loose, since a crease
 * blurs the nearby normals. */
KERNEL bool is_sheet_inlier(const crease_samples *g, const plane *p, float tolerance, size_t i)
{
    return (fabsf(get_sheet_distance(p, g->position[0][i], g->position[1][i], g->position[2][i])) <
            tolerance) &
           (dot_xyz(p->normal, g->normal[0][i], g->normal[1][i], g->normal[2][i]) > 0.5F);
}

/* Refits `p` to the samples by weighted least squares, and keeps its orientation. Returns the sum
 * of `weights`. */
KERNEL float refit_plane(const crease_samples *g, const float *weights, plane *p)
{
    float w = 0, x = 0, y = 0, z = 0, xx = 0, xy = 0, xz = 0, yy = 0, yz = 0, zz = 0;
    SIMD_REDUCE_SUM(w, x, y, z, xx, xy, xz, yy, yz, zz)
    for (size_t i = 0; i < get_padded_sample_count(g); i++) {
        const float u = weights[i] * g->position[0][i], v = weights[i] * g->position[1][i],
                    t = weights[i] * g->position[2][i];
        w += weights[i];
        x += u;
        y += v;
        z += t;
        xx += u * g->position[0][i];
        xy += u * g->position[1][i];
        xz += u * g->position[2][i];
        yy += v * g->position[1][i];
        yz += v * g->position[2][i];
        zz += t * g->position[2][i];
    }
    const moments lane_moments =
                      {w + 1e-6F / (float)ITEM_THREADS, {x, y, z}, xx, xy, xz, yy, yz, zz},
                  m = item_reduce_moments(lane_moments);
    plane fit = fit_plane(&m);
    /* Collinear samples leave the normal unchanged. */
    const bool spans_plane = fit.variance[1] > 4 * fit.variance[0] + SHEET_TOLERANCE;
    const float sign = copysignf(1, dot(fit.normal, p->normal));
    UNROLL for (int axis = 0; axis < 3; axis++) fit.normal[axis] =
        spans_plane ? sign * fit.normal[axis] : p->normal[axis];
    *p = fit;
    return item_reduce_sum(w);
}

/* Adds the plane with the most inliers among the `unassigned_count` samples that have no sheet.
 * Returns its inlier count, or 0 without adding it if that falls below `min_inliers`. */
KERNEL uint32_t add_sheet(crease_samples *g, float tolerance, uint32_t unassigned_count,
                          float min_inliers)
{
    plane best = {{0}}, *new_sheet = &g->sheets[g->sheet_count];
    uint32_t max_inliers = 0;
    const uint32_t stride = unassigned_count / SHEET_SEED_COUNT + 1;
    for (uint32_t i = 0, visited_count = 0, next_seed = 0; next_seed < unassigned_count; i++) {
        const uint32_t index = i / ITEM_THREADS, lane = i % ITEM_THREADS;
        visited_count += shuffle_f32(g->sheet_label[index], lane) == 0;
        if (visited_count <= next_seed)
            continue;
        next_seed += stride;
        plane seed = {{0}};
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            seed.center[axis] = shuffle_f32(g->position[axis][index], lane);
            seed.normal[axis] = shuffle_f32(g->normal[axis][index], lane);
        }
        uint32_t inlier_count = 0;
        for (size_t j = 0; j < get_padded_sample_count(g); j++)
            inlier_count += (g->sheet_label[j] == 0) & is_sheet_inlier(g, &seed, 2 * tolerance, j);
        inlier_count = (uint32_t)item_reduce_sum((float)inlier_count);
        best = inlier_count > max_inliers ? seed : best;
        max_inliers = inlier_count > max_inliers ? inlier_count : max_inliers;
    }
    float weights[MAX_LANE_SAMPLES], inlier_count = (float)max_inliers, previous_count = 0;
    for (int round = 0; round < 3 && (round < 2 || inlier_count != previous_count); round++) {
        if (inlier_count < min_inliers)
            return 0;
        for (size_t i = 0; i < get_padded_sample_count(g); i++)
            weights[i] = (g->sheet_label[i] == 0) &
                                 is_sheet_inlier(g, &best, round ? tolerance : 2 * tolerance, i)
                             ? 1.0F
                             : 0.0F;
        previous_count = inlier_count;
        inlier_count = refit_plane(g, weights, &best);
    }
    if (inlier_count < (float)MIN_SHEET_SAMPLES)
        return 0;
    *new_sheet = best;
    g->sheet_count++;
    for (size_t i = 0; i < get_padded_sample_count(g); i++)
        g->sheet_label[i] += weights[i] * (float)g->sheet_count;
    return (uint32_t)inlier_count;
}

/* Assigns each sample to its nearest sheet, and refits the sheets. Returns the sum of the squared
 * residuals. */
KERNEL float refine_sheets(crease_samples *g, float tolerance)
{
    float min_distances[MAX_LANE_SAMPLES], weights[MAX_LANE_SAMPLES], squared_residual = 0;
    for (size_t i = 0; i < get_padded_sample_count(g); i++) {
        min_distances[i] = tolerance;
        g->sheet_label[i] = 0;
    }
    for (int s = 0; s < g->sheet_count; s++) {
        const plane p = g->sheets[s];
        for (size_t i = 0; i < get_padded_sample_count(g); i++) {
            const bool is_nearer = is_sheet_inlier(g, &p, min_distances[i], i);
            min_distances[i] = is_nearer
                                   ? fabsf(get_sheet_distance(&p, g->position[0][i],
                                                              g->position[1][i], g->position[2][i]))
                                   : min_distances[i];
            g->sheet_label[i] = is_nearer ? (float)(s + 1) : g->sheet_label[i];
        }
    }
    for (int s = 0; s < g->sheet_count; s++) {
        for (size_t i = 0; i < get_padded_sample_count(g); i++)
            weights[i] = g->sheet_label[i] == (float)(s + 1) ? 1.0F : 0.0F;
        const float inlier_count = refit_plane(g, weights, &g->sheets[s]);
        squared_residual += inlier_count * g->sheets[s].variance[0];
    }
    return squared_residual;
}

/* Returns the sum of the squared residuals of the least-squares quadratic height field over the
 * sheets' mean plane, by Gram-Schmidt orthogonalization. It is scaled to distances along the
 * sheets' normals. */
KERNEL float compute_quadratic_residual(const crease_samples *g)
{
    enum { TERMS = 6 };
    float mean_normal[3] = {0, 0, 0}, tangent_u[3], tangent_v[3],
          columns[TERMS + 1][MAX_LANE_SAMPLES];
    for (int k = 0; k < 3 * g->sheet_count; k++)
        mean_normal[k % 3] += g->sheets[k / 3].normal[k % 3];
    const float cosine_squared =
        dot(mean_normal, mean_normal) / (float)(g->sheet_count * g->sheet_count);
    normalize(mean_normal);
    compute_any_tangent(mean_normal, tangent_u);
    cross(mean_normal, tangent_u, tangent_v);
    for (size_t i = 0; i < get_padded_sample_count(g); i++) {
        const float x = g->position[0][i], y = g->position[1][i], z = g->position[2][i],
                    w = g->sheet_label[i] > 0 ? 1.0F : 0.0F;
        const float u = w * dot_xyz(tangent_u, x, y, z), v = w * dot_xyz(tangent_v, x, y, z);
        columns[0][i] = w;
        columns[1][i] = u;
        columns[2][i] = v;
        columns[3][i] = u * u;
        columns[4][i] = u * v;
        columns[5][i] = v * v;
        columns[TERMS][i] = w * dot_xyz(mean_normal, x, y, z);
    }
    float squared_norm = 0;
    for (int k = 0; k <= TERMS; k++) {
        for (int j = k; j <= TERMS; j++) {
            float product = 0;
            SIMD_REDUCE_SUM(product)
            for (size_t i = 0; i < get_padded_sample_count(g); i++)
                product += columns[k][i] * columns[j][i];
            product = item_reduce_sum(product);
            squared_norm = j == k ? product + 1e-6F : squared_norm;
            const float projection = j == k ? 0 : product / squared_norm;
            for (size_t i = 0; i < get_padded_sample_count(g); i++)
                columns[j][i] -= projection * columns[k][i];
        }
    }
    return squared_norm * cosine_squared;
}

/* Extracts planes greedily, and returns false if they cannot form a crease. Three planes fit any
 * bump, so a third is allowed only when propagating a two-plane crease. */
KERNEL bool extract_sheets(crease_samples *g, float tolerance, bool is_propagating)
{
    const int max_sheet_count = is_propagating ? MAX_SHEETS : 2;
    uint32_t unassigned_count = g->count, inlier_count = 1;
    for (g->sheet_count = 0;
         g->sheet_count < MAX_SHEETS && unassigned_count >= MIN_SHEET_SAMPLES && inlier_count;
         unassigned_count -= inlier_count) {
        /* The remaining sheets have no more inliers than this one. */
        const float missing_count =
            MIN_SHEET_INLIER_FRACTION * MIN_SHEET_INLIER_FRACTION * (float)g->count -
            (float)(g->count - unassigned_count);
        const float min_inliers =
            missing_count / max_f32((float)(max_sheet_count - g->sheet_count), 1);
        inlier_count = add_sheet(g, tolerance, unassigned_count, min_inliers);
        if ((float)inlier_count < min_inliers || g->sheet_count > max_sheet_count ||
            (!is_propagating && g->sheet_count == 2 &&
             dot(g->sheets[0].normal, g->sheets[1].normal) > SEED_COSINE))
            return false;
    }
    return true;
}

/* Segments the samples into sheets, and returns whether those form a crease. */
KERNEL bool split_into_sheets(crease_samples *g, float tolerance, float noise, bool is_propagating)
{
    if (!extract_sheets(g, tolerance, is_propagating))
        return false;
    bool has_sharp_angle = false;
    for (int k = 0; k < g->sheet_count; k++)
        has_sharp_angle |= fabsf(dot(g->sheets[k].normal,
                                     g->sheets[(k + 1) % g->sheet_count].normal)) < CREASE_COSINE;
    if (!has_sharp_angle)
        return false;
    refine_sheets(g, tolerance);
    const float squared_residual = refine_sheets(g, tolerance);
    uint32_t inlier_count = 0;
    for (size_t i = 0; i < get_padded_sample_count(g); i++)
        inlier_count += g->sheet_label[i] > 0;
    inlier_count = (uint32_t)item_reduce_sum((float)inlier_count);
    return (float)inlier_count > MIN_SHEET_INLIER_FRACTION * (float)g->count &&
           squared_residual < (float)inlier_count * (SHEET_NOISE_VARIANCES * noise * noise +
                                                     MAX_SHEET_RESIDUAL * MAX_SHEET_RESIDUAL) &&
           compute_quadratic_residual(g) > MIN_CURVED_RESIDUAL_RATIO * squared_residual;
}

#endif
