/* The output vertices: their positions in the input's coordinates, and their attributes. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_VERTICES_H
#define IPIA_KERNELS_COMMON_CONTOUR_VERTICES_H

#include "kernels/common/base/basis.h"
#include "kernels/common/contour/trim.h"
#include "kernels/common/fit/colors.h"
#include "kernels/common/sampling/points.h"

/* One spline's coefficients, by depth. */
typedef struct spline_levels {
    const float *coefficients[MAX_DEPTH + 1];
} spline_levels;

typedef struct vertex_args {
    struct octree octree;
    struct domain_frame frame;
    const cell_vertex *vertices;
    const vertex_blend *blends;
    spline_levels source;
    const uint32_t *colors[MAX_DEPTH + 1];
    const float *values; /* by untrimmed vertex: a confidence, or the normal from a crease */
    convex_bound bound;
    float scale;
    void *out;
} vertex_args;

typedef vertex_args evaluate_vertex_values_args;
typedef vertex_args compute_vertex_positions_args;
typedef vertex_args compute_vertex_normals_args;
typedef vertex_args compute_vertex_colors_args;
typedef vertex_args compute_vertex_confidence_args;

/* The location at which the splines of a vertex's level are evaluated. */
typedef struct spline_location {
    const struct grid *grid;
    const brick_octet *stencil;
    int lane;
    float offset[3];
} spline_location;

KERNEL spline_location get_spline_location(const octree *tree, const cell_vertex *v)
{
    const octree_level *level = find_brick_level(tree, v->corner / BRICK_SIZE);
    const uint32_t lanes = level->grid.is_planar
                               ? BRICK_SIZE / 4
                               : BRICK_SIZE; /* a planar spline has only one layer */
    /* A relocated vertex may lie outside its cell. */
    const spline_location location = {
        &level->grid,
        &level->grid.stencils[v->corner / BRICK_SIZE - level->first_brick],
        (int)(v->corner % lanes),
        {clamp(v->offset[0], 0, 1), clamp(v->offset[1], 0, 1), clamp(v->offset[2], 0, 1)}};
    return location;
}

/* Evaluates the spline at `v`: result[0] is the value, and result[1..3] the gradient. */
KERNEL void evaluate_at_vertex(const octree *tree, const spline_levels *source,
                               const cell_vertex *v, float result[4])
{
    const spline_location location = get_spline_location(tree, v);
    evaluate_cell_spline(source->coefficients[location.grid->depth], location.stencil,
                         location.lane, location.offset, location.grid->is_planar, result);
}

/* For each vertex of the untrimmed surface: evaluates the spline `source`. */
KERNEL void evaluate_vertex_values(const evaluate_vertex_values_args *a, size_t v)
{
    float result[4];
    evaluate_at_vertex(&a->octree, &a->source, &a->vertices[v], result);
    ((float *)a->out)[v] = result[0];
}

/* Computes the fixed-point `position` of `v`, clamped to the domain, and the `excess` that the
 * clamping removed. */
KERNEL void locate_vertex(const octree *tree, const cell_vertex *v, uint32_t position[3],
                          float excess[3])
{
    const octree_level *level = find_brick_level(tree, v->corner / BRICK_SIZE);
    const brick *owner = &level->grid.bricks[v->corner / BRICK_SIZE - level->first_brick];
    const int depth = level->grid.depth;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const int64_t unclamped = (4 * (int64_t)owner->coordinates[axis] +
                                   get_lane_coordinate((int)(v->corner % BRICK_SIZE), axis)) *
                                      ((int64_t)1 << (32 - depth)) +
                                  (int32_t)(v->offset[axis] * fixed_cell_size(depth));
        position[axis] = unclamped < 0            ? 0
                         : unclamped > 0xFFFFFFFF ? 0xFFFFFFFFU
                                                  : (uint32_t)unclamped;
        excess[axis] = (float)(unclamped - position[axis]);
    }
}

/* Returns the fixed-point position of `v`, which wraps around outside the domain. The payload is
 * `depth`. */
KERNEL point get_fixed_vertex(const brick *owner, int depth, const cell_vertex *v)
{
    point result = {{0, 0, 0}, (uint32_t)depth};
    UNROLL for (int axis = 0; axis < 3; axis++) result.position[axis] =
        ((uint32_t)(4 * owner->coordinates[axis] +
                    get_lane_coordinate((int)(v->corner % BRICK_SIZE), axis))
         << (32 - depth)) +
        (uint32_t)(int32_t)(v->offset[axis] * fixed_cell_size(depth));
    return result;
}

/* For each output vertex: interpolates its position, in the input's coordinates. */
KERNEL void compute_vertex_positions(const compute_vertex_positions_args *a, size_t i)
{
    const vertex_blend b = a->blends[i];
    double from[3], to[3] = {0, 0, 0};
    get_vertex_position(&a->octree, &a->vertices[b.from], from);
    if (b.from != b.to)
        get_vertex_position(&a->octree, &a->vertices[b.to], to);
    UNROLL
    for (size_t axis = 0; axis < 3; axis++)
        ((double *)a->out)[3 * i + axis] =
            a->frame.origin[axis] + a->frame.side * (from[axis] + b.t * (to[axis] - from[axis]));
}

KERNEL const cell_vertex *get_nearest_endpoint(const vertex_args *a, size_t i)
{
    return &a->vertices[a->blends[i].t < 0.5F ? a->blends[i].from : a->blends[i].to];
}

/* For each output vertex: computes its unit normal, from `values` where that is nonzero, and
 * otherwise from the gradient of the bounded spline. */
KERNEL void compute_vertex_normals(const compute_vertex_normals_args *a, size_t i)
{
    float result[4];
    const cell_vertex *v = get_nearest_endpoint(a, i);
    evaluate_at_vertex(&a->octree, &a->source, v, result);
    const octree_level *level = find_brick_level(&a->octree, v->corner / BRICK_SIZE);
    const double position[3] = {get_vertex_coordinate(level, v, 0),
                                get_vertex_coordinate(level, v, 1),
                                get_vertex_coordinate(level, v, 2)};
    apply_bound_to_value(&a->bound, position, level->grid.depth, result);
    const float *crease_normal = a->values ? a->values + 3 * (v - a->vertices) : NULL;
    UNROLL for (int axis = 0; axis < 3; axis++) result[1 + axis] =
        crease_normal && dot(crease_normal, crease_normal) > 0 ? crease_normal[axis]
                                                               : a->scale * result[1 + axis];
    normalize(result + 1);
    memcpy((float *)a->out + 3 * i, result + 1, 3 * sizeof(float));
}

/* For each output vertex: evaluates the color splines at the ends of its edge, and interpolates. */
KERNEL void compute_vertex_colors(const compute_vertex_colors_args *a, size_t i)
{
    const vertex_blend b = a->blends[i];
    float color[3] = {0.5F, 0.5F, 0.5F}, values[3];
    for (int end = 0; end < (b.from == b.to ? 1 : 2); end++) {
        const spline_location location =
            get_spline_location(&a->octree, &a->vertices[end ? b.to : b.from]);
        evaluate_color_spline(a->colors[location.grid->depth], location.stencil, location.lane,
                              location.offset, location.grid->is_planar, values);
        UNROLL for (int c = 0; c < 3; c++) color[c] += (end ? b.t : 1 - b.t) * values[c];
    }
    UNROLL for (size_t c = 0; c < 3; c++)((uint8_t *)a->out)[3 * i + c] =
        (uint8_t)clamp(color[c], 0, 255);
}

/* For each output vertex: interpolates `values`. With a positive `scale`, the result is scaled and
 * clamped to [0, 1]. */
KERNEL void compute_vertex_confidence(const compute_vertex_confidence_args *a, size_t i)
{
    const vertex_blend b = a->blends[i];
    const float value = a->values[b.from] + b.t * (a->values[b.to] - a->values[b.from]);
    ((float *)a->out)[i] = a->scale > 0 ? clamp(a->scale * value, 0, 1) : value;
}

#endif
