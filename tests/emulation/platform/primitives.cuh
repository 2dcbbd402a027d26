/* CUB's sort and scan, on the host. */
#ifndef IPIA_TESTS_EMULATION_PLATFORM_PRIMITIVES_CUH
#define IPIA_TESTS_EMULATION_PLATFORM_PRIMITIVES_CUH

#include <platform/launch.cuh>

#include <algorithm>
#include <numeric>

template <class Key>
cudaError_t sort_pairs(void *temp_storage, size_t &bytes, const Key *keys, Key *sorted_keys,
                       const uint32_t *values, uint32_t *sorted_values, uint32_t count, int bits,
                       cudaStream_t stream)
{
    bytes = (count + size_t{1}) * (sizeof(Key) + sizeof(uint32_t)); /* the size that CUB requests */
    return !temp_storage ? cudaSuccess : enqueue_lambda(stream, [=] {
        const uint64_t mask = (uint64_t{1} << bits) - 1;
        auto *order = static_cast<uint32_t *>(temp_storage);
        std::iota(order, order + count, 0U);
        std::stable_sort(order, order + count, [=](uint32_t a, uint32_t b) {
            return (keys[a] & mask) < (keys[b] & mask);
        });
        for (size_t i = 0; i < count; i++) {
            sorted_keys[i] = keys[order[i]];
            sorted_values[i] = values[order[i]];
        }
    });
}

inline cudaError_t scan_exclusive_sum(void *temp_storage, size_t &bytes, uint32_t *values,
                                      size_t count, cudaStream_t stream)
{
    bytes = 1;
    return !temp_storage ? cudaSuccess : enqueue_lambda(stream, [=] {
        require_device_memory(values, count * sizeof *values);
        uint32_t sum = 0;
        for (size_t i = 0; i < count; i++) {
            const uint32_t value = values[i];
            values[i] = sum;
            sum += value;
        }
    });
}

#endif
