/* The view field: the direction from which each position on the scan was seen.
 *
 * Each cell of a coarse level stores the mean of the viewpoints that see it. A sample looks up its
 * cell, so its cost does not depend on the number of viewpoints. */
#ifndef IPIA_KERNELS_COMMON_VIEWPOINTS_VIEW_FIELD_H
#define IPIA_KERNELS_COMMON_VIEWPOINTS_VIEW_FIELD_H

#include "kernels/common/normals/tangents.h"
#include "kernels/common/viewpoints/visibility.h"

/* The direction at x is target - get_las_point_count * x, with the members of the cell's sample.
 * Its length is its confidence: short where the viewpoints are occluded, or lie on opposite sides.
 */
typedef struct view_field {
    sample_level cells; /* if empty, the direction is constant - slope * x */
    int depth;
    float scale, shift[3]; /* from the samples' domain to the cells' */
    float constant[3], slope;
} view_field;

typedef struct build_view_field_args {
    render_views_args rendered;
    uint32_t viewpoint_count;
    sample *cells;
    const tangent *tangents;
} build_view_field_args;

/* For cell i, stores the mean direction to the visible viewpoints. Near viewpoints get no extra
 * weight, since wrong ones tend to be near. */
KERNEL void build_view_field(const build_view_field_args *a, size_t i)
{
    const surfel_set *d = a->rendered.surfels;
    const float *normal = a->tangents[i].normal;
    sample *cell = &a->cells[i];
    const float position[3] = {fixed_to_unit(cell->position[0]), fixed_to_unit(cell->position[1]),
                               fixed_to_unit(cell->position[2])};
    float sum[3] = {0, 0, 0}, slope = 0, weight_sum = 1e-30F, max_visibility = 0;
    for (uint32_t k = 0; k < a->viewpoint_count; k++) {
        const viewpoint *v = &a->rendered.viewpoints[k];
        const float to_viewpoint[3] = {v->position[0] - position[0], v->position[1] - position[1],
                                       v->position[2] - position[2]};
        const uint32_t key =
            a->rendered.buffers[k * DEPTH_PIXELS + (uint32_t)project_to_pixel(v, -to_viewpoint[0],
                                                                              -to_viewpoint[1],
                                                                              -to_viewpoint[2], 0)];
        const uint32_t j = key % SURFEL_COUNT;
        const float to_occluder[3] = {d->center[0][j] - position[0], d->center[1][j] - position[1],
                                      d->center[2][j] - position[2]};
        const float inverse_range =
            1 / sqrtf(dot(to_viewpoint, to_viewpoint) + d->cell_size * d->cell_size);
        const float visible =
            key == 0 ? 1
                     : compute_visibility(d->cell_size, sqrtf(dot(to_occluder, to_occluder)),
                                          copysignf(1, dot(to_viewpoint, normal)) *
                                              dot(to_occluder, normal));
        for (int axis = 0; axis < 3; axis++)
            sum[axis] += visible * inverse_range * v->position[axis];
        slope += visible * inverse_range;
        weight_sum += visible;
        max_visibility = max_f32(visible, max_visibility);
    }
    for (int axis = 0; axis < 3; axis++)
        cell->target[axis] = sum[axis] * max_visibility / weight_sum;
    cell->point_count = slope * max_visibility / weight_sum;
}

/* A sample's centroid may lie in an empty cell. The next occupied cell of its brick is then used.
 */
KERNEL void evaluate_view_field(const view_field *f, const uint32_t position[3], float direction[3])
{
    UNROLL for (int axis = 0; axis < 3; axis++) direction[axis] =
        f->constant[axis] - f->slope * fixed_to_unit(position[axis]);
    if (f->cells.count == 0) {
        normalize(direction);
        return;
    }
    float mapped[3];
    uint32_t fixed_position[3];
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        mapped[axis] =
            clamp(f->scale * fixed_to_unit(position[axis]) + f->shift[axis], 0, 1 - 0x1p-24F);
        fixed_position[axis] = (uint32_t)(int32_t)(mapped[axis] * 0x1p31F) << 1;
    }
    const indexed_brick *b = find_containing_brick(&f->cells, fixed_position, f->depth);
    if (!b)
        return;
    const uint32_t next =
        find_first_lane_sample(&f->cells, b, get_morton_lane(fixed_position, f->depth));
    const sample *cell = &f->cells.samples[next < b->end ? next : b->end - 1];
    UNROLL for (int axis = 0; axis < 3; axis++) direction[axis] =
        cell->target[axis] - cell->point_count * mapped[axis];
}

typedef struct compute_view_scores_args {
    view_field field;
    const sample *samples;
    tangent *tangents;
    bool has_sensor_directions; /* each sample's `target` is the direction to its sensor */
} compute_view_scores_args;

/* Computes the view score of sample i: the dot product of its view direction and its normal. */
KERNEL void compute_view_scores(const compute_view_scores_args *a, size_t i)
{
    float direction[3];
    if (a->has_sensor_directions)
        memcpy(direction, a->samples[i].target, sizeof direction);
    else
        evaluate_view_field(&a->field, a->samples[i].position, direction);
    a->tangents[i].view_score = dot(direction, a->tangents[i].normal);
}

#endif
