/* Inserting synthetic samples, such as generated walls, among the measured ones. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_SYNTHETIC_SAMPLES_H
#define IPIA_KERNELS_COMMON_SAMPLING_SYNTHETIC_SAMPLES_H

#include "kernels/common/spatial/neighbors.h"

/* Merges two lists in Morton order: first the synthetic samples are written, then the measured. */
typedef struct insertion_args {
    sample_level measured, merged;
    const sample *synthetic;
    uint32_t *offsets; /* per measured sample: the synthetic ones just before it; then scanned */
    int depth;
    float radius;
} insertion_args;

typedef insertion_args insert_synthetic_samples_args;
typedef insertion_args insert_measured_samples_args;

/* Returns the first measured sample after the cell of synthetic sample i, by exponential search
 * from index `low`. */
KERNEL uint32_t find_next_measured(const insertion_args *a, uint32_t i, uint32_t low, uint32_t step)
{
    const uint64_t key = compute_morton_key(a->synthetic[i].position, a->depth) + 1;
    for (; step < a->measured.count - low &&
           compute_morton_key(a->measured.samples[low + step].position, a->depth) < key;
         step *= 2)
        low += step;
    return find_key_lower_bound(a->measured.samples, sizeof(sample), low,
                                step < a->measured.count - low ? low + step : a->measured.count,
                                key, a->depth);
}

/* One item per synthetic sample, in batches: writes it to its index in `merged`, and counts it in
 * `offsets`. Each search in a batch starts from the previous result. */
KERNEL void insert_synthetic_samples(const insert_synthetic_samples_args *a, uint32_t first,
                                     uint32_t count)
{
    const sample_stats synthetic_stats = {
        a->radius, a->radius / 3, 0, NO_BOUNDARY, 1, a->radius * a->radius / 2};
    uint32_t successors[WORD_BATCH_SIZE];
    for (uint32_t k = 0; k < count; k++)
        successors[k] =
            find_next_measured(a, first + k, k ? successors[k - 1] : 0, k ? 1 : a->measured.count);
    for (uint32_t k = 0, group_size = 1; k < count; k++, group_size++) {
        if (k + 1 == count || successors[k + 1] != successors[k]) {
            atomic_add_u32(&a->offsets[successors[k]], group_size);
            group_size = 0;
        }
    }
    for (uint32_t k = 0; k < count; k++) {
        sample s = a->synthetic[first + k];
        s.color |= (uint32_t)FACING_SYNTHETIC << FACING_SHIFT;
        a->merged.samples[first + k + successors[k]] = s;
        a->merged.stats[first + k + successors[k]] = synthetic_stats;
    }
}

/* One item per measured sample: copies it and its statistics to its index in `merged`. */
KERNEL void insert_measured_samples(const insert_measured_samples_args *a, size_t i)
{
    a->merged.samples[i + a->offsets[i + 1]] = a->measured.samples[i];
    a->merged.stats[i + a->offsets[i + 1]] = a->measured.stats[i];
}

#endif
