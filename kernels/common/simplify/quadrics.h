/* Quadric error metrics (Garland and Heckbert, 1997): the sum of a vertex's squared distances from
 * the planes of the faces that it represents.
 *
 * Each quadric is stored relative to its own vertex, in cells, so single precision suffices for a
 * mesh of any size. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_QUADRICS_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_QUADRICS_H

#include "kernels/common/base/types.h"

/* The error of a displacement d is d . A d + 2 b . d + c, with the symmetric matrix A. */
typedef struct quadric {
    float xx, xy, xz, yy, yz, zz, b[3], c;
} quadric;

/* Adds the plane through the quadric's origin with normal `n`. */
KERNEL void add_quadric_plane(quadric *q, const float n[3], float weight)
{
    q->xx += weight * n[0] * n[0];
    q->xy += weight * n[0] * n[1];
    q->xz += weight * n[0] * n[2];
    q->yy += weight * n[1] * n[1];
    q->yz += weight * n[1] * n[2];
    q->zz += weight * n[2] * n[2];
}

/* Computes product = A d. */
KERNEL void apply_quadric(const quadric *q, const float d[3], float product[3])
{
    product[0] = q->xx * d[0] + q->xy * d[1] + q->xz * d[2];
    product[1] = q->xy * d[0] + q->yy * d[1] + q->yz * d[2];
    product[2] = q->xz * d[0] + q->yz * d[1] + q->zz * d[2];
}

/* Returns the same error function, with its origin moved by `d`. */
KERNEL quadric translate_quadric(quadric q, const float d[3])
{
    float product[3];
    apply_quadric(&q, d, product);
    q.c += dot(d, product) + 2 * dot(d, q.b);
    UNROLL for (int axis = 0; axis < 3; axis++) q.b[axis] += product[axis];
    return q;
}

KERNEL quadric add_quadrics(quadric p, quadric q)
{
    const quadric sum = {p.xx + q.xx,
                         p.xy + q.xy,
                         p.xz + q.xz,
                         p.yy + q.yy,
                         p.yz + q.yz,
                         p.zz + q.zz,
                         {p.b[0] + q.b[0], p.b[1] + q.b[1], p.b[2] + q.b[2]},
                         p.c + q.c};
    return sum;
}

/* The Tikhonov regularization, as a fraction of the trace. It holds the minimum at the origin along
 * directions in which the quadric is flat. */
constexpr float QUADRIC_REGULARIZATION = 2e-4F;

KERNEL float get_quadric_trace(const quadric *q)
{
    return q->xx + q->yy + q->zz;
}

/* Computes the displacement `d` with the least error, and returns that error. */
KERNEL float minimize_quadric(const quadric *q, float d[3])
{
    const float scale = 1 / (get_quadric_trace(q) + 1e-20F);
    const float xx = scale * q->xx + QUADRIC_REGULARIZATION,
                yy = scale * q->yy + QUADRIC_REGULARIZATION,
                zz = scale * q->zz + QUADRIC_REGULARIZATION, xy = scale * q->xy, xz = scale * q->xz,
                yz = scale * q->yz;
    /* An L D L^T factorization, which unlike Cramer's rule preserves the small terms of a flat
     * surface. */
    const float inverse_pivot_x = 1 / xx, yx = xy * inverse_pivot_x, zx = xz * inverse_pivot_x;
    const float inverse_pivot_y = 1 / (yy - yx * xy), reduced_yz = yz - zx * xy,
                zy = reduced_yz * inverse_pivot_y;
    const float r0 = -scale * q->b[0], r1 = -scale * q->b[1] - yx * r0,
                r2 = -scale * q->b[2] - zx * r0 - zy * r1;
    d[2] = r2 / (zz - zx * xz - zy * reduced_yz);
    d[1] = r1 * inverse_pivot_y - zy * d[2];
    d[0] = r0 * inverse_pivot_x - yx * d[1] - zx * d[2];
    return max_f32(q->c + dot(d, q->b), 0);
}

#endif
