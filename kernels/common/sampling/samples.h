/* Voxel-grid downsampling: merging sorted points, or a finer level's samples, into one sample per
 * cell and facing. */
#ifndef IPIA_KERNELS_COMMON_SAMPLING_SAMPLES_H
#define IPIA_KERNELS_COMMON_SAMPLING_SAMPLES_H

#include "kernels/common/base/morton.h"
#include "kernels/common/base/transpose.h"
#include "kernels/common/sampling/points.h"

/* Item i merges the cells that begin in the `range_length` records from i * range_length on. Each
 * kernel runs twice: while `merged` is NULL it counts its samples into `offsets`, which are then
 * scanned. */
typedef struct merge_args {
    const point *points;       /* the input of merge_points */
    const uint32_t *colors;    /* for merge_points; may be NULL */
    const sample *samples;     /* the input of merge_samples */
    const sample_stats *stats; /* for merge_samples; may be NULL */
    uint32_t count, range_length;
    int depth;
    float max_point_count; /* caps a sample's point count, so that duplicates cannot dominate */
    bool ignore_facing;    /* produce one sample per cell, for all facings together */

    uint32_t *offsets;
    sample *merged;
    sample_stats *merged_stats;
} merge_args;

typedef merge_args merge_points_args;
typedef merge_args merge_samples_args;

KERNEL const uint32_t *get_record_position(const merge_args *a, bool is_points, uint32_t i)
{
    return is_points ? a->points[i].position : a->samples[i].position;
}

KERNEL uint32_t get_record_facing(const merge_args *a, bool is_points, uint32_t i)
{
    const uint32_t facing =
        (is_points ? a->points[i].payload : a->samples[i].color) >> FACING_SHIFT;
    return a->ignore_facing ? 0 : facing;
}

KERNEL uint32_t compute_mean_color(const float sum[3], float scale)
{
    uint32_t color = 0;
    for (int channel = 0; channel < 3; channel++)
        color |= (uint32_t)(int32_t)min_f32(sum[channel] * scale + 0.5F, 255) << (8 * channel);
    return color;
}

/* Returns the coordinate that is `mean` fixed-point units from the corner of the cell that contains
 * `reference`, clamped to that cell. */
KERNEL uint32_t offset_within_cell(uint32_t reference, float mean, int depth)
{
    const uint32_t offset_mask = 0xFFFFFFFFU >> depth, offset = (uint32_t)(int64_t)mean;
    return (reference & ~offset_mask) | (offset < offset_mask ? offset : offset_mask);
}

/* The sums over the points of one sample. They are integers, so the order does not matter. */
typedef struct point_sums {
    int64_t position[3], count, cube_map[2], color[3];
    uint32_t key_changes;
} point_sums;

/* The sums over the finer samples that merge into one. `fields` (position, count, normal) and
 * `color` are weighted by point count, and the statistics are unweighted. */
typedef struct sample_sums {
    float fields[8], color[4], stats[4], area, flatness, child_count, boundary_radius;
} sample_sums;

typedef union merge_sums {
    point_sums points;
    sample_sums samples;
} merge_sums;

KERNEL void clear_merge_sums(bool is_points, merge_sums *sums)
{
    const point_sums zero_points = {{0}};
    const sample_sums zero_samples = {{0}, {0}, {0}, 0, 0, 0, NO_BOUNDARY};
    if (is_points)
        sums->points = zero_points;
    else
        sums->samples = zero_samples;
}

KERNEL void accumulate_point(const merge_args *a, uint32_t i, point_sums *sums)
{
    const point p = a->points[i];
    UNROLL for (int axis = 0; axis < 3; axis++) sums->position[axis] +=
        p.position[axis] & 0xFFFFFFFFU >> a->depth;
    sums->count++;
    UNROLL for (int k = 0; k < 2; k++) sums->cube_map[k] += get_cube_map_coordinate(p.payload, k);
    if (!a->colors)
        return;
    UNROLL for (int k = 0; k < 3; k++) sums->color[k] += a->colors[i] >> 8 * k & 0xFF;
    sums->key_changes |= a->colors[i] ^ a->colors[i - (i > 0)];
}

KERNEL void accumulate_child_sample(const merge_args *a, uint32_t i, sample_sums *sums)
{
    const sample child = a->samples[i];
    const uint32_t offset_mask = 0xFFFFFFFFU >> a->depth;
#ifdef GPU_THREAD
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        sums->fields[axis] +=
            child.point_count * (float)(int32_t)(child.position[axis] & offset_mask);
        sums->fields[4 + axis] += child.point_count * child.target[axis];
        sums->color[axis] += child.point_count * get_color_channel(child.color, axis);
    }
    sums->fields[3] += child.point_count;
    sums->color[3] += (float)(child.color >> LABEL_SHIFT & 1);
#else
    typedef int32_t four_words __attribute__((vector_size(16), aligned(4), may_alias));
    const four_words *words = (const four_words *)&a->samples[i];
    const int32_t mask = (int32_t)offset_mask;
    *(float_vector4 *)sums->fields +=
        child.point_count * __builtin_convertvector((words[0] & (four_words){mask, mask, mask, 0}) |
                                                        (four_words){0, 0, 0, 1},
                                                    float_vector4);
    *(float_vector4 *)(sums->fields + 4) +=
        child.point_count * (float_vector4)(words[1] & (four_words){-1, -1, -1, 0});
    const int32_t color = (int32_t)child.color;
    *(float_vector4 *)sums->color +=
        child.point_count * __builtin_convertvector((four_words){color, color, color, color} >>
                                                            (four_words){0, 8, 16, LABEL_SHIFT} &
                                                        (four_words){0xFF, 0xFF, 0xFF, 1},
                                                    float_vector4);
#endif
    if (!a->stats)
        return;
    const sample_stats stats = a->stats[i];
    sums->stats[0] += stats.radius;
    sums->stats[1] += stats.spacing;
    sums->stats[2] += stats.noise;
    sums->stats[3] += stats.boundary_radius; /* unused, but it fills a vector */
    sums->flatness += stats.flatness;
    sums->area += stats.area;
    sums->child_count++;
    sums->boundary_radius = min_f32(stats.boundary_radius, sums->boundary_radius);
}

KERNEL void accumulate_record(const merge_args *a, bool is_points, uint32_t i, merge_sums *sums)
{
    if (is_points)
        accumulate_point(a, i, &sums->points);
    else
        accumulate_child_sample(a, i, &sums->samples);
}

KERNEL sample average_points(const merge_args *a, const point_sums *sums,
                             const uint32_t reference[3], uint32_t facing)
{
    const float scale = 1 / (float)sums->count;
    sample s = {{0, 0, 0},
                min_f32((float)sums->count, a->max_point_count),
                {0, 0, 0},
                facing << FACING_SHIFT};
    UNROLL for (int axis = 0; axis < 3; axis++) s.position[axis] =
        offset_within_cell(reference[axis], (float)sums->position[axis] * scale, a->depth);
    if (facing != FACING_NONE)
        decode_cube_map_normal(facing, (float)sums->cube_map[0] * scale,
                               (float)sums->cube_map[1] * scale, s.target);
    const float color[3] = {(float)sums->color[0], (float)sums->color[1], (float)sums->color[2]};
    s.color |= a->colors ? compute_mean_color(color, scale) : 0;
    s.color |= sums->key_changes >> LABEL_SHIFT ? LABEL_BOUNDARY : 0;
    return s;
}

KERNEL sample average_samples(const merge_args *a, const sample_sums *sums,
                              const uint32_t reference[3], uint32_t facing)
{
    const float *fields = sums->fields, scale = 1 / fields[3];
    sample s = {{0, 0, 0}, fields[3], {fields[4], fields[5], fields[6]}, facing << FACING_SHIFT};
    UNROLL for (int axis = 0; axis < 3; axis++) s.position[axis] =
        offset_within_cell(reference[axis], fields[axis] * scale, a->depth);
    normalize(s.target);
    s.color |= sums->color[0] + sums->color[1] + sums->color[2] > 0
                   ? compute_mean_color(sums->color, scale)
                   : 0;
    s.color |= sums->color[3] > 0 ? LABEL_BOUNDARY : 0;
    return s;
}

/* Writes the mean of `sums` to merged[output_index]. `record` is the index of one of its records.
 */
KERNEL void store_merged_sample(const merge_args *a, bool is_points, const merge_sums *sums,
                                uint32_t record, uint32_t output_index)
{
    const uint32_t *reference = get_record_position(a, is_points, record),
                   facing = get_record_facing(a, is_points, record);
    a->merged[output_index] = is_points ? average_points(a, &sums->points, reference, facing)
                                        : average_samples(a, &sums->samples, reference, facing);
    if (is_points || !a->stats)
        return;
    const sample_sums *totals = &sums->samples;
    const float scale = 1 / totals->child_count;
    const sample_stats mean = {scale * totals->stats[0], scale * totals->stats[1],
                               scale * totals->stats[2], totals->boundary_radius,
                               scale * totals->flatness, totals->area};
    a->merged_stats[output_index] = mean;
}

KERNEL bool is_cell_start(const merge_args *a, bool is_points, uint32_t i)
{
    return i == 0 || i == a->count ||
           !is_same_cell(get_record_position(a, is_points, i - 1),
                         get_record_position(a, is_points, i), a->depth);
}

/* Counts the samples of the cells that begin in [first, stop). It has no branch on cell boundaries,
 * which are unpredictable. */
KERNEL uint32_t count_merged_samples(const merge_args *a, bool is_points, uint32_t first,
                                     uint32_t stop)
{
    uint32_t total = 0, facings = 0;
    while (!is_cell_start(a, is_points, stop))
        stop++;
    for (uint32_t i = first, previous = first; i < stop; previous = i++) {
        const uint32_t facing = 1U << get_record_facing(a, is_points, i);
        facings &= 0 - (uint32_t)is_same_cell(get_record_position(a, is_points, previous),
                                              get_record_position(a, is_points, i), a->depth);
        total += (facings & facing) == 0;
        facings |= facing;
    }
    return total;
}

#ifdef GPU_THREAD

/* Merges the cells that begin in the records [first, stop) into samples from `output_index` on. */
KERNEL void merge_cell_range(const merge_args *a, bool is_points, uint32_t first, uint32_t stop,
                             uint32_t output_index)
{
    for (uint32_t end = first; first < stop; first = end) {
        uint32_t facings = 0;
        uint64_t bits[4] = {0, 0, 0, 0}; /* bit planes of the first 64 facings, to avoid reloads */
        do {
            const uint32_t facing = get_record_facing(a, is_points, end);
            facings |= 1U << facing;
            UNROLL for (int k = 0; k < 4; k++) bits[k] |=
                end - first < 64 ? (uint64_t)(facing >> k & 1) << (end - first) : 0;
        } while (!is_cell_start(a, is_points, ++end));
        for (uint32_t record = first; facings; facings &= facings - 1) {
            const uint32_t facing = (uint32_t)find_lowest_bit(facings);
            uint64_t remaining = end - first < 64 ? (1ULL << (end - first)) - 1 : ~0ULL;
            UNROLL for (int k = 0; k < 4; k++) remaining &= facing >> k & 1 ? bits[k] : ~bits[k];
            merge_sums sums;
            clear_merge_sums(is_points, &sums);
            for (; remaining; remaining &= remaining - 1)
                accumulate_record(a, is_points,
                                  record = first + (uint32_t)find_lowest_bit(remaining), &sums);
            for (uint32_t i = first + 64; i < end; i++)
                if (get_record_facing(a, is_points, i) == facing)
                    accumulate_record(a, is_points, record = i, &sums);
            store_merged_sample(a, is_points, &sums, record, output_index++);
        }
    }
}

#else

/* The CPU version processes a batch in three simple loops, with no branch on cell boundaries. */
KERNEL void merge_cell_range(const merge_args *a, bool is_points, uint32_t first, uint32_t stop,
                             uint32_t output_index)
{
    enum { BATCH = 128, FACINGS = 16 };
    for (uint32_t end = first; first < stop; first = end) {
        for (end = stop - first < BATCH ? stop : first + BATCH; !is_cell_start(a, is_points, end);)
            end++;
        uint32_t facings[BATCH], ends[BATCH], records[BATCH + FACINGS],
            count = 0; /* `facings` and `ends` are per cell */
        for (uint32_t i = first, previous = first, cell = 0, cell_facings = 0; i < end;
             previous = i++) {
            const uint32_t is_same = is_same_cell(get_record_position(a, is_points, previous),
                                                  get_record_position(a, is_points, i), a->depth),
                           facing = 1U << get_record_facing(a, is_points, i);
            cell += 1 - is_same;
            cell_facings &= 0 - is_same;
            ends[cell] = count += (cell_facings & facing) == 0;
            facings[cell] = cell_facings |= facing;
        }
        merge_sums sums[BATCH + FACINGS];
        for (uint32_t k = 0; k < count; k++)
            clear_merge_sums(is_points, &sums[k]);
        for (uint32_t i = first, previous = first, cell = 0; i < end; previous = i++) {
            cell += !is_same_cell(get_record_position(a, is_points, previous),
                                  get_record_position(a, is_points, i), a->depth);
            const uint32_t k =
                ends[cell] - count_bits(facings[cell] >> get_record_facing(a, is_points, i));
            accumulate_record(a, is_points, i, &sums[k]);
            records[k] = i;
        }
        for (uint32_t k = 0; k < count; k++)
            store_merged_sample(a, is_points, &sums[k], records[k], output_index++);
    }
}

#endif

KERNEL void merge_item_range(const merge_args *a, bool is_points, size_t item)
{
    uint32_t first = (uint32_t)item * a->range_length;
    const uint32_t stop = a->count - first < a->range_length ? a->count : first + a->range_length;
    while (first < stop && !is_cell_start(a, is_points, first))
        first++;
    if (a->merged)
        merge_cell_range(a, is_points, first, stop, a->offsets[item]);
    else
        a->offsets[item] = first < stop ? count_merged_samples(a, is_points, first, stop) : 0;
}

/* One item per range of sorted points: averages them into one sample per cell and facing. */
KERNEL void merge_points(const merge_points_args *a, size_t item)
{
    merge_item_range(a, true, item);
}

/* One item per range of finer samples: averages them into one sample per cell and facing. */
KERNEL void merge_samples(const merge_samples_args *a, size_t item)
{
    merge_item_range(a, false, item);
}

typedef struct convert_rows_to_samples_args {
    const point *points;
    const uint32_t *colors; /* may be NULL */
    sample *samples;
} convert_rows_to_samples_args;

/* One item per sorted row of the paper's method, which merges nothing: converts it to a sample. */
KERNEL void convert_rows_to_samples(const convert_rows_to_samples_args *a, size_t i)
{
    const point p = a->points[i];
    const float target = bits_to_float(p.payload);
    /* Only rows with target 0 count as points, for coverage, colors and connected components. */
    const sample s = {{p.position[0], p.position[1], p.position[2]},
                      (float)(target == 0),
                      {target, 0, 0},
                      a->colors ? a->colors[i] : 0};
    a->samples[i] = s;
}

typedef struct sum_point_counts_args {
    float *total;
    const sample *samples;
} sum_point_counts_args;

/* One item per sample: sums the samples' point counts into `total`. */
KERNEL float sum_point_counts(const sum_point_counts_args *a, size_t i)
{
    return a->samples[i].point_count;
}

#endif
