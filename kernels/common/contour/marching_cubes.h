/* Marching cubes (Lorensen and Cline, 1987), a brick at a time, with shared vertices. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_MARCHING_CUBES_H
#define IPIA_KERNELS_COMMON_CONTOUR_MARCHING_CUBES_H

#include "kernels/common/contour/transitions.h"
#include "kernels/common/sampling/points.h"

typedef marching_cubes_args reconcile_signs_args;
typedef marching_cubes_args count_mesh_elements_args;
typedef marching_cubes_args emit_vertices_args;
typedef marching_cubes_args emit_triangles_args;

/* Shifts a brick's corner mask, so that bit `lane` is that of the next corner along `axis`.
 * `next_mask` belongs to the next brick along `axis`. */
KERNEL uint64_t shift_corner_mask(uint64_t mask, uint64_t next_mask, int axis)
{
    const int stride = 1 << (2 * axis);
    const uint64_t interior = get_lanes_below(axis, 3);
    return (mask >> stride & interior) | (next_mask << (3 * stride) & ~interior);
}

/* On entry, corner[k] is the corner mask of brick k of a stencil. On return, corner[c] holds the
 * bit of each cell's corner c. Returns the mask of the cells whose corner bits differ. */
KERNEL uint64_t compute_corner_masks(uint64_t corner[8])
{
    uint64_t any_set = 0, all_set = ~0ULL;
    UNROLL
    for (int axis = 0; axis < 3; axis++) {
        UNROLL
        for (int k = 0; k < 8; k++)
            if ((k >> axis) & 1)
                corner[k] = shift_corner_mask(corner[k ^ (1 << axis)], corner[k], axis);
    }
    UNROLL
    for (int k = 0; k < 8; k++) {
        any_set |= corner[k];
        all_set &= corner[k];
    }
    return any_set & ~all_set;
}

KERNEL uint32_t get_case_index(const uint64_t corner[8], int lane)
{
    uint32_t case_index = 0;
    UNROLL
    for (int c = 0; c < 8; c++)
        case_index |= (uint32_t)((corner[c] >> lane) & 1) << c;
    return case_index;
}

/* For each brick: computes its corner signs. A corner that is also active on the next finer level
 * takes its sign from that level. */
KERNEL void reconcile_signs(const reconcile_signs_args *a, size_t brick_index)
{
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    corner_signs signs = {
        a->negative[brick_index],
        get_active_lanes(level->grid.bricks[brick_index - level->first_brick].mesh_mask, CORNERS),
        0};
    for (int c = 0; level->children && c < 8; c++) {
        const uint32_t child = level->children[brick_index - level->first_brick].brick[c];
        if (child == NO_INDEX)
            continue;
        const uint64_t shared = map_lanes_to_parent(
            get_active_lanes(level[1].grid.bricks[child].mesh_mask, CORNERS), c);
        signs.shared |= shared;
        signs.inside &= ~shared;
        signs.inside |= shared & map_lanes_to_parent(a->negative[level[1].first_brick + child], c);
    }
    a->signs[brick_index] = signs;
}

/* Stores the masks of brick b's active edges that have a sign change and are not active on the next
 * finer level. Returns the count of these edges. */
KERNEL uint32_t find_crossings(const marching_cubes_args *a, const octree_level *level, size_t b)
{
    const corner_signs *signs = a->signs + level->first_brick;
    const uint32_t meshed = level->grid.bricks[b].mesh_mask;
    uint32_t count = 0;
    UNROLL
    for (int axis = 0; axis < 3; axis++) {
        const uint32_t next = level->grid.stencils[b].brick[1 << axis];
        uint64_t crossed =
            next == NO_INDEX
                ? 0
                : signs[b].inside ^ shift_corner_mask(signs[b].inside, signs[next].inside, axis);
        if (crossed)
            crossed &= get_active_lanes(meshed, axis);
        for (int c = 0; crossed && level->children && c < 8; c++) {
            const uint32_t child = level->children[b].brick[c];
            if (child != NO_INDEX)
                crossed &= ~map_lanes_to_parent(
                    get_active_lanes(level[1].grid.bricks[child].mesh_mask, axis), c);
        }
        a->crossings[level->first_brick + b].masks[axis] = crossed;
        count += count_bits(crossed);
    }
    return count;
}

/* Counts the measured points in each cell of brick b, for the selection of connected components. A
 * cell's count saturates at the number of finest cells that a surface through it would cross, up
 * to 64. */
KERNEL void count_cell_points(const marching_cubes_args *a, const octree_level *level, size_t b,
                              uint8_t point_counts[BRICK_SIZE])
{
    const brick *owner = &level->grid.bricks[b];
    const int levels_above = a->octree.finest_depth - level->grid.depth;
    const float max_count = (float)(1 << 2 * (levels_above < 3 ? levels_above : 3));
    memset(point_counts, 0, BRICK_SIZE);
    for (uint32_t i = owner->first_level_sample; i < owner->end_level_sample; i++) {
        uint8_t *cell = &point_counts[get_cell_lane(level->samples[i].position, level->grid.depth)];
        const float measured_count =
            is_synthetic_sample(&level->samples[i]) ? 0 : level->samples[i].point_count;
        *cell = (uint8_t)min_f32((float)*cell + measured_count, max_count);
    }
}

/* The vertex indices on the edges of a brick's cells. A CPU caches them, by axis and by the edge's
 * first corner x + 8 y + 64 z. A GPU thread has too little memory for the cache, and looks up each
 * index. */
typedef struct edge_vertex_cache {
    const octree_level *level;
    const brick_octet *stencil;
#ifndef GPU_THREAD
    uint32_t indices[3 * 5 * 64];
#endif
} edge_vertex_cache;

#ifdef GPU_THREAD

KERNEL void cache_edge_vertices(const marching_cubes_args * /*a*/, edge_vertex_cache * /*list*/)
{
}

KERNEL uint32_t get_cached_vertex(const marching_cubes_args *a, const edge_vertex_cache *cache,
                                  int lane, int edge)
{
    const size_t corner =
        get_stencil_index(cache->stencil, get_lane_coordinate(lane, 0) + (edge & 1),
                          get_lane_coordinate(lane, 1) + ((edge >> 1) & 1),
                          get_lane_coordinate(lane, 2) + ((edge >> 2) & 1));
    return get_edge_vertex(a, (size_t)cache->level->first_brick * BRICK_SIZE + corner, edge >> 3);
}

#else

/* Converts the lane x + 4 y + 16 z to the cache index x + 8 y + 64 z. */
KERNEL int get_cache_index(int lane)
{
    return (lane & 3) | (lane & 12) << 1 | (lane & 48) << 2;
}

/* Returns the cache offset of a cell's edge from the cell's first corner. */
KERNEL int get_edge_offset(int edge)
{
    return (edge & 1) + (edge & 2) * 4 + (edge & 4) * 16 + (edge >> 3) * 5 * 64;
}

KERNEL void cache_edge_vertices(const marching_cubes_args *a, edge_vertex_cache *cache)
{
    UNROLL for (int k = 0; k < 7; k++)
    {
        const uint32_t brick_index = cache->level->first_brick + cache->stencil->brick[k];
        const uint64_t touched = get_touched_lanes(k);
        uint32_t first_vertex = a->offsets[brick_index];
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            const uint64_t crossed_edges = a->crossings[brick_index].masks[axis];
            uint32_t *destination =
                cache->indices + get_edge_offset(8 * axis) + 4 * get_edge_offset(k);
            for (uint64_t remaining = k >> axis & 1 ? 0 : crossed_edges & touched; remaining;
                 remaining &= remaining - 1)
                destination[get_cache_index(find_lowest_bit(remaining))] =
                    first_vertex + count_bits(crossed_edges & ~remaining & (remaining - 1));
            first_vertex += count_bits(crossed_edges);
        }
    }
}

KERNEL uint32_t get_cached_vertex(const marching_cubes_args *a, const edge_vertex_cache *cache,
                                  int lane, int edge)
{
    (void)a;
#define OFFSETS(first)                                                                             \
    (first), (first) + 1, (first) + 8, (first) + 9, (first) + 64, (first) + 65, (first) + 72,      \
        (first) + 73
    static const uint16_t offsets[24] = {OFFSETS(0), OFFSETS(5 * 64),
                                         OFFSETS(10 * 64)}; /* the values of get_edge_offset */
#undef OFFSETS
    return cache->indices[get_cache_index(lane) + offsets[edge]];
}

#endif

KERNEL void triangulate_cube(const marching_cubes_args *a, const edge_vertex_cache *cache, int lane,
                             const cube_case *triangulation, triangle *out)
{
    for (int t = 0; t < triangulation->triangle_count; t++) {
        UNROLL for (int k = 0; k < 3; k++) out[t].vertex[k] =
            get_cached_vertex(a, cache, lane, triangulation->edges[3 * t + k]);
    }
}

/* Counts a brick's triangles and the vertices inside its cells, and writes them if `emit` is set.
 * Returns the advanced `cursor_position`. */
KERNEL mesh_cursor triangulate_brick(const marching_cubes_args *a, const octree_level *level,
                                     size_t b, bool emit, mesh_cursor cursor_position)
{
    const uint64_t leaves = get_leaf_cells(&level->grid.bricks[b], level->grid.is_planar);
    if (!leaves)
        return cursor_position;
    const brick_octet *stencil = &level->grid.stencils[b];
    uint64_t corner[8], shared[8];
    UNROLL
    for (int k = 0; k < 8; k++) {
        corner[k] = a->signs[level->first_brick + stencil->brick[k]].inside;
        shared[k] = a->signs[level->first_brick + stencil->brick[k]].shared;
    }
    const uint64_t crossed = compute_corner_masks(corner);
    const uint64_t transition_cells =
        level->children ? compute_corner_masks(shared) | shared[0] : 0;
    if (!(leaves & (crossed | transition_cells)))
        return cursor_position;
    uint8_t point_counts[BRICK_SIZE];
    edge_vertex_cache cache;
    cache.level = level;
    cache.stencil = stencil;
    if (emit) {
        count_cell_points(a, level, b, point_counts);
        cache_edge_vertices(a, &cache);
    }
    if (!emit && !transition_cells) { /* fast path: counting in a brick without transition cells */
        for (uint64_t cells = leaves & crossed; cells; cells &= cells - 1)
            cursor_position.triangle +=
                a->cases[get_case_index(corner, find_lowest_bit(cells))].triangle_count;
        return cursor_position;
    }
    transition_cell t = {0};
    for (uint64_t cells = leaves & (crossed | transition_cells), loaded_cells = 0; cells;) {
        const int lane = find_lowest_bit(cells & loaded_cells ? cells & loaded_cells
                                                              : cells); /* an octant at a time */
        const uint32_t case_index = get_case_index(corner, lane),
                       first_triangle = cursor_position.triangle;
        cells &= ~(1ULL << lane);
        t.present = t.inside = 0;
        if ((transition_cells & ~loaded_cells) >> lane & 1)
            loaded_cells = load_octant_nodes(a, level, stencil, lane, &t);
        if ((transition_cells >> lane) & 1)
            load_cell_nodes(lane, case_index, &t);
        if (count_bits(t.present) <= 8) {
            if (emit)
                triangulate_cube(a, &cache, lane, &a->cases[case_index],
                                 a->triangles + first_triangle);
            cursor_position.triangle += a->cases[case_index].triangle_count;
        } else if (t.inside != 0 && t.inside != t.present) {
            triangulate_transition(a, level, b, lane, &t, emit, &cursor_position);
        }
        if (emit && point_counts[lane] && cursor_position.triangle > first_triangle)
            atomic_add_u32(&a->point_counts[a->triangles[first_triangle].vertex[0]],
                           point_counts[lane]);
    }
    return cursor_position;
}

/* For each brick: finds its edge crossings, and writes its vertex and triangle counts to `offsets`.
 */
KERNEL void count_mesh_elements(const count_mesh_elements_args *a, size_t brick_index)
{
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const size_t b = brick_index - level->first_brick;
    const mesh_cursor edge_totals = {0, find_crossings(a, level, b)};
    const mesh_cursor total = triangulate_brick(a, level, b, false, edge_totals);
    a->offsets[brick_index] = total.vertex;
    a->offsets[a->octree.brick_count + brick_index] = total.triangle;
}

/* The minimum distance of a vertex from a corner, as a fraction of the edge. It keeps all vertices
 * distinct, even in single precision. */
constexpr float CORNER_CLEARANCE = 0.002F;

KERNEL float interpolate_crossing(float start_value, float end_value)
{
    return clamp(start_value / (start_value - end_value), CORNER_CLEARANCE, 1 - CORNER_CLEARANCE);
}

/* For each brick: writes a vertex on each crossed edge, by linear interpolation of the corner
 * values. */
KERNEL void emit_vertices(const emit_vertices_args *a, size_t brick_index)
{
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const float *values = a->corner_values + (size_t)level->first_brick * BRICK_SIZE;
    const size_t b = brick_index - level->first_brick;
    cell_vertex *out = a->vertices + a->offsets[brick_index];
    UNROLL
    for (int axis = 0; axis < 3; axis++) {
        for (uint64_t remaining = a->crossings[brick_index].masks[axis]; remaining;
             remaining &= remaining - 1, out++) {
            const int lane = find_lowest_bit(remaining);
            const size_t end_corner = get_stencil_index(&level->grid.stencils[b],
                                                        get_lane_coordinate(lane, 0) + (axis == 0),
                                                        get_lane_coordinate(lane, 1) + (axis == 1),
                                                        get_lane_coordinate(lane, 2) + (axis == 2));
            const float t =
                interpolate_crossing(values[b * BRICK_SIZE + (size_t)lane], values[end_corner]);
            const cell_vertex vertex = {(uint32_t)brick_index * BRICK_SIZE + (uint32_t)lane,
                                        {axis == 0 ? t : 0, axis == 1 ? t : 0, axis == 2 ? t : 0}};
            *out = vertex;
        }
    }
}

/* For each brick: writes its triangles, and the center vertices of its transition cells. */
KERNEL void emit_triangles(const emit_triangles_args *a, size_t brick_index)
{
    const uint32_t *triangle_offsets = a->offsets + a->octree.brick_count;
    if (triangle_offsets[brick_index] == triangle_offsets[brick_index + 1])
        return;
    const octree_level *level = find_brick_level(&a->octree, brick_index);
    const uint64_t *crossed_edges = a->crossings[brick_index].masks;
    const mesh_cursor start = {triangle_offsets[brick_index] - triangle_offsets[0],
                               a->offsets[brick_index] + count_bits(crossed_edges[0]) +
                                   count_bits(crossed_edges[1]) + count_bits(crossed_edges[2])};
    triangulate_brick(a, level, brick_index - level->first_brick, true, start);
}

/* For each brick: adds the count of its crossed edges to totals[0], and that of the unsupported
 * ones to totals[1]. The counts approximate areas. */
typedef struct count_unsupported_edges_args {
    struct grid grid;
    const uint64_t *inside, *unsupported;
    uint32_t *totals;
} count_unsupported_edges_args;

KERNEL void count_unsupported_edges(const count_unsupported_edges_args *a, size_t b)
{
    uint64_t corner[8];
    if (!(a->grid.bricks[b].mesh_mask & 1))
        return;
    UNROLL
    for (int k = 0; k < 8; k++)
        corner[k] = a->inside[a->grid.stencils[b].brick[k]];
    if (!compute_corner_masks(corner))
        return;
    const uint64_t layer = a->grid.is_planar ? get_lanes_below(2, 1) : ~0ULL;
    uint32_t crossed_count = 0, unsupported_count = 0;
    UNROLL
    for (int axis = 0; axis < 3; axis++) {
        const uint64_t crossed = axis == 2 && a->grid.is_planar ? 0 : corner[0] ^ corner[1 << axis];
        crossed_count += count_bits(crossed & layer);
        unsupported_count += count_bits(crossed & layer & a->unsupported[b]);
    }
    atomic_add_u32(&a->totals[0], crossed_count);
    atomic_add_u32(&a->totals[1], unsupported_count);
}

#endif
