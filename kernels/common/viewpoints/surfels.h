/* The surfels that represent the whole scan, and the local shape around them. Lengths are in domain
 * sides. A surfel's normal is consistent with its cluster's, and defines its front. */
#ifndef IPIA_KERNELS_COMMON_VIEWPOINTS_SURFELS_H
#define IPIA_KERNELS_COMMON_VIEWPOINTS_SURFELS_H

#include "kernels/common/base/plane.h"
#include "kernels/common/base/warp.h"

/* All surfels occlude and get view scores. The first TEST_SURFELS, a uniform subsample, score the
 * hypotheses. */
constexpr int SURFEL_COUNT = 2048;
constexpr int TEST_SURFELS = 512;

/* Two surfels are coplanar if their normals' |cosine| is above the first value, and their chord's
 * slope is below the second. */
constexpr float COPLANAR_COSINE = 0.97F;
constexpr float COPLANAR_SLOPE = 0.02F;
constexpr float SMOOTH_COSINE = 0.7F; /* normals that differ more meet in a crease */

typedef struct surfel_set {
    float center[3][SURFEL_COUNT], normal[3][SURFEL_COUNT];
    float area[SURFEL_COUNT];
    float flatness[SURFEL_COUNT]; /* 1 on a sheet, and 0 in foliage, which has no orientation */
    float spacing[SURFEL_COUNT];  /* of its points */
    float cell_size;              /* of the level that the surfels were made from */
} surfel_set;

typedef struct surfel_shape {
    float coplanar_fraction; /* the fraction of all surfels that lie in its plane */
    float curvature;         /* positive where the smooth surface is convex toward its front */
} surfel_shape;

typedef struct compute_surfel_shapes_args {
    const surfel_set *surfels;
    float radius; /* over which curvature is measured */
    surfel_shape *shapes;
} compute_surfel_shapes_args;

/* For surfel i, computes the coplanar fraction and the mean curvature. Only smooth pairs count for
 * the curvature: those in which each surfel lies on the same side of the other's plane. */
KERNEL void compute_surfel_shapes(const compute_surfel_shapes_args *a, size_t i)
{
    const surfel_set *d = a->surfels;
    const float position[3] = {d->center[0][i], d->center[1][i], d->center[2][i]},
                normal[3] = {d->normal[0][i], d->normal[1][i], d->normal[2][i]};
    const float inverse_r2 = 1 / (a->radius * a->radius), tolerance = d->cell_size / 4;
    warp_floats coplanar = {0}, sine_sum = {0}, weights = {0};
    for (size_t first = 0; first < SURFEL_COUNT; first += WARP_SIZE) {
        FOR_EACH_WARP_LANE(m)
        {
            const size_t j = first + m;
            const float x = d->center[0][j] - position[0], y = d->center[1][j] - position[1],
                        z = d->center[2][j] - position[2];
            const float squared = x * x + y * y + z * z, distance = sqrtf(squared + 1e-12F);
            const float cosine = dot_xyz(normal, d->normal[0][j], d->normal[1][j], d->normal[2][j]);
            const float height_j = dot_xyz(normal, x, y, z),
                        height_i =
                            copysignf(1, cosine) *
                            (x * d->normal[0][j] + y * d->normal[1][j] + z * d->normal[2][j]);
            const float in_plane =
                fabsf(height_j) < tolerance + COPLANAR_SLOPE * distance ? d->flatness[j] : 0;
            coplanar[WARP_SLOT(m)] += fabsf(cosine) > COPLANAR_COSINE ? in_plane : 0;
            const float weight = d->flatness[j] * max_f32(1 - squared * inverse_r2, 0);
            const float sine = copysignf(min_f32(fabsf(height_j), fabsf(height_i)), height_i) /
                               distance,
                        smooth = fabsf(cosine) > SMOOTH_COSINE ? weight * sine : 0;
            sine_sum[WARP_SLOT(m)] += height_j * height_i < 0 ? smooth : 0;
            weights[WARP_SLOT(m)] += weight;
        }
    }
    const surfel_shape shape = {warp_reduce_sum(coplanar) / SURFEL_COUNT,
                                warp_reduce_sum(sine_sum) / (warp_reduce_sum(weights) + 1e-6F)};
    a->shapes[i] = shape;
}

#endif
