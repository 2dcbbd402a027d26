/* An 8-ary bounding volume hierarchy (BVH) over points or faces, for nearest-neighbor queries.
 *
 * The items are sorted along a Morton curve, and each node holds the bounding boxes of eight
 * consecutive nodes of the level below, or of eight items. All lie within the unit cube. */
#ifndef IPIA_KERNELS_COMMON_SPATIAL_BVH_H
#define IPIA_KERNELS_COMMON_SPATIAL_BVH_H

#include "kernels/common/base/types.h"

enum { BVH_ARITY = 8, MAX_BVH_LEVELS = 12 };
constexpr float BOX_PADDING = 0x1p-23F;    /* exceeds the float rounding error in the unit cube */
constexpr float EMPTY_BOX_BOUND = 0x1p60F; /* the magnitude of an empty child's bounds */
/* A squared distance below that of an empty child, and above that of any other. */
constexpr float MAX_BOX_DISTANCE = 0x1p100F;

typedef struct item_box {
    float min[3], max[3];
} item_box;

typedef struct bvh_node {
    float min[3][BVH_ARITY], max[3][BVH_ARITY];
} bvh_node;

typedef struct bvh_tree {
    const item_box *items; /* valid only during the build */
    point *keys;           /* the items' centers and indices, in Morton order */
    bvh_node *nodes;
    uint32_t count;
    uint32_t level_starts[MAX_BVH_LEVELS + 1]; /* each level's first node. The last level has one */
    int top_level;
} bvh_tree;
typedef bvh_tree compute_bvh_keys_args;
typedef bvh_tree build_bvh_level_args; /* builds the level `top_level` */

KERNEL item_box make_empty_box(void)
{
    const item_box box = {{EMPTY_BOX_BOUND, EMPTY_BOX_BOUND, EMPTY_BOX_BOUND},
                          {-EMPTY_BOX_BOUND, -EMPTY_BOX_BOUND, -EMPTY_BOX_BOUND}};
    return box;
}

KERNEL void expand_item_box(item_box *box, int axis, float coordinate)
{
    box->min[axis] = min_f32(coordinate - BOX_PADDING, box->min[axis]);
    box->max[axis] = max_f32(coordinate + BOX_PADDING, box->max[axis]);
}

/* One item per box: writes its center in fixed point, and its index, as the sort key. */
KERNEL void compute_bvh_keys(const compute_bvh_keys_args *tree, size_t i)
{
    const item_box *box = &tree->items[i];
    UNROLL for (int axis = 0; axis < 3; axis++) tree->keys[i].position[axis] =
        (uint32_t)(clamp(box->min[axis] + box->max[axis], 0, 2 - 0x1p-22F) * 0x1p31F);
    tree->keys[i].payload = (uint32_t)i;
}

/* One item per child slot of the nodes at `top_level`: stores the bounding box of that child node,
 * or of that item on level 0. */
KERNEL void build_bvh_level(const build_bvh_level_args *tree, size_t i)
{
    item_box box = make_empty_box();
    if (tree->top_level == 0 && i < tree->count)
        box = tree->items[tree->keys[i].payload];
    if (tree->top_level > 0 &&
        tree->level_starts[tree->top_level - 1] + i < tree->level_starts[tree->top_level]) {
        const bvh_node *child = &tree->nodes[tree->level_starts[tree->top_level - 1] + i];
        UNROLL for (int axis = 0; axis < 3; axis++)
        {
            UNROLL for (int k = 0; k < BVH_ARITY; k++)
            {
                box.min[axis] = min_f32(child->min[axis][k], box.min[axis]);
                box.max[axis] = max_f32(child->max[axis][k], box.max[axis]);
            }
        }
    }
    bvh_node *node = &tree->nodes[tree->level_starts[tree->top_level] + i / BVH_ARITY];
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        node->min[axis][i % BVH_ARITY] = box.min[axis];
        node->max[axis][i % BVH_ARITY] = box.max[axis];
    }
}

/* Each traversal step depends on the previous one. So a CPU uses packet traversal: it processes
 * several query positions, which should be close together, as one vector. */
enum { PACKET_SIZE = VECTOR_LANES == 1 ? 1 : 2 * VECTOR_LANES };

/* The state of a depth-first traversal that visits the nearest child of a node first. */
typedef struct bvh_traversal {
    float positions[3][PACKET_SIZE];
    float squared_radii[PACKET_SIZE]; /* each query's current squared search radius */
    uint32_t query_count;
    int level;
    uint32_t node;
    /* Per child of the current node and of its ancestors: the float bits of its squared distance,
     * with the child's index in the low three. All bits are set if it was visited or culled. */
    uint32_t child_keys[MAX_BVH_LEVELS][BVH_ARITY];
} bvh_traversal;

/* Returns the squared distance from a query position to the box of the node's child k. */
KERNEL float compute_child_distance(const bvh_node *node, size_t k, const bvh_traversal *state,
                                    size_t query)
{
    float squared_distance = 0;
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const float coordinate = state->positions[axis][query],
                    distance = max_f32(
                        max_f32(node->min[axis][k] - coordinate, coordinate - node->max[axis][k]),
                        0);
        squared_distance += distance * distance;
    }
    return squared_distance;
}

/* Whether the node's child k is within the search radius of any query. */
KERNEL bool is_child_in_range(const bvh_node *node, size_t k, const bvh_traversal *state)
{
    uint32_t is_in_range = 0;
    SIMD_REDUCE_OR(is_in_range)
    for (size_t query = 0; query < state->query_count; query++)
        is_in_range |= compute_child_distance(node, k, state, query) <= state->squared_radii[query];
    return is_in_range;
}

KERNEL void enter_bvh_node(const bvh_tree *tree, bvh_traversal *state)
{
    const bvh_node *node = &tree->nodes[tree->level_starts[state->level] + state->node];
    float min_distances[BVH_ARITY];
    VECTORIZE for (size_t k = 0; k < BVH_ARITY; k++) min_distances[k] = MAX_BOX_DISTANCE;
    for (size_t query = 0; query < state->query_count; query++) {
        VECTORIZE for (size_t k = 0; k < BVH_ARITY; k++)
        {
            const float squared_distance = compute_child_distance(node, k, state, query);
            min_distances[k] =
                min_f32(squared_distance <= state->squared_radii[query] ? squared_distance
                                                                        : MAX_BOX_DISTANCE,
                        min_distances[k]);
        }
    }
    uint32_t *child_keys = state->child_keys[state->level];
    VECTORIZE for (uint32_t k = 0; k < BVH_ARITY; k++) child_keys[k] =
        min_distances[k] < MAX_BOX_DISTANCE ? (float_to_bits(min_distances[k]) & ~7U) | k
                                            : NO_INDEX;
}

KERNEL void set_query_coordinate(bvh_traversal *state, size_t query, int axis, double coordinate)
{
    state->positions[axis][query] = (float)(coordinate > 0x1p40    ? 0x1p40
                                            : coordinate > -0x1p40 ? coordinate
                                                                   : -0x1p40);
}

/* Call it after setting the positions and the search radii of `query_count` queries. */
KERNEL void begin_bvh_traversal(const bvh_tree *tree, uint32_t query_count, bvh_traversal *state)
{
    state->query_count = query_count;
    state->level = tree->top_level + 1;
    state->node = 0;
    VECTORIZE for (uint32_t k = 0; k < BVH_ARITY; k++) state->child_keys[state->level][k] =
        k ? NO_INDEX : 0;
}

/* Returns the next leaf node that may have items within a search radius, or NO_INDEX. Its child k
 * is the item of keys[BVH_ARITY * node + k], if that exists. */
KERNEL uint32_t find_next_leaf(const bvh_tree *tree, bvh_traversal *state)
{
    uint32_t max_radius_bits = 0;
    for (size_t query = 0; query < state->query_count; query++)
        max_radius_bits = float_to_bits(state->squared_radii[query]) > max_radius_bits
                              ? float_to_bits(state->squared_radii[query])
                              : max_radius_bits;
    for (;;) {
        uint32_t *child_keys = state->child_keys[state->level], min_key = NO_INDEX;
        for (uint32_t k = 0; k < BVH_ARITY; k++)
            min_key = child_keys[k] < min_key ? child_keys[k] : min_key;
        if (min_key > (max_radius_bits | 7)) {
            if (state->level > tree->top_level)
                return NO_INDEX;
            state->level++;
            state->node /= BVH_ARITY;
            continue;
        }
        VECTORIZE for (uint32_t k = 0; k < BVH_ARITY; k++) child_keys[k] |=
            0 - (uint32_t)(child_keys[k] == min_key);
        const uint32_t child = state->node * BVH_ARITY + min_key % BVH_ARITY;
        if (PACKET_SIZE > 1 && state->level <= tree->top_level &&
            !is_child_in_range(&tree->nodes[tree->level_starts[state->level] + state->node],
                               min_key % BVH_ARITY, state))
            continue;
        if (state->level == 1)
            return child;
        state->level--;
        state->node = child;
        enter_bvh_node(tree, state);
    }
}

KERNEL uint32_t count_leaf_items(const bvh_tree *tree, uint32_t leaf)
{
    return tree->count - leaf * BVH_ARITY < BVH_ARITY ? tree->count - leaf * BVH_ARITY
                                                      : (uint32_t)BVH_ARITY;
}

#endif
