/* Warp-level primitives. The 32 lanes of a warp are threads on a GPU, and SIMD lanes on a CPU.
 *
 * The code outside FOR_EACH_WARP_LANE is uniform across the lanes. Within it, each lane has its own
 * slot of each `warp_floats`, and must not read what another lane wrote since the last warp_sync.
 */
#ifndef IPIA_KERNELS_COMMON_BASE_WARP_H
#define IPIA_KERNELS_COMMON_BASE_WARP_H

#include "kernels/common/base/portable.h"

constexpr int WARP_SIZE = 32;

/* NOLINTBEGIN(bugprone-macro-parentheses): a declared name cannot be parenthesized */
#ifdef __CUDACC__
typedef float warp_floats[1];
typedef uint32_t warp_words[1];
#define FOR_EACH_WARP_LANE(lane)                                                                   \
    for (size_t lane = threadIdx.x % WARP_SIZE, once = 1; once; once = 0)
#define WARP_SLOT(lane) (0 * (lane))
#else
typedef float warp_floats[WARP_SIZE];
typedef uint32_t warp_words[WARP_SIZE];
#define FOR_EACH_WARP_LANE(lane) VECTORIZE for (size_t lane = 0; lane < WARP_SIZE; lane++)
#define WARP_SLOT(lane) (lane)
#endif
/* NOLINTEND(bugprone-macro-parentheses) */

/* Returns the sum over the lanes, and overwrites `values`. CPU and GPU add in the same order. */
KERNEL float warp_reduce_sum(warp_floats values)
{
    UNROLL for (int width = WARP_SIZE / 2; width > 0; width /= 2)
    {
#ifdef __CUDACC__
        values[0] += __shfl_xor_sync(~0U, values[0], width);
#else
        VECTORIZE for (int lane = 0; lane < width; lane++) values[lane] += values[lane + width];
#endif
    }
    return values[0];
}

KERNEL float warp_reduce_max(warp_floats values)
{
    UNROLL for (int width = WARP_SIZE / 2; width > 0; width /= 2)
    {
#ifdef __CUDACC__
        values[0] = max_f32(values[0], __shfl_xor_sync(~0U, values[0], width));
#else
        VECTORIZE for (int lane = 0; lane < width; lane++) values[lane] =
            max_f32(values[lane], values[lane + width]);
#endif
    }
    return values[0];
}

KERNEL void warp_sync(void)
{
#ifdef __CUDACC__
    __syncwarp();
#endif
}

/* Strided cooperation on one item: under CUDA, each of a warp's threads processes every 32nd
 * element of the item. In other builds one thread processes all of them. */
#ifdef __CUDACC__
enum { ITEM_THREADS = WARP_SIZE };
#else
enum { ITEM_THREADS = 1 };
#endif

KERNEL uint32_t get_item_thread(void)
{
#ifdef __CUDACC__
    return threadIdx.x % WARP_SIZE;
#else
    return 0;
#endif
}

/* Returns the `value` of the item's thread `source_lane`. */
KERNEL float shuffle_f32(float value, uint32_t source_lane)
{
#ifdef __CUDACC__
    return __shfl_sync(~0U, value, (int)source_lane);
#else
    (void)source_lane;
    return value;
#endif
}

KERNEL uint32_t shuffle_u32(uint32_t value, uint32_t source_lane)
{
    return float_to_bits(shuffle_f32(bits_to_float(value), source_lane));
}

KERNEL float item_reduce_sum(float value)
{
#ifdef __CUDACC__
    return warp_reduce_sum(&value);
#else
    return value;
#endif
}

KERNEL float item_reduce_max(float value)
{
#ifdef __CUDACC__
    return warp_reduce_max(&value);
#else
    return value;
#endif
}

KERNEL double item_reduce_max_f64(double value)
{
#ifdef __CUDACC__
    UNROLL for (int width = WARP_SIZE / 2; width > 0; width /= 2) value =
        fmax(value, __shfl_xor_sync(~0U, value, width));
#endif
    return value;
}

/* Adds the sum of `value` over the item's threads to `total`, with one atomic operation. */
KERNEL void item_atomic_add_i64(int64_t *total, int64_t value)
{
#ifdef __CUDACC__
    UNROLL for (int width = WARP_SIZE / 2; width > 0; width /= 2) value +=
        __shfl_xor_sync(~0U, value, width);
#endif
    if (get_item_thread() == 0)
        atomic_add_i64(total, value);
}

/* Under CUDA, returns a mask with bit 0 of each thread's `value`. In other builds, returns the
 * single thread's `value` unchanged. */
KERNEL uint64_t item_ballot(uint64_t value)
{
#ifdef __CUDACC__
    return __ballot_sync(~0U, (int)(value & 1));
#else
    return value;
#endif
}

/* Counts the bits of a ballot that belong to lower lanes than the calling thread. */
KERNEL uint32_t get_ballot_rank(uint64_t bits)
{
    return count_bits(bits & ((1U << get_item_thread()) - 1));
}

KERNEL bool item_any(bool condition)
{
    return item_ballot(condition) != 0;
}

/* Each lane sets array[index] = max(array[index], value). Only this warp may use `array`. */
KERNEL void warp_scatter_max(uint32_t *array, const warp_words indices, const warp_words values)
{
#ifdef __CUDACC__
    atomicMax(&array[indices[0]], values[0]);
#else
    UNROLL for (int lane = 0; lane < WARP_SIZE; lane++)
    {
        const uint32_t current = array[indices[lane]];
        array[indices[lane]] = values[lane] > current ? values[lane] : current;
    }
#endif
}

#endif
