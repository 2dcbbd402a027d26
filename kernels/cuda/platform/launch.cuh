/* Kernel launch. The emulation in tests/ replaces this directory, and nothing else. */
#ifndef IPIA_KERNELS_CUDA_PLATFORM_LAUNCH_CUH
#define IPIA_KERNELS_CUDA_PLATFORM_LAUNCH_CUH

#include <cstdint>
#include <cuda_runtime.h>

constexpr unsigned threads_per_block = 128;
/* The number of warps that saturates a GPU. */
constexpr size_t saturating_warps = 2048;
/* Without launch bounds, ptxas spills to save a few registers. Four blocks per multiprocessor allow
 * 128 registers per thread, and three allow 168. */
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 1000
constexpr unsigned min_resident_blocks = 3;
#else
constexpr unsigned min_resident_blocks = 4;
#endif

template <class Args, void (*Body)(const Args *, size_t), bool WarpPerItem>
__global__ void __launch_bounds__(threads_per_block, min_resident_blocks)
    run_items_kernel(const __grid_constant__ Args args, size_t count, unsigned lanes)
{
    const size_t thread = size_t{blockIdx.x} * threads_per_block + threadIdx.x;
    const size_t lane = WarpPerItem ? 0 : thread % 32, item = thread / 32 * lanes + lane;
    if (lane < lanes && item < count)
        Body(&args, item);
}

/* Increments `counter`, and returns true for the last of `threads` callers, to which the others'
 * writes are then visible. That call resets the counter to 0. */
static __device__ __forceinline__ bool is_last_arrival(uint32_t *counter, uint32_t threads)
{
    __threadfence();
    const bool last = atomicInc(counter, threads - 1) == threads - 1;
    __threadfence();
    return last;
}

/* Launches one thread per item, or with `WarpPerItem` one warp. If `count` is too small to saturate
 * a GPU, only some lanes of each warp are used, which reduces branch divergence. */
template <class Args, void (*Body)(const Args *, size_t), bool WarpPerItem = false>
cudaError_t launch_items(cudaStream_t stream, size_t count, const Args &args)
{
    unsigned lanes = WarpPerItem ? 1 : 32;
    while (lanes > 1 && count <= saturating_warps * lanes / 2)
        lanes /= 2;
    const size_t per_block = threads_per_block / 32 * lanes;
    const auto blocks = static_cast<unsigned>((count + per_block - 1) / per_block);
    run_items_kernel<Args, Body, WarpPerItem>
        <<<blocks, threads_per_block, 0, stream>>>(args, count, lanes);
    return cudaGetLastError();
}

#endif
