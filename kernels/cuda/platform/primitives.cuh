/* CUB's sort and scan. Each is called twice: first with a null `temp_storage`, to query its size.
 */
#ifndef IPIA_KERNELS_CUDA_PLATFORM_PRIMITIVES_CUH
#define IPIA_KERNELS_CUDA_PLATFORM_PRIMITIVES_CUH

#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_scan.cuh>

template <class Key>
cudaError_t sort_pairs(void *temp_storage, size_t &bytes, const Key *keys, Key *sorted_keys,
                       const uint32_t *values, uint32_t *sorted_values, uint32_t count, int bits,
                       cudaStream_t stream)
{
    return cub::DeviceRadixSort::SortPairs(temp_storage, bytes, keys, sorted_keys, values,
                                           sorted_values, count, 0, bits, stream);
}

inline cudaError_t scan_exclusive_sum(void *temp_storage, size_t &bytes, uint32_t *values,
                                      size_t count, cudaStream_t stream)
{
    return cub::DeviceScan::ExclusiveSum(temp_storage, bytes, values, values, count, stream);
}

#endif
