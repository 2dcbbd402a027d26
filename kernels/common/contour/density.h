/* The point density at each vertex, in octree depths, as Poisson reconstruction reports it.
 *
 * Users remove the vertices with the lowest density, which would fragment the mesh if the density
 * were noisy. So it is a kernel density estimate, whose radius grows until the kernel contains a
 * fixed number of points. Away from the points, it falls by 1 each time the distance doubles. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_DENSITY_H
#define IPIA_KERNELS_COMMON_CONTOUR_DENSITY_H

#include "kernels/common/contour/vertices.h"
#include "kernels/common/spatial/neighbors.h"

constexpr float DENSITY_POINTS =
    64.0F; /* the weighted point count at which the radius stops growing */
constexpr float DENSITY_RADIUS = 2.0F; /* in cells; a neighbor window covers this radius */

typedef struct compute_vertex_density_args {
    struct octree octree;
    struct pyramid pyramid;
    const cell_vertex *vertices;
    float reference_spacing; /* the fixed-point spacing at which the density is 0 */
    float *density;
} compute_vertex_density_args;

/* Returns log(weighted count of the measured points around `position` / DENSITY_POINTS), for the
 * kernel of level `depth`. */
KERNEL float compute_log_point_count(const pyramid *p, int depth, const uint32_t position[3],
                                     const float excess[3])
{
    const sample_level *level = &p->levels[depth];
    const float radius = DENSITY_RADIUS * fixed_cell_size(depth);
    window w = {{NULL}};
    center_window(p, depth, position, &w);
    window_iterator iterator = {{NULL, 0, 0, 0}, 0};
    float sum = 0.01F;
    while (advance_window_iterator(level, &w, &iterator)) {
        const sample *s = &level->samples[iterator.cursor.sample];
        float offset[3];
        fixed_displacement(s->position, position, offset);
        UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
            (offset[axis] + excess[axis]) / radius;
        const float weight = max_f32(1 - dot(offset, offset), 0);
        sum += s->color >> FACING_SHIFT >= FACING_SYNTHETIC ? 0 : s->point_count * weight * weight;
    }
    return approximate_log(sum / DENSITY_POINTS);
}

/* For each vertex: computes the density, from the fractional depth at which the kernel contains
 * DENSITY_POINTS points. */
KERNEL void compute_vertex_density(const compute_vertex_density_args *a, size_t v)
{
    const pyramid *p = &a->pyramid;
    uint32_t position[3];
    float excess[3];
    locate_vertex(&a->octree, &a->vertices[v], position, excess);
    const int leaf_depth =
        find_brick_level(&a->octree, a->vertices[v].corner / BRICK_SIZE)->grid.depth;
    int depth = leaf_depth - 2 > FIRST_DEPTH ? leaf_depth - 2 : FIRST_DEPTH;
    float log_count = compute_log_point_count(p, depth, position, excess);
    /* Steps through the levels until log_count changes sign, and interpolates the depth. */
    const int step = log_count > 0 ? 1 : -1;
    float fractional_depth = 0;
    for (;; depth += step) {
        if (depth + step < FIRST_DEPTH || depth + step > p->finest_depth) {
            fractional_depth =
                (float)depth +
                log_count / 1.3862944F; /* log(4): the count falls to a quarter per level */
            break;
        }
        const float next_log_count = compute_log_point_count(p, depth + step, position, excess);
        if ((next_log_count > 0) != (log_count > 0)) {
            fractional_depth =
                (float)depth + (float)step * log_count / (log_count - next_log_count);
            break;
        }
        log_count = next_log_count;
    }
    /* On a plane with point spacing s, the weighted count within radius r is pi r^2 / (3 s^2). */
    const float spacing_at_depth_0 = DENSITY_RADIUS * 0x1p32F * sqrtf(1.0471976F / DENSITY_POINTS);
    a->density[v] = max_f32(
        fractional_depth + approximate_log(a->reference_spacing / spacing_at_depth_0) * 1.442695F,
        0);
}

#endif
