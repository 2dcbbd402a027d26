#include "host/algorithms/normals/disagreement.h"

#include "kernels/common/spatial/neighbors.h"

#include <stdlib.h>

constexpr float SHEET_THICKNESS_CELLS = 0.04F; /* in cells: closer samples lie on one sheet */
constexpr float OUTLIER_FRACTION =
    0.05F; /* of the largest sample's points: fewer may be outliers */
constexpr float DOMINANT_FRACTION = 0.8F; /* of a cell's points: more leaves no further face */

typedef struct pair_counts {
    float max_outlier_points; /* a sample with at most this many points may be an outlier */
    uint32_t opposite_pairs, creases, inconsistent_creases;
} pair_counts;

/* A hash table of the cells that contain a single face. */
typedef struct face_table {
    const sample **slots;
    uint32_t mask;
    int depth;
} face_table;

/* The slot of the cell that contains `position`. It holds NULL if the cell is not in the table. */
static const sample **find_face_slot(const face_table *t, const uint32_t position[3])
{
    uint32_t slot = hash_u64(get_position_cube_key(position, t->depth)) & t->mask;
    while (t->slots[slot] && !is_same_cell(t->slots[slot]->position, position, t->depth))
        slot = (slot + 1) & t->mask;
    return &t->slots[slot];
}

/* At a convex crease each face lies behind the other, and at a concave one in front. Mixed sides
 * mean inconsistent signs. */
static void count_crease(const sample *a, const sample *b, float cell_size, pair_counts *counts)
{
    float offset[3];
    fixed_displacement(a->position, b->position, offset);
    const float distance_product = dot(a->target, offset) * dot(b->target, offset);
    const bool is_crease = fabsf(dot(a->target, b->target)) < 0.3F &&
                           min_f32(a->point_count, b->point_count) > counts->max_outlier_points &&
                           4 * fabsf(distance_product) > dot(offset, offset) &&
                           dot(offset, offset) < cell_size * cell_size;
    counts->creases += is_crease;
    counts->inconsistent_creases += is_crease && distance_product > 0;
}

/* Compares the two samples of one cell that have the most points. Returns the larger if it has
 * nearly all the points, and otherwise NULL. */
static const sample *compare_cell_samples(const sample *first, const sample *end, float cell_size,
                                          float sheet_thickness, pair_counts *counts)
{
    const sample *a = first, *b = NULL;
    float point_count = a->point_count, offset[3];
    for (const sample *s = first + 1; s < end; s++) {
        b = s->point_count > a->point_count ? a : !b || s->point_count > b->point_count ? s : b;
        a = s->point_count > a->point_count ? s : a;
        point_count += s->point_count;
    }
    if (b && b->point_count >= OUTLIER_FRACTION * a->point_count) {
        fixed_displacement(a->position, b->position, offset);
        counts->opposite_pairs +=
            dot(a->target, b->target) < -0.95F &&
            fabsf(dot(a->target, offset) - dot(b->target, offset)) < 2 * sheet_thickness;
        if (a->point_count + b->point_count > DOMINANT_FRACTION * point_count)
            count_crease(a, b, cell_size, counts);
    }
    return a->point_count > DOMINANT_FRACTION * point_count ? a : NULL;
}

/* A crease along a cell boundary leaves each cell with a single face, so adjacent cells are
 * compared too. Half of the offsets suffice to visit each pair. */
static void compare_adjacent_cells(const face_table *t, const sample *face, pair_counts *counts)
{
    static const int8_t offsets[][3] = {{1, 0, 0}, {0, 1, 0},  {0, 0, 1}, {1, 1, 0}, {1, -1, 0},
                                        {1, 0, 1}, {1, 0, -1}, {0, 1, 1}, {0, 1, -1}};
    for (size_t k = 0; k < sizeof offsets / sizeof *offsets; k++) {
        uint32_t position[3];
        for (int axis = 0; axis < 3; axis++)
            position[axis] = face->position[axis] + ((uint32_t)offsets[k][axis] << (32 - t->depth));
        const sample *neighbor = *find_face_slot(t, position);
        if (neighbor)
            count_crease(face, neighbor, fixed_cell_size(t->depth), counts);
    }
}

ipia_status detect_inconsistent_signs(const sample *samples, uint32_t count, int depth,
                                      float min_wall_thickness, bool *is_inconsistent)
{
    const float cell_size = fixed_cell_size(depth),
                sheet_thickness = min_f32(min_wall_thickness, SHEET_THICKNESS_CELLS * cell_size);
    const uint32_t mask = UINT32_MAX >> (count_leading_zeros(count | 1) - 2);
    const face_table table = {calloc((size_t)mask + 1, sizeof(const sample *)), mask, depth};
    if (!table.slots)
        return OUT_OF_MEMORY();
    float point_count = 0;
    for (uint32_t i = 0; i < count; i++)
        point_count += samples[i].point_count;
    pair_counts counts = {.max_outlier_points = min_f32(point_count / (float)count / 4, 2)};
    for (uint32_t first = 0, end = 0; first < count; first = end) {
        while (end < count && is_same_cell(samples[first].position, samples[end].position, depth))
            end++;
        const sample *face = compare_cell_samples(samples + first, samples + end, cell_size,
                                                  sheet_thickness, &counts);
        if (face)
            *find_face_slot(&table, face->position) = face;
    }
    for (const sample *s = samples; s < samples + count; s++)
        if (*find_face_slot(&table, s->position) == s)
            compare_adjacent_cells(&table, s, &counts);
    free((void *)table.slots);
    /* A box with one flipped face has about a quarter of its creases inconsistent. */
    *is_inconsistent = counts.opposite_pairs > 3 + count / 1000 ||
                       counts.inconsistent_creases > 5 + counts.creases / 6;
    return IPIA_OK;
}
