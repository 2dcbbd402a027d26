/* Mesh simplification by parallel edge collapses, in order of quadric error.
 *
 * The vertices are sorted into spatially coherent blocks, and a work item collapses the cheap edges
 * of one block sequentially. It defers each vertex that has a neighbor in another block, so no two
 * items modify the same face. The deferred vertices can collapse after the next repartitioning. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_COLLAPSE_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_COLLAPSE_H

#include "kernels/common/simplify/error_bound.h"

/* The weight of a boundary edge's squared length, where a face's area has weight 1. */
constexpr float BOUNDARY_QUADRIC_WEIGHT = 8.0F;
/* A cost per squared length, so that short edges collapse first on a plane. */
constexpr float LENGTH_COST = 1e-7F;
constexpr float MIN_COLLAPSE_COSINE = 0.2F; /* between a face's old and new normals */
/* The minimum ratio of a face's height to its length, unless the collapse does not shrink the face.
 */
constexpr float MIN_FACE_ASPECT = 0.02F;

/* Adds a plane for the gradient of each color channel on a face. A color change of the full range
 * costs as much as a displacement of one cell from the surface. */
KERNEL void add_color_planes(const collapse_args *a, const uint32_t v[3], const float u[3],
                             const float w[3], const float n[3], float area, quadric *q)
{
    float gradient_u[3], gradient_w[3];
    cross(w, n, gradient_u);
    cross(n, u, gradient_w);
    for (size_t c = 0; c < 3; c++) {
        float color[3], gradient[3];
        UNROLL for (int k = 0; k < 3; k++) color[k] =
            (float)a->attributes.colors[3 * (size_t)a->points[v[k]].payload + c] / 255;
        UNROLL for (int axis = 0; axis < 3; axis++) gradient[axis] =
            (color[1] - color[0]) * gradient_u[axis] + (color[2] - color[0]) * gradient_w[axis];
        add_quadric_plane(q, gradient, 1 / (area + 0.05F));
    }
}

/* For each vertex: computes its quadric from its faces, their colors and its boundary edges, and
 * flags it if it is on a boundary. A vertex with too many faces is pinned. */
KERNEL void init_quadrics(const init_quadrics_args *a, size_t v)
{
    quadric q = {0, 0, 0, 0, 0, 0, {0, 0, 0}, 0};
    one_ring r;
    uint32_t unpaired = 0;
    if (!load_one_ring(a, (uint32_t)v, &r)) {
        a->states[v].flags |= VERTEX_PINNED;
        r.count = 0;
    }
    sort_one_ring(&r);
    for (uint32_t k = 0; k < r.count; k++)
        unpaired ^= r.second[k] ^ r.third[k];
    for (uint32_t k = 0; k < r.count; k++) {
        float u[3], w[3], n[3], boundary_normal[3];
        compute_vertex_offset(a, a->points[v].position, r.second[k], u);
        compute_vertex_offset(a, a->points[v].position, r.third[k], w);
        cross(u, w, n);
        const float area = sqrtf(dot(n, n)), inverse_area = 1 / (area + 1e-12F);
        add_quadric_plane(&q, n, inverse_area);
        if (!unpaired && !a->attributes.colors)
            continue;
        UNROLL for (int axis = 0; axis < 3; axis++) n[axis] *= inverse_area;
        const uint32_t face[3] = {(uint32_t)v, r.second[k], r.third[k]};
        if (a->attributes.colors)
            add_color_planes(a, face, u, w, n, area, &q);
        for (int edge = 0; unpaired && edge < 2; edge++) {
            if (contains_vertex(edge ? r.second : r.third, r.count, face[1 + edge]))
                continue;
            cross(edge ? w : u, n, boundary_normal);
            add_quadric_plane(&q, boundary_normal, BOUNDARY_QUADRIC_WEIGHT);
        }
    }
    a->states[v].flags |= unpaired ? VERTEX_ON_BOUNDARY : 0;
    a->quadrics[v] = q;
}

/* Returns the sum of the quadrics of u and v, relative to their midpoint. Also computes the `edge`
 * vector from u to v. */
KERNEL quadric compute_edge_quadric(const collapse_args *a, uint32_t u, uint32_t v, float edge[3])
{
    compute_vertex_offset(a, a->points[u].position, v, edge);
    const float from_u[3] = {edge[0] / 2, edge[1] / 2, edge[2] / 2},
                from_v[3] = {-from_u[0], -from_u[1], -from_u[2]};
    return add_quadrics(translate_quadric(a->quadrics[u], from_u),
                        translate_quadric(a->quadrics[v], from_v));
}

KERNEL bool is_collapsible(const collapse_args *a, uint32_t v)
{
    return !(a->states[v].flags &
             (VERTEX_PINNED | VERTEX_DEFERRED | VERTEX_REMOVED | VERTEX_FROZEN));
}

/* Returns a cost for the color difference between u and v. A region of constant color has no color
 * planes, so it could otherwise take the color of a nearby gradient at no cost. */
KERNEL float compute_color_cost(const collapse_args *a, uint32_t u, uint32_t v)
{
    const uint8_t *color_u = a->attributes.colors + 3 * (size_t)a->points[u].payload,
                  *color_v = a->attributes.colors + 3 * (size_t)a->points[v].payload;
    float difference[3];
    UNROLL for (int c = 0; c < 3; c++) difference[c] = (float)(color_u[c] - color_v[c]) / 255;
    return dot(difference, difference) *
           min_f32(get_quadric_trace(&a->quadrics[u]), get_quadric_trace(&a->quadrics[v]));
}

/* Sets the partner and the cost of `u` from its cheapest edge that costs more than `min_cost`. */
KERNEL void update_vertex_cost(const collapse_args *a, uint32_t u, const one_ring *r,
                               float min_cost)
{
    float best_cost = INFINITE_COST;
    uint32_t partner = u;
    const bool is_on_boundary = a->states[u].flags & VERTEX_ON_BOUNDARY;
    for (uint32_t k = 0; k < (is_on_boundary ? 2 : 1) * r->count; k++) {
        const uint32_t v = k < r->count ? r->second[k] : r->third[k - r->count];
        if (v < u || !is_collapsible(a, v))
            continue;
        float edge[3], displacement[3];
        const quadric q = compute_edge_quadric(a, u, v, edge);
        const float error = minimize_quadric(&q, displacement);
        if (error / a->max_error >
            a->max_error * get_quadric_trace(&q)) /* even the mean error exceeds max_error */
            continue;
        const float cost = error + LENGTH_COST * get_quadric_trace(&q) * dot(edge, edge) +
                           (a->attributes.colors ? compute_color_cost(a, u, v) : 0);
        const bool is_better =
            cost > min_cost && (cost < best_cost || (cost == best_cost && v < partner));
        partner = is_better ? v : partner;
        best_cost = is_better ? cost : best_cost;
    }
    a->states[u].partner = partner;
    a->states[u].cost = best_cost;
}

/* Returns the stride at which the cost histogram samples the vertices. */
KERNEL uint32_t get_histogram_stride(uint32_t vertex_count)
{
    return vertex_count > 65536 ? 16 : 1;
}

KERNEL void update_block_costs(const collapse_args *a, uint32_t first, uint32_t end)
{
    for (uint32_t u = first; u < end; u++) {
        vertex_state *state = &a->states[u];
        one_ring r;
        if (!is_collapsible(a, u))
            continue;
        if (state->flags & VERTEX_STALE) {
            state->cost = INFINITE_COST;
            if (load_one_ring(a, u, &r))
                update_vertex_cost(a, u, &r, -1);
        }
        state->flags &= ~(uint32_t)(VERTEX_STALE | VERTEX_MOVED);
        /* The histogram of a large mesh counts only a subsample. */
        if (state->cost < INFINITE_COST && (u & (get_histogram_stride(a->vertex_count) - 1)) == 0)
            atomic_add_u32(&a->totals[float_to_bits(state->cost) >> COST_SHIFT], 1);
    }
}

KERNEL uint32_t get_vertex_block_end(const collapse_args *a, uint32_t first)
{
    return a->vertex_count - first < a->block_size ? a->vertex_count : first + a->block_size;
}

/* For each block: updates the stale costs of its vertices, and adds the costs to the histogram. */
KERNEL void compute_edge_costs(const compute_edge_costs_args *a, size_t block)
{
    update_block_costs(a, (uint32_t)block * a->block_size,
                       get_vertex_block_end(a, (uint32_t)block * a->block_size));
}

/* Tests the link condition. Returns the number of faces on the edge (u, v) if its collapse
 * preserves the topology, and otherwise 0. */
KERNEL uint32_t count_collapsed_faces(const collapse_args *a, uint32_t u, uint32_t v,
                                      const one_ring *ring_u, const one_ring *ring_v)
{
    const bool u_on_boundary = a->states[u].flags & VERTEX_ON_BOUNDARY,
               v_on_boundary = a->states[v].flags & VERTEX_ON_BOUNDARY;
    const uint32_t edge_face_count = (uint32_t)contains_vertex(ring_u->second, ring_u->count, v) +
                                     contains_vertex(ring_u->third, ring_u->count, v);
    uint32_t common_count = 0;
    for (uint32_t k = 0; k < (u_on_boundary ? 2 : 1) * ring_u->count; k++) {
        const uint32_t neighbor =
            k < ring_u->count ? ring_u->second[k] : ring_u->third[k - ring_u->count];
        if (k < ring_u->count || !contains_vertex(ring_u->second, ring_u->count, neighbor))
            common_count +=
                contains_vertex(ring_v->second, ring_v->count, neighbor) ||
                (v_on_boundary && contains_vertex(ring_v->third, ring_v->count, neighbor));
    }
    const uint32_t remaining_count = ring_u->count + ring_v->count - 2 * edge_face_count;
    const bool joins_boundaries = u_on_boundary && v_on_boundary && edge_face_count == 2;
    return common_count == edge_face_count && !joins_boundaries &&
                   remaining_count >= (u_on_boundary || v_on_boundary ? 1U : 3U) &&
                   remaining_count <= MAX_RING_FACES
               ? edge_face_count
               : 0;
}

/* Returns whether the faces of `v` that do not contain `other` neither flip nor become slivers when
 * `v` moves to `target`. */
KERNEL bool is_ring_shape_valid(const collapse_args *a, uint32_t v, uint32_t other,
                                const one_ring *r, const uint32_t target[3])
{
    float old_offset[3];
    compute_vertex_offset(a, target, v, old_offset);
    for (uint32_t k = 0; k < r->count; k++) {
        if (r->second[k] == other || r->third[k] == other)
            continue;
        float p[3], q[3], opposite_edge[3], new_normal[3], old_normal[3];
        compute_vertex_offset(a, target, r->second[k], p);
        compute_vertex_offset(a, target, r->third[k], q);
        cross(p, q, new_normal);
        const float squared_length = max_f32(dot(p, p), dot(q, q));
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            opposite_edge[axis] = q[axis] - p[axis];
            p[axis] -= old_offset[axis];
        }
        cross(p, opposite_edge, old_normal);
        const float new_square = dot(new_normal, new_normal),
                    old_square = dot(old_normal, old_normal), product = dot(new_normal, old_normal);
        const float min_area =
            MIN_FACE_ASPECT * max_f32(squared_length, dot(opposite_edge, opposite_edge));
        if (product <= 0 ||
            product * product <
                MIN_COLLAPSE_COSINE * MIN_COLLAPSE_COSINE * new_square * old_square ||
            (new_square < min_area * min_area && new_square < old_square))
            return false;
    }
    return true;
}

/* Interpolates the attributes, from those of `survivor` at t = 0 to those of `removed` at t = 1. */
KERNEL void interpolate_attributes(const vertex_attributes *attributes, size_t survivor,
                                   size_t removed, float t)
{
    attributes->parents[removed] = (uint32_t)survivor;
    for (size_t k = 0; attributes->colors && k < 3; k++) {
        uint8_t *channel = &attributes->colors[3 * survivor + k];
        *channel = lerp_u8(*channel, attributes->colors[3 * removed + k], t);
    }
    for (size_t k = 0; attributes->normals && k < 3; k++)
        attributes->normals[3 * survivor + k] +=
            t * (attributes->normals[3 * removed + k] - attributes->normals[3 * survivor + k]);
    if (attributes->normals)
        normalize(attributes->normals + 3 * survivor);
    if (attributes->confidence)
        attributes->confidence[survivor] +=
            t * (attributes->confidence[removed] - attributes->confidence[survivor]);
}

/* Removes the faces on the edge (u, v), and attaches the other faces of both rings to `u`. */
KERNEL void merge_one_rings(const collapse_args *a, uint32_t u, uint32_t v, const one_ring *rings)
{
    uint32_t list_head = NO_INDEX;
    for (const one_ring *r = rings; r < rings + 2; r++) {
        const uint32_t other = r == rings ? v : u;
        for (uint32_t k = 0; k < r->count; k++) {
            const uint32_t corner = r->corner[k];
            const bool is_removed = r->second[k] == other || r->third[k] == other;
            a->faces[corner / 3].vertex[is_removed ? 0 : corner % 3] = is_removed ? NO_INDEX : u;
            if (is_removed)
                continue;
            a->next_corner[corner] = list_head;
            list_head = corner;
            /* An edge's cost is stored only at its vertex with the lower index. */
            a->states[r->second[k]].flags |= r->second[k] < v ? VERTEX_STALE : 0;
            a->states[r->third[k]].flags |= r->third[k] < v ? VERTEX_STALE : 0;
        }
    }
    a->states[u].first_corner = list_head;
    a->states[u].flags |= VERTEX_STALE | VERTEX_MOVED | (a->states[v].flags & VERTEX_ON_BOUNDARY);
    a->states[v].flags = VERTEX_REMOVED;
}

/* Collapses `v` into `u`, and returns the number of removed faces. If the collapse is invalid, it
 * selects the next cheapest edge of `u` and returns 0. */
KERNEL uint32_t collapse_edge(const collapse_args *a, uint32_t u, uint32_t v)
{
    one_ring rings[2];
    float edge[3], displacement[3], product[3];
    uint32_t target[3];
    if (!load_one_ring(a, u, &rings[0]))
        return 0;
    uint32_t removed_count =
        load_one_ring(a, v, &rings[1]) ? count_collapsed_faces(a, u, v, &rings[0], &rings[1]) : 0;
    const quadric q = compute_edge_quadric(a, u, v, edge);
    minimize_quadric(&q, displacement);
    UNROLL for (int axis = 0; axis < 3; axis++) target[axis] =
        a->points[u].position[axis] +
        (uint32_t)(int32_t)clamp((edge[axis] / 2 + displacement[axis]) / a->cells_per_unit,
                                 -0x1p29F, 0x1p29F);
    if (removed_count && !a->is_forced &&
        !(is_ring_shape_valid(a, u, v, &rings[0], target) &&
          is_ring_shape_valid(a, v, u, &rings[1], target) &&
          update_error_bounds(a, u, v, rings, target)))
        removed_count = 0;
    if (!removed_count) {
        update_vertex_cost(a, u, &rings[0], a->states[u].cost);
        return 0;
    }
    /* The attributes are interpolated at the point of the edge that is nearest to the new position
     * in the quadric's metric. */
    apply_quadric(&q, edge, product);
    const float regularization = QUADRIC_REGULARIZATION * get_quadric_trace(&q);
    interpolate_attributes(
        &a->attributes, a->points[u].payload, a->points[v].payload,
        clamp(0.5F + (dot(displacement, product) + regularization * dot(displacement, edge)) /
                         (dot(edge, product) + regularization * dot(edge, edge) + 1e-20F),
              0, 1));
    compute_vertex_offset(a, target, u, displacement);
    UNROLL for (int axis = 0; axis < 3; axis++) displacement[axis] =
        -displacement[axis] - edge[axis] / 2;
    a->quadrics[u] = translate_quadric(q, displacement);
    memcpy(a->points[u].position, target, sizeof target);
    merge_one_rings(a, u, v, rings);
    return removed_count;
}

/* For each block: collapses a random subset of its edges with costs up to last_bin, and then
 * updates the costs and the histogram. */
KERNEL void collapse_edges(const collapse_edges_args *a, size_t block)
{
    const uint32_t first = (uint32_t)block * a->block_size, end = get_vertex_block_end(a, first);
    uint32_t removed_count = 0;
    for (uint32_t u = first; u < end; u++) {
        const vertex_state state = a->states[u];
        if (is_collapsible(a, u) && float_to_bits(state.cost) >> COST_SHIFT <= a->last_bin &&
            state.cost < INFINITE_COST &&
            hash_u64((uint64_t)a->seed << 32 | u) % ACCEPTANCE_SCALE < a->acceptance &&
            is_collapsible(a, state.partner) &&
            !((state.flags | a->states[state.partner].flags) & VERTEX_MOVED))
            removed_count += collapse_edge(a, u, state.partner);
    }
    atomic_add_u32(&a->totals[COST_BINS], removed_count);
    update_block_costs(a, first, end);
}

#endif
