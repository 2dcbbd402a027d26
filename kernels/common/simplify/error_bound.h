/* A two-sided bound on the distance by which an edge collapse moves any point of the surface, by
 * successive mappings (Cohen, Manocha and Olano, 1997).
 *
 * The faces before and after the collapse are projected onto one plane, which maps each old point
 * to a new one. Both surfaces are linear between the vertices and edge crossings of this overlay,
 * so the distance is largest at one of those. The distances accumulate in the vertices' errors. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_ERROR_BOUND_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_ERROR_BOUND_H

#include "kernels/common/simplify/rings.h"

/* A barycentric coordinate may be this negative for a point on an edge. */
constexpr float BARYCENTRIC_TOLERANCE = 1e-4F;
enum { MAX_LINK_VERTICES = MAX_RING_FACES + 1, MAX_OVERLAY_POINTS = 48 };

/* A vertex, with its position relative to the new vertex. */
typedef struct overlay_vertex {
    float position[3], projected[2], error;
} overlay_vertex;

/* A point of the new faces and its error. It has barycentric weights for two link vertices; the new
 * vertex has the remaining weight. */
typedef struct overlay_point {
    uint32_t link[2];
    float weights[2], error;
    /* The vector to the corresponding old point. Its length is later added to `error`. */
    float displacement[3];
} overlay_point;

/* The neighborhood of an edge: its two ends, and its link, which is the vertices around them. */
typedef struct overlay {
    overlay_vertex ends[2], link[MAX_LINK_VERTICES];
    uint32_t link_indices[MAX_LINK_VERTICES], link_count;
    uint32_t adjacency[2]; /* by end: a bit for each link vertex that is adjacent to it */
    /* The surviving faces: their two link vertices, and the index of the end that they contained.
     */
    uint8_t faces[MAX_RING_FACES][3];
    uint32_t face_count;
    float normal[3]; /* the projection direction: the mean normal of the new faces */
    overlay_point points[MAX_OVERLAY_POINTS];
    uint32_t point_count; /* may exceed MAX_OVERLAY_POINTS, which is all that are stored */
} overlay;

/* Returns twice the signed area of the triangle (o, p, q). */
KERNEL float compute_signed_area(const float o[2], const float p[2], const float q[2])
{
    return (p[0] - o[0]) * (q[1] - o[1]) - (p[1] - o[1]) * (q[0] - o[0]);
}

KERNEL overlay_vertex get_overlay_vertex(const collapse_args *a, const uint32_t target[3],
                                         uint32_t v)
{
    overlay_vertex result = {{0, 0, 0}, {0, 0}, a->budgets[v].error};
    compute_vertex_offset(a, target, v, result.position);
    return result;
}

/* Returns the index of `v` in the link, and appends it if it is absent. */
KERNEL uint32_t insert_link_vertex(overlay *o, uint32_t v)
{
    uint32_t k = 0;
    while (k < o->link_count && o->link_indices[k] != v)
        k++;
    o->link_indices[k] = v;
    o->link_count += k == o->link_count;
    return k;
}

KERNEL void build_overlay(const collapse_args *a, const uint32_t ends[2], one_ring rings[2],
                          const uint32_t target[3], overlay *o)
{
    o->link_count = o->face_count = o->point_count = 0;
    for (int end = 0; end < 2; end++) {
        one_ring *r = &rings[end];
        sort_one_ring(r);
        o->ends[end] = get_overlay_vertex(a, target, ends[end]);
        o->adjacency[end] = 0;
        for (uint32_t k = 0; k < r->count; k++) {
            const uint32_t second = r->second[k] == ends[!end]
                                        ? (uint32_t)MAX_LINK_VERTICES
                                        : insert_link_vertex(o, r->second[k]),
                           third = r->third[k] == ends[!end] ? (uint32_t)MAX_LINK_VERTICES
                                                             : insert_link_vertex(o, r->third[k]);
            o->adjacency[end] |= 1U << second | 1U << third;
            if (second == MAX_LINK_VERTICES || third == MAX_LINK_VERTICES)
                continue;
            uint8_t *face = o->faces[o->face_count++];
            face[0] = (uint8_t)second;
            face[1] = (uint8_t)third;
            face[2] = (uint8_t)end;
        }
    }
    for (uint32_t k = 0; k < o->link_count; k++)
        o->link[k] = get_overlay_vertex(a, target, o->link_indices[k]);
}

KERNEL void project_overlay(overlay *o)
{
    float mean_normal[3] = {0, 0, 0}, axes[2][3];
    for (uint32_t k = 0; k < o->face_count; k++) {
        float normal[3];
        cross(o->link[o->faces[k][0]].position, o->link[o->faces[k][1]].position, normal);
        normalize(normal);
        UNROLL for (int axis = 0; axis < 3; axis++) mean_normal[axis] += normal[axis];
    }
    normalize(mean_normal);
    memcpy(o->normal, mean_normal, sizeof mean_normal);
    cross(mean_normal, o->link[0].position, axes[0]);
    cross(mean_normal, axes[0], axes[1]);
    UNROLL for (int c = 0; c < 2; c++)
    {
        for (int end = 0; end < 2; end++)
            o->ends[end].projected[c] = dot(o->ends[end].position, axes[c]);
        for (uint32_t k = 0; k < o->link_count; k++)
            o->link[k].projected[c] = dot(o->link[k].position, axes[c]);
    }
}

/* The old boundary must map onto the new one. So one end on the boundary is mapped to the new
 * vertex, and a second to the nearest point of the new boundary edge on its side. */
KERNEL void map_boundary_ends(overlay *o, const bool is_on_boundary[2])
{
    const int nearest_end = is_on_boundary[0] && is_on_boundary[1]
                                ? dot(o->ends[1].position, o->ends[1].position) <
                                      dot(o->ends[0].position, o->ends[0].position)
                                : is_on_boundary[1];
    o->ends[nearest_end].projected[0] = o->ends[nearest_end].projected[1] = 0;
    if (!is_on_boundary[!nearest_end])
        return;
    uint32_t unpaired = 0; /* the mask of the two link vertices on the boundary */
    for (uint32_t k = 0; k < o->face_count; k++)
        unpaired ^= 1U << o->faces[k][0] ^ 1U << o->faces[k][1];
    const uint32_t candidates = unpaired & ~o->adjacency[nearest_end]
                                    ? unpaired & ~o->adjacency[nearest_end]
                                    : unpaired & o->adjacency[!nearest_end];
    const overlay_vertex *neighbor =
        &o->link[count_bits((candidates & (0 - candidates)) - 1) % MAX_LINK_VERTICES];
    const float t = clamp(dot(o->ends[!nearest_end].position, neighbor->position) /
                              dot(neighbor->position, neighbor->position),
                          0, 0.9F);
    UNROLL for (int c = 0; c < 2; c++) o->ends[!nearest_end].projected[c] =
        t * neighbor->projected[c];
}

/* Appends `entry`, whose corresponding old point has `old_weights` for `old_vertices`. */
KERNEL void add_overlay_point(overlay *o, const overlay_vertex *const old_vertices[3],
                              const float old_weights[3], overlay_point entry)
{
    UNROLL for (int axis = 0; axis < 3; axis++) entry.displacement[axis] =
        old_weights[0] * old_vertices[0]->position[axis] +
        old_weights[1] * old_vertices[1]->position[axis] +
        old_weights[2] * old_vertices[2]->position[axis] -
        entry.weights[0] * o->link[entry.link[0]].position[axis] -
        entry.weights[1] * o->link[entry.link[1]].position[axis];
    entry.error = old_weights[0] * old_vertices[0]->error +
                  old_weights[1] * old_vertices[1]->error + old_weights[2] * old_vertices[2]->error;
    if (o->point_count++ < MAX_OVERLAY_POINTS)
        o->points[o->point_count - 1] = entry;
}

/* Computes the barycentric coordinates of `position` in a projected triangle. Returns the smallest,
 * which is negative outside, or -INFINITE_COST if the triangle is flipped. */
KERNEL float compute_overlay_weights(const overlay_vertex *const corners[3],
                                     const float position[2], float weights[3])
{
    const float area =
        compute_signed_area(corners[0]->projected, corners[1]->projected, corners[2]->projected);
    UNROLL for (int k = 0; k < 3; k++) weights[k] =
        compute_signed_area(position, corners[(k + 1) % 3]->projected,
                            corners[(k + 2) % 3]->projected) /
        area;
    return area > 0 ? min_f32(weights[0], min_f32(weights[1], weights[2])) : -INFINITE_COST;
}

/* Adds the point of the new faces onto which `end` projects. Returns false if there is none, or a
 * new face is flipped. */
KERNEL bool add_end_point(overlay *o, const overlay_vertex *end)
{
    const overlay_vertex new_vertex = {{0, 0, 0}, {0, 0}, 0}, *const old_vertices[3] = {end, end,
                                                                                        end};
    const float old_weights[3] = {1, 0, 0};
    overlay_point best = {{0, 0}, {0, 0}, -INFINITE_COST};
    for (uint32_t k = 0; k < o->face_count; k++) {
        const uint8_t *face = o->faces[k];
        const overlay_vertex *const corners[3] = {&o->link[face[0]], &o->link[face[1]],
                                                  &new_vertex};
        float weights[3];
        const float min_weight = compute_overlay_weights(corners, end->projected, weights);
        const overlay_point entry = {{face[0], face[1]}, {weights[0], weights[1]}, min_weight};
        if (min_weight == -INFINITE_COST)
            return false;
        best = min_weight > best.error ? entry : best;
    }
    add_overlay_point(o, old_vertices, old_weights, best);
    return best.error > -BARYCENTRIC_TOLERANCE;
}

/* Adds the points of the old faces onto which the new vertex projects. Returns false if there is
 * none, or a surviving face is flipped. The faces on the collapsed edge have one link vertex, and
 * may have either orientation: they cover the remaining area. */
KERNEL bool add_new_vertex_points(overlay *o)
{
    const float origin[2] = {0, 0};
    const overlay_point entry = {{0, 0}, {0, 0}, 0};
    for (uint32_t k = 0; k < o->face_count + 2 * o->link_count; k++) {
        const bool survives = k < o->face_count;
        const uint32_t link_index = survives ? o->faces[k][0] : (k - o->face_count) / 2,
                       end = survives ? o->faces[k][2] : (k - o->face_count) % 2;
        if (!survives && !((o->adjacency[0] & o->adjacency[1]) >> link_index & 1))
            continue;
        const overlay_vertex *const corners[3] = {&o->ends[end], &o->link[link_index],
                                                  survives ? &o->link[o->faces[k][1]]
                                                           : &o->ends[!end]};
        float weights[3];
        const float min_weight = compute_overlay_weights(corners, origin, weights);
        if (survives && min_weight == -INFINITE_COST)
            return false;
        if (min_weight > -BARYCENTRIC_TOLERANCE)
            add_overlay_point(o, corners, weights, entry);
    }
    return o->point_count > 0;
}

/* Adds the points where the old edge from `p` to `q` crosses the new edges. */
KERNEL void add_crossing_points(overlay *o, const overlay_vertex *p, const overlay_vertex *q)
{
    const overlay_vertex *const old_vertices[3] = {p, q, q};
    const float origin[2] = {0, 0},
                edge_area = compute_signed_area(origin, p->projected, q->projected);
    for (uint32_t k = 0; k < o->link_count; k++) {
        const float area_p = compute_signed_area(origin, p->projected, o->link[k].projected),
                    area_q = compute_signed_area(origin, q->projected, o->link[k].projected);
        if (area_p * area_q >= 0 || q == &o->link[k])
            continue;
        const float t = area_p / (area_p - area_q), old_weights[3] = {1 - t, t, 0};
        const overlay_point entry = {{k, k}, {edge_area / (area_p - area_q), 0}, 0};
        if (entry.weights[0] > 0 && entry.weights[0] < 1)
            add_overlay_point(o, old_vertices, old_weights, entry);
    }
}

KERNEL float interpolate_link_error(const overlay *o, const overlay_point *m)
{
    return m->weights[0] * o->link[m->link[0]].error + m->weights[1] * o->link[m->link[1]].error;
}

/* Returns the shift of the new vertex along `normal` that centers it in the original surface's
 * error range. The shift does not change the mapping. Points near the link would need large shifts,
 * so their leverage is limited. */
KERNEL float compute_centering_shift(const overlay *o)
{
    float max_height = -INFINITE_COST, min_height = INFINITE_COST;
    for (const overlay_point *m = o->points; m < o->points + o->point_count; m++) {
        const float leverage = 1 / max_f32(1 - m->weights[0] - m->weights[1], 0.5F),
                    height = dot(m->displacement, o->normal),
                    excess_error = m->error - interpolate_link_error(o, m);
        max_height = max_f32(max_height, leverage * (height + excess_error));
        min_height = min_f32(min_height, leverage * (height - excess_error));
    }
    return (max_height + min_height) / 2;
}

/* Adds each point's distance, after the `shift`, to its error. Returns the largest error, and
 * raises `max_distance` to the largest distance. */
KERNEL float accumulate_point_errors(overlay *o, float shift, float *max_distance)
{
    float max_error = 0;
    for (overlay_point *m = o->points; m < o->points + o->point_count; m++) {
        UNROLL for (int axis = 0; axis < 3; axis++) m->displacement[axis] -=
            shift * (1 - m->weights[0] - m->weights[1]) * o->normal[axis];
        const float distance = sqrtf(dot(m->displacement, m->displacement));
        m->error += distance;
        *max_distance = max_f32(distance, *max_distance);
        max_error = m->error < INFINITE_COST ? max_f32(m->error, max_error) : INFINITE_COST;
    }
    return max_error;
}

/* Returns the new vertex's error, at most `max_error`. Where that does not bound a point's error,
 * it raises the errors of the point's link vertices. */
KERNEL float distribute_point_errors(overlay *o, float max_error)
{
    float error = 0;
    for (const overlay_point *m = o->points; m < o->points + o->point_count; m++)
        error =
            max_f32(error, (m->error - interpolate_link_error(o, m)) /
                               max_f32(1 - m->weights[0] - m->weights[1], BARYCENTRIC_TOLERANCE));
    error = min_f32(error, max_error);
    for (const overlay_point *m = o->points; m < o->points + o->point_count; m++) {
        const float link_weight = m->weights[0] + m->weights[1],
                    deficit = m->error - interpolate_link_error(o, m) - (1 - link_weight) * error;
        if (deficit <= BARYCENTRIC_TOLERANCE * link_weight * error)
            continue;
        /* Each link vertex uses the same fraction of its remaining error budget. */
        const float fraction =
            min_f32(deficit / (link_weight * max_error - interpolate_link_error(o, m) + 1e-20F), 1);
        for (int k = 0; k < 1 + (m->link[0] != m->link[1]); k++)
            o->link[m->link[k]].error +=
                max_f32(fraction * (max_error - o->link[m->link[k]].error), 0);
    }
    return error;
}

/* Returns whether `u` and `v` can collapse to a vertex near `target` within their error limits. If
 * so, it adjusts `target` and updates the errors. */
KERNEL bool update_error_bounds(const collapse_args *a, uint32_t u, uint32_t v, one_ring rings[2],
                                uint32_t target[3])
{
    const float limit = min_f32(a->budgets[u].limit, a->budgets[v].limit);
    if (limit >= INFINITE_COST)
        return true;
    const uint32_t ends[2] = {u, v};
    const bool is_on_boundary[2] = {(a->states[u].flags & VERTEX_ON_BOUNDARY) != 0,
                                    (a->states[v].flags & VERTEX_ON_BOUNDARY) != 0};
    overlay o;
    build_overlay(a, ends, rings, target, &o);
    project_overlay(&o);
    if (is_on_boundary[0] || is_on_boundary[1])
        map_boundary_ends(&o, is_on_boundary);
    if (!add_new_vertex_points(&o) || !add_end_point(&o, &o.ends[0]) ||
        !add_end_point(&o, &o.ends[1]))
        return false;
    add_crossing_points(&o, &o.ends[0], &o.ends[1]);
    for (uint32_t k = 0; k < 2 * o.link_count; k++)
        if (o.adjacency[k % 2] >> k / 2 & 1)
            add_crossing_points(&o, &o.ends[k % 2], &o.link[k / 2]);
    if (o.point_count > MAX_OVERLAY_POINTS)
        return false;
    float max_distance = 0;
    const float shift = compute_centering_shift(&o),
                max_error = accumulate_point_errors(&o, shift, &max_distance);
    if (max_error > limit)
        return false;
    UNROLL for (int axis = 0; axis < 3; axis++) target[axis] +=
        (uint32_t)(int32_t)(shift * o.normal[axis] / a->cells_per_unit);
    /* An error above max_error at the new vertex avoids raising the link's errors. It must not grow
     * if the surface did not move. */
    const error_budget budget = {
        distribute_point_errors(&o, min_f32(max_error + max_distance / 2, limit)), limit};
    a->budgets[u] = budget;
    for (uint32_t k = 0; k < o.link_count; k++)
        a->budgets[o.link_indices[k]].error = o.link[k].error;
    return true;
}

#endif
