/* Work stealing for the iterations of an OpenMP loop.
 *
 * Each thread processes its own contiguous range, and then steals from the end of the other
 * threads' ranges. With OpenMP's dynamic schedule, threads work on adjacent items, so they fault on
 * a new page simultaneously and Linux clears it for each of them. A thread's range is also still in
 * its cache from the previous loop. */
#ifndef IPIA_KERNELS_CPU_WORK_SHARING_H
#define IPIA_KERNELS_CPU_WORK_SHARING_H

#include <omp.h>
#include <stdbool.h>
#include <stdint.h>

enum { MAX_WORK_RANGES = 64, CHUNKS_PER_RANGE = 64 };

typedef struct parallel_loop {
    uint32_t range_count, chunk_length;
    struct {
        /* The first item in the low 32 bits, and the end in the high 32 bits. */
        _Alignas(64) uint64_t remaining;
    } ranges[MAX_WORK_RANGES];
} parallel_loop;

/* The items that one thread has claimed. Must be zero-initialized. */
typedef struct loop_chunk {
    uint32_t first, end;
    uint32_t empty_range_count; /* ranges that this thread has found empty */
} loop_chunk;

/* Divides items [first, end) into ranges. Call before the parallel region. */
static inline void initialize_loop(parallel_loop *loop, uint32_t first, uint32_t end)
{
    const uint64_t count = end - first, thread_count = (uint64_t)omp_get_max_threads();
    const uint32_t range_count =
        thread_count < MAX_WORK_RANGES ? (uint32_t)thread_count : MAX_WORK_RANGES;
    loop->range_count = range_count;
    loop->chunk_length = (uint32_t)(count / (CHUNKS_PER_RANGE * thread_count) + 1);
    for (uint32_t k = 0; k < range_count; k++)
        loop->ranges[k].remaining =
            (first + count * k / range_count) | (first + count * (k + 1) / range_count) << 32;
}

/* Claims the next `chunk`. Returns false if no item remains. */
static inline bool claim_chunk(parallel_loop *loop, loop_chunk *chunk)
{
    for (; chunk->empty_range_count < loop->range_count; chunk->empty_range_count++) {
        const uint32_t k =
            ((uint32_t)omp_get_thread_num() + chunk->empty_range_count) % loop->range_count;
        uint64_t *remaining = &loop->ranges[k].remaining,
                 expected = __atomic_load_n(remaining, __ATOMIC_RELAXED);
        while ((uint32_t)expected < expected >> 32) {
            const uint32_t first = (uint32_t)expected, end = (uint32_t)(expected >> 32);
            const uint32_t length =
                end - first < loop->chunk_length ? end - first : loop->chunk_length;
            chunk->first = chunk->empty_range_count ? end - length : first;
            chunk->end = chunk->first + length;
            const uint64_t desired =
                chunk->empty_range_count ? expected - ((uint64_t)length << 32) : expected + length;
            if (__atomic_compare_exchange_n(remaining, &expected, desired, true, __ATOMIC_RELAXED,
                                            __ATOMIC_RELAXED))
                return true;
        }
    }
    return false;
}

#endif
