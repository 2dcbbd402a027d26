/* Scalar emulation of the intrinsics that window_avx512.h uses, so that its logic is also tested on
 * processors without AVX-512. Aligned loads and stores trap on misaligned addresses, as the real
 * ones do. */
#ifndef IPIA_TESTS_AVX512_IMMINTRIN_H
#define IPIA_TESTS_AVX512_IMMINTRIN_H

#include <stdint.h>
#include <string.h>

/* NOLINTBEGIN(bugprone-reserved-identifier): these are Intel's names */
typedef float __m128 __attribute__((vector_size(16)));
typedef float __m256 __attribute__((vector_size(32)));
typedef float __m512 __attribute__((vector_size(64)));
typedef uint32_t __m128i __attribute__((vector_size(16)));
typedef uint16_t __mmask16;

/* The vector of `type` whose lane i is `value`. */
#define MAKE_VECTOR(type, value)                                                                   \
    __extension__({                                                                                \
        type lanes = {0};                                                                          \
        for (unsigned i = 0; i < sizeof lanes / 4; i++)                                            \
            lanes[i] = (value);                                                                    \
        lanes;                                                                                     \
    })

static inline const void *check_alignment(const void *address, uintptr_t bytes)
{
    if ((uintptr_t)address % bytes)
        __builtin_trap();
    return address;
}

#define _mm_load_si128(source)                                                                     \
    MAKE_VECTOR(__m128i, ((const uint32_t *)check_alignment(source, 16))[i])
#define _mm_loadu_ps(source) ((__m128){(source)[0], (source)[1], (source)[2], (source)[3]})
#define _mm_storeu_ps(destination, a) memcpy(destination, &(a), 16)
#define _mm_set1_epi32(a) ((__m128i){0} + (uint32_t)(a))
#define _mm_sllv_epi32(a, counts) ((a) << (counts))
#define _mm_srli_epi32(a, count) ((a) >> (count))
#define _mm_cvtepi32_ps(a) MAKE_VECTOR(__m128, (float)(int32_t)(a)[i])
#define _mm256_extractf128_ps(a, half) MAKE_VECTOR(__m128, (a)[4 * (half) + i])
#define _mm256_castps256_ps128(a) _mm256_extractf128_ps(a, 0)
#define _mm512_extractf32x8_ps(a, half) MAKE_VECTOR(__m256, (a)[8 * (half) + i])
#define _mm512_castps512_ps256(a) _mm512_extractf32x8_ps(a, 0)
#define _mm512_setzero_ps() ((__m512){0})
#define _mm512_loadu_ps(source) MAKE_VECTOR(__m512, (source)[i])
#define _mm512_load_ps(source) _mm512_loadu_ps((const float *)check_alignment(source, 64))
#define _mm512_broadcast_f32x4(a) MAKE_VECTOR(__m512, (a)[i % 4])
#define _mm512_mask_add_ps(old, mask, a, b)                                                        \
    MAKE_VECTOR(__m512, ((mask) >> i) & 1 ? (a)[i] + (b)[i] : (old)[i])
#define _mm512_mask_load_ps(old, mask, source)                                                     \
    MAKE_VECTOR(__m512,                                                                            \
                ((mask) >> i) & 1 ? ((const float *)check_alignment(source, 64))[i] : (old)[i])
#define _mm512_unpacklo_ps(a, b) MAKE_VECTOR(__m512, (i % 2 ? (b) : (a))[i / 4 * 4 + i % 4 / 2])
#define _mm512_unpackhi_ps(a, b) MAKE_VECTOR(__m512, (i % 2 ? (b) : (a))[i / 4 * 4 + i % 4 / 2 + 2])
#define _mm512_shuffle_ps(a, b, selector)                                                          \
    MAKE_VECTOR(__m512, (i % 4 < 2 ? (a) : (b))[i / 4 * 4 + (((selector) >> (i % 4 * 2)) & 3)])

static inline void _mm512_store_ps(float *destination, __m512 a)
{
    memcpy((void *)check_alignment(destination, 64), &a, sizeof a);
}

static inline float _mm512_reduce_add_ps(__m512 a)
{
    float sum = 0;
    for (int i = 0; i < 16; i++)
        sum += a[i];
    return sum;
}
/* NOLINTEND(bugprone-reserved-identifier) */

#endif
