#include "host/storage/tables.h"

#include "host/base/system_limits.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* The number of chunk descriptors in one message. */
enum { CHUNKS_PER_MESSAGE = 24 };

/* All exchanges use this fixed size, so a failing rank can complete whichever exchange the others
 * are waiting in. */
typedef struct message {
    ipia_status status;
    uint32_t count;
    bool has_more;
    uint64_t run_id, segment_bytes;
    union {
        chunk chunks[CHUNKS_PER_MESSAGE];
        char error[1024];
    };
} message;

static ipia_status exchange_messages(table_set *tables, message *outgoing)
{
    const communicator *comm = &tables->files.comm;
    if (outgoing->status != IPIA_OK)
        snprintf(outgoing->error, sizeof outgoing->error, "%s", ipia_last_error());
    comm->all_gather(outgoing, sizeof *outgoing, tables->messages);
    for (const message *incoming = tables->messages; incoming < tables->messages + comm->size;
         incoming++) {
        tables->failure_reported = incoming->status != IPIA_OK;
        if (tables->failure_reported)
            return FAIL(incoming->status, "%s", incoming->error);
    }
    return IPIA_OK;
}

ipia_status open_table_set(table_set *tables, ipia_status prior_status)
{
    work_files *files = &tables->files;
    files->segment_bytes = get_max_file_size();
    if (files->comm.size == 1)
        return prior_status;
    tables->messages = malloc((size_t)files->comm.size * sizeof *tables->messages);
    if (!tables->messages)
        return OUT_OF_MEMORY();
    message outgoing = {.status = prior_status,
                        .segment_bytes = files->segment_bytes,
                        .run_id =
                            (uint64_t)getpid() << 40 ^ (uint64_t)(1e6 * get_monotonic_seconds())};
    TRY(exchange_messages(tables, &outgoing));
    files->run_id = tables->messages->run_id;
    files->segment_bytes = tables->messages->segment_bytes;
    TRY(create_work_files(files));
    TRY(exchange_messages(tables, &outgoing));
    TRY(open_peer_work_files(files));
    TRY(exchange_messages(tables, &outgoing));
    unlink_work_files(files);
    return IPIA_OK;
}

static void free_table(table *target)
{
    for (size_t k = 0; k < target->chunk_count; k++)
        free(target->chunks[k].pages);
    free(target->chunks);
    *target = (table){0};
}

ipia_status close_table_set(table_set *tables, ipia_status status)
{
    if (tables->messages && !tables->failure_reported)
        status = exchange_messages(tables, &(message){.status = status});
    for (int table_index = 0; table_index < TABLE_COUNT; table_index++)
        free_table(&tables->tables[table_index]);
    free_table(&tables->pending);
    free(tables->messages);
    close_work_files(&tables->files);
    return status;
}

void clear_table(table_set *tables, int table_index)
{
    table *target = &tables->tables[table_index];
    const bool is_aliased = table_index == TABLE_CLOUD && tables->cloud_is_aliased;
    tables->cloud_is_aliased &= !is_aliased;
    for (size_t k = 0; k < target->chunk_count && !is_aliased; k++) {
        const chunk *old_chunk = &target->chunks[k];
        if ((int)old_chunk->rank == tables->files.comm.rank)
            discard_bytes(&tables->files, old_chunk->offset,
                          get_column_offset(old_chunk, MAX_CHUNK_COLUMNS) +
                              count_pages(old_chunk) * sizeof(page) - old_chunk->offset);
    }
    free_table(target);
}

static ipia_status add_chunk(table *target, chunk new_chunk)
{
    if ((target->chunk_count & (target->chunk_count - 1)) == 0) {
        chunk *grown = realloc(target->chunks, (2 * target->chunk_count + 1) * sizeof *grown);
        if (!grown)
            return OUT_OF_MEMORY();
        target->chunks = grown;
    }
    new_chunk.first_record = target->count;
    target->chunks[target->chunk_count++] = new_chunk;
    target->count += new_chunk.count;
    return IPIA_OK;
}

static ipia_status gather_chunks(table_set *tables)
{
    const size_t local_count = tables->pending.chunk_count;
    if (needs_named_files(&tables->files))
        TRY(flush_work_files(&tables->files));
    for (size_t sent_count = 0, has_more = 1; has_more;) {
        message outgoing = {.has_more = local_count - sent_count > CHUNKS_PER_MESSAGE};
        while (outgoing.count < CHUNKS_PER_MESSAGE && sent_count < local_count)
            outgoing.chunks[outgoing.count++] = tables->pending.chunks[sent_count++];
        TRY(exchange_messages(tables, &outgoing));
        has_more = 0;
        for (int rank = 0; rank < tables->files.comm.size; rank++) {
            const message *incoming = &tables->messages[rank];
            has_more |= incoming->has_more;
            for (uint32_t k = 0; rank != tables->files.comm.rank && k < incoming->count; k++)
                TRY(add_chunk(&tables->pending, incoming->chunks[k]));
        }
    }
    return needs_named_files(&tables->files) ? open_peer_work_files(&tables->files) : IPIA_OK;
}

static int compare_chunk_order(const void *a, const void *b)
{
    const uint64_t key_a = ((const chunk *)a)->sort_key, key_b = ((const chunk *)b)->sort_key;
    return (key_a > key_b) - (key_a < key_b);
}

static ipia_status commit_chunk(table_set *tables, chunk new_chunk)
{
    table *target = &tables->tables[new_chunk.table];
    TRY(add_chunk(target, new_chunk));
    const size_t bytes = count_pages(&new_chunk) * sizeof(page);
    if (bytes == 0)
        return IPIA_OK;
    page *pages = target->chunks[target->chunk_count - 1].pages = malloc(bytes);
    return pages ? read_work_files(&tables->files, new_chunk.rank,
                                   get_column_offset(&new_chunk, MAX_CHUNK_COLUMNS), pages, bytes)
                 : OUT_OF_MEMORY();
}

ipia_status commit_chunks(table_set *tables)
{
    TRY(tables->dev->status);
    if (tables->messages)
        TRY(gather_chunks(tables));
    table *pending = &tables->pending;
    if (pending->chunk_count)
        qsort(pending->chunks, pending->chunk_count, sizeof *pending->chunks, compare_chunk_order);
    for (size_t k = 0; k < pending->chunk_count; k++)
        clear_table(tables, (int)pending->chunks[k].table);
    for (size_t k = 0; k < pending->chunk_count; k++)
        TRY(commit_chunk(tables, pending->chunks[k]));
    free_table(pending);
    return IPIA_OK;
}

void retain_original_cloud(table_set *tables)
{
    const table *cloud = &tables->tables[TABLE_CLOUD];
    for (size_t k = 0; k < cloud->chunk_count; k++)
        record_status(tables, add_chunk(&tables->tables[TABLE_ORIGINAL_CLOUD], cloud->chunks[k]));
    tables->cloud_is_aliased = true;
}

static void write_bytes(table_set *tables, const char *source, size_t bytes, bool on_device)
{
    if (tables->dev->status != IPIA_OK || bytes == 0)
        return;
    if (!on_device || tables->dev->backend.ops->shares_host_memory) {
        record_status(tables, append_to_work_files(&tables->files, source, bytes));
        return;
    }
    char *buffer = malloc(TRANSFER_BYTES);
    record_status(tables, buffer ? IPIA_OK : OUT_OF_MEMORY());
    for (size_t offset = 0; buffer && offset < bytes; offset += TRANSFER_BYTES) {
        const size_t size = bytes - offset < TRANSFER_BYTES ? bytes - offset : TRANSFER_BYTES;
        device_download(tables->dev, buffer, source + offset, size);
        if (tables->dev->status == IPIA_OK)
            record_status(tables, append_to_work_files(&tables->files, buffer, size));
    }
    free(buffer);
}

static void write_chunk(table_set *tables, int table_index, size_t count, column_arrays source,
                        uint32_t page_size, bool on_device)
{
    chunk new_chunk = {.sort_key = tables->next_sort_key++,
                       .offset = tables->files.length,
                       .count = count,
                       .first_record = 0,
                       .table = (uint32_t)table_index,
                       .rank = (uint32_t)tables->files.comm.rank,
                       .page_size = page_size};
    for (int k = 0; k < MAX_CHUNK_COLUMNS; k++) {
        new_chunk.widths[k] = source.arrays[k] ? source.widths[k] : 0;
        write_bytes(tables, source.arrays[k], count * new_chunk.widths[k], on_device);
    }
    const size_t page_total = count_pages(&new_chunk);
    if (page_total) {
        page *page_index = DEVICE_ALLOCATE(tables->dev, page, page_total);
        LAUNCH(tables->dev, compute_page_bounds, page_total, .records = source.arrays[0],
               .stride = source.widths[0], .count = count, .page_size = page_size,
               .pages = page_index);
        write_bytes(tables, (const char *)page_index, page_total * sizeof(page), true);
        device_free(tables->dev, page_index);
    }
    if (tables->dev->status == IPIA_OK)
        record_status(tables, add_chunk(&tables->pending, new_chunk));
}

void write_host_chunk(table_set *tables, int table_index, size_t count, column_arrays source)
{
    write_chunk(tables, table_index, count, source, 0, false);
}

void write_device_chunk(table_set *tables, int table_index, size_t count, column_arrays source,
                        uint32_t page_size)
{
    write_chunk(tables, table_index, count, source, page_size, true);
}
