/* Least-squares plane fitting by principal component analysis (PCA) of the points' covariance. */
#ifndef IPIA_KERNELS_COMMON_BASE_PLANE_H
#define IPIA_KERNELS_COMMON_BASE_PLANE_H

#include "kernels/common/base/warp.h"

/* The weighted moments of order 0, 1 and 2 of a set of points. */
typedef struct moments {
    float weight, sum[3];
    float xx, xy, xz, yy, yz, zz;
} moments;

typedef struct plane {
    float center[3];
    float normal[3];
    float variance[3]; /* the covariance's eigenvalues, ascending: [0] is along the normal */
} plane;

KERNEL void add_moments(moments *m, const float p[3], float weight)
{
    m->weight += weight;
    for (int axis = 0; axis < 3; axis++)
        m->sum[axis] += weight * p[axis];
    m->xx += weight * p[0] * p[0];
    m->xy += weight * p[0] * p[1];
    m->xz += weight * p[0] * p[2];
    m->yy += weight * p[1] * p[1];
    m->yz += weight * p[1] * p[2];
    m->zz += weight * p[2] * p[2];
}

/* Sums the moments over the threads that share an item. */
KERNEL moments item_reduce_moments(moments m)
{
    const moments total = {
        item_reduce_sum(m.weight),
        {item_reduce_sum(m.sum[0]), item_reduce_sum(m.sum[1]), item_reduce_sum(m.sum[2])},
        item_reduce_sum(m.xx),
        item_reduce_sum(m.xy),
        item_reduce_sum(m.xz),
        item_reduce_sum(m.yy),
        item_reduce_sum(m.yz),
        item_reduce_sum(m.zz)};
    return total;
}

/* Computes an arbitrary unit vector orthogonal to the unit vector `n`. */
KERNEL void compute_any_tangent(const float n[3], float result[3])
{
    const bool is_along_x = fabsf(n[0]) > 0.7F;
    const float helper_axis[3] = {(float)!is_along_x, (float)is_along_x, 0};
    cross(n, helper_axis, result);
    normalize(result);
}

/* The normal is the eigenvector of the covariance's smallest eigenvalue. The covariance, with the
 * rows x, y and z, is scaled to a trace of 1. */
KERNEL plane fit_plane(const moments *m)
{
    plane fit;
    const float inverse_weight = 1 / m->weight;
    for (int axis = 0; axis < 3; axis++)
        fit.center[axis] = m->sum[axis] * inverse_weight;
    const float *c = fit.center;
    const float trace = max_f32((m->xx + m->yy + m->zz) * inverse_weight - dot(c, c), 1e-30F);
    const float inverse_trace = 1 / trace;
    float x[3] = {(m->xx * inverse_weight - c[0] * c[0]) * inverse_trace,
                  (m->xy * inverse_weight - c[0] * c[1]) * inverse_trace,
                  (m->xz * inverse_weight - c[0] * c[2]) * inverse_trace};
    float y[3] = {x[1], (m->yy * inverse_weight - c[1] * c[1]) * inverse_trace,
                  (m->yz * inverse_weight - c[1] * c[2]) * inverse_trace};
    float z[3] = {x[2], y[2], (m->zz * inverse_weight - c[2] * c[2]) * inverse_trace};

    /* Newton's method from 0 converges to the smallest root of the characteristic polynomial t^3 -
     * t^2 + minors t - determinant. */
    float yz[3], zx[3], xy[3];
    cross(y, z, yz);
    cross(z, x, zx);
    cross(x, y, xy);
    const float minors = yz[0] + zx[1] + xy[2], determinant = dot(x, yz);
    float eigenvalue = 0;
    for (int iteration = 0; iteration < 4; iteration++) {
        const float derivative = max_f32((3 * eigenvalue - 2) * eigenvalue + minors, 1e-6F);
        eigenvalue = clamp(
            eigenvalue -
                (((eigenvalue - 1) * eigenvalue + minors) * eigenvalue - determinant) / derivative,
            0, 1.0F / 3);
    }

    /* The rows of (covariance - eigenvalue I) span the plane, so their cross products are parallel
     * to the normal. */
    x[0] -= eigenvalue;
    y[1] -= eigenvalue;
    z[2] -= eigenvalue;
    cross(y, z, yz);
    cross(z, x, zx);
    cross(x, y, xy);
    const bool use_yz = yz[0] >= zx[1] && yz[0] >= xy[2], use_zx = zx[1] >= xy[2];
    for (int axis = 0; axis < 3; axis++)
        fit.normal[axis] = use_yz ? yz[axis] : (use_zx ? zx[axis] : xy[axis]);
    if (dot(fit.normal, fit.normal) < 1e-30F)
        fit.normal[2] = 1;
    normalize(fit.normal);

    const float half_sum = (1 - eigenvalue) / 2, product = minors - eigenvalue * (1 - eigenvalue);
    const float half_gap = sqrtf(max_f32(half_sum * half_sum - product, 0));
    fit.variance[0] = eigenvalue * trace;
    fit.variance[1] = max_f32(half_sum - half_gap, 0) * trace;
    fit.variance[2] = (half_sum + half_gap) * trace;
    return fit;
}

#endif
