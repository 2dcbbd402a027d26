#include "host/algorithms/spatial/bvh.h"

#include "host/algorithms/sampling/points.h"

bvh_tree build_bvh(device *dev, const item_box *items, size_t count)
{
    bvh_tree tree = {
        .items = items, .keys = DEVICE_ALLOCATE(dev, point, count), .count = (uint32_t)count};
    LAUNCH_ARGS(dev, compute_bvh_keys, count, &tree);
    tree.keys = sort_quantized_points(dev, tree.keys, NULL, count, BVH_SORT_DEPTH).points;
    tree.nodes = DEVICE_ALLOCATE(dev, bvh_node, count / (BVH_ARITY - 1) + MAX_BVH_LEVELS);
    for (;; tree.top_level++) {
        count = divide_round_up(count + !count, BVH_ARITY);
        tree.level_starts[tree.top_level + 1] = tree.level_starts[tree.top_level] + (uint32_t)count;
        LAUNCH_ARGS(dev, build_bvh_level, count * BVH_ARITY, &tree);
        if (count == 1)
            break;
    }
    device_free(dev, items);
    tree.items = NULL;
    return tree;
}

void free_bvh(device *dev, const bvh_tree *tree)
{
    device_free(dev, tree->keys);
    device_free(dev, tree->nodes);
}
