/* SIMD gathers that transpose records of 32-bit fields from an array of structs to a struct of
 * arrays, so that a CPU holds each field of eight records as one vector. A GPU thread loads one
 * record. */
#ifndef IPIA_KERNELS_COMMON_BASE_TRANSPOSE_H
#define IPIA_KERNELS_COMMON_BASE_TRANSPOSE_H

#include "kernels/common/base/types.h"

#ifndef GPU_THREAD

typedef float float_vector4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef float float_vector8 __attribute__((vector_size(32), aligned(4), may_alias));

/* Loads four consecutive fields, from byte `offset` on, of the records at `indices`, and stores
 * each field as one vector in `columns`. */
KERNEL void gather_columns(const void *records, size_t record_size, size_t offset,
                           const uint32_t indices[8], void *columns)
{
    const char *base = (const char *)records + offset;
    float_vector8 pairs[4], interleaved[4], *out = (float_vector8 *)columns;
    UNROLL for (size_t k = 0; k < 4; k++) pairs[k] = __builtin_shufflevector(
        *(const float_vector4 *)(base + indices[k] * record_size),
        *(const float_vector4 *)(base + indices[k + 4] * record_size), 0, 1, 2, 3, 4, 5, 6, 7);
    UNROLL for (size_t k = 0; k < 4; k += 2)
    {
        interleaved[k] = __builtin_shufflevector(pairs[k], pairs[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        interleaved[k + 1] =
            __builtin_shufflevector(pairs[k], pairs[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLL for (size_t k = 0; k < 2; k++)
    {
        out[2 * k] =
            __builtin_shufflevector(interleaved[k], interleaved[k + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        out[2 * k + 1] =
            __builtin_shufflevector(interleaved[k], interleaved[k + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
}

/* Concatenates two vectors of four words. */
KERNEL void concatenate_rows(const void *low, const void *high, void *result)
{
    *(float_vector8 *)result = __builtin_shufflevector(
        *(const float_vector4 *)low, *(const float_vector4 *)high, 0, 1, 2, 3, 4, 5, 6, 7);
}

/* Computes the horizontal sum of each of four vectors. */
KERNEL void sum_four_columns(float columns[4][8], float sums[4])
{
    const float_vector8 *in = (const float_vector8 *)columns;
    float_vector8 pairs[2];
    UNROLL for (size_t k = 0; k < 2; k++) pairs[k] =
        __builtin_shufflevector(in[2 * k], in[2 * k + 1], 0, 8, 1, 9, 4, 12, 5, 13) +
        __builtin_shufflevector(in[2 * k], in[2 * k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    const float_vector8 halves =
        __builtin_shufflevector(pairs[0], pairs[1], 0, 1, 8, 9, 4, 5, 12, 13) +
        __builtin_shufflevector(pairs[0], pairs[1], 2, 3, 10, 11, 6, 7, 14, 15);
    *(float_vector4 *)sums = __builtin_shufflevector(halves, halves, 0, 1, 2, 3) +
                             __builtin_shufflevector(halves, halves, 4, 5, 6, 7);
}

#else

KERNEL void concatenate_rows(const void *low, const void *high, void *result)
{
    memcpy(result, __builtin_assume_aligned(low, 16), 16);
    memcpy((char *)result + 16, __builtin_assume_aligned(high, 16), 16);
}

KERNEL void sum_four_columns(float columns[4][1], float sums[4])
{
    UNROLL for (int k = 0; k < 4; k++) sums[k] = columns[k][0];
}

KERNEL void gather_columns(const void *records, size_t record_size, size_t offset,
                           const uint32_t indices[1], void *columns)
{
    const float *fields =
        (const float *)((const char *)records + indices[0] * record_size + offset);
    const float values[4] = {fields[0], fields[1], fields[2], fields[3]};
    memcpy(columns, values, sizeof values);
}

#endif

/* Like gather_columns, for MAX_VECTOR_LANES records. */
KERNEL void gather_wide_columns(const void *records, size_t record_size, size_t offset,
                                const uint32_t indices[MAX_VECTOR_LANES], void *columns)
{
#ifdef AVX512_THREAD
    const char *base = (const char *)records + offset;
    __m512 rows[4], interleaved[4];
#define FIELDS(k) _mm_loadu_ps((const float *)(base + indices[k] * record_size))
    UNROLL for (size_t k = 0; k < 4; k++)
    {
        rows[k] =
            _mm512_mask_broadcast_f32x4(_mm512_broadcast_f32x4(FIELDS(k)), 0x00F0, FIELDS(k + 4));
        rows[k] = _mm512_mask_broadcast_f32x4(rows[k], 0x0F00, FIELDS(k + 8));
        rows[k] = _mm512_mask_broadcast_f32x4(rows[k], 0xF000, FIELDS(k + 12));
    }
#undef FIELDS
    UNROLL for (size_t k = 0; k < 4; k += 2)
    {
        interleaved[k] = _mm512_unpacklo_ps(rows[k], rows[k + 1]);
        interleaved[k + 1] = _mm512_unpackhi_ps(rows[k], rows[k + 1]);
    }
    UNROLL for (size_t k = 0; k < 2; k++)
    {
        _mm512_storeu_ps((float *)columns + 32 * k,
                         _mm512_shuffle_ps(interleaved[k], interleaved[k + 2], 0x44));
        _mm512_storeu_ps((float *)columns + 32 * k + 16,
                         _mm512_shuffle_ps(interleaved[k], interleaved[k + 2], 0xEE));
    }
#else
    gather_columns(records, record_size, offset, indices, columns);
#endif
}

/* Reduces a vector of MAX_VECTOR_LANES to VECTOR_LANES, by adding its halves if it is wider. */
KERNEL void fold_lanes(const float wide[MAX_VECTOR_LANES], float folded[VECTOR_LANES])
{
#ifdef AVX512_THREAD
    typedef float wide_column __attribute__((vector_size(64), aligned(4), may_alias));
    const wide_column vector = *(const wide_column *)wide;
    *(float_vector8 *)folded =
        __builtin_shufflevector(vector, vector, 0, 1, 2, 3, 4, 5, 6, 7) +
        __builtin_shufflevector(vector, vector, 8, 9, 10, 11, 12, 13, 14, 15);
#else
    memcpy(folded, wide, VECTOR_LANES * sizeof(float));
#endif
}

#if defined(BMI2_THREAD) && !defined(AVX512_THREAD)
/* Returns the indices of the set bits among the low eight. The remaining lanes are unspecified. */
KERNEL __m256i get_set_bit_indices(uint32_t bits)
{
    const uint64_t bytes = _pdep_u64(bits, 0x0101010101010101ULL) * 0xFF;
    return _mm256_cvtepu8_epi32(
        _mm_cvtsi64_si128((int64_t)_pext_u64(0x0706050403020100ULL, bytes)));
}
#endif

/* Stream compaction: packs the words whose flag is 1, and returns their count. It may write a full
 * vector to `packed`. */
KERNEL uint32_t compress_lanes(const uint32_t *words, const uint32_t *flags, uint32_t *packed)
{
#ifdef AVX512_THREAD
    const __mmask16 mask =
        _mm512_cmpneq_epi32_mask(_mm512_loadu_si512(flags), _mm512_setzero_si512());
    _mm512_storeu_si512(packed, _mm512_maskz_compress_epi32(mask, _mm512_loadu_si512(words)));
    return count_bits(mask);
#else
#ifdef BMI2_THREAD
    if (has_fast_pdep()) {
        const uint32_t mask = (uint32_t)_mm256_movemask_ps(
            _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_loadu_si256((const __m256i *)flags), 31)));
        _mm256_storeu_si256((__m256i *)packed,
                            _mm256_permutevar8x32_epi32(_mm256_loadu_si256((const __m256i *)words),
                                                        get_set_bit_indices(mask)));
        return count_bits(mask);
    }
#endif
    uint32_t count = 0;
    UNROLL for (size_t k = 0; k < MAX_VECTOR_LANES; k++)
    {
        packed[count] = words[k];
        count += flags[k];
    }
    return count;
#endif
}

#ifdef BMI2_THREAD
/* Writes `base_index` plus the index of each set bit to `indices`, and returns their count. It may
 * write up to 72 words. */
KERNEL uint32_t list_set_bits(uint64_t bits, uint32_t base_index, uint32_t *indices)
{
    uint32_t count = 0;
#ifdef AVX512_THREAD
    __m512i next =
        _mm512_add_epi32(_mm512_set1_epi32((int)base_index),
                         _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    do {
        UNROLL for (int k = 0; k < 2; k++, bits >>= 16)
        {
            _mm512_storeu_si512(indices + count,
                                _mm512_maskz_compress_epi32((__mmask16)bits, next));
            next = _mm512_add_epi32(next, _mm512_set1_epi32(16));
            count += count_bits(bits & 0xFFFF);
        }
    } while (bits);
#else
    __m256i next = _mm256_set1_epi32((int)base_index);
    do {
        UNROLL for (int k = 0; k < 3; k++, bits >>= 8)
        {
            _mm256_storeu_si256((__m256i *)(indices + count),
                                _mm256_add_epi32(next, get_set_bit_indices(bits & 0xFF)));
            next = _mm256_add_epi32(next, _mm256_set1_epi32(8));
            count += count_bits(bits & 0xFF);
        }
    } while (bits);
#endif
    return count;
}
#endif

typedef struct sample_columns {
    uint32_t position[3][VECTOR_LANES];
    float point_count[VECTOR_LANES], target[3][VECTOR_LANES];
    uint32_t color[VECTOR_LANES];
} sample_columns;

typedef struct stats_columns {
    float radius[VECTOR_LANES], spacing[VECTOR_LANES], noise[VECTOR_LANES],
        boundary_radius[VECTOR_LANES], flatness[VECTOR_LANES], area[VECTOR_LANES];
} stats_columns;

typedef struct point_columns {
    uint32_t position[3][VECTOR_LANES], payload[VECTOR_LANES];
} point_columns;

KERNEL void gather_point_columns(const point *points, const uint32_t *indices,
                                 point_columns *columns)
{
    gather_columns(points, sizeof *points, 0, indices, columns);
}

KERNEL void gather_sample_columns(const sample *samples, const uint32_t *indices,
                                  sample_columns *columns)
{
    gather_columns(samples, sizeof *samples, 0, indices, columns);
    gather_columns(samples, sizeof *samples, offsetof(sample, target), indices,
                   (char *)columns + offsetof(sample_columns, target));
}

KERNEL void gather_stats_columns(const sample_stats *stats, const uint32_t *indices,
                                 stats_columns *columns)
{
    gather_columns(stats, sizeof *stats, 0, indices, columns);
    gather_columns(stats, sizeof *stats, offsetof(sample_stats, noise), indices,
                   (char *)columns + offsetof(stats_columns, noise));
}

#endif
