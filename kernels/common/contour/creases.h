/* Crease detection: selects the bricks that may contain a crease, and assigns each of their faces
 * the local plane of one smooth sheet. Lengths are in the brick's cells. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_CREASES_H
#define IPIA_KERNELS_COMMON_CONTOUR_CREASES_H

#include "kernels/common/contour/faces.h"
#include "kernels/common/contour/sheets.h"
#include "kernels/common/contour/vertices.h"
#include "kernels/common/sampling/probes.h"

/* Thresholds on the cosine between a brick's face normals. A crease is seeded where the cosine is
 * below SHARP_COSINE, and then propagated to where it is below PROPAGATION_COSINE. */
constexpr float SHARP_COSINE = 0.7F;
constexpr float PROPAGATION_COSINE = 0.985F;
/* A crease is rejected if the planes' mean squared residual exceeds SPLINE_ERROR_RATIO times the
 * spline's, plus SPLINE_TOLERANCE squared. */
constexpr float SPLINE_ERROR_RATIO = 2.0F;
constexpr float SPLINE_TOLERANCE = 0.05F;
constexpr float PLANE_RADIUS =
    4.5F; /* a face's plane is fitted to the samples within this radius */
/* Half the width of the row of vertices that moves onto the crease. */
constexpr float CREASE_ROW_HALF_WIDTH = 0.75F;
/* The maximum distance of a face's centroid from its plane. */
constexpr float MAX_FACE_PLANE_DISTANCE = 0.9F;
/* The minimum cosine between the normals of a face and its sheet. */
constexpr float MIN_FACE_SHEET_COSINE = 0.15F;

typedef struct face_plane {
    float normal[3];
    float offset; /* from the face's first vertex to the plane, in fixed-point units */
} face_plane;

typedef struct detect_creases_args {
    struct octree octree;
    struct pyramid pyramid;
    noise_map noise;
    float default_noise; /* in fixed-point units; used if the noise map is empty */
    const point *points;
    const triangle *triangles;
    const uint32_t *offsets; /* see marching_cubes_args */
    const float *support;    /* or NULL */
    spline_levels field;
    face_plane *planes;
    uint8_t *has_plane;   /* by face */
    uint32_t *is_movable; /* by vertex */
    uint32_t *is_seeded;  /* by vertex: like is_movable, but set only by the seeding launch */
    uint8_t *is_done;     /* by brick */
    float threshold;      /* the minimum support of a kept vertex */
    bool is_propagating;
    bool measured_only; /* generated walls are ragged, and a solid must not intersect itself */
} detect_creases_args;

/* Orders two sheets. Any order would do, provided that all bricks agree on it. */
KERNEL bool has_sheet_priority(const plane *a, const plane *b)
{
    const float reference_direction[3] = {0.5F, 1, 2};
    return dot(a->normal, reference_direction) > dot(b->normal, reference_direction);
}

/* Returns the index of a face's sheet, or -1 if it has none. That is the highest-priority sheet on
 * which any of its vertices lies; a vertex near the crease counts as on the lower-priority sheet.
 * So exactly one row of vertices has faces of both sheets. */
KERNEL int find_face_sheet(const crease_samples *g, const float corners[3][3],
                           const float normal[3])
{
    int best_sheet = -1, most_aligned = 0;
    for (int s = 0; s < g->sheet_count; s++) {
        const plane *p = &g->sheets[s];
        most_aligned =
            dot(normal, p->normal) > dot(normal, g->sheets[most_aligned].normal) ? s : most_aligned;
        if (dot(normal, p->normal) < MIN_FACE_SHEET_COSINE)
            continue;
        if (best_sheet < 0) {
            best_sheet = s;
            continue;
        }
        const int primary = has_sheet_priority(p, &g->sheets[best_sheet]) ? s : best_sheet,
                  secondary = s + best_sheet - primary;
        const float cosine = dot(p->normal, g->sheets[best_sheet].normal);
        const float margin = CREASE_ROW_HALF_WIDTH * sqrtf(max_f32(1 - cosine * cosine, 0));
        bool is_on_primary = false;
        for (int k = 0; k < 3; k++)
            is_on_primary |= fabsf(get_sheet_distance(&g->sheets[primary], corners[k][0],
                                                      corners[k][1], corners[k][2])) +
                                 margin <
                             fabsf(get_sheet_distance(&g->sheets[secondary], corners[k][0],
                                                      corners[k][1], corners[k][2]));
        best_sheet = is_on_primary ? primary : secondary;
    }
    return best_sheet;
}

/* Assigns a plane to face t, and flags its vertices as movable. A sheet may be curved, so the plane
 * is fitted to the sheet's samples near the face. */
KERNEL void assign_face_plane(const detect_creases_args *a, const crease_samples *g, uint32_t t)
{
    const triangle *face = &a->triangles[t];
    float corners[3][3], normal[3], centroid[3], weights[MAX_LANE_SAMPLES];
    UNROLL for (int k = 0; k < 3; k++)
        get_crease_local_position(g, a->points[face->vertex[k]].position, corners[k]);
    compute_face_normal(a->points, face, normal);
    const int sheet = find_face_sheet(g, (const float (*)[3])corners, normal);
    bool supported = true; /* a boundary must stay where its support was computed */
    for (int k = 0; a->support && k < 3; k++)
        supported &= a->support[face->vertex[k]] >= a->threshold;
    if (sheet < 0 || !supported)
        return;
    UNROLL for (int axis = 0; axis < 3; axis++) centroid[axis] =
        (corners[0][axis] + corners[1][axis] + corners[2][axis]) / 3;
    for (size_t i = 0; i < get_padded_sample_count(g); i++) {
        const float x = g->position[0][i] - centroid[0], y = g->position[1][i] - centroid[1],
                    z = g->position[2][i] - centroid[2];
        const float falloff =
            max_f32(1 - (x * x + y * y + z * z) / (PLANE_RADIUS * PLANE_RADIUS), 0);
        weights[i] = g->sheet_label[i] == (float)(sheet + 1) ? falloff * falloff : 0;
    }
    plane p = g->sheets[sheet];
    if (refit_plane(g, weights, &p) < 1 ||
        fabsf(get_sheet_distance(&p, centroid[0], centroid[1], centroid[2])) >
            MAX_FACE_PLANE_DISTANCE)
        return;
    const face_plane result = {
        {p.normal[0], p.normal[1], p.normal[2]},
        -get_sheet_distance(&p, corners[0][0], corners[0][1], corners[0][2]) / g->cells_per_unit};
    a->planes[t] = result;
    a->has_plane[t] = 1;
    UNROLL for (int k = 0; k < 3; k++)
    {
        atomic_store_u32(&a->is_movable[face->vertex[k]], 1);
        if (!a->is_propagating)
            atomic_store_u32(&a->is_seeded[face->vertex[k]], 1);
    }
}

/* Returns the cosine of the angle spanned by the diagonal of the bounding box of the normals of the
 * faces [first, end). */
KERNEL float compute_spread_cosine(const detect_creases_args *a, uint32_t first, uint32_t end)
{
    float maxima[6][VECTOR_LANES], spread[3]; /* maxima of each normal component and its negation */
    for (int k = 0; k < 6 * VECTOR_LANES; k++)
        maxima[k / VECTOR_LANES][k % VECTOR_LANES] = -1;
    for (uint32_t t = first + get_item_thread() * VECTOR_LANES; t < end;
         t += (uint32_t)ITEM_THREADS * VECTOR_LANES) {
        face_columns f;
        gather_faces(a->points, a->triangles, t, end, &f);
        VECTORIZE for (size_t k = 0; k < VECTOR_LANES; k++)
        {
            const float x = get_normal_component(&f, 0, k), y = get_normal_component(&f, 1, k),
                        z = get_normal_component(&f, 2, k);
            const float scale = 1 / sqrtf(max_f32(x * x + y * y + z * z, 1e-36F));
            UNROLL for (int axis = 0; axis < 3; axis++)
            {
                const float component = scale * get_normal_component(&f, axis, k);
                maxima[axis][k] = max_f32(component, maxima[axis][k]);
                maxima[axis + 3][k] = max_f32(-component, maxima[axis + 3][k]);
            }
        }
    }
    UNROLL for (int axis = 0; axis < 3; axis++) spread[axis] =
        item_reduce_max(reduce_max_lanes(maxima[axis])) +
        item_reduce_max(reduce_max_lanes(maxima[axis + 3]));
    return 1 - dot(spread, spread) / 2;
}

/* Returns whether the faces [first, end) have support and differ enough in their normals. When
 * propagating, one of them must also have a seeded vertex. */
KERNEL bool is_crease_candidate(const detect_creases_args *a, uint32_t first, uint32_t end)
{
    bool has_support = !a->support, touches_seed = !a->is_propagating;
    for (uint32_t t = first + get_item_thread(); t < end && a->is_propagating; t += ITEM_THREADS)
        touches_seed |=
            (a->is_seeded[a->triangles[t].vertex[0]] | a->is_seeded[a->triangles[t].vertex[1]] |
             a->is_seeded[a->triangles[t].vertex[2]]) != 0;
    if (!item_any(touches_seed))
        return false;
    for (uint32_t t = first + get_item_thread(); t < end && !has_support; t += ITEM_THREADS)
        has_support = a->support[a->triangles[t].vertex[0]] >= a->threshold;
    return item_any(has_support) && compute_spread_cosine(a, first, end) <
                                        (a->is_propagating ? PROPAGATION_COSINE : SHARP_COSINE);
}

/* Returns whether the spline fits the brick's samples much better than the sheets do, as at a
 * rounded edge or one with a gap behind it. At a true crease it fits only slightly better, since it
 * follows the noise. */
KERNEL bool is_spline_fit_better(const detect_creases_args *a, const octree_level *level, size_t b,
                                 const crease_samples *g)
{
    const brick *owner = &level->grid.bricks[b];
    float excess_error = 0;
    for (uint32_t i = owner->first_level_sample + get_item_thread(); i < owner->end_level_sample;
         i += ITEM_THREADS) {
        const sample *s = &level->samples[i];
        float position[3], field[4], min_distance = 1;
        get_cell_fractions(s->position, level->grid.depth, position);
        evaluate_cell_spline(a->field.coefficients[level->grid.depth], &level->grid.stencils[b],
                             get_cell_lane(s->position, level->grid.depth), position, false, field);
        get_crease_local_position(g, s->position, position);
        for (int k = 0; k < g->sheet_count; k++)
            min_distance = min_f32(
                fabsf(get_sheet_distance(&g->sheets[k], position[0], position[1], position[2])),
                min_distance);
        excess_error += min_distance * min_distance - SPLINE_ERROR_RATIO * field[0] * field[0] -
                        SPLINE_TOLERANCE * SPLINE_TOLERANCE;
    }
    return item_reduce_sum(excess_error) > 0;
}

/* For each brick: fits sheets to the nearby samples, and if they form a crease, assigns planes to
 * the brick's faces. The flag arrays must start as zeros. */
KERNEL void detect_creases(const detect_creases_args *a, size_t brick_index)
{
    const uint32_t *face_offsets = a->offsets + a->octree.brick_count;
    const uint32_t first = face_offsets[brick_index] - face_offsets[0],
                   end = face_offsets[brick_index + 1] - face_offsets[0];
    if (first == end || a->is_done[brick_index])
        return;
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const brick *owner = &level->grid.bricks[brick_index - level->first_brick];
    const int depth = level->grid.depth;
    if (!a->pyramid.levels[depth].table || !is_crease_candidate(a, first, end))
        return;
    crease_samples g;
    g.cells_per_unit = 1 / fixed_cell_size(depth);
    UNROLL for (int axis = 0; axis < 3; axis++) g.center[axis] =
        (uint32_t)(4 * owner->coordinates[axis] + 2) << (32 - depth);
    float noises[3] = {a->default_noise, a->default_noise, a->default_noise};
    if (a->noise.entries)
        look_up_brick_noise(&a->noise, owner, depth, noises);
    const float noise = min_f32(min_f32(noises[0], noises[1]), noises[2]);
    const float tolerance = SHEET_TOLERANCE + SHEET_NOISE_SIGMAS * noise * g.cells_per_unit;
    if (tolerance > MAX_SHEET_TOLERANCE ||
        !gather_crease_samples(&a->pyramid.levels[depth], owner, a->measured_only, &g) ||
        !split_into_sheets(&g, tolerance, noise * g.cells_per_unit, a->is_propagating) ||
        is_spline_fit_better(a, level, brick_index - level->first_brick, &g))
        return;
    a->is_done[brick_index] = 1;
    for (uint32_t t = first; t < end; t++)
        assign_face_plane(a, &g, t);
}

#endif
