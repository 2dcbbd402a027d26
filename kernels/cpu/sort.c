/* A stable radix sort of points into Morton order.
 *
 * One most-significant-digit pass scatters the points into coarse cells. Each cell then fits in a
 * core's cache, where its keys are sorted from the least significant digit, and its points are
 * gathered in key order. */
#include "kernels/cpu/cpu.h"
#include "kernels/cpu/pages.h"

#include <omp.h>

enum {
    KEY_LEVELS = 10, /* octree levels in one 32-bit key */
    MAX_DIGIT_BITS = 11,
    MAX_RADIX_PASSES = 5,
    DIGIT_BATCH_SIZE = 256, /* points whose digits are computed in one vectorized loop */
    LARGE_CLOUD =
        1 << 23, /* from this point count, the first pass sorts five levels instead of four */
    MAX_INSERTION_SORT = 24, /* up to this count, an insertion sort is faster */
    CHUNKS_PER_THREAD = 16,
    MIN_LARGE_CELL = 1 << 14, /* a cell with no more points than this is never partitioned again */
    LARGE_CELL_LEVELS = 2
};

typedef struct point_arrays {
    point *points;
    uint32_t *colors;
} point_arrays;

/* A digit of the Morton key: `levels` octree levels, ending at `depth`. */
typedef struct morton_digit {
    int depth, levels;
} morton_digit;

/* Like spread_bits for a 10-bit value, but in 32-bit words, so that a vector holds twice as many.
 */
static inline uint32_t spread_ten_bits(uint32_t v)
{
    v = (v | v << 16) & 0x030000FF;
    v = (v | v << 8) & 0x0300F00F;
    v = (v | v << 4) & 0x030C30C3;
    return (v | v << 2) & 0x09249249;
}

/* Computes the digits of the first min(count, DIGIT_BATCH_SIZE) points, and returns that number. */
static inline uint32_t compute_digits(const point *points, size_t count, morton_digit d,
                                      uint32_t *digits)
{
    const int shift = 32 - d.depth;
    const uint32_t mask = (1U << d.levels) - 1;
    count = count < DIGIT_BATCH_SIZE ? count : DIGIT_BATCH_SIZE;
    VECTORIZE for (size_t i = 0; i < count; i++) digits[i] =
        spread_ten_bits(points[i].position[0] >> shift & mask) |
        spread_ten_bits(points[i].position[1] >> shift & mask) << 1 |
        spread_ten_bits(points[i].position[2] >> shift & mask) << 2;
    return (uint32_t)count;
}

static void count_digits(const point *points, size_t first, size_t end, morton_digit d,
                         uint32_t *counts)
{
    memset(counts, 0, sizeof *counts << (3 * d.levels));
    for (uint32_t digits[DIGIT_BATCH_SIZE]; first < end; first += DIGIT_BATCH_SIZE) {
        const size_t count = compute_digits(points + first, end - first, d, digits);
        UNROLL for (size_t i = 0; i < count; i++) counts[digits[i]]++;
    }
}

static void scatter_points(point_arrays source, point_arrays destination, size_t first, size_t end,
                           morton_digit d, uint32_t *offsets)
{
    for (uint32_t digits[DIGIT_BATCH_SIZE]; first < end; first += DIGIT_BATCH_SIZE) {
        const size_t count = compute_digits(source.points + first, end - first, d, digits);
        UNROLL for (size_t i = 0; i < count; i++)
        {
            digits[i] = offsets[digits[i]]++;
            destination.points[digits[i]] = source.points[first + i];
        }
        for (size_t i = 0; source.colors && i < count; i++)
            destination.colors[digits[i]] = source.colors[first + i];
    }
}

static void insertion_sort(point_arrays r, size_t first, size_t end, int depth)
{
    uint64_t keys[MAX_INSERTION_SORT];
    for (size_t i = first; i < end; i++) {
        const point p = r.points[i];
        const uint32_t color = r.colors ? r.colors[i] : 0;
        const uint64_t key = compute_morton_key(p.position, depth);
        size_t j = i;
        for (; j > first && keys[j - first - 1] > key; j--) {
            keys[j - first] = keys[j - first - 1];
            r.points[j] = r.points[j - 1];
            if (r.colors)
                r.colors[j] = r.colors[j - 1];
        }
        keys[j - first] = key;
        r.points[j] = p;
        if (r.colors)
            r.colors[j] = color;
    }
}

/* A point's index in the high 32 bits and its key in the low 32 bits. Stored in the memory of the
 * scratch points. */
typedef uint64_t __attribute__((may_alias, aligned(4))) indexed_key;

/* Sorts `count` points by `levels`, with a least-significant-digit radix sort. Two arrays of keys
 * fit in `temporary`. The sorted keys end in its second half, so the points can be gathered into it
 * from the front without overwriting unread keys. */
static void sort_by_keys(point_arrays data, point_arrays temporary, uint32_t count,
                         morton_digit levels)
{
    const int bits = 3 * levels.levels, log2_count = 31 - count_leading_zeros(count | 64);
    const int max_width = log2_count < MAX_DIGIT_BITS ? log2_count : MAX_DIGIT_BITS;
    const int digit_count = (bits + max_width - 1) / max_width,
              width = (bits + digit_count - 1) / digit_count;
    const uint32_t mask = (1U << width) - 1;
    indexed_key *const halves[2] = {(indexed_key *)temporary.points,
                                    (indexed_key *)temporary.points + count};
    uint32_t offsets[MAX_RADIX_PASSES][1 << MAX_DIGIT_BITS];
    for (int d = 0; d < digit_count; d++)
        memset(offsets[d], 0, sizeof **offsets << width);
    indexed_key *source = halves[1 - digit_count % 2], *destination = halves[digit_count % 2];
    for (uint32_t first = 0, keys[DIGIT_BATCH_SIZE]; first < count; first += DIGIT_BATCH_SIZE) {
        const uint32_t batch_count =
            compute_digits(data.points + first, count - first, levels, keys);
        indexed_key *entries = source + first;
        VECTORIZE for (size_t i = 0; i < batch_count; i++) entries[i] =
            (uint64_t)(first + i) << 32 | keys[i];
        for (int d = 0; d < digit_count; d++) {
            uint32_t batch_digits[DIGIT_BATCH_SIZE];
            VECTORIZE for (size_t i = 0; i < batch_count; i++) batch_digits[i] =
                keys[i] >> d * width & mask;
            UNROLL for (size_t i = 0; i < batch_count; i++) offsets[d][batch_digits[i]]++;
        }
    }
    for (int d = 0; d < digit_count; d++) {
        for (uint32_t k = 0, offset = 0; k <= mask; k++) {
            offset += offsets[d][k];
            offsets[d][k] = offset - offsets[d][k];
        }
        UNROLL for (size_t i = 0; i < count; i++)
        {
            const uint64_t key = source[i];
            destination[offsets[d][key >> d * width & mask]++] = key;
        }
        indexed_key *const sorted = destination;
        destination = source;
        source = sorted;
    }
    for (size_t i = 0; data.colors && i < count; i++)
        temporary.colors[i] = data.colors[source[i] >> 32];
    UNROLL for (size_t i = 0; i < count; i++) temporary.points[i] = data.points[source[i] >> 32];
    memcpy(data.points, temporary.points, count * sizeof(point));
    if (data.colors)
        memcpy(data.colors, temporary.colors, count * sizeof(uint32_t));
}

static point_arrays offset_arrays(point_arrays array, size_t first)
{
    return (point_arrays){array.points + first, array.colors ? array.colors + first : NULL};
}

/* Sorts one coarse cell's points by the levels from `top_depth` + 1 to `depth`. */
static void sort_cell(point_arrays data, point_arrays temporary, size_t first, size_t end,
                      int top_depth, int depth)
{
    if (end - first <= MAX_INSERTION_SORT) {
        insertion_sort(data, first, end, depth);
        return;
    }
    for (; depth > top_depth; depth -= KEY_LEVELS)
        sort_by_keys(
            offset_arrays(data, first), offset_arrays(temporary, first), (uint32_t)(end - first),
            (morton_digit){depth, depth - top_depth < KEY_LEVELS ? depth - top_depth : KEY_LEVELS});
}

/* Returns the first cell that starts at or after `offset`. */
static size_t find_cell_at_offset(const uint32_t *starts, size_t cell_count, size_t offset)
{
    size_t low = 0, high = cell_count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (starts[middle] < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Scatters the points into the cells of `coarse` on all threads, and sorts each cell that has at
 * most `max_cell_size` points. `offsets` has one element per thread and cell. `starts` receives one
 * element per cell, and the total. */
static void partition_and_sort(point_arrays source, point_arrays destination, size_t count,
                               morton_digit coarse, int depth, size_t max_cell_size,
                               uint32_t *offsets, uint32_t *starts)
{
    const size_t cell_count = (size_t)1 << (3 * coarse.levels),
                 thread_count = (size_t)omp_get_max_threads();
    const size_t chunk_count = CHUNKS_PER_THREAD * thread_count;
#pragma omp parallel
    {
#pragma omp for schedule(static)
        for (size_t thread = 0; thread < thread_count; thread++)
            count_digits(source.points, count * thread / thread_count,
                         count * (thread + 1) / thread_count, coarse,
                         offsets + thread * cell_count);
#pragma omp single
        {
            uint32_t offset = 0;
            for (size_t cell = 0; cell < cell_count; cell++) {
                starts[cell] = offset;
                for (size_t thread = 0; thread < thread_count; thread++) {
                    const uint32_t cell_points = offsets[thread * cell_count + cell];
                    offsets[thread * cell_count + cell] = offset;
                    offset += cell_points;
                }
            }
            starts[cell_count] = offset;
        }
#pragma omp for schedule(static)
        for (size_t thread = 0; thread < thread_count; thread++)
            scatter_points(source, destination, count * thread / thread_count,
                           count * (thread + 1) / thread_count, coarse,
                           offsets + thread * cell_count);
#pragma omp for schedule(dynamic) nowait
        for (size_t chunk = 0; chunk < chunk_count; chunk++) {
            const size_t end =
                find_cell_at_offset(starts, cell_count, count * (chunk + 1) / chunk_count);
            for (size_t cell = find_cell_at_offset(starts, cell_count, count * chunk / chunk_count);
                 cell < end; cell++)
                if (starts[cell + 1] - starts[cell] <= max_cell_size)
                    sort_cell(destination, source, starts[cell], starts[cell + 1], coarse.depth,
                              depth);
        }
    }
}

/* A tripod scan has most of its points in a few cells, each of which would occupy one thread while
 * the others idle. Such a cell is partitioned again, in parallel. */
/* NOLINTNEXTLINE(misc-no-recursion): each call increases the depth, which is bounded */
static void sort_large_cells(point_arrays temporary, point_arrays data, morton_digit partitioned,
                             int depth, size_t max_cell_size, uint32_t *offsets,
                             const uint32_t *starts)
{
    const int levels = depth - partitioned.depth < LARGE_CELL_LEVELS ? depth - partitioned.depth
                                                                     : LARGE_CELL_LEVELS;
    const morton_digit finer = {partitioned.depth + levels, levels};
    for (size_t cell = 0; levels > 0 && cell < (size_t)1 << (3 * partitioned.levels); cell++) {
        const size_t count = starts[cell + 1] - starts[cell];
        if (count <= max_cell_size)
            continue;
        const point_arrays source = offset_arrays(temporary, starts[cell]),
                           destination = offset_arrays(data, starts[cell]);
        copy_pages(source.points, destination.points, count * sizeof(point));
        if (destination.colors)
            copy_pages(source.colors, destination.colors, count * sizeof(uint32_t));
        uint32_t inner_starts[(1 << 3 * LARGE_CELL_LEVELS) + 1];
        partition_and_sort(source, destination, count, finer, depth, max_cell_size, offsets,
                           inner_starts);
        sort_large_cells(source, destination, finer, depth, max_cell_size, offsets, inner_starts);
    }
}

ipia_status PATH(cpu_sort_points)(backend *self, const point_sort_args *sort)
{
    const int preferred_depth = sort->count >= LARGE_CLOUD ? 5 : 4;
    const int top_depth = preferred_depth < sort->depth ? preferred_depth : sort->depth;
    const morton_digit coarse = {top_depth, top_depth};
    const size_t cell_count = (size_t)1 << (3 * top_depth),
                 thread_count = (size_t)omp_get_max_threads();
    const size_t cell_limit = sort->count / (2 * thread_count - 1),
                 max_cell_size = cell_limit > MIN_LARGE_CELL ? cell_limit : MIN_LARGE_CELL;
    const point_arrays input = {sort->points, sort->colors};
    const point_arrays output = {sort->sorted_points, sort->sorted_colors};
    uint32_t *offsets =
        self->allocate(self->pool, (thread_count * cell_count + cell_count + 1) * sizeof *offsets);
    if (!offsets)
        return IPIA_ERROR_MEMORY;
    uint32_t *starts = offsets + thread_count * cell_count;
    partition_and_sort(input, output, sort->count, coarse, sort->depth, max_cell_size, offsets,
                       starts);
    sort_large_cells(input, output, coarse, sort->depth, max_cell_size, offsets, starts);
    self->deallocate(self->pool, offsets);
    return IPIA_OK;
}
