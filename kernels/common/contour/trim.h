/* Trimming: clips the mesh to its kept vertices, along the contour where the support equals
 * `threshold`.
 *
 * A cut triangle has one directed edge from a kept vertex to a dropped one, and one from a dropped
 * vertex to a kept one. It creates the new vertex on the first edge, and uses its neighbor's new
 * vertex on the second. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_TRIM_H
#define IPIA_KERNELS_COMMON_CONTOUR_TRIM_H

#include "kernels/common/base/plane.h"
#include "kernels/common/contour/marching_cubes.h"

/* The minimum distance of a cut from each end of its edge, as a fraction, against slivers. */
constexpr float CUT_CLEARANCE = 0.35F;

/* Support is about 1 on surface that points cover, and falls to 0 away from them. A component with
 * support below `threshold` is an opening only if more than max_gap_vertices of its vertices have
 * support below zero_threshold. The others are gaps between points, and their support is raised to
 * `threshold`. */
typedef struct trim_parameters {
    float threshold, zero_threshold;
    uint32_t max_gap_vertices;
} trim_parameters;

typedef struct openings_args {
    const uint32_t *labels;
    trim_parameters parameters;
    /* By root: the vertices below zero_threshold; stops growing past max_gap_vertices. */
    uint32_t *uncovered_counts;
    float *support;
} openings_args;

typedef openings_args count_uncovered_vertices_args;
typedef openings_args close_gaps_args;

/* For each vertex with support below zero_threshold: increments the count of its component. */
KERNEL void count_uncovered_vertices(const count_uncovered_vertices_args *a, size_t v)
{
    uint32_t *uncovered_count = &a->uncovered_counts[a->labels[v]];
    if (a->support[v] < a->parameters.zero_threshold &&
        atomic_load_u32(uncovered_count) <= a->parameters.max_gap_vertices)
        atomic_add_u32(uncovered_count, 1);
}

/* For each vertex in a gap that is not an opening: raises its support to the threshold. */
KERNEL void close_gaps(const close_gaps_args *a, size_t v)
{
    if (a->support[v] < a->parameters.threshold &&
        a->uncovered_counts[a->labels[v]] <= a->parameters.max_gap_vertices)
        a->support[v] = a->parameters.threshold;
}

/* An output vertex: the linear interpolation, at parameter `t`, of two untrimmed vertices. */
typedef struct vertex_blend {
    uint32_t from, to;
    float t;
} vertex_blend;

typedef struct trim_args {
    const triangle *triangles;
    uint32_t vertex_count;
    const uint32_t *vertex_offsets; /* the prefix sum of the kept flags */
    const float *support;
    float threshold;
    uint32_t *triangle_offsets;
    uint32_t *cut_offsets; /* NULL where nothing is cut */
    uint32_t *first_cut;   /* by kept vertex: the head of a linked list of the cuts on its edges */
    uint32_t *next_cut;
    vertex_blend *vertices;
    triangle *trimmed;
    /* In a tile, the first seam_count vertices are shared with other tiles. The neighbor across an
     * edge between two of them may be missing, so a triangle creates its second cut vertex there
     * too. */
    uint32_t seam_count;
    /* The untrimmed positions: cell_vertices, or if that is NULL, `positions` as rows of x, y, z.
     */
    struct octree octree;
    const cell_vertex *cell_vertices;
    const double *positions;
} trim_args;

typedef trim_args count_trimmed_mesh_args;
typedef trim_args emit_kept_vertices_args;
typedef trim_args emit_cut_vertices_args;
typedef trim_args emit_trimmed_triangles_args;

KERNEL bool is_vertex_kept(const trim_args *a, uint32_t v)
{
    return a->vertex_offsets[v] != a->vertex_offsets[v + 1];
}

KERNEL uint32_t count_kept_vertices(const trim_args *a, triangle t)
{
    return (uint32_t)is_vertex_kept(a, t.vertex[0]) + is_vertex_kept(a, t.vertex[1]) +
           is_vertex_kept(a, t.vertex[2]);
}

/* Rotates a cut triangle so that its first vertex is kept and its second is dropped. */
KERNEL triangle rotate_cut_triangle(const trim_args *a, triangle t)
{
    while (!is_vertex_kept(a, t.vertex[0]) || is_vertex_kept(a, t.vertex[1])) {
        const triangle rotated = {{t.vertex[1], t.vertex[2], t.vertex[0]}};
        t = rotated;
    }
    return t;
}

/* Returns the kept and the dropped end of a rotated triangle's second cut edge. */
KERNEL vertex_blend get_second_cut_edge(const trim_args *a, triangle rotated)
{
    const bool two_kept = is_vertex_kept(a, rotated.vertex[2]);
    const vertex_blend ends = {two_kept ? rotated.vertex[2] : rotated.vertex[0],
                               two_kept ? rotated.vertex[1] : rotated.vertex[2], 0};
    return ends;
}

KERNEL vertex_blend interpolate_cut(const trim_args *a, uint32_t from, uint32_t to)
{
    const float fraction = (a->support[from] - a->threshold) / (a->support[from] - a->support[to]);
    const vertex_blend cut = {from, to, clamp(fraction, CUT_CLEARANCE, 1 - CUT_CLEARANCE)};
    return cut;
}

/* For each triangle: counts the output triangles and the cut vertices that it creates. */
KERNEL void count_trimmed_mesh(const count_trimmed_mesh_args *a, size_t t)
{
    const uint32_t kept = count_kept_vertices(a, a->triangles[t]);
    a->triangle_offsets[t] = kept == 3 ? 1 : kept;
    if (!a->cut_offsets)
        return;
    a->cut_offsets[t] = 0;
    if (kept == 1 || kept == 2) {
        const vertex_blend second = get_second_cut_edge(a, rotate_cut_triangle(a, a->triangles[t]));
        a->cut_offsets[t] = second.from < a->seam_count && second.to < a->seam_count ? 2 : 1;
    }
}

/* For each kept vertex: writes its output vertex. */
KERNEL void emit_kept_vertices(const emit_kept_vertices_args *a, size_t v)
{
    const vertex_blend identity = {(uint32_t)v, (uint32_t)v, 0};
    if (is_vertex_kept(a, (uint32_t)v))
        a->vertices[a->vertex_offsets[v]] = identity;
}

/* For each cut triangle: writes its cut vertices, and inserts the first into the list of its kept
 * end. */
KERNEL void emit_cut_vertices(const emit_cut_vertices_args *a, size_t t)
{
    const uint32_t cut = a->cut_offsets[t];
    if (cut == a->cut_offsets[t + 1])
        return;
    const triangle rotated = rotate_cut_triangle(a, a->triangles[t]);
    const uint32_t from = rotated.vertex[0];
    const vertex_blend second = get_second_cut_edge(a, rotated);
    vertex_blend *out = a->vertices + a->vertex_offsets[a->vertex_count] + cut;
    out[0] = interpolate_cut(a, from, rotated.vertex[1]);
    if (a->cut_offsets[t + 1] - cut == 2)
        out[1] = interpolate_cut(a, second.from, second.to);
    do
        a->next_cut[cut] = atomic_load_u32(&a->first_cut[from]);
    while (!atomic_compare_exchange_u32(&a->first_cut[from], a->next_cut[cut], cut));
}

/* Returns the squared sine of a triangle's smallest angle. */
KERNEL float compute_min_sine_squared(const float a[3], const float b[3], const float c[3])
{
    const float u[3] = {b[0] - a[0], b[1] - a[1], b[2] - a[2]},
                v[3] = {c[0] - a[0], c[1] - a[1], c[2] - a[2]};
    const float uu = dot(u, u), vv = dot(v, v) / uu, uv = dot(u, v) / uu, ww = 1 + vv - 2 * uv;
    return (vv - uv * uv) / max_f32(vv, ww * max_f32(1, vv));
}

/* A triangle whose second vertex is dropped becomes a quadrilateral. Returns whether the diagonal
 * from the third vertex gives the larger minimum angle. */
KERNEL bool is_third_diagonal_better(const trim_args *a, triangle rotated)
{
    double corners[3][3];
    UNROLL for (int k = 0; k < 3; k++)
    {
        if (a->cell_vertices)
            get_vertex_position(&a->octree, &a->cell_vertices[rotated.vertex[k]], corners[k]);
        else
            memcpy(corners[k], a->positions + 3 * (size_t)rotated.vertex[k], sizeof corners[k]);
    }
    float ends[2][3], cuts[2][3];
    UNROLL for (int k = 0; k < 2; k++)
    {
        const float remaining_fraction =
            1 - interpolate_cut(a, rotated.vertex[2 * k], rotated.vertex[1]).t;
        UNROLL for (int axis = 0; axis < 3; axis++) ends[k][axis] =
            (float)(corners[2 * k][axis] - corners[1][axis]);
        UNROLL for (int axis = 0; axis < 3; axis++) cuts[k][axis] =
            remaining_fraction * ends[k][axis];
    }
    return min_f32(compute_min_sine_squared(ends[1], ends[0], cuts[0]),
                   compute_min_sine_squared(ends[1], cuts[0], cuts[1])) >
           min_f32(compute_min_sine_squared(ends[0], cuts[0], cuts[1]),
                   compute_min_sine_squared(ends[0], cuts[1], ends[1]));
}

/* For each triangle: writes the 0, 1 or 2 triangles that remain of it. */
KERNEL void emit_trimmed_triangles(const emit_trimmed_triangles_args *a, size_t t)
{
    const uint32_t output_count = a->triangle_offsets[t + 1] - a->triangle_offsets[t];
    const uint32_t *new_indices = a->vertex_offsets;
    triangle *out = a->trimmed + a->triangle_offsets[t];
    if (!a->cut_offsets || a->cut_offsets[t] == a->cut_offsets[t + 1]) {
        for (int k = 0; output_count && k < 3; k++)
            out->vertex[k] = new_indices[a->triangles[t].vertex[k]];
        return;
    }
    const triangle rotated = rotate_cut_triangle(a, a->triangles[t]);
    const uint32_t cuts_start = new_indices[a->vertex_count],
                   first_cut_vertex = cuts_start + a->cut_offsets[t];
    const uint32_t kept = get_second_cut_edge(a, rotated).from,
                   dropped = get_second_cut_edge(a, rotated).to;
    uint32_t second_cut_vertex = cuts_start + a->cut_offsets[t + 1] - 1;
    for (uint32_t cut = a->first_cut[kept];
         cut != NO_INDEX && second_cut_vertex == first_cut_vertex; cut = a->next_cut[cut])
        if (a->vertices[cuts_start + cut].to == dropped)
            second_cut_vertex = cuts_start + cut;
    const bool uses_third_diagonal = output_count == 2 && is_third_diagonal_better(a, rotated);
    const triangle first = {{new_indices[rotated.vertex[0]], first_cut_vertex,
                             uses_third_diagonal ? new_indices[kept] : second_cut_vertex}};
    const triangle second = {
        {uses_third_diagonal ? first_cut_vertex : new_indices[rotated.vertex[0]], second_cut_vertex,
         new_indices[kept]}};
    out[0] = first;
    if (output_count == 2)
        out[1] = second;
}

#endif
