/* Free-space carving: removes surface that rays passed through, from the fit and from the mesh. */
#ifndef IPIA_KERNELS_COMMON_VISIBILITY_CARVING_H
#define IPIA_KERNELS_COMMON_VISIBILITY_CARVING_H

#include "kernels/common/contour/vertices.h"
#include "kernels/common/visibility/range_images.h"

/* A surface is tested this fraction of the error margin behind itself, so that grazing rays do not
 * carve it. */
constexpr float CARVE_INSET = 0.25F;

/* One oriented surface point per vector lane, in domain sides. */
typedef struct surface_packet {
    float position[3][VECTOR_LANES], normal[3][VECTOR_LANES];
    float tolerance[VECTOR_LANES]; /* the uncertainty of each position */
} surface_packet;

/* Returns a bit for each lane that more sensors saw through than hit. */
KERNEL uint32_t find_carved_lanes(const range_image_table *t, const surface_packet *s)
{
    int32_t scores[VECTOR_LANES] = {0};
    uint32_t undecided = 1, carved = 0;
    for (uint32_t k = 0; k < t->sensors.count && undecided; k++) {
        float directions[3][VECTOR_LANES];
        range_bounds ranges;
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++) directions[axis][lane] =
                t->sensors.positions[k][axis] - s->position[axis][lane] +
                CARVE_INSET * (s->tolerance[lane] + t->noise) * s->normal[axis][lane];
        }
        lookup_range_bounds(t, k, directions, &ranges);
        const int32_t remaining = (int32_t)(t->sensors.count - k);
        undecided = 0;
        SIMD_REDUCE_OR(undecided)
        for (size_t lane = 0; lane < VECTOR_LANES; lane++) {
            const float x = directions[0][lane], y = directions[1][lane], z = directions[2][lane];
            const float clearance = ranges.shortest[lane] - sqrtf(x * x + y * y + z * z),
                        margin = s->tolerance[lane] + t->noise;
            scores[lane] += clearance > (1 - CARVE_INSET) * margin    ? 1
                            : clearance > -(1 + CARVE_INSET) * margin ? -1
                                                                      : 0;
            undecided |= (scores[lane] <= remaining) & (scores[lane] >= -remaining);
        }
    }
    const int32_t threshold =
        t->sensors.count ==
        MAX_SENSORS; /* with a full set, each sensor only approximates a trajectory */
    SIMD_REDUCE_OR(carved)
    for (uint32_t lane = 0; lane < VECTOR_LANES; lane++)
        carved |= (uint32_t)(scores[lane] > threshold) << lane;
    return carved;
}

/* The arguments of carve_coefficients, which runs after each solve. */
typedef struct carve_coefficients_args {
    range_image_table table;
    struct grid grid;
    const float *step;
    float damping;
    float *coefficients;
} carve_coefficients_args;

constexpr float CARVED_VALUE = 1.0F;  /* the target of a coefficient in free space, in cells */
constexpr float CARVED_WEIGHT = 2.0F; /* its weight relative to the samples' column sum */

/* Projects each of these coefficients of brick b onto the surface. The coefficient's own position
 * cannot be tested, since the space just in front of a true surface is empty too. */
KERNEL void project_coefficients(const carve_coefficients_args *a, size_t b,
                                 const int lanes[VECTOR_LANES], surface_packet *s)
{
    const float cell_size = fixed_cell_size(a->grid.depth) * 0x1p-32F,
                *values = a->coefficients + b * BRICK_SIZE;
    const brick owner = a->grid.bricks[b];
    VECTORIZE for (size_t k = 0; k < VECTOR_LANES; k++)
    {
        float squared_length = 0;
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            const int coordinate = get_lane_coordinate(lanes[k], axis), stride = 1 << (2 * axis);
            s->normal[axis][k] = (values[lanes[k] + (coordinate < 3 ? stride : 0)] -
                                  values[lanes[k] - (coordinate > 0 ? stride : 0)]) *
                                 ((coordinate > 0) & (coordinate < 3) ? 0.5F : 1.0F);
            squared_length += s->normal[axis][k] * s->normal[axis][k];
        }
        const float scale = 1 / sqrtf(max_f32(squared_length, 1e-36F));
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            s->normal[axis][k] *= scale;
            s->position[axis][k] =
                cell_size *
                ((float)(4 * owner.coordinates[axis] + get_lane_coordinate(lanes[k], axis) - 1) -
                 max_f32(values[lanes[k]], 0) * s->normal[axis][k]);
        }
        s->tolerance[k] = cell_size / 2;
    }
}

/* For brick b, moves the coefficients of carved surface toward CARVED_VALUE, unless samples
 * constrain them. */
KERNEL void carve_coefficients(const carve_coefficients_args *a, size_t b)
{
    float *values = a->coefficients + b * BRICK_SIZE;
    uint64_t pending = 0, carved = 0;
    SIMD_REDUCE_OR(pending)
    for (uint64_t lane = 0; lane < BRICK_SIZE; lane++)
        pending |= (uint64_t)((values[lane] < CARVED_VALUE) & (values[lane] >= -2)) << lane;
    while (pending) {
        int lanes[VECTOR_LANES];
        const uint64_t first_bit = pending & (0 - pending); /* pads the unused lanes */
        UNROLL for (size_t k = 0; k < VECTOR_LANES; k++, pending &= pending - 1) lanes[k] =
            find_lowest_bit(pending ? pending : first_bit);
        surface_packet s;
        project_coefficients(a, b, lanes, &s);
        for (uint32_t mask = find_carved_lanes(&a->table, &s); mask; mask &= mask - 1)
            carved |= 1ULL << lanes[find_lowest_bit(mask)];
    }
    for (; carved; carved &= carved - 1) {
        const size_t lane = (size_t)find_lowest_bit(carved);
        const float column_sum = max_f32(1 / a->step[b * BRICK_SIZE + lane] - a->damping, 0);
        values[lane] +=
            CARVED_WEIGHT / (CARVED_WEIGHT + column_sum) * (CARVED_VALUE - values[lane]);
    }
}

typedef struct carve_vertices_args {
    range_image_table table;
    struct octree octree;
    spline_levels field;
    const cell_vertex *vertices;
    float *support;
} carve_vertices_args;

/* For vertices [first, first + count), sets the support to 0 where rays passed through. */
KERNEL void carve_vertices(const carve_vertices_args *a, uint32_t first, uint32_t count)
{
    uint64_t pending = 0;
    for (uint32_t k = 0; k < count; k++)
        pending |= (uint64_t)(a->support[first + k] > 0) << k;
    while (pending) {
        uint32_t indices[VECTOR_LANES], lane_count = 0;
        surface_packet s;
        memset(&s, 0, sizeof s);
        for (; lane_count < VECTOR_LANES && pending; lane_count++, pending &= pending - 1) {
            indices[lane_count] = first + (uint32_t)find_lowest_bit(pending);
            const cell_vertex *v = &a->vertices[indices[lane_count]];
            double position[3];
            float field[4];
            get_vertex_position(&a->octree, v, position);
            evaluate_at_vertex(&a->octree, &a->field, v, field);
            normalize(field + 1);
            UNROLL for (int axis = 0; axis < 3; axis++)
            {
                s.position[axis][lane_count] = (float)position[axis];
                s.normal[axis][lane_count] = field[1 + axis];
            }
            s.tolerance[lane_count] =
                fixed_cell_size(find_brick_level(&a->octree, v->corner / BRICK_SIZE)->grid.depth) *
                0x1p-32F;
        }
        for (uint32_t mask = find_carved_lanes(&a->table, &s) & ((1U << lane_count) - 1); mask;
             mask &= mask - 1)
            a->support[indices[find_lowest_bit(mask)]] = 0;
    }
}

#endif
