/* Triangulation of a transition cell: one that touches finer cells (after Kazhdan, Klein, Dalal and
 * Hoppe, 2007).
 *
 * Its faces may be split in four, and its edges in two. On each face or quarter, a segment cuts off
 * each run of nodes with the minority sign (inside, on a tie), as in the adjacent cell. The
 * segments form loops. Each loop is triangulated as a fan around a new center vertex, so no edge
 * inside the cell is shared with another cell. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_TRANSITIONS_H
#define IPIA_KERNELS_COMMON_CONTOUR_TRANSITIONS_H

#include "kernels/common/contour/octree.h"

/* A node's index is x + 3 y + 9 z on the lattice of the cell's corners and midpoints. A subedge
 * joins two consecutive present nodes, and its index is 3 * its first node + its axis. */
enum { TRANSITION_NODE_COUNT = 27, SUBEDGE_COUNT = 3 * TRANSITION_NODE_COUNT };

enum { CORNER_NODE_MASK = 0x145 | 0x145 << 18 };

typedef struct transition_cell {
    uint32_t present, inside; /* masks with a bit for each node */
    /* For the cell's octant: the global indices of the finer bricks that hold its 5 x 5 x 5 nodes,
     * and for each z the masks of the active and the inside nodes x + 8 y. */
    brick_octet fine_bricks;
    uint64_t active_nodes[5], inside_nodes[5];
    uint8_t next[SUBEDGE_COUNT];
    uint32_t linked[3]; /* by axis: the nodes whose subedge has a successor in `next` */
} transition_cell;

KERNEL int get_node_stride(int axis)
{
    return axis == 0 ? 1 : axis == 1 ? 3 : 9;
}

/* Extracts layer z of an octant's nodes from the corner masks of 2 x 2 adjacent bricks. */
KERNEL uint64_t get_node_layer(const uint64_t masks[4], int z)
{
    uint64_t rows[2];
    UNROLL for (int k = 0; k < 2; k++)
    {
        const uint64_t layer = masks[k] >> 16 * z & 0xFFFF, pairs = (layer | layer << 8) & 0xFF00FF;
        rows[k] = (pairs | pairs << 4) & 0x0F0F0F0F;
    }
    return rows[0] | (rows[1] & 0x01010101) << 4 | (masks[2] >> 16 * z & 15) << 32 |
           (masks[3] >> 16 * z & 1) << 36;
}

/* Loads into `t` the finer nodes of the octant that contains cell `lane`. Returns the mask of the
 * octant's cells. */
KERNEL uint64_t load_octant_nodes(const marching_cubes_args *a, const octree_level *level,
                                  const brick_octet *stencil, int lane, transition_cell *t)
{
    const int octant = (lane >> 1 & 1) | (lane >> 2 & 2) | (lane >> 3 & 4);
    uint64_t active[8], inside[8];
    UNROLL for (int k = 0; k < 8; k++)
    {
        const uint32_t child = level->children[stencil->brick[octant & k]].brick[octant ^ k];
        t->fine_bricks.brick[k] = child == NO_INDEX ? 0 : level[1].first_brick + child;
        active[k] = a->signs[t->fine_bricks.brick[k]].active & (0 - (uint64_t)(child != NO_INDEX));
        inside[k] = a->signs[t->fine_bricks.brick[k]].inside & active[k];
    }
    UNROLL for (int z = 0; z < 5; z++)
    {
        t->active_nodes[z] = get_node_layer(active + (z & 4), z & 3);
        t->inside_nodes[z] = get_node_layer(inside + (z & 4), z & 3);
    }
    return 0x330033ULL << get_octant_lane(octant);
}

KERNEL uint32_t get_cell_nodes(const uint64_t layers[5], int lane)
{
    uint32_t nodes = 0;
    UNROLL for (int z = 0; z < 3; z++)
    {
        const uint32_t rows =
            (uint32_t)(layers[(lane >> 3 & 2) + z] >> (2 * (lane & 1) + 4 * (lane & 4)));
        nodes |= ((rows & 7) | (rows >> 5 & 0x38) | (rows >> 10 & 0x1C0)) << 9 * z;
    }
    return nodes;
}

KERNEL void load_cell_nodes(int lane, uint32_t corners_inside, transition_cell *t)
{
    t->present = get_cell_nodes(t->active_nodes, lane) | CORNER_NODE_MASK;
    t->inside = get_cell_nodes(t->inside_nodes, lane) & ~(uint32_t)CORNER_NODE_MASK;
    UNROLL for (int c = 0; c < 8; c++) t->inside |= (corners_inside >> c & 1)
                                                    << (2 * (c & 1) + 3 * (c & 2) + 18 * (c >> 2));
}

KERNEL uint8_t get_subedge(int from, int to)
{
    const int first_node = from < to ? from : to, node_distance = from + to - 2 * first_node;
    return (uint8_t)(3 * first_node + (node_distance >= 3) + (node_distance >= 9));
}

/* Returns the subedge from node k of `ring` to the next node. `ring` holds eight node indices, one
 * in each byte. */
KERNEL uint8_t get_ring_subedge(uint64_t ring, int k)
{
    return get_subedge((int)(ring >> 8 * k & 0xFF), (int)(ring >> 8 * ((k + 1) & 7) & 0xFF));
}

/* Links the crossed subedges of a square that starts at node `origin` and spans `size` strides `u`
 * and `v`, counterclockwise as seen from outside. */
KERNEL void link_square(transition_cell *t, int origin, int u, int v, int size)
{
    const int corners[4] = {origin, origin + size * u, origin + size * (u + v), origin + size * v};
    uint64_t ring = 0; /* an edge without a midpoint repeats its corner */
    uint32_t inside = 0, distinct = 0;
    UNROLL for (int edge = 0; edge < 4; edge++)
    {
        const int from = corners[edge], half_stride = (corners[(edge + 1) & 3] - from) / 2;
        const int midpoint =
            size == 2 ? from + half_stride * (int)(t->present >> (from + half_stride) & 1) : from;
        ring |= (uint64_t)(from | midpoint << 8) << 16 * edge;
        inside |= ((t->inside >> from & 1) | (t->inside >> midpoint & 1) << 1) << 2 * edge;
        distinct |= (midpoint == from ? 1U : 3U) << 2 * edge;
    }
    /* No grid edge leads from a midpoint into the cell. If the midpoint were always cut off, a
     * surface along its edge would get a spurious handle there. */
    const bool joins_inside = 2 * count_bits(inside & distinct) > count_bits(distinct);
    const uint32_t next_inside = inside >> 1 | (inside & 1) << 7,
                   exits = (inside & ~next_inside) * 0x101;
    for (uint32_t entries = next_inside & ~inside; entries; entries &= entries - 1) {
        const int k = find_lowest_bit(entries);
        const uint8_t subedge = get_ring_subedge(ring, k);
        const int next_exit = k + find_lowest_bit(exits >> k),
                  previous_exit = 31 - count_leading_zeros(exits & ((0x100U << k) - 1));
        t->next[subedge] = get_ring_subedge(ring, (joins_inside ? previous_exit : next_exit) & 7);
        t->linked[subedge % 3] |= 1U << subedge / 3;
    }
}

KERNEL void link_faces(transition_cell *t)
{
    t->linked[0] = t->linked[1] = t->linked[2] = 0;
    GPU_UNROLL(1, UNROLL)
    for (int face = 0; face < 6; face++) {
        const int axis = face / 2, upper = face % 2, origin = 2 * upper * get_node_stride(axis);
        const int u = get_node_stride((axis + 2 - upper) % 3),
                  v = get_node_stride((axis + 1 + upper) % 3);
        if (!(t->present >> (origin + u + v) & 1))
            link_square(t, origin, u, v, 2);
        else
            for (int k = 0; k < 4; k++)
                link_square(t, origin + (k & 1) * u + (k >> 1) * v, u, v, 1);
    }
}

/* Returns the index of the vertex on `subedge`, and adds its offset in the cell to `sum`. */
KERNEL uint32_t get_subedge_vertex(const marching_cubes_args *a, const octree_level *level,
                                   const brick_octet *stencil, int lane, const transition_cell *t,
                                   int subedge, float sum[3])
{
    const int node = subedge / 3, axis = subedge % 3,
              node_coordinates[3] = {node % 3, node / 3 % 3, node / 9};
    const bool halved =
        node_coordinates[axis] == 1 || ((t->present >> (node + get_node_stride(axis))) & 1);
    int corner_coordinates[3];
    UNROLL for (int k = 0; k < 3; k++) corner_coordinates[k] =
        halved ? 2 * (get_lane_coordinate(lane, k) & 1) + node_coordinates[k]
               : get_lane_coordinate(lane, k) + node_coordinates[k] / 2;
    const size_t corner =
        (halved ? 0 : (size_t)level->first_brick * BRICK_SIZE) +
        get_stencil_index(halved ? &t->fine_bricks : stencil, corner_coordinates[0],
                          corner_coordinates[1], corner_coordinates[2]);
    const uint32_t vertex = get_edge_vertex(a, corner, axis);
    UNROLL
    for (int k = 0; k < 3; k++)
        sum[k] +=
            0.5F * (float)node_coordinates[k] + (halved ? 0.5F : 1) * a->vertices[vertex].offset[k];
    return vertex;
}

/* The indices of the next triangle and the next vertex to write. While counting, the counts so far.
 */
typedef struct mesh_cursor {
    uint32_t triangle, vertex;
} mesh_cursor;

KERNEL void emit_loop_fan(const marching_cubes_args *a, const octree_level *level, size_t b,
                          int lane, const transition_cell *t, int start, uint32_t length,
                          mesh_cursor cursor_position)
{
    const brick_octet *stencil = &level->grid.stencils[b];
    triangle *out = a->triangles + cursor_position.triangle;
    float sum[3] = {0, 0, 0};
    int subedge = start;
    for (uint32_t k = 0; k < length; k++, subedge = t->next[subedge]) {
        const uint32_t vertex = get_subedge_vertex(a, level, stencil, lane, t, subedge, sum);
        if (length == 3) {
            out->vertex[k] = vertex;
        } else {
            out[k].vertex[0] = out[k ? k - 1 : length - 1].vertex[1] = vertex;
            out[k].vertex[2] = cursor_position.vertex;
        }
    }
    if (length == 3)
        return;
    cell_vertex *center = &a->vertices[cursor_position.vertex];
    center->corner = (level->first_brick + (uint32_t)b) * BRICK_SIZE + (uint32_t)lane;
    for (int axis = 0; axis < 3; axis++)
        center->offset[axis] = clamp(sum[axis] / (float)length, 0.001F, 0.999F);
}

/* Counts the cell's triangles and vertices, and writes them if `emit` is set. A loop of two
 * subedges has no area, so the cells on either side of it meet directly. */
KERNEL void triangulate_transition(const marching_cubes_args *a, const octree_level *level,
                                   size_t b, int lane, transition_cell *t, bool emit,
                                   mesh_cursor *cursor_position)
{
    link_faces(t);
    while (t->linked[0] | t->linked[1] | t->linked[2]) {
        const int axis = t->linked[0] ? 0 : t->linked[1] ? 1 : 2;
        const int start = 3 * find_lowest_bit(t->linked[axis]) + axis;
        uint32_t length = 0;
        for (int subedge = start; length == 0 || subedge != start;
             subedge = t->next[subedge], length++)
            t->linked[subedge % 3] &= ~(1U << subedge / 3);
        if (emit && length > 2)
            emit_loop_fan(a, level, b, lane, t, start, length, *cursor_position);
        cursor_position->triangle += length > 3 ? length : length - 2;
        cursor_position->vertex += length > 3;
    }
}

#endif
