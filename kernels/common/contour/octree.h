/* The levels of a field as one octree, and the grid edges on which its mesh vertices lie.
 *
 * A corner or an edge is active on a level if a meshed cell of that level touches it. An edge gets
 * a vertex only on the finest level on which it is active, and a corner takes its sign from that
 * level. So cells of two sizes agree on their shared face. A brick owns the three edges that start
 * at each of its 64 corners.
 *
 * A global brick index counts the bricks of all levels. A global corner index is global brick index
 * * BRICK_SIZE + lane. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_OCTREE_H
#define IPIA_KERNELS_COMMON_CONTOUR_OCTREE_H

#include "kernels/common/fit/bricks.h"

typedef struct octree_level {
    struct grid grid;
    const brick_octet *children; /* NULL on the finest level */
    const sample *samples;       /* all samples of the level */
    uint32_t first_brick;        /* the global index of the level's first brick */
} octree_level;

typedef struct octree {
    octree_level levels[MAX_DEPTH + 1]; /* by depth */
    int finest_depth;
    uint32_t brick_count; /* the total over all levels; the finest level's bricks come first */
} octree;

/* Returns the level that contains the brick with global index `brick_index`. */
KERNEL const octree_level *find_brick_level(const octree *tree, size_t brick_index)
{
    const octree_level *level = &tree->levels[tree->finest_depth];
    while (brick_index >= (size_t)level->first_brick + level->grid.count)
        level--;
    return level;
}

/* Returns the mask of a brick's corners that are touched by the cells of its neighbor at offset -(k
 * & 1, k >> 1 & 1, k >> 2). */
KERNEL uint64_t get_touched_lanes(int k)
{
    return (k & 1 ? get_lanes_below(0, 1) : ~0ULL) & (k & 2 ? get_lanes_below(1, 1) : ~0ULL) &
           (k & 4 ? get_lanes_below(2, 1) : ~0ULL);
}

/* Returns the mask of a brick's active edges along `axis` (0 to 2), or of its active corners if
 * `axis` is CORNERS. */
KERNEL uint64_t get_active_lanes(uint32_t meshed, int axis)
{
    uint64_t active = 0;
    UNROLL
    for (int k = 0; k < 8; k++) {
        active |= (meshed >> k) & 1 && !((k >> axis) & 1) ? get_touched_lanes(k) : 0;
    }
    return active;
}

enum { CORNERS = 3 }; /* the `axis` that selects corners in get_active_lanes */

/* Returns the lane of the first cell in octant `c` of a brick. */
KERNEL int get_octant_lane(int c)
{
    return 2 * (c & 1) + 4 * (c & 2) + 8 * (c & 4);
}

/* Maps a child brick's lanes with even coordinates to the coincident lanes of its parent. */
KERNEL uint64_t map_lanes_to_parent(uint64_t lanes, int child)
{
    lanes &= 0x0000050500000505ULL;
    lanes = (lanes | lanes >> 1) & 0x0000030300000303ULL;
    lanes = (lanes | lanes >> 4) & 0x0000003300000033ULL;
    return ((lanes | lanes >> 16) & 0x330033ULL) << get_octant_lane(child);
}

/* Returns the mask of a brick's cells that are leaves of the octree. */
KERNEL uint64_t get_leaf_cells(const brick *b, bool planar)
{
    uint64_t cells = 0;
    UNROLL
    for (int c = 0; c < 8; c++)
        cells |= (b->leaf_octants >> c) & 1 ? 0x330033ULL << get_octant_lane(c) : 0;
    return planar ? cells & get_lanes_below(2, 2)
                  : cells; /* a planar field is extruded by two cells */
}

/* Masks of a brick's corners, with signs that are consistent across the levels. */
typedef struct corner_signs {
    uint64_t inside, active;
    uint64_t shared; /* the corners that are also active on the next finer level */
} corner_signs;

/* Masks of a brick's edges with a sign change, by axis. Its vertices are indexed in this order. */
typedef struct edge_crossings {
    uint64_t masks[3];
} edge_crossings;

/* A vertex, as the global index of its cell's first corner and an offset from it, in cells. */
typedef struct cell_vertex {
    uint32_t corner;
    float offset[3];
} cell_vertex;

typedef struct triangle {
    uint32_t vertex[3];
} triangle;

/* Returns one coordinate of `v`, in cells of its level. */
KERNEL double get_vertex_coordinate(const octree_level *level, const cell_vertex *v, int axis)
{
    const brick *owner = &level->grid.bricks[v->corner / BRICK_SIZE - level->first_brick];
    return 4 * owner->coordinates[axis] + get_lane_coordinate((int)(v->corner % BRICK_SIZE), axis) +
           (double)v->offset[axis];
}

/* Computes the position of `v`, as fractions of the domain's side. */
KERNEL void get_vertex_position(const octree *tree, const cell_vertex *v, double position[3])
{
    const octree_level *level = find_brick_level(tree, v->corner / BRICK_SIZE);
    const double cell = fixed_cell_size(level->grid.depth) * 0x1p-32;
    UNROLL
    for (int axis = 0; axis < 3; axis++)
        position[axis] = cell * get_vertex_coordinate(level, v, axis);
}

enum { MAX_CASE_TRIANGLES = 5 };

/* One case of marching cubes. Corner c of a cube is at (c & 1, c >> 1 & 1, c >> 2). An edge's index
 * is 8 * its axis + its first corner. The case index has bit c set if corner c is inside. */
typedef struct cube_case {
    uint8_t triangle_count;
    uint8_t edges[3 * MAX_CASE_TRIANGLES];
} cube_case;

/* The per-brick arrays are indexed by global brick index. */
typedef struct marching_cubes_args {
    struct octree octree;
    const cube_case *cases;
    const float *corner_values;
    const uint64_t *negative; /* the signs of each level's corner values, before reconcile_signs */
    corner_signs *signs;
    edge_crossings *crossings;
    uint32_t *offsets; /* each brick's first vertex, followed by each brick's first triangle */
    cell_vertex *vertices;
    triangle *triangles;
    /* By vertex: the measured points in the cells that are attributed to it. */
    uint32_t *point_counts;
} marching_cubes_args;

/* Returns the index of the vertex on the edge along `axis` from the global corner index `corner`.
 */
KERNEL uint32_t get_edge_vertex(const marching_cubes_args *a, size_t corner, int axis)
{
    const uint64_t *along = a->crossings[corner / BRICK_SIZE].masks;
    return a->offsets[corner / BRICK_SIZE] + (axis > 0 ? count_bits(along[0]) : 0) +
           (axis > 1 ? count_bits(along[1]) : 0) +
           count_bits(along[axis] & ((1ULL << (corner % BRICK_SIZE)) - 1));
}

#endif
