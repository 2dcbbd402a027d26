/* Selects records of an on-disk table, and reads them into host or device memory. */
#ifndef IPIA_HOST_STORAGE_FETCH_H
#define IPIA_HOST_STORAGE_FETCH_H

#include "host/storage/tables.h"

#define ALL_KEYS ((key_range){0, (uint64_t)1 << 3 * MAX_DEPTH})

/* Returns the number of Morton keys in one cell at `depth`. */
static inline uint64_t count_cell_keys(int depth)
{
    return (uint64_t)1 << 3 * (MAX_DEPTH - (depth < 0 ? 0 : depth));
}

/* Consecutive records of one chunk. */
typedef struct chunk_span {
    const chunk *chunk;
    uint64_t first_record, count;
    uint64_t selection_offset; /* the index of its first record in the selection */
} chunk_span;

/* A subset of a table's records. Zero-initialize it, and free `spans` with free(). */
typedef struct record_selection {
    chunk_span *spans;
    size_t span_count;
    uint64_t count;
} record_selection;

/* Selects the records in `range` from each sorted chunk. If there are more than `max_count`, every
 * span is shortened by the same fraction. */
record_selection select_records_in_range(const table_set *tables, int table_index, key_range range,
                                         uint64_t max_count);
/* Selects the pages within `margin` fixed-point units of `range`. */
record_selection select_pages_near_range(const table_set *tables, int table_index, key_range range,
                                         uint64_t margin);
/* Selects the pages that intersect `box`. */
record_selection select_pages_in_box(const table_set *tables, int table_index, const page *box);

/* Counts the records with a key below `key` in the sorted chunks. `key` must be the first key of a
 * cell at the depth to which they are sorted. */
uint64_t count_records_before(const table_set *tables, int table_index, uint64_t key);
/* Returns the chunk that contains record `record_index` of the table. */
const chunk *find_record_chunk(const table *source_table, uint64_t record_index);
/* Converts an index in `selection` to an index in its table. */
uint64_t get_record_index(const record_selection *selected, uint64_t selection_index);
/* Counts the selected records with a key below `key`. The table must be sorted across its chunks.
 */
uint64_t count_selected_before(const table_set *tables, int table_index,
                               const record_selection *selected, uint64_t key);

/* These read a column into new device memory. They return NULL if the column is absent. */
void *load_selection(const table_set *tables, const record_selection *selected, int column);
void *load_chunk(const table_set *tables, const chunk *source_chunk, int column);

/* These read a column into host memory at `destination`. After a failure they write zeros. */
void read_chunk(const table_set *tables, const chunk *source_chunk, int column,
                uint64_t first_record, uint64_t count, void *destination);
void read_table(const table_set *tables, int table_index, int column, void *destination);
/* These read a column into new host memory, which the caller frees. They return NULL after a
 * failure. */
void *copy_chunk(const table_set *tables, const chunk *source_chunk, int column);
void *copy_table(const table_set *tables, int table_index, int column);
/* Allocates host memory. A failure is recorded in the device's sticky status. */
void *host_allocate(const table_set *tables, size_t bytes);

#endif
