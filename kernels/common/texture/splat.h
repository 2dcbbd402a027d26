/* Bakes the points' colors into a texture. Each point is projected to the closest point on the
 * faces that face the same way, and is splatted bilinearly into the pixels there. */
#ifndef IPIA_KERNELS_COMMON_TEXTURE_SPLAT_H
#define IPIA_KERNELS_COMMON_TEXTURE_SPLAT_H

#include "kernels/common/sampling/points.h"

/* A face with its chart's mapping. Positions are in cells, relative to the mesh's first vertex. */
typedef struct baked_face {
    float corners[3][3], normal[3];
    float to_pixel[2][4];                /* the affine map from a position to its chart's pixels */
    uint32_t min_pixel[2], end_pixel[2]; /* the pixel rectangle of its chart */
    uint32_t chart;
} baked_face;

/* The faces are listed in a spatial hash table, under every cubic bin within `max_distance` of
 * them. */
typedef struct texture_bake_args {
    const baked_face *faces;
    /* `starts` is by slot: first counts, and then offsets into `face_indices`. */
    uint32_t *starts, *face_indices;
    uint32_t *fill_counts; /* by slot; NULL in the counting pass */
    uint32_t slot_count;   /* a power of two */
    /* In cells. A point is used if it is within `max_distance` of the mesh. It also colors a second
     * chart within `seam_overlap` of its projection. */
    float bin_size, max_distance, seam_overlap;
    positions points;
    const uint8_t *rgb;
    const double *gradients; /* of the fitted function at each point */
    double origin[3], inverse_cell_size;
    uint32_t texture_size;
    int64_t *sums; /* by pixel: see splat_to_chart */
} texture_bake_args;

typedef texture_bake_args bin_texture_faces_args;
typedef texture_bake_args splat_colors_args;

/* The fixed-point weight of one point, and the number of 64-bit sums per pixel. */
constexpr int POINT_WEIGHT = 16;
constexpr int SUM_WORDS = 2;

/* The minimum cosine between a point's gradient and a face's normal. Below it, the face is on the
 * other side of a thin wall. It is negative so that a point beside a right angle colors both faces.
 */
constexpr float MIN_FACING_COSINE = -0.35F;

KERNEL uint32_t get_bin_slot(const texture_bake_args *a, int x, int y, int z)
{
    return hash_u64((uint64_t)(x & 0xFFFFF) | (uint64_t)(y & 0xFFFFF) << 20 |
                    (uint64_t)(z & 0xFFFFF) << 40) &
           (a->slot_count - 1);
}

/* Writes the point of `face` that is closest to `position` to `nearest`, and returns their squared
 * distance. */
KERNEL float find_closest_face_point(const baked_face *face, const float position[3],
                                     float nearest[3])
{
    float edges[3][3], offsets[3][3], normal[3], min_squared = INFINITY;
    for (int k = 0; k < 9; k++) {
        edges[k / 3][k % 3] = face->corners[(k / 3 + 1) % 3][k % 3] - face->corners[k / 3][k % 3];
        offsets[k / 3][k % 3] = position[k % 3] - face->corners[k / 3][k % 3];
    }
    cross(edges[0], edges[1], normal);
    UNROLL for (int k = 0; k < 3; k++)
    {
        float edge_cross[3], residual[3];
        cross(edges[k], offsets[k], edge_cross);
        if (dot(edge_cross, normal) > 0)
            continue;
        const float t = clamp(dot(offsets[k], edges[k]) / (dot(edges[k], edges[k]) + 1e-20F), 0, 1);
        for (int axis = 0; axis < 3; axis++)
            residual[axis] = offsets[k][axis] - t * edges[k][axis];
        for (int axis = 0; dot(residual, residual) < min_squared && axis < 3; axis++)
            nearest[axis] = position[axis] - residual[axis];
        min_squared = min_f32(dot(residual, residual), min_squared);
    }
    if (min_squared < INFINITY)
        return min_squared;
    const float plane_offset = dot(offsets[0], normal) / dot(normal, normal);
    for (int axis = 0; axis < 3; axis++)
        nearest[axis] = position[axis] - plane_offset * normal[axis];
    return plane_offset * plane_offset * dot(normal, normal);
}

/* An item is a face. Counts it in the hash slot of every bin near it, or lists it there if
 * `fill_counts` is set. */
KERNEL void bin_texture_faces(const bin_texture_faces_args *a, size_t face_index)
{
    const baked_face *face = &a->faces[face_index];
    int min_bin[3], max_bin[3];
    for (int axis = 0; axis < 3; axis++) {
        min_bin[axis] =
            (int)floorf((min_f32(face->corners[0][axis],
                                 min_f32(face->corners[1][axis], face->corners[2][axis])) -
                         a->max_distance) /
                        a->bin_size);
        max_bin[axis] =
            (int)floorf((max_f32(face->corners[0][axis],
                                 max_f32(face->corners[1][axis], face->corners[2][axis])) +
                         a->max_distance) /
                        a->bin_size);
    }
    const float radius = a->max_distance + 0.87F * a->bin_size;
    for (int z = min_bin[2]; z <= max_bin[2]; z++) {
        for (int k = 0, row_length = max_bin[0] - min_bin[0] + 1;
             k < row_length * (max_bin[1] - min_bin[1] + 1); k++) {
            const int x = min_bin[0] + k % row_length, y = min_bin[1] + k / row_length;
            const float center[3] = {((float)x + 0.5F) * a->bin_size,
                                     ((float)y + 0.5F) * a->bin_size,
                                     ((float)z + 0.5F) * a->bin_size};
            float nearest[3];
            if (find_closest_face_point(face, center, nearest) > radius * radius)
                continue;
            const uint32_t slot = get_bin_slot(a, x, y, z);
            if (a->fill_counts)
                a->face_indices[a->starts[slot] + atomic_add_u32(&a->fill_counts[slot], 1)] =
                    (uint32_t)face_index;
            else
                atomic_add_u32(&a->starts[slot], 1);
        }
    }
}

/* Adds `rgb` to the four pixels around `position`, with bilinear weights. A pixel has two 64-bit
 * sums, whose high and low halves are weight and red, and green and blue. */
KERNEL void splat_to_chart(const texture_bake_args *a, const baked_face *face,
                           const float position[3], const uint8_t *rgb)
{
    float pixel[2];
    for (int k = 0; k < 2; k++) {
        pixel[k] = dot(face->to_pixel[k], position) + face->to_pixel[k][3] - 0.5F;
        if (!(pixel[k] >= (float)face->min_pixel[k] && pixel[k] < (float)face->end_pixel[k] - 1))
            return;
    }
    const uint32_t x = (uint32_t)pixel[0], y = (uint32_t)pixel[1];
    UNROLL for (uint32_t k = 0; k < 4; k++)
    {
        const float fraction = (1 - fabsf(pixel[0] - (float)(x + k % 2))) *
                               (1 - fabsf(pixel[1] - (float)(y + (k >> 1))));
        const int64_t weight = (int64_t)rintf(POINT_WEIGHT * fraction);
        int64_t *sum = a->sums + SUM_WORDS * ((size_t)(y + k / 2) * a->texture_size + x + k % 2);
        atomic_add_i64(sum, weight << 32 | weight * rgb[0]);
        atomic_add_i64(sum + 1, weight * rgb[1] << 32 | weight * rgb[2]);
    }
}

KERNEL bool is_same_side(const baked_face *face, const float gradient[3])
{
    return dot(face->normal, gradient) > MIN_FACING_COSINE;
}

/* An item is a point. Splats its color into the chart of the nearest face, and near a seam into the
 * adjacent chart too. The order of a slot's faces is not deterministic, so ties go to the lower
 * face index. */
KERNEL void splat_colors(const splat_colors_args *a, size_t i)
{
    float position[3], nearest[3] = {0, 0, 0}, candidate[3] = {},
                       min_squared = a->max_distance * a->max_distance;
    for (size_t axis = 0; axis < 3; axis++)
        position[axis] =
            clamp((float)((load_coordinate(a->points, 3 * i + axis) - a->origin[axis]) *
                          a->inverse_cell_size),
                  -1e8F, 1e8F);
    float gradient[3];
    UNROLL for (size_t axis = 0; axis < 3; axis++) gradient[axis] =
        (float)a->gradients[3 * i + axis];
    normalize(gradient);
    const uint32_t slot = get_bin_slot(a, (int)floorf(position[0] / a->bin_size),
                                       (int)floorf(position[1] / a->bin_size),
                                       (int)floorf(position[2] / a->bin_size));
    uint32_t best_face = NO_INDEX, seam_face = NO_INDEX;
    for (uint32_t k = a->starts[slot]; k < a->starts[slot + 1]; k++) {
        if (!is_same_side(&a->faces[a->face_indices[k]], gradient))
            continue;
        const float squared_distance =
            find_closest_face_point(&a->faces[a->face_indices[k]], position, candidate);
        if (squared_distance < min_squared ||
            (squared_distance == min_squared && a->face_indices[k] < best_face)) {
            min_squared = squared_distance;
            best_face = a->face_indices[k];
            memcpy(nearest, candidate, sizeof candidate);
        }
    }
    if (best_face == NO_INDEX)
        return;
    splat_to_chart(a, &a->faces[best_face], nearest, a->rgb + 3 * i);
    min_squared = a->seam_overlap * a->seam_overlap;
    for (uint32_t k = a->starts[slot]; k < a->starts[slot + 1]; k++) {
        const baked_face *face = &a->faces[a->face_indices[k]];
        const float squared_distance =
            face->chart == a->faces[best_face].chart || !is_same_side(face, gradient)
                ? INFINITY
                : find_closest_face_point(face, nearest, candidate);
        seam_face = squared_distance < min_squared ||
                            (squared_distance == min_squared && a->face_indices[k] < seam_face)
                        ? a->face_indices[k]
                        : seam_face;
        min_squared = min_f32(squared_distance, min_squared);
    }
    if (seam_face != NO_INDEX)
        splat_to_chart(a, &a->faces[seam_face], nearest, a->rgb + 3 * i);
}

#endif
