/* Vertex relocation: each movable vertex goes to the minimum of the quadric of its faces' planes,
 * and tangentially toward the centroid of its neighbors. This sharpens creases and widens slivers.
 * A move that would flip a face is undone. The sums are integers, so the order of a vertex's faces
 * does not matter. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_RELOCATE_VERTICES_H
#define IPIA_KERNELS_COMMON_CONTOUR_RELOCATE_VERTICES_H

#include "kernels/common/contour/creases.h"

constexpr float SLIVER_COSINE = 0.984F;         /* a sliver has an angle under about 10 degrees */
constexpr float CENTROID_WEIGHT = 0.03F;        /* relative to a total of 1 for the planes */
constexpr float MAX_VERTEX_DISPLACEMENT = 1.5F; /* in cells */
/* A moved face is valid if the cosine with its old normal, or with its sheet's normal, is above the
 * respective threshold. */
constexpr float OLD_PLANE_COSINE = 0.5F;
constexpr float SHEET_COSINE = 0.4F;
constexpr float FOLD_COSINE = -0.85F; /* the minimum cosine of two face normals at a vertex */
/* The minimum length of the spline's gradient, which is 1 away from thin walls. */
constexpr float MIN_RELOCATION_GRADIENT = 0.65F;
/* The scale of the fixed-point sums. */
constexpr float RELOCATION_SUM_SCALE = 65536.0F;
enum { MAX_STAR_FACES = 16 };

typedef struct relocation_args {
    struct octree octree;
    const cell_vertex *vertices;
    const uint32_t *offsets; /* see marching_cubes_args */
    const triangle *triangles;
    const float *support; /* or NULL */
    face_plane *planes;
    uint8_t *has_plane;
    point *points;             /* the original positions; the payload is the depth */
    uint32_t *movable_offsets; /* by vertex: 1 if it is movable, and then the prefix sum */
    cell_vertex *relocated;
    float (*normals)[3]; /* or NULL. By vertex: the sum of its sheets' normals, initially 0 */
    /* The following arrays are indexed by movable vertex. */
    uint32_t *movable_vertices, *star_sizes;
    uint32_t (*stars)[MAX_STAR_FACES]; /* its faces, each as 3 * face index + corner */
    /* The positions before and after a round; `current` is NULL in the first. */
    point *current, *next;
    uint32_t *pending_rounds; /* a bit for each later undo round in which it must be checked */
    uint32_t round;
    spline_levels field;
    convex_bound bound;
    float threshold; /* the minimum support of a kept vertex */
} relocation_args;

typedef relocation_args init_relocation_args;
typedef relocation_args flag_sliver_vertices_args;
typedef relocation_args build_vertex_stars_args;
typedef relocation_args relocate_movable_vertices_args;
typedef relocation_args undo_folds_args;
typedef relocation_args apply_displacements_args;

/* For each brick: converts its vertices to fixed point, copies them to `relocated`, and flags them
 * as not movable. */
KERNEL void init_relocation(const init_relocation_args *a, size_t brick_index)
{
    for (uint32_t v = a->offsets[brick_index] + get_item_thread(); v < a->offsets[brick_index + 1];
         v += ITEM_THREADS) {
        const octree_level *level = find_brick_level(&a->octree, brick_index);
        a->points[v] = get_fixed_vertex(&level->grid.bricks[brick_index - level->first_brick],
                                        level->grid.depth, &a->vertices[v]);
        a->relocated[v] = a->vertices[v];
        a->movable_offsets[v] = 0;
    }
}

KERNEL void compute_offset_in_cells(const point *from, const point *to, float offset[3])
{
    const float cells_per_unit = 1 / fixed_cell_size((int)from->payload);
    UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
        (float)(int32_t)(to->position[axis] - from->position[axis]) * cells_per_unit;
}

KERNEL const point *get_current_position(const relocation_args *a, uint32_t v)
{
    return a->current && a->movable_offsets[v] != a->movable_offsets[v + 1]
               ? &a->current[a->movable_offsets[v]]
               : &a->points[v];
}

/* For each face: flags its vertices as movable if it is a sliver and any of them has support. */
KERNEL void flag_sliver_vertices(const flag_sliver_vertices_args *a, uint32_t first, uint32_t count)
{
    face_columns f;
    gather_faces(a->points, a->triangles, first, first + count, &f);
    uint32_t sliver_mask = 0;
    SIMD_REDUCE_OR(sliver_mask)
    for (uint32_t lane = 0; lane < VECTOR_LANES; lane++) {
        UNROLL for (int k = 0; k < 3; k++)
        {
            const int next = (k + 1) % 3;
            const float product = dot_face_edges(&f, k, next, lane);
            sliver_mask |=
                (uint32_t)(-product * fabsf(product) > SLIVER_COSINE * SLIVER_COSINE *
                                                           dot_face_edges(&f, k, k, lane) *
                                                           dot_face_edges(&f, next, next, lane))
                << lane;
        }
    }
    for (sliver_mask &= (1U << count) - 1; sliver_mask; sliver_mask &= sliver_mask - 1) {
        const uint32_t *v = a->triangles[first + (uint32_t)find_lowest_bit(sliver_mask)].vertex;
        const bool has_support =
            !a->support ||
            max_f32(a->support[v[0]], max_f32(a->support[v[1]], a->support[v[2]])) >= a->threshold;
        for (int k = 0; has_support && k < 3; k++)
            atomic_store_u32(&a->movable_offsets[v[k]], 1);
    }
}

/* For each face: appends it to the stars of its movable vertices. */
KERNEL void build_vertex_stars(const build_vertex_stars_args *a, size_t t)
{
    UNROLL for (uint32_t k = 0; k < 3; k++)
    {
        const uint32_t v = a->triangles[t].vertex[k], movable_index = a->movable_offsets[v];
        if (movable_index == a->movable_offsets[v + 1])
            continue;
        atomic_store_u32(&a->movable_vertices[movable_index], v);
        atomic_store_u32(&a->stars[movable_index][atomic_add_u32(&a->star_sizes[movable_index], 1) %
                                                  MAX_STAR_FACES],
                         3 * (uint32_t)t + k);
    }
}

/* Sets `p` to the plane that a crease assigned to face t, or else to the face's original plane.
 * Returns whether the plane is from a crease. */
KERNEL bool get_face_plane(const relocation_args *a, uint32_t t, face_plane *p)
{
    const face_plane zero_plane = {{0, 0, 0}, 0};
    *p = a->has_plane[t] ? a->planes[t] : zero_plane;
    if (!a->has_plane[t])
        compute_face_normal(a->points, &a->triangles[t], p->normal);
    return a->has_plane[t];
}

KERNEL int32_t quantize_summand(float value)
{
    return (int32_t)(value * RELOCATION_SUM_SCALE);
}

/* Returns whether another sheet may be so near `v` that a move could intersect it. The spline's
 * gradient is small between two close sheets, unless the other is a plane of the convex bound. */
KERNEL bool is_near_other_sheet(const relocation_args *a, const cell_vertex *v)
{
    const octree_level *level = find_brick_level(&a->octree, v->corner / BRICK_SIZE);
    const double position[3] = {get_vertex_coordinate(level, v, 0),
                                get_vertex_coordinate(level, v, 1),
                                get_vertex_coordinate(level, v, 2)};
    float field[4];
    evaluate_at_vertex(&a->octree, &a->field, v, field);
    return dot(field + 1, field + 1) < MIN_RELOCATION_GRADIENT * MIN_RELOCATION_GRADIENT ||
           is_near_cap(&a->bound, position, level->grid.depth, field + 1, MAX_VERTEX_DISPLACEMENT);
}

/* For each movable vertex: computes its `next` position, by minimizing the quadric of its faces'
 * planes, regularized toward the centroid of its neighbors. */
KERNEL void relocate_movable_vertices(const relocate_movable_vertices_args *a, size_t item)
{
    const uint32_t v = a->movable_vertices[item], count = a->star_sizes[item];
    a->next[item] = *get_current_position(a, v);
    if (!a->current &&
        (count < 3 || count > MAX_STAR_FACES || is_near_other_sheet(a, &a->vertices[v])))
        a->star_sizes[item] = 0; /* the vertex does not move */
    if (a->star_sizes[item] == 0)
        return;
    const point *origin = &a->points[v];
    const float cell_size = fixed_cell_size((int)origin->payload);
    face_plane planes[MAX_STAR_FACES];
    /* The quadric's 3 rows and right-hand side, the neighbors' offsets, and the normals. */
    int32_t sums[6][3] = {{0}};
    uint32_t crease_mask = 0;
    for (uint32_t k = 0; k < count; k++) {
        const uint32_t entry = a->stars[item][k], *corners = a->triangles[entry / 3].vertex;
        float offset[3];
        crease_mask |= (uint32_t)get_face_plane(a, entry / 3, &planes[k]) << k;
        compute_offset_in_cells(origin, &a->points[corners[0]], offset);
        planes[k].offset = planes[k].offset / cell_size + dot(offset, planes[k].normal);
        compute_offset_in_cells(origin, get_current_position(a, corners[(entry + 1) % 3]), offset);
        UNROLL for (int axis = 0; axis < 3; axis++) sums[4][axis] += quantize_summand(offset[axis]);
    }
    uint32_t plane_count = 0;
    const bool is_on_crease = count_bits(crease_mask) >= 2;
    for (uint32_t k = 0; k < count; k++) {
        /* A face that is the only one of its sheet would have all three vertices on the crease. */
        uint32_t coplanar_count = 0;
        for (uint32_t j = 0; is_on_crease && j < count; j++)
            coplanar_count += dot(planes[k].normal, planes[j].normal) > CREASE_COSINE;
        if (is_on_crease && (!(crease_mask >> k & 1) || coplanar_count < 2))
            continue;
        plane_count++;
        UNROLL for (int axis = 0; axis < 3; axis++) sums[5][axis] +=
            quantize_summand(planes[k].normal[axis]);
        UNROLL for (int j = 0; j < 12; j++) sums[j / 3][j % 3] += quantize_summand(
            planes[k].normal[j % 3] * (j < 9 ? planes[k].normal[j / 3] : planes[k].offset));
    }
    for (int axis = 0; axis < 3 && a->normals && is_on_crease; axis++)
        a->normals[v][axis] = (float)sums[5][axis];
    float rows[4][3], delta[3], inverse[3][3];
    const float normalization = 1 / (RELOCATION_SUM_SCALE * max_f32((float)plane_count, 1));
    UNROLL for (int k = 0; k < 4; k++)
    {
        UNROLL for (int axis = 0; axis < 3; axis++) rows[k][axis] =
            normalization * (float)sums[k][axis] + (k == axis ? CENTROID_WEIGHT : 0);
    }
    UNROLL for (int k = 0; k < 3; k++)
    {
        delta[k] = (float)sums[4][k] / (RELOCATION_SUM_SCALE * (float)count);
        cross(rows[(k + 1) % 3], rows[(k + 2) % 3], inverse[k]);
    }
    /* Iterated Tikhonov regularization: each pass is regularized toward the previous result, so the
     * well-determined plane constraints are met exactly in the limit. */
    const float scale = 1 / dot(rows[0], inverse[0]);
    for (int pass = 0; pass < (crease_mask ? 3 : 1); pass++) {
        const float right_side[3] = {rows[3][0] + CENTROID_WEIGHT * delta[0],
                                     rows[3][1] + CENTROID_WEIGHT * delta[1],
                                     rows[3][2] + CENTROID_WEIGHT * delta[2]};
        UNROLL for (int axis = 0; axis < 3; axis++) delta[axis] =
            scale * dot(inverse[axis], right_side);
    }
    for (int axis = 0; axis < 3 && plane_count &&
                       dot(delta, delta) < MAX_VERTEX_DISPLACEMENT * MAX_VERTEX_DISPLACEMENT;
         axis++)
        a->next[item].position[axis] =
            origin->position[axis] + (uint32_t)(int32_t)(delta[axis] * cell_size);
}

/* Returns whether face t is degenerate, or has turned away from both its old normal and its
 * sheet's. Also computes its `new_normal`. */
KERNEL bool is_face_flipped(const relocation_args *a, uint32_t t, float new_normal[3])
{
    const uint32_t *v = a->triangles[t].vertex;
    const point moved_corners[3] = {*get_current_position(a, v[0]), *get_current_position(a, v[1]),
                                    *get_current_position(a, v[2])};
    const triangle face = {{0, 1, 2}};
    float old_normal[3];
    compute_face_normal(a->points, &a->triangles[t], old_normal);
    compute_face_normal(moved_corners, &face, new_normal);
    return dot(new_normal, old_normal) < OLD_PLANE_COSINE &&
           !(a->has_plane[t] && dot(new_normal, a->planes[t].normal) > SHEET_COSINE);
}

KERNEL bool is_star_folded(const relocation_args *a, const uint32_t *star, uint32_t count)
{
    float normals[MAX_STAR_FACES][3];
    bool folded = false;
    for (uint32_t k = 0; k < count; k++) {
        folded |= is_face_flipped(a, star[k] / 3, normals[k]);
        for (uint32_t j = 0; j < k; j++)
            folded |= dot(normals[j], normals[k]) < FOLD_COSINE;
    }
    return folded;
}

/* For each movable vertex: restores its original position if its star is folded, and then schedules
 * its neighbors for the next round. */
KERNEL void undo_folds(const undo_folds_args *a, size_t item)
{
    const uint32_t count = a->star_sizes[item];
    const bool folded = (atomic_load_u32(&a->pending_rounds[item]) | 1) >> a->round & 1 &&
                        is_star_folded(a, a->stars[item], count);
    a->next[item] = folded ? a->points[a->movable_vertices[item]] : a->current[item];
    for (uint32_t k = 0; folded && k < count; k++) {
        const uint32_t entry = a->stars[item][k],
                       neighbor = a->triangles[entry / 3].vertex[(entry + 1) % 3];
        if (a->movable_offsets[neighbor] != a->movable_offsets[neighbor + 1])
            atomic_or_u32(&a->pending_rounds[a->movable_offsets[neighbor]], 2U << a->round);
    }
}

/* For each movable vertex: adds its final displacement to `relocated`. */
KERNEL void apply_displacements(const apply_displacements_args *a, size_t item)
{
    const uint32_t v = a->movable_vertices[item];
    float offset[3];
    compute_offset_in_cells(&a->points[v], &a->current[item], offset);
    UNROLL for (int axis = 0; axis < 3; axis++) a->relocated[v].offset[axis] += offset[axis];
}

#endif
