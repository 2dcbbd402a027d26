/* The state of a mesh during simplification, and the one-ring of faces around each vertex. */
#ifndef IPIA_KERNELS_COMMON_SIMPLIFY_RINGS_H
#define IPIA_KERNELS_COMMON_SIMPLIFY_RINGS_H

#include "kernels/common/contour/octree.h"
#include "kernels/common/sampling/points.h"
#include "kernels/common/simplify/quadrics.h"

enum {
    /* The denominator of collapse_args.acceptance. */
    ACCEPTANCE_SCALE = 1 << 20,
    MAX_RING_FACES = 24, /* the maximum faces at a vertex after a collapse */
    COST_BINS = 4096,
    COST_SHIFT = 19 /* a cost's histogram bin is the high bits of its float */
};
enum {
    VERTEX_PINNED = 1,
    VERTEX_DEFERRED = 2 /* it has a neighbor in another block */,
    VERTEX_ON_BOUNDARY = 4,
    VERTEX_REMOVED = 8,
    VERTEX_STALE = 16, /* its cost must be recomputed */
    VERTEX_MOVED = 32, /* in this sweep */
    VERTEX_FROZEN = 64 /* its collapse made faces intersect */
};

constexpr float INFINITE_COST = 1e30F;

typedef struct vertex_state {
    uint32_t flags;
    /* The head of a linked list. A corner is 3 * face index + position in the face. */
    uint32_t first_corner;
    uint32_t partner;
    float cost; /* the cost of its cheapest edge to a higher index, which ends at `partner` */
} vertex_state;

/* In cells. The original surface lies within the barycentric interpolation of `error` from each
 * face. A collapse must keep `error` within `limit`. */
typedef struct error_budget {
    float error, limit;
} error_budget;

/* Arrays indexed by a vertex's original index, which is its point's payload. All but `parents` may
 * be NULL. */
typedef struct vertex_attributes {
    uint8_t *colors;
    float *normals, *confidence;
    uint32_t *parents; /* the vertex that it was collapsed into, or itself */
} vertex_attributes;

typedef struct collapse_args {
    point *points;
    quadric *quadrics;
    vertex_state *states;
    error_budget *budgets;
    triangle *faces; /* a removed face has NO_INDEX as its first vertex */
    uint32_t *next_corner;
    vertex_attributes attributes;
    uint32_t vertex_count, block_size; /* block_size is a power of 2 */
    float cells_per_unit;              /* cells in one fixed-point unit */
    float max_error;                   /* in cells, or INFINITE_COST */
    uint32_t last_bin;                 /* the highest cost bin whose edges may collapse */
    /* An edge up to last_bin is tried with probability acceptance / ACCEPTANCE_SCALE. */
    uint32_t acceptance, seed;
    bool is_forced; /* skips the tests for flipped faces, slivers and the error bound */
    /* The histogram of the vertices' costs, followed by the count of removed faces. */
    uint32_t *totals;
} collapse_args;
typedef collapse_args build_corner_lists_args;
typedef collapse_args init_quadrics_args;
typedef collapse_args compute_edge_costs_args;
typedef collapse_args collapse_edges_args;

/* For each face at a vertex: its corner at that vertex, and its other two vertices in order. */
typedef struct one_ring {
    uint32_t count, corner[MAX_RING_FACES], second[MAX_RING_FACES], third[MAX_RING_FACES];
} one_ring;

/* Loads the one-ring of `v`. Returns false if it has more than MAX_RING_FACES faces. Their order
 * depends on the thread schedule, so no result may depend on it. */
KERNEL bool load_one_ring(const collapse_args *a, uint32_t v, one_ring *r)
{
    r->count = 0;
    for (uint32_t corner = a->states[v].first_corner; corner != NO_INDEX;
         corner = a->next_corner[corner]) {
        const uint32_t *face = a->faces[corner / 3].vertex, corner_in_face = corner % 3;
        if (face[0] == NO_INDEX)
            continue;
        if (r->count == MAX_RING_FACES)
            return false;
        r->corner[r->count] = corner;
        r->second[r->count] = face[corner_in_face == 2 ? 0 : corner_in_face + 1];
        r->third[r->count++] = face[corner_in_face ? corner_in_face - 1 : 2];
    }
    return true;
}

/* Computes the offset from the fixed-point `origin` to vertex `v`, in cells. */
KERNEL void compute_vertex_offset(const collapse_args *a, const uint32_t origin[3], uint32_t v,
                                  float offset[3])
{
    UNROLL for (int axis = 0; axis < 3; axis++) offset[axis] =
        a->cells_per_unit * (float)(int32_t)(a->points[v].position[axis] - origin[axis]);
}

/* For each face: inserts its corners into its vertices' lists, and defers those vertices if the
 * face spans two blocks. */
KERNEL void build_corner_lists(const build_corner_lists_args *a, size_t f)
{
    const uint32_t *v = a->faces[f].vertex;
    const bool spans_blocks = ((v[0] ^ v[1]) | (v[0] ^ v[2])) >= a->block_size;
    for (uint32_t k = 0; k < 3; k++) {
        vertex_state *state = &a->states[v[k]];
        a->next_corner[3 * f + k] = atomic_exchange_u32(&state->first_corner, 3 * (uint32_t)f + k);
        if (spans_blocks)
            atomic_store_u32(&state->flags, atomic_load_u32(&state->flags) | VERTEX_DEFERRED);
    }
}

KERNEL bool contains_vertex(const uint32_t *vertices, uint32_t count, uint32_t v)
{
    bool is_found = false;
    for (uint32_t k = 0; k < count; k++)
        is_found |= vertices[k] == v;
    return is_found;
}

KERNEL void sort_one_ring(one_ring *r)
{
    for (uint32_t i = 1; i < r->count; i++) {
        const uint32_t second = r->second[i], third = r->third[i], corner = r->corner[i];
        uint32_t k = i;
        for (; k > 0 && r->second[k - 1] > second; k--) {
            r->second[k] = r->second[k - 1];
            r->third[k] = r->third[k - 1];
            r->corner[k] = r->corner[k - 1];
        }
        r->second[k] = second;
        r->third[k] = third;
        r->corner[k] = corner;
    }
}

#endif
