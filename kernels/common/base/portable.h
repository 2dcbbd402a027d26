/* Macros, intrinsics, atomics and small math functions that compile as both C23 and CUDA C++. */
#ifndef IPIA_KERNELS_COMMON_BASE_PORTABLE_H
#define IPIA_KERNELS_COMMON_BASE_PORTABLE_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __CUDACC__
#define KERNEL static __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#define VECTORIZE _Pragma("unroll")
#elif defined(__SANITIZE_ADDRESS__) ||                                                             \
    defined(__SANITIZE_THREAD__) /* unrolled and instrumented, these take minutes to compile */
#define KERNEL static inline
#define UNROLL
#define VECTORIZE
#else
#define KERNEL static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#ifdef _OPENMP
#define VECTORIZE _Pragma("omp simd")
#else
#define VECTORIZE
#endif
#endif

/* Unrolls the next loop by `factor` on a GPU: above 1 to overlap its loads, or 1 to save registers.
 * A CPU uses `cpu_pragma` instead. */
#ifdef __CUDACC__
#define PRAGMA(text) _Pragma(#text)
#define GPU_UNROLL(factor, cpu_pragma) PRAGMA(unroll factor)
#else
#define GPU_UNROLL(factor, cpu_pragma) cpu_pragma
#endif

/* SIMD reduction of the listed variables in the next loop, in an order fixed at compile time. */
#if defined(_OPENMP) && !defined(__CUDACC__)
#define OPENMP_PRAGMA(text) _Pragma(#text)
#define SIMD_REDUCE_SUM(...) OPENMP_PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define SIMD_REDUCE_OR(...) OPENMP_PRAGMA(omp simd reduction(| : __VA_ARGS__))
#else
#define SIMD_REDUCE_SUM(...)
#define SIMD_REDUCE_OR(...)
#endif

/* SIMD widths, in 32-bit lanes. A CPU thread processes several values at once, and has enough
 * memory to cache intermediate results. A GPU thread processes one. */
#ifdef __CUDACC__
#define GPU_THREAD /* the emulation defines it too */
#endif
#ifdef GPU_THREAD
constexpr int VECTOR_LANES = 1;
constexpr int MAX_VECTOR_LANES = 1;
#elif defined(__AVX512F__)
#define AVX512_THREAD
constexpr int VECTOR_LANES = 8;
constexpr int MAX_VECTOR_LANES = 16;
#else
constexpr int VECTOR_LANES = 8;
constexpr int MAX_VECTOR_LANES = 8;
#endif

#if defined(__BMI2__) && !defined(GPU_THREAD)
#define BMI2_THREAD
#include <immintrin.h>

/* Whether pdep and pext are fast. AMD's processors before Zen 3 take hundreds of cycles for them.
 */
KERNEL bool has_fast_pdep(void)
{
    return MAX_VECTOR_LANES == 16 ||
           !(__builtin_cpu_is("amdfam15h") || __builtin_cpu_is("amdfam17h"));
}
#endif

/* The number of items in a batch with one bit each in a word: 64 on a CPU, and 1 on a GPU. */
enum { WORD_BATCH_SIZE = VECTOR_LANES * VECTOR_LANES };

KERNEL uint32_t count_bits(uint64_t bits)
{
#ifdef __CUDACC__
    return (uint32_t)__popcll(bits);
#else
    return (uint32_t)__builtin_popcountll(bits);
#endif
}

/* Returns the index of the lowest set bit. `bits` must not be 0. */
KERNEL int find_lowest_bit(uint64_t bits)
{
#ifdef __CUDACC__
    return __ffsll((long long)bits) - 1;
#else
    return __builtin_ctzll(bits);
#endif
}

/* Returns the first lane of a bit mask. It is the constant 0 on a GPU, so that arrays indexed by it
 * stay in registers. */
KERNEL int get_first_lane(uint64_t lane_mask)
{
    return VECTOR_LANES == 1 ? 0 : find_lowest_bit(lane_mask);
}

/* `bits` must not be 0. */
KERNEL int count_leading_zeros(uint32_t bits)
{
#ifdef __CUDACC__
    return __clz((int)bits);
#else
    return __builtin_clz(bits);
#endif
}

/* Prefetches `address` into a CPU's cache. A GPU hides the latency with other threads instead. */
KERNEL void prefetch(const void *address)
{
#ifdef GPU_THREAD
    (void)address;
#else
    __builtin_prefetch(address);
#endif
}

/* Only integers are updated atomically, so that no result depends on the order of threads. */

KERNEL uint32_t atomic_load_u32(const uint32_t *address)
{
#ifdef __CUDACC__
    return *(const volatile uint32_t *)address;
#else
    return __atomic_load_n(address, __ATOMIC_RELAXED);
#endif
}

KERNEL void atomic_store_u32(uint32_t *address, uint32_t value)
{
#ifdef __CUDACC__
    *(volatile uint32_t *)address = value;
#else
    __atomic_store_n(address, value, __ATOMIC_RELAXED);
#endif
}

/* Returns the previous value. */
KERNEL uint32_t atomic_add_u32(uint32_t *address, uint32_t value)
{
#ifdef __CUDACC__
    return atomicAdd(address, value);
#else
    return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
#endif
}

KERNEL void atomic_or_u32(uint32_t *address, uint32_t bits)
{
#ifdef __CUDACC__
    atomicOr(address, bits);
#else
    __atomic_fetch_or(address, bits, __ATOMIC_RELAXED);
#endif
}

/* Stores `desired` if `*address` equals `expected`, and returns whether it did. */
KERNEL bool atomic_compare_exchange_u32(uint32_t *address, uint32_t expected, uint32_t desired)
{
#ifdef __CUDACC__
    return atomicCAS(address, expected, desired) == expected;
#else
    return __atomic_compare_exchange_n(address, &expected, desired, false, __ATOMIC_RELAXED,
                                       __ATOMIC_RELAXED);
#endif
}

/* Stores `key` if `*address` is 0. Returns whether `*address` now equals `key`. */
KERNEL bool atomic_insert_key_u64(uint64_t *address, uint64_t key)
{
#ifdef __CUDACC__
    const uint64_t previous =
        atomicCAS((unsigned long long *)address, 0ULL, (unsigned long long)key);
#else
    uint64_t previous = 0;
    __atomic_compare_exchange_n(address, &previous, key, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
#endif
    return previous == 0 || previous == key;
}

KERNEL void atomic_or_u64(uint64_t *address, uint64_t bits)
{
#ifdef __CUDACC__
    atomicOr((unsigned long long *)address, (unsigned long long)bits);
#else
    __atomic_fetch_or(address, bits, __ATOMIC_RELAXED);
#endif
}

KERNEL void atomic_max_u32(uint32_t *address, uint32_t value)
{
    uint32_t current = atomic_load_u32(address);
    while (current < value && !atomic_compare_exchange_u32(address, current, value))
        current = atomic_load_u32(address);
}

/* Stores `value`, and returns the previous value. */
KERNEL uint32_t atomic_exchange_u32(uint32_t *address, uint32_t value)
{
#ifdef __CUDACC__
    return atomicExch(address, value);
#else
    return __atomic_exchange_n(address, value, __ATOMIC_RELAXED);
#endif
}

KERNEL void atomic_add_i64(int64_t *address, int64_t value)
{
#ifdef __CUDACC__
    atomicAdd((unsigned long long *)address, (unsigned long long)value);
#else
    __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
#endif
}

/* A multiplicative (Fibonacci) hash, for hash tables and for breaking ties. */
KERNEL uint32_t hash_u64(uint64_t key)
{
    return (uint32_t)((key ^ key >> 29) * 0x9E3779B97F4A7C15ULL >> 32);
}

/* An order-dependent hash of two keys. */
KERNEL uint64_t hash_pair(uint64_t first, uint64_t second)
{
    uint64_t hash = first + 1;
    UNROLL for (int round = 0; round < 4; round++) hash =
        (hash ^ hash >> 32) * 0x9E3779B97F4A7C15ULL + (round == 1 ? second : 0);
    return hash ^ hash >> 32;
}

KERNEL uint32_t float_to_bits(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

KERNEL float bits_to_float(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Unlike fminf and fmaxf these are one instruction everywhere. A NaN in `a` gives `b`. */
KERNEL float min_f32(float a, float b)
{
    return a < b ? a : b;
}

KERNEL float max_f32(float a, float b)
{
    return a > b ? a : b;
}

KERNEL float clamp(float value, float min_value, float max_value)
{
    return min_f32(max_f32(value, min_value), max_value);
}

/* Interpolates linearly from `start` (t = 0) to `end` (t = 1), and rounds to the nearest. */
KERNEL uint8_t lerp_u8(uint8_t start, uint8_t end, float t)
{
    return (uint8_t)min_f32((float)start + t * (float)(end - start) + 0.5F, 255);
}

KERNEL float reduce_max_lanes(const float lanes[VECTOR_LANES])
{
    float maxima[VECTOR_LANES];
    memcpy(maxima, lanes, sizeof maxima);
    UNROLL for (int width = VECTOR_LANES / 2; width > 0; width /= 2)
    {
        UNROLL for (int lane = 0; lane < width; lane++) maxima[lane] =
            max_f32(maxima[lane + width], maxima[lane]);
    }
    return maxima[0];
}

KERNEL float dot(const float a[3], const float b[3])
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/* A dot product with scalar components, for SIMD loops, which cannot use local arrays. */
KERNEL float dot_xyz(const float direction[3], float x, float y, float z)
{
    return direction[0] * x + direction[1] * y + direction[2] * z;
}

KERNEL void cross(const float a[3], const float b[3], float product[3])
{
    product[0] = a[1] * b[2] - a[2] * b[1];
    product[1] = a[2] * b[0] - a[0] * b[2];
    product[2] = a[0] * b[1] - a[1] * b[0];
}

/* Scales `v` to unit length. A zero vector stays zero. */
KERNEL void normalize(float v[3])
{
    const float scale = 1 / sqrtf(max_f32(dot(v, v), 1e-36F));
    for (int axis = 0; axis < 3; axis++)
        v[axis] *= scale;
}

/* The natural logarithm of a positive `x`, within 0.005. Every back end gives the same result. */
KERNEL float approximate_log(float x)
{
    const uint32_t bits = float_to_bits(x);
    const float mantissa = bits_to_float((bits & 0x7FFFFF) | 0x3F800000) - 1;
    return 0.693147F *
           ((float)((int32_t)(bits >> 23) - 127) + mantissa * (1.3466F - 0.3466F * mantissa));
}

#endif
