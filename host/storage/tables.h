/* The on-disk tables that hold all data between passes, and their synchronization across ranks.
 *
 * A table is a list of chunks, and a chunk holds records in columnar layout. The chunks that a pass
 * writes to a table replace its contents when commit_chunks ends the pass. Chunks are ordered by
 * the index of the job that wrote them, regardless of the rank that ran it. An I/O error is
 * recorded in the device's sticky status, like a device error. */
#ifndef IPIA_HOST_STORAGE_TABLES_H
#define IPIA_HOST_STORAGE_TABLES_H

#include "host/device/device.h"
#include "host/storage/work_files.h"
#include "kernels/common/tiles/pages.h"

typedef enum table_id {
    TABLE_RESULTS, /* the results of the latest pass, whose type depends on the pass */
                   /* One value from each rank, of which the minimum is used. */
    TABLE_RANK_VALUES,
    TABLE_FILES,
    TABLE_CLOUD,
    TABLE_ORIGINAL_CLOUD, /* the initial contents of TABLE_CLOUD, if a later stage needs them */
    TABLE_BATCHES,
    TABLE_SCAN_ORIGINS,
    TABLE_POINTS,
    TABLE_TANGENTS,
    TABLE_HALO_EDGES,
    TABLE_CLUSTERS,
    TABLE_CLUSTER_EDGES,
    TABLE_CLUSTER_SIGNS,
    TABLE_LEVELS,
    TABLE_CHECK_POINTS,
    TABLE_VERTICES,
    TABLE_FACES,
    TABLE_COMPONENT_CODES,
    TABLE_SEAMS,
    TABLE_TRIMMED_VERTICES,
    TABLE_TRIMMED_FACES,
    TABLE_SHARED_VERTICES,
    TABLE_SAMPLES, /* this and the next two are arrays of tables, indexed by depth */
    TABLE_CHILD_MASKS = TABLE_SAMPLES + MAX_DEPTH + 1,
    TABLE_COEFFICIENTS = TABLE_CHILD_MASKS + MAX_DEPTH + 1,
    TABLE_COUNT = TABLE_COEFFICIENTS + MAX_DEPTH + 1
} table_id;

enum { MAX_CHUNK_COLUMNS = 5 };

typedef struct chunk {
    uint64_t sort_key, offset, count;
    uint64_t first_record; /* the table index of its first record */
    uint32_t table, rank, page_size, widths[MAX_CHUNK_COLUMNS];
    page *pages; /* NULL if `get_page_size` is 0 */
} chunk;

typedef struct table {
    chunk *chunks;
    size_t chunk_count;
    uint64_t count;
} table;

typedef struct table_set {
    work_files files;
    device *dev;
    table tables[TABLE_COUNT];
    table pending; /* the chunks that this rank has written but not yet committed */
    /* The next chunk's sort key: the job index in the high 32 bits, and a counter in the low 32. */
    uint64_t next_sort_key;
    struct message *messages; /* one from each rank */
    bool failure_reported;    /* a failure has been reported to all ranks */
    bool cloud_is_aliased;    /* TABLE_CLOUD still shares its bytes with TABLE_ORIGINAL_CLOUD */
} table_set;

/* The arrays of a chunk, with each one's bytes per record. A column whose array is NULL is omitted.
 */
typedef struct column_arrays {
    const void *arrays[MAX_CHUNK_COLUMNS];
    uint32_t widths[MAX_CHUNK_COLUMNS];
} column_arrays;

/* `tables` must have its directory, communicator and device set, and be zero otherwise.
 * `prior_status` is this rank's status so far, which is sent to the others. */
ipia_status open_table_set(table_set *tables, ipia_status prior_status);
/* Sends this rank's final `status` to the other ranks. Returns the first failure of any rank. */
ipia_status close_table_set(table_set *tables, ipia_status status);
/* Ends a pass by adding the pending chunks of all ranks to their tables. Every rank must call it.
 */
ipia_status commit_chunks(table_set *tables);
/* Must be called only directly after commit_chunks, when no rank can be reading the table. */
void clear_table(table_set *tables, int table_index);

/* Makes TABLE_ORIGINAL_CLOUD refer to the current chunks of TABLE_CLOUD. */
void retain_original_cloud(table_set *tables);

/* Writes a chunk of `count` records from host memory. */
void write_host_chunk(table_set *tables, int table_index, size_t count, column_arrays source);
/* Writes a chunk from device memory. If `get_page_size` is nonzero, each record of the first column
 * must begin with its position. */
void write_device_chunk(table_set *tables, int table_index, size_t count, column_arrays source,
                        uint32_t page_size);
#define WRITE_ROWS(tables, table_index, array, count)                                              \
    write_host_chunk(tables, table_index, count, (column_arrays){{array}, {sizeof *(array)}})

static inline size_t count_pages(const chunk *source_chunk)
{
    return source_chunk->page_size ? divide_round_up(source_chunk->count, source_chunk->page_size)
                                   : 0;
}

/* Returns the file offset of `column`. For MAX_CHUNK_COLUMNS, this is the offset of the page index.
 */
static inline uint64_t get_column_offset(const chunk *source_chunk, int column)
{
    uint64_t offset = source_chunk->offset;
    for (int k = 0; k < column; k++)
        offset += source_chunk->count * source_chunk->widths[k];
    return offset;
}

/* Records `status` as the device's sticky status unless it already has an error. Returns true if
 * there is no error. */
static inline bool record_status(const table_set *tables, ipia_status status)
{
    tables->dev->status = tables->dev->status == IPIA_OK ? status : tables->dev->status;
    return tables->dev->status == IPIA_OK;
}

enum { TRANSFER_BYTES = 4 << 20 }; /* the size of one transfer between a GPU and the disk */

#endif
