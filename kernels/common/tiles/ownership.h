/* Extracts the submesh that a tile owns from the surface of the tile and its halo.
 *
 * A tile owns the triangles of its bricks. A vertex that other triangles also use is a seam vertex.
 * Seam vertices come first in the submesh, so a component that touches a seam has a seam vertex as
 * its union-find root. */
#ifndef IPIA_KERNELS_COMMON_TILES_OWNERSHIP_H
#define IPIA_KERNELS_COMMON_TILES_OWNERSHIP_H

#include "kernels/common/contour/trim.h"
#include "kernels/common/tiles/stored_bricks.h"

typedef struct seam_vertex {
    /* The grid edge's first corner, then 4 * depth + axis; identical in every tile. */
    int32_t edge[4];
    /* Its component's root in the submesh, and the score, which is 0 except at the root. */
    uint32_t root, score;
    float coverage;
} seam_vertex;

enum {
    /* A component with this score is always kept, so scores are clamped to it. */
    MAX_COMPONENT_SCORE = 16
};

typedef struct ownership_args {
    struct octree octree;
    key_range range;
    const cell_vertex *vertices;
    const triangle *triangles;
    const uint32_t *first_triangles; /* by brick */
    const uint32_t *scores;
    const float *coverage; /* or NULL */
    uint32_t vertex_count; /* the number of vertices */
    /* Two arrays by vertex. They first flag use by other triangles and by owned triangles, then
     * seam and interior vertices, and finally hold one prefix sum over both. */
    uint32_t *vertex_indices;
    uint32_t *offsets; /* by brick: the offset of its owned triangles */

    /* The output submesh. */
    vertex_blend *blends;
    triangle *owned_triangles;
    uint32_t *owned_scores;
    float *owned_coverage;
    seam_vertex *seams;
} ownership_args;
typedef ownership_args count_owned_triangles_args;
typedef ownership_args classify_seam_vertices_args;
typedef ownership_args compact_owned_vertices_args;
typedef ownership_args compact_owned_triangles_args;

/* An item is a brick. Writes its number of owned triangles to `offsets`, and flags each vertex of
 * its triangles as used by an owned or another triangle. */
KERNEL void count_owned_triangles(const count_owned_triangles_args *a, size_t brick_index)
{
    const uint32_t *first_triangles = a->first_triangles;
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const bool is_owned =
        first_triangles[brick_index] != first_triangles[brick_index + 1] &&
        owns_brick(a->range, &level->grid.bricks[brick_index - level->first_brick],
                   level->grid.depth);
    a->offsets[brick_index] =
        is_owned ? first_triangles[brick_index + 1] - first_triangles[brick_index] : 0;
    for (uint32_t t = first_triangles[brick_index] - first_triangles[0];
         t < first_triangles[brick_index + 1] - first_triangles[0]; t++)
        for (int k = 0; k < 3; k++)
            atomic_store_u32(
                &a->vertex_indices[(is_owned ? a->vertex_count : 0) + a->triangles[t].vertex[k]],
                1);
}

/* An item is a vertex. Converts its two usage flags into a seam flag and an interior flag. */
KERNEL void classify_seam_vertices(const classify_seam_vertices_args *a, size_t v)
{
    const uint32_t used_by_others = a->vertex_indices[v],
                   used_by_owned = a->vertex_indices[a->vertex_count + v];
    a->vertex_indices[v] = used_by_owned & used_by_others;
    a->vertex_indices[a->vertex_count + v] = used_by_owned & ~used_by_others;
}

/* Returns the submesh index of vertex `v`, after the prefix sum over `vertex_indices`. */
KERNEL uint32_t get_submesh_index(const ownership_args *a, size_t v)
{
    return a
        ->vertex_indices[a->vertex_indices[v] != a->vertex_indices[v + 1] ? v
                                                                          : a->vertex_count + v];
}

/* An item is a vertex. If the submesh uses it, copies its source index, score and coverage there,
 * and describes its grid edge if it is a seam vertex. */
KERNEL void compact_owned_vertices(const compact_owned_vertices_args *a, size_t v)
{
    const bool on_seam = a->vertex_indices[v] != a->vertex_indices[v + 1];
    if (!on_seam &&
        a->vertex_indices[a->vertex_count + v] == a->vertex_indices[a->vertex_count + v + 1])
        return;
    const uint32_t submesh_index = get_submesh_index(a, v);
    const vertex_blend identity = {(uint32_t)v, (uint32_t)v, 0};
    a->blends[submesh_index] = identity;
    a->owned_scores[submesh_index] = a->scores[v];
    if (a->coverage)
        a->owned_coverage[submesh_index] = a->coverage[v];
    if (!on_seam)
        return;
    const cell_vertex *vertex = &a->vertices[v];
    const octree_level *level = find_brick_level(&a->octree, vertex->corner / BRICK_SIZE);
    seam_vertex *seam = &a->seams[submesh_index];
    for (int axis = 0; axis < 3; axis++)
        seam->edge[axis] = (int32_t)floor(get_vertex_coordinate(level, vertex, axis));
    seam->edge[3] = 4 * level->grid.depth + (vertex->offset[1] > 0) + 2 * (vertex->offset[2] > 0);
    seam->coverage = a->coverage ? a->coverage[v] : 1;
}

/* An item is a brick. Copies its owned triangles to the submesh, with the new vertex indices. */
KERNEL void compact_owned_triangles(const compact_owned_triangles_args *a, size_t brick_index)
{
    const triangle *source =
        a->triangles + (a->first_triangles[brick_index] - a->first_triangles[0]);
    for (uint32_t t = a->offsets[brick_index]; t < a->offsets[brick_index + 1]; t++, source++)
        for (int k = 0; k < 3; k++)
            a->owned_triangles[t].vertex[k] = get_submesh_index(a, source->vertex[k]);
}

/* A vertex's component code is its root if that is a seam vertex. Otherwise it is `seam_count` plus
 * its component's score. */
typedef struct component_codes_args {
    const uint32_t *labels, *component_scores;
    uint32_t seam_count;
    seam_vertex *seams;
    uint32_t *score_histogram; /* the number of components that touch no seam, indexed by score */
    uint32_t *component_codes;
} component_codes_args;
typedef component_codes_args compute_component_codes_args;

/* An item is a submesh vertex. Computes its component code, sets a seam vertex's root and score,
 * and adds each other root to `score_histogram`. */
KERNEL void compute_component_codes(const compute_component_codes_args *a, size_t v)
{
    const uint32_t root = a->labels[v], score = a->component_scores[root] < MAX_COMPONENT_SCORE
                                                    ? a->component_scores[root]
                                                    : (uint32_t)MAX_COMPONENT_SCORE;
    a->component_codes[v] = root < a->seam_count ? root : a->seam_count + score;
    if (v < a->seam_count) {
        a->seams[v].root = root;
        a->seams[v].score = root == v ? score : 0;
    } else if (root == v && score > 0) {
        atomic_add_u32(&a->score_histogram[score], 1);
    }
}

typedef struct select_submesh_vertices_args {
    const uint32_t *component_codes;
    const uint32_t *seam_is_kept; /* by seam vertex: whether its component is kept */
    const float *coverage;        /* or NULL */
    float min_coverage;
    uint32_t seam_count, min_score;
    uint32_t *is_kept;
} select_submesh_vertices_args;

/* An item is a submesh vertex. Flags it as kept if its component is kept and its coverage is at
 * least `min_coverage`. */
KERNEL void select_submesh_vertices(const select_submesh_vertices_args *a, size_t v)
{
    const uint32_t code = a->component_codes[v];
    const bool keeps_component =
        code < a->seam_count ? a->seam_is_kept[code] != 0 : code - a->seam_count >= a->min_score;
    a->is_kept[v] = keeps_component && (!a->coverage || a->coverage[v] >= a->min_coverage);
}

typedef enum vertex_column { POSITIONS, COLORS, NORMALS, CONFIDENCE, VALUES } vertex_column;

/* An item is a vertex of the trimmed submesh. Interpolates one attribute between two vertices of
 * the untrimmed submesh. A normal is copied from the nearer one. */
typedef struct interpolate_vertex_column_args {
    const vertex_blend *blends;
    vertex_column column;
    const void *source;
    void *destination;
} interpolate_vertex_column_args;

KERNEL void interpolate_vertex_column(const interpolate_vertex_column_args *a, size_t i)
{
    const vertex_blend sources = a->blends[i];
    const size_t width = a->column == CONFIDENCE ? 1 : 3;
    const double *doubles = (const double *)a->source;
    const float *floats = (const float *)a->source;
    const uint8_t *bytes = (const uint8_t *)a->source;
    for (size_t k = 0; k < width; k++) {
        const size_t from_index = width * sources.from + k, to_index = width * sources.to + k,
                     output_index = width * i + k;
        if (a->column == POSITIONS)
            ((double *)a->destination)[output_index] =
                doubles[from_index] + sources.t * (doubles[to_index] - doubles[from_index]);
        else if (a->column == COLORS)
            ((uint8_t *)a->destination)[output_index] =
                lerp_u8(bytes[from_index], bytes[to_index], sources.t);
        else if (a->column == NORMALS)
            ((float *)a->destination)[output_index] =
                floats[sources.t < 0.5F ? from_index : to_index];
        else
            ((float *)a->destination)[output_index] =
                floats[from_index] + sources.t * (floats[to_index] - floats[from_index]);
    }
}

#endif
