/* Launches a kernel that returns a float per item, and writes the sum to the `total` of its
 * arguments. */
#ifndef IPIA_KERNELS_CUDA_SUMS_CUH
#define IPIA_KERNELS_CUDA_SUMS_CUH

#include "kernels/common/base/warp.h"
#include "kernels/cuda/session.cuh"

#include <algorithm>

template <class Args>
struct reduction_args {
    Args args;
    size_t count;
    uint32_t warps;
    sum_tree *tree;
};

/* A deterministic tree reduction in one launch. Each warp sums a fixed set of items. The last warp
 * of each group to finish sums the group's results, and so on up the tree. */
template <class Args, float (*Term)(const Args *, size_t)>
KERNEL void sum_items(const reduction_args<Args> *a, size_t warp)
{
    float sum = 0;
    for (size_t first = warp * WARP_SIZE; first < a->count; first += size_t{a->warps} * WARP_SIZE)
        for (size_t i = first + get_item_thread(); i < first + WARP_SIZE && i < a->count;
             i += ITEM_THREADS)
            sum += Term(&a->args, i);
    sum = item_reduce_sum(sum);
    const bool is_leader = get_item_thread() == 0;
    auto node = static_cast<uint32_t>(warp);
    for (uint32_t level = 0, nodes = a->warps; nodes > 1;
         level += nodes, nodes = (nodes + sum_fan_in - 1) / sum_fan_in) {
        const uint32_t first = node / sum_fan_in * sum_fan_in,
                       end = nodes - first < sum_fan_in ? nodes : first + sum_fan_in;
        if (is_leader)
            atomic_store_u32(&a->tree->bits[level + node], float_to_bits(sum));
        if (!item_any(is_leader &&
                      is_last_arrival(&a->tree->arrival_counts[level + first], end - first)))
            return;
        warp_sync();
        sum = 0;
        for (uint32_t k = first + get_item_thread(); k < end; k += ITEM_THREADS)
            sum += bits_to_float(atomic_load_u32(&a->tree->bits[level + k]));
        sum = item_reduce_sum(sum);
        node /= sum_fan_in;
    }
    if (is_leader)
        *a->args.total = sum;
}

template <class Args, float (*Term)(const Args *, size_t)>
void launch_sum(backend *self, size_t count, const void *host_args)
{
    const auto warps =
        static_cast<uint32_t>(std::min<size_t>(count / WARP_SIZE + 1, max_sum_warps));
    launch<reduction_args<Args>, sum_items<Args, Term>, true>(
        self, warps, {*static_cast<const Args *>(host_args), count, warps, get_session(self).sums});
}

#endif
