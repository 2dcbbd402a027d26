/* Vertex snapping (after Moore and Warren, 1992): merges the cluster of vertices around each grid
 * corner. These vertices cause the slivers of marching cubes and a third of its faces, and add no
 * detail.
 *
 * A cluster collapses to its leader, the vertex nearest to the corner. Each cluster is validated
 * independently, so all tiles decide alike. The topology test holds whichever adjacent clusters
 * snap too. The geometry test does not, so the neighbors of a rejected cluster are validated again.
 */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_SNAP_H
#define IPIA_KERNELS_COMMON_CONTOUR_SNAP_H

#include "kernels/common/base/plane.h"
#include "kernels/common/base/transpose.h"
#include "kernels/common/base/warp.h"
#include "kernels/common/contour/vertices.h"

/* The minimum cosine between a new face's normal and its cluster's mean normal. */
constexpr float SNAP_COSINE = 0.4F;
enum { MAX_LINK_EDGES = 16 };
enum {
    LINK_BITS = 8
}; /* fraction bits of a cell: so few that products are exact, and sums are associative */

/* The link of a cluster: the edges around it, in any order. Each is 4 * its face + the opposite
 * corner. */
typedef struct cluster_link {
    uint32_t edges[MAX_LINK_EDGES];
} cluster_link;

typedef struct snap_args {
    struct octree octree;
    const cell_vertex *vertices;
    const triangle *triangles;
    const uint32_t *offsets, *point_counts; /* see marching_cubes_args */
    point *points; /* the fixed-point vertex positions, which wrap around outside the domain */
    /* By vertex: the global index of its nearest corner in the high word, and its rank among that
     * corner's vertices in the low word. */
    uint64_t *keys;
    /* By vertex: the one with the lowest key among it and its neighbors at the same corner. */
    uint32_t *nearest;
    /* By vertex: `nearest` if that is its own nearest, and otherwise the vertex itself. */
    uint32_t *leaders;
    uint32_t *cluster_offsets; /* by vertex: 1 if it leads a cluster, and then the prefix sum */
    cluster_link *links;
    uint32_t *link_sizes; /* by cluster: the edges in its link, or 0 once it is rejected */
    /* By cluster: a bit for each later round in which it must be validated. */
    uint32_t *pending_rounds;
    uint32_t round;
    uint32_t *new_indices; /* by vertex: 1 if it is kept, and then the prefix sum */

    /* The result. */
    cell_vertex *new_vertices;
    triangle *new_triangles;
    uint32_t *new_offsets, *new_point_counts;
} snap_args;

typedef snap_args compute_snap_keys_args;
typedef snap_args find_snap_targets_args;
typedef snap_args select_snap_leaders_args;
typedef snap_args build_snap_links_args;
typedef snap_args validate_snap_clusters_args;
typedef snap_args update_snap_leaders_args;
typedef snap_args count_snapped_mesh_args;
typedef snap_args emit_snapped_mesh_args;

/* For each brick: computes the fixed-point position and the key of each of its vertices. */
KERNEL void compute_snap_keys(const compute_snap_keys_args *a, size_t brick_index)
{
    if (a->offsets[brick_index] == a->offsets[brick_index + 1])
        return;
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const size_t b = brick_index - level->first_brick;
    const int depth = level->grid.depth;
    for (uint32_t v = a->offsets[brick_index] + get_item_thread(); v < a->offsets[brick_index + 1];
         v += ITEM_THREADS) {
        const cell_vertex *vertex = &a->vertices[v];
        int corner_coordinates[3];
        UNROLL for (int axis = 0; axis < 3; axis++) corner_coordinates[axis] =
            get_lane_coordinate((int)(vertex->corner % BRICK_SIZE), axis) +
            (vertex->offset[axis] > 0.5F);
        a->points[v] = get_fixed_vertex(&level->grid.bricks[b], depth, vertex);
        const float edge_fraction = vertex->offset[0] + vertex->offset[1] + vertex->offset[2];
        const uint64_t corner = (size_t)level->first_brick * BRICK_SIZE +
                                get_stencil_index(&level->grid.stencils[b], corner_coordinates[0],
                                                  corner_coordinates[1], corner_coordinates[2]);
        /* Ranked by distance, and then by edge. A vertex inside a cell ranks last. */
        const uint32_t rank =
            vertex->offset[0] * vertex->offset[1] > 0
                ? 1U << 30
                : (float_to_bits(min_f32(edge_fraction, 1 - edge_fraction)) & ~7U) |
                      (uint32_t)(edge_fraction > 0.5F) << 2 |
                      (uint32_t)(vertex->offset[1] > 0) << 1 | (uint32_t)(vertex->offset[2] > 0);
        a->keys[v] = corner << 32 | rank;
        a->nearest[v] = v;
        a->cluster_offsets[v] = 0;
    }
}

/* For each triangle: updates `nearest` of each vertex whose successor has the same corner and a
 * lower rank. */
KERNEL void find_snap_targets(const find_snap_targets_args *a, size_t t)
{
    const uint32_t *v = a->triangles[t].vertex;
    uint32_t update_mask = 0;
    UNROLL for (int k = 0; k < 3; k++) update_mask |=
        (uint32_t)(a->keys[v[k]] - a->keys[v[(k + 1) % 3]] - 1 < 1U << 30) << k;
    for (; update_mask; update_mask &= update_mask - 1) {
        const int k = find_lowest_bit(update_mask);
        const uint32_t neighbor = v[k == 2 ? 0 : k + 1];
        uint32_t *nearest = &a->nearest[v[k]], current = atomic_load_u32(nearest);
        while (a->keys[neighbor] < a->keys[current] &&
               !atomic_compare_exchange_u32(nearest, current, neighbor))
            current = atomic_load_u32(nearest);
    }
}

/* For each vertex: selects its leader, and flags that as the leader of a cluster. */
KERNEL void select_snap_leaders(const select_snap_leaders_args *a, size_t v)
{
    const uint32_t nearest = a->nearest[v];
    a->leaders[v] = a->nearest[nearest] == nearest ? nearest : (uint32_t)v;
    if (a->leaders[v] != v)
        atomic_store_u32(&a->cluster_offsets[nearest], 1);
}

KERNEL bool is_snap_leader(const snap_args *a, size_t v)
{
    return a->cluster_offsets[v] != a->cluster_offsets[v + 1];
}

/* For each triangle: appends its edges to the links of the opposite clusters. An atomic addition
 * waits for all earlier stores, so the links are written after the last addition. */
KERNEL void build_snap_links(const build_snap_links_args *a, uint32_t first, uint32_t count)
{
    uint32_t clusters[3 * WORD_BATCH_SIZE + 1], edges[3 * WORD_BATCH_SIZE + 1],
        slots[3 * WORD_BATCH_SIZE], entry_count = 0;
    for (uint32_t t = first; t < first + count; t++) {
        const uint32_t *v = a->triangles[t].vertex;
        const uint32_t leaders[3] = {a->leaders[v[0]], a->leaders[v[1]], a->leaders[v[2]]};
        UNROLL for (uint32_t k = 0; k < 3; k++)
        {
            clusters[entry_count] = a->cluster_offsets[leaders[k]];
            edges[entry_count] = 4 * t + k;
            entry_count +=
                (uint32_t)(is_snap_leader(a, leaders[k]) & (leaders[k] != leaders[(k + 1) % 3]) &
                           (leaders[k] != leaders[(k + 2) % 3]));
        }
    }
    for (uint32_t k = 0; k < entry_count; k++)
        prefetch(&a->links[clusters[k]]);
    for (uint32_t k = 0; k < entry_count; k++)
        slots[k] = atomic_add_u32(&a->link_sizes[clusters[k]], 1) % MAX_LINK_EDGES;
    for (uint32_t k = 0; k < entry_count; k++)
        atomic_store_u32(&a->links[clusters[k]].edges[slots[k]], edges[k]);
}

/* Returns the vertex opposite a link edge (role 0), at its start (1), or at its end (2). */
KERNEL uint32_t get_link_vertex(const snap_args *a, uint32_t edge, uint32_t role)
{
    const uint32_t corners = 0x124; /* 0, 1, 2, 0, 1, in two bits each */
    return a->triangles[edge / 4].vertex[corners >> 2 * (edge % 4 + role) & 3];
}

/* Computes the offsets of `vertices` from `leader`, in units of 2^-LINK_BITS cells. */
KERNEL void compute_link_offsets(const snap_args *a, uint32_t leader,
                                 const uint32_t vertices[MAX_LINK_EDGES],
                                 float offsets[3][MAX_LINK_EDGES])
{
    const point leader_point = a->points[leader];
    const int shift = 32 - (int)leader_point.payload - LINK_BITS;
    GPU_UNROLL(1, UNROLL) for (size_t first = 0; first < MAX_LINK_EDGES; first += VECTOR_LANES)
    {
        point_columns p;
        gather_point_columns(a->points, vertices + first, &p);
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            VECTORIZE for (size_t k = 0; k < VECTOR_LANES; k++) offsets[axis][first + k] =
                (float)((int32_t)(p.position[axis][k] - leader_point.position[axis]) >> shift);
        }
    }
}

/* Returns whether a cluster may collapse. The faces of the leader's fan, if all adjacent clusters
 * snapped too, must have consistent normals and a winding number of 1. Also, no two link edges may
 * start at the same vertex. Then the link is one loop that visits no cluster twice, so the topology
 * is preserved. */
KERNEL bool can_snap_cluster(const snap_args *a, const cluster_link *link, uint32_t count)
{
    const uint32_t leader = a->leaders[get_link_vertex(a, link->edges[0], 0)];
    uint32_t starts[MAX_LINK_EDGES], leaders[2][MAX_LINK_EDGES], surviving_count = 0,
                                                                 match_count = 0;
    for (uint32_t k = 0; k < MAX_LINK_EDGES; k++) {
        starts[k] = NO_INDEX - k;
        leaders[0][k] = leaders[1][k] = leader;
    }
    for (uint32_t k = 0; k < count; k++) {
        starts[k] = get_link_vertex(a, link->edges[k], 1);
        leaders[0][k] = a->leaders[starts[k]];
        leaders[1][k] = a->leaders[get_link_vertex(a, link->edges[k], 2)];
        surviving_count += leaders[0][k] != leaders[1][k];
    }
    float ends[2][3][MAX_LINK_EDGES], normals[3][MAX_LINK_EDGES], mean_normal[3], tangent_axis[3];
    compute_link_offsets(a, leader, leaders[0], ends[0]);
    compute_link_offsets(a, leader, leaders[1], ends[1]);
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const int next = (axis + 1) % 3, last = (axis + 2) % 3;
        int32_t sum = 0;
        GPU_UNROLL(1, _Pragma("GCC unroll 1"))
        for (size_t k = 0; k < MAX_LINK_EDGES; k++) {
            normals[axis][k] =
                ends[0][next][k] * ends[1][last][k] - ends[0][last][k] * ends[1][next][k];
            sum += (int32_t)normals[axis][k];
        }
        mean_normal[axis] = (float)sum;
    }
    normalize(mean_normal);
    compute_any_tangent(mean_normal, tangent_axis);
    uint32_t aligned_count = 0, winding_number = 0;
    GPU_UNROLL(1, _Pragma("GCC unroll 1"))
    for (uint32_t k = 0; k < MAX_LINK_EDGES; k++) {
        const float x = normals[0][k], y = normals[1][k], z = normals[2][k];
        aligned_count += dot_xyz(mean_normal, x, y, z) > SNAP_COSINE * sqrtf(x * x + y * y + z * z);
        winding_number += (dot_xyz(tangent_axis, ends[0][0][k], ends[0][1][k], ends[0][2][k]) < 0) &
                          (dot_xyz(tangent_axis, ends[1][0][k], ends[1][1][k], ends[1][2][k]) >= 0);
        UNROLL for (uint32_t j = 0; j < MAX_LINK_EDGES; j++) match_count += starts[j] == starts[k];
    }
    return aligned_count == surviving_count && winding_number == 1 && match_count == MAX_LINK_EDGES;
}

/* For each cluster that is pending in this round: rejects it if it cannot snap, and then schedules
 * its neighbors for the next round. */
KERNEL void validate_snap_clusters(const validate_snap_clusters_args *a, size_t cluster)
{
    if (!((atomic_load_u32(&a->pending_rounds[cluster]) | 1) >> a->round & 1))
        return;
    const uint32_t count = a->link_sizes[cluster];
    const cluster_link *link = &a->links[cluster];
    if (count == 0 || (count <= MAX_LINK_EDGES && can_snap_cluster(a, link, count)))
        return;
    a->link_sizes[cluster] = 0;
    for (uint32_t k = 0; count <= MAX_LINK_EDGES && k < count; k++) {
        const uint32_t neighbor = a->leaders[get_link_vertex(a, link->edges[k], 1)];
        if (is_snap_leader(a, neighbor))
            atomic_or_u32(&a->pending_rounds[a->cluster_offsets[neighbor]], 2U << a->round);
    }
}

/* For each vertex: makes it its own leader if its cluster was rejected, and flags whether it is
 * kept. */
KERNEL void update_snap_leaders(const update_snap_leaders_args *a, size_t v)
{
    const uint32_t leader = a->leaders[v];
    a->leaders[v] = a->link_sizes[a->cluster_offsets[leader]] ? leader : (uint32_t)v;
    a->new_indices[v] = a->leaders[v] == v;
}

/* Sets `v` to the leaders of face t's vertices. Returns whether they are distinct. */
KERNEL bool snap_face(const snap_args *a, uint32_t t, uint32_t v[3])
{
    UNROLL for (int k = 0; k < 3; k++) v[k] = a->leaders[a->triangles[t].vertex[k]];
    return (v[0] != v[1]) & (v[1] != v[2]) & (v[2] != v[0]);
}

/* For each brick: counts the vertices and the faces that remain after snapping. */
KERNEL void count_snapped_mesh(const count_snapped_mesh_args *a, size_t brick_index)
{
    const uint32_t *face_offsets = a->offsets + a->octree.brick_count;
    uint32_t count = 0, v[3];
    for (uint32_t t = face_offsets[brick_index] - face_offsets[0],
                  end = face_offsets[brick_index + 1] - face_offsets[0];
         t < end; t += ITEM_THREADS)
        count += count_bits(
            item_ballot(t + get_item_thread() < end && snap_face(a, t + get_item_thread(), v)));
    a->new_offsets[brick_index] =
        a->new_indices[a->offsets[brick_index + 1]] - a->new_indices[a->offsets[brick_index]];
    a->new_offsets[a->octree.brick_count + brick_index] = count;
}

/* For each brick: writes the remaining vertices and faces, and adds each vertex's point count to
 * its leader's. */
KERNEL void emit_snapped_mesh(const emit_snapped_mesh_args *a, size_t brick_index)
{
    for (uint32_t v = a->offsets[brick_index] + get_item_thread(); v < a->offsets[brick_index + 1];
         v += ITEM_THREADS) {
        if (a->leaders[v] == v)
            a->new_vertices[a->new_indices[v]] = a->vertices[v];
        if (a->point_counts[v])
            atomic_add_u32(&a->new_point_counts[a->new_indices[a->leaders[v]]], a->point_counts[v]);
    }
    const uint32_t *face_offsets = a->offsets + a->octree.brick_count,
                   *new_face_offsets = a->new_offsets + a->octree.brick_count;
    /* With one thread per item, a degenerate face is written too, to avoid a branch. The next face
     * overwrites it. */
    const bool is_single_thread = ITEM_THREADS == 1;
    for (uint32_t t = face_offsets[brick_index] - face_offsets[0] + get_item_thread(),
                  out = new_face_offsets[brick_index] - new_face_offsets[0], v[3];
         out < new_face_offsets[brick_index + 1] - new_face_offsets[0]; t += ITEM_THREADS) {
        const bool is_valid =
            (is_single_thread || t < face_offsets[brick_index + 1] - face_offsets[0]) &&
            snap_face(a, t, v);
        const uint64_t valid_mask = item_ballot(is_valid);
        if (is_single_thread || is_valid)
            UNROLL for (int k = 0; k < 3; k++) a->new_triangles[out + get_ballot_rank(valid_mask)]
                .vertex[k] = a->new_indices[v[k]];
        out += count_bits(valid_mask);
    }
}

#endif
