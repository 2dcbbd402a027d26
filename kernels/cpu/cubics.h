/* The cubic B-spline basis of basis.h as polynomials in t, laid out for vector loads. */
#ifndef IPIA_KERNELS_CPU_CUBICS_H
#define IPIA_KERNELS_CPU_CUBICS_H

/* The coefficients of t^0 to t^3 in the four basis functions. */
#define CUBIC_0 1.0F / 6, 4.0F / 6, 1.0F / 6, 0
#define CUBIC_1 -0.5F, 0, 0.5F, 0
#define CUBIC_2 0.5F, -1, 0.5F, 0
#define CUBIC_3 -1.0F / 6, 0.5F, -0.5F, 1.0F / 6

/* Evaluates the cubic and, from the partial sums, its derivative by Horner's rule. Accepts any
 * vector type. */
#define EVALUATE_CUBIC(value, slope, t, c0, c1, c2, c3)                                            \
    do {                                                                                           \
        const __typeof__(value) cubic = (c3), square = cubic * (t) + (c2);                         \
        const __typeof__(value) linear = square * (t) + (c1);                                      \
        (value) = linear * (t) + (c0);                                                             \
        (slope) = (cubic * (t) + square) * (t) + linear;                                           \
    } while (0)

#endif
