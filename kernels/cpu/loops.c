/* The shared kernels, as OpenMP loops. */
#include "kernels/common/kernels.h"
#include "kernels/cpu/cpu.h"
#include "kernels/cpu/work_sharing.h"

enum {
    LANE_BATCH_SIZE = 8192,
    BRICK_BATCH_SIZE = 256,
    SUM_LANES = 128,
    MAX_SUM_CHUNKS =
        1024 /* the maximum; the chunks depend only on the item count, so the sum does too */
};

/* Runs items [first, end). A summing kernel returns their sum. */
typedef double (*item_loop)(const void *args, size_t first, size_t end);

/* Each loop copies its arguments, so that the compiler can prove that no store aliases them. */
/* NOLINTBEGIN(bugprone-macro-parentheses): a pragma cannot take them */
#define LOOP(name, pragma)                                                                         \
    static double loop_##name(const void *args, size_t first, size_t end)                          \
    {                                                                                              \
        const name##_args a = *(const name##_args *)args;                                          \
        pragma for (size_t i = first; i < end; i++) name(&a, i);                                   \
        return 0;                                                                                  \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
#define EACH_LOOP(name, batch) LOOP(name, )
#define LANES_LOOP(name) LOOP(name, _Pragma("omp simd"))
/* GCC does not vectorize a reduction whose loop also stores, so each lane has an explicit
 * accumulator. */
#define SUM_LOOP(name)                                                                             \
    static double loop_##name(const void *args, size_t first, size_t end)                          \
    {                                                                                              \
        const name##_args a = *(const name##_args *)args;                                          \
        float sums[SUM_LANES] = {0}, sum = 0;                                                      \
        for (; first < end; first += SUM_LANES) {                                                  \
            const size_t count = end - first < SUM_LANES ? end - first : SUM_LANES;                \
            _Pragma("omp simd") for (size_t k = 0; k < count; k++) sums[k] += name(&a, first + k); \
        }                                                                                          \
        for (size_t k = 0; k < SUM_LANES; k++)                                                     \
            sum += sums[k];                                                                        \
        return sum;                                                                                \
    }
#define BRICKS_LOOP(name, size)                                                                    \
    static double loop_##name(const void *args, size_t first, size_t end)                          \
    {                                                                                              \
        PATH(name##_bricks)(args, first / BRICK_SIZE, end / BRICK_SIZE);                           \
        return 0;                                                                                  \
    }
#define PACKS_LOOP(name, size)                                                                     \
    static double loop_##name(const void *args, size_t first, size_t end)                          \
    {                                                                                              \
        const name##_args a = *(const name##_args *)args;                                          \
        for (; first < end; first += (size))                                                       \
            name(&a, (uint32_t)first, end - first < (size) ? (uint32_t)(end - first) : (size));    \
        return 0;                                                                                  \
    }
KERNEL_LIST(EACH_LOOP, LANES_LOOP, SUM_LOOP, BRICKS_LOOP, EACH_LOOP, PACKS_LOOP)

typedef struct loop_entry {
    item_loop loop;
    size_t batch_size;
    bool is_reduction;
} loop_entry;

#define EACH_ENTRY(name, batch) {loop_##name, batch, false},
#define LANES_ENTRY(name) {loop_##name, LANE_BATCH_SIZE, false},
#define PACKS_ENTRY(name, size) LANES_ENTRY(name)
#define SUM_ENTRY(name) {loop_##name, LANE_BATCH_SIZE, true},
#define BRICKS_ENTRY(name, size) {loop_##name, (size_t)BRICK_BATCH_SIZE * BRICK_SIZE, false},
static const loop_entry entries[KERNEL_COUNT] = {
    KERNEL_LIST(EACH_ENTRY, LANES_ENTRY, SUM_ENTRY, BRICKS_ENTRY, EACH_ENTRY, PACKS_ENTRY)};

/* Runs batches [first, end) of the `count` items. */
static double run_batches(const loop_entry *entry, const void *args, size_t count, size_t first,
                          size_t end)
{
    double sum = 0;
    for (size_t start = first * entry->batch_size; first < end; first++, start += entry->batch_size)
        sum += entry->loop(args, start,
                           count - start < entry->batch_size ? count : start + entry->batch_size);
    return sum;
}

ipia_status PATH(cpu_launch)(backend *self, kernel_id kernel, size_t count, const void *host_args)
{
    (void)self;
    const loop_entry *entry = &entries[kernel];
    const size_t batch_count = (count + entry->batch_size - 1) / entry->batch_size;
    const size_t chunk_count = batch_count < MAX_SUM_CHUNKS ? batch_count : MAX_SUM_CHUNKS;
    double sums[MAX_SUM_CHUNKS];
    parallel_loop loop;
    initialize_loop(&loop, 0, (uint32_t)chunk_count);
#pragma omp parallel if (chunk_count > 1)
    for (loop_chunk claimed = {0}; claim_chunk(&loop, &claimed);)
        for (size_t chunk = claimed.first; chunk < claimed.end; chunk++)
            sums[chunk] = run_batches(entry, host_args, count, batch_count * chunk / chunk_count,
                                      batch_count * (chunk + 1) / chunk_count);
    if (entry->is_reduction) {
        double total = 0;
        for (size_t chunk = 0; chunk < chunk_count; chunk++)
            total += sums[chunk];
        **(float *const *)host_args = (float)total;
    }
    return IPIA_OK;
}
