/* Partitions a pass into tiles of similar memory cost, and distributes its jobs among the ranks. */
#include "host/pipeline/tiled/tiling.h"

#include <malloc.h>

#include <stdlib.h>

enum {
    JOB_MULTIPLE = 6, /* so that the jobs divide evenly among two or three ranks */
    MIN_SLAB_BYTES = 8 << 20
};

/* A tile is planned to fill SLAB_FILL_FRACTION of the slab, less HALO_COST_FACTOR * sqrt(slab
 * bytes) for its halo, which grows with its width. */
constexpr double SLAB_FILL_FRACTION = 0.92;
constexpr double HALO_COST_FACTOR = 2200.0;
/* A tile boundary may move by this fraction of a tile's cost, to align with the largest possible
 * cell. */
constexpr double SPLIT_TOLERANCE = 0.1;

size_t compute_job_count(double slab_count)
{
    return slab_count <= 1 ? 1 : JOB_MULTIPLE * (size_t)ceil(slab_count / JOB_MULTIPLE);
}

static void trim_heap(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

/* Replaces `*value` by its minimum over all ranks. */
static ipia_status reduce_min_over_ranks(table_set *tables, size_t *value)
{
    if (tables->files.comm.size == 1)
        return IPIA_OK;
    WRITE_ROWS(tables, TABLE_RANK_VALUES, value, 1);
    TRY(commit_chunks(tables));
    const table *rank_values = &tables->tables[TABLE_RANK_VALUES];
    for (size_t k = 0; k < rank_values->chunk_count; k++) {
        size_t rank_value = 0;
        read_chunk(tables, &rank_values->chunks[k], 0, 0, 1, &rank_value);
        *value = rank_value < *value ? rank_value : *value;
    }
    return tables->dev->status;
}

ipia_status negotiate_memory_plan(disk_store *store, uint64_t max_memory)
{
    const communicator *comm = &store->tables.files.comm;
    size_t bytes = max_memory ? max_memory
                              : compute_default_budget(comm->local_size, comm->all_gather != NULL);
    TRY(reduce_min_over_ranks(&store->tables, &bytes));
    return create_memory_plan(bytes, &store->plan);
}

bool fall_back_to_cpu(disk_store *store, ipia_status status)
{
    ipia_context *cpu = NULL;
    const bool in_job = store->in_job;
    store->in_job = true;
    const bool should_fall_back =
        should_fall_back_to_cpu(store->context, status, store->job.options);
    store->in_job = in_job;
    if (!should_fall_back || context_open(get_best_cpu_backend(), 0, &cpu) != IPIA_OK)
        return false;
    pool_release_slabs(&store->job.dev->pool);
    ipia_context_free(store->context);
    store->context = cpu;
    store->tables.dev = store->job.dev = &cpu->dev;
    store->job.report->backend = cpu->dev.backend.ops->name;
    memcpy(store->job.report->processor, cpu->dev.backend.description,
           sizeof store->job.report->processor);
    device_begin(&cpu->dev, store);
    job_restart_clock(&store->job);
    return pool_reserve_fixed(&cpu->dev.pool, store->plan.slab_bytes);
}

ipia_status allocate_slab(disk_store *store)
{
    trim_heap();
    for (size_t bytes = store->plan.slab_bytes; bytes >= MIN_SLAB_BYTES; bytes = bytes / 4 * 3) {
        if (!pool_reserve_fixed(&store->job.dev->pool, bytes))
            continue;
        /* The rank with the least GPU memory determines the size of all tiles. */
        store->plan.slab_bytes = bytes;
        return reduce_min_over_ranks(&store->tables, &store->plan.slab_bytes);
    }
    pool_release_slabs(&store->job.dev->pool);
    /* This allocation always fails, and so sets the device's error message. */
    device_allocate(store->job.dev, SIZE_MAX);
    return fall_back_to_cpu(store, store->job.dev->status) ? allocate_slab(store)
                                                           : store->job.dev->status;
}

void release_slab(disk_store *store)
{
    pool *memory = &store->job.dev->pool;
    if (memory->peak_bytes > store->job.report->peak_pool_bytes)
        store->job.report->peak_pool_bytes = memory->peak_bytes;
    pool_release_slabs(memory);
    trim_heap();
}

static ipia_status finish_tile_job(disk_store *store, ipia_status status)
{
    device *dev = store->job.dev;
    device_wait(dev);
    device_free_all(dev, store);
    /* The tile's mesh is freed, but small blocks above it keep the heap from shrinking. */
    trim_heap();
    return status != IPIA_OK ? status : dev->status;
}

static ipia_status report_tile_too_large(const disk_store *store)
{
    const bool on_gpu = !store->job.dev->backend.ops->shares_host_memory;
    const bool stores_matrix = on_gpu && store->job.options->operator_kind == IPIA_OPERATOR_SPARSE;
    return FAIL(IPIA_ERROR_MEMORY, "not even the smallest tile fits in %zu MiB: %s%s",
                store->plan.slab_bytes >> 20,
                on_gpu && !store->job.options->max_memory
                    ? "free some of the GPU's memory, or give --backend cpu"
                    : "give a larger --max-memory",
                stores_matrix ? ", or --operator auto" : "");
}

ipia_status run_jobs(disk_store *store, const pass_config *config, size_t count,
                     job_callback callback)
{
    const communicator *comm = &store->tables.files.comm;
    TRY(store->job.dev->status);
    for (size_t job_index = (size_t)comm->rank; job_index < count;
         job_index += (size_t)comm->size) {
        store->job.first_fraction = store->job.last_fraction = fmin(
            store->progress + config->progress_fraction * (double)job_index / (double)count, 1);
        TRY(job_begin_stage(&store->job, config->stage, 0));
        store->tables.next_sort_key = (uint64_t)job_index << 32;
        store->in_job = true;
        const size_t pending_count = store->tables.pending.chunk_count;
        ipia_status status = finish_tile_job(store, callback(store, job_index, config->user));
        if (fall_back_to_cpu(store, status)) {
            store->tables.pending.chunk_count = pending_count;
            status = finish_tile_job(store, callback(store, job_index, config->user));
        }
        store->in_job = false;
        TRY(status == IPIA_ERROR_MEMORY && store->job.dev->status == status
                ? report_tile_too_large(store)
                : status);
    }
    store->progress += config->progress_fraction;
    trim_heap();
    return commit_chunks(&store->tables);
}

typedef struct page_cost {
    uint64_t key;
    double prefix_bytes; /* the total cost of all pages with lower keys */
} page_cost;

typedef struct tile_partition {
    const pass_config *config;
    tile_callback callback;
    page_cost *pages;
    size_t page_total, tile_count;
    double total_bytes;
} tile_partition;

static int compare_page_costs(const void *a, const void *b)
{
    const page_cost *page_a = a, *page_b = b;
    return page_a->key != page_b->key ? (page_a->key > page_b->key) - (page_a->key < page_b->key)
                                      : (page_a->prefix_bytes > page_b->prefix_bytes) -
                                            (page_a->prefix_bytes < page_b->prefix_bytes);
}

/* Lists the pages of the pass's tables in key order, with the exclusive prefix sum of their costs.
 */
static void compute_page_costs(const table_set *tables, tile_partition *partition)
{
    size_t page_total = 0;
    for (const table_cost *cost = partition->config->costs;
         cost < partition->config->costs + MAX_TABLE_COSTS && cost->bytes_per_record > 0; cost++)
        for (size_t k = 0; k < tables->tables[cost->table].chunk_count; k++)
            page_total += count_pages(&tables->tables[cost->table].chunks[k]);
    partition->pages = host_allocate(tables, page_total * sizeof(page_cost));
    if (!partition->pages)
        return;
    for (const table_cost *cost = partition->config->costs;
         cost < partition->config->costs + MAX_TABLE_COSTS && cost->bytes_per_record > 0; cost++) {
        for (size_t k = 0; k < tables->tables[cost->table].chunk_count; k++) {
            const chunk *source_chunk = &tables->tables[cost->table].chunks[k];
            for (size_t n = 0; n < count_pages(source_chunk); n++)
                partition->pages[partition->page_total++] =
                    (page_cost){source_chunk->pages[n].key, cost->bytes_per_record *
                                                                (double)source_chunk->count /
                                                                (double)count_pages(source_chunk)};
        }
    }
    qsort(partition->pages, partition->page_total, sizeof(page_cost), compare_page_costs);
    for (size_t n = 0; n < partition->page_total; n++) {
        const double page_bytes = partition->pages[n].prefix_bytes;
        partition->pages[n].prefix_bytes = partition->total_bytes;
        partition->total_bytes += page_bytes;
    }
}

/* Returns the index of the first page with a key of at least `key` and a prefix cost of at least
 * `prefix_bytes`. */
static size_t find_page_lower_bound(const tile_partition *partition, uint64_t key,
                                    double prefix_bytes)
{
    size_t low = 0;
    for (size_t high = partition->page_total; low < high;) {
        const size_t middle = (low + high) / 2;
        if (partition->pages[middle].key < key ||
            partition->pages[middle].prefix_bytes < prefix_bytes)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static uint64_t find_key_at_cost(const tile_partition *partition, double prefix_bytes)
{
    const size_t n = find_page_lower_bound(partition, 0, prefix_bytes);
    return n < partition->page_total ? partition->pages[n].key : ALL_KEYS.end;
}

static double get_cost_below_key(const tile_partition *partition, uint64_t key)
{
    const size_t n = find_page_lower_bound(partition, key, 0);
    return n < partition->page_total ? partition->pages[n].prefix_bytes : partition->total_bytes;
}

/* Returns the key in (low, high] with the most trailing zero bits. */
static uint64_t find_most_aligned_key(uint64_t low, uint64_t high)
{
    while ((high & (high - 1)) > low)
        high &= high - 1;
    return high;
}

static uint64_t find_split_key(const tile_partition *partition, double prefix_bytes,
                               double tolerance)
{
    return find_most_aligned_key(find_key_at_cost(partition, prefix_bytes - tolerance),
                                 find_key_at_cost(partition, prefix_bytes + tolerance)) &
           ~(count_cell_keys(partition->config->depth) - 1);
}

/* Returns the first key of tile `tile_index`. */
static uint64_t find_tile_start(const tile_partition *partition, size_t tile_index)
{
    const double bytes_per_tile = partition->total_bytes / (double)partition->tile_count;
    return tile_index == 0 ? 0
           : tile_index == partition->tile_count
               ? ALL_KEYS.end
               : find_split_key(partition, bytes_per_tile * (double)tile_index,
                                SPLIT_TOLERANCE * bytes_per_tile);
}

static ipia_status run_tile(disk_store *store, const tile_partition *partition, key_range range)
{
    const size_t pending_count = store->tables.pending.chunk_count;
    const ipia_status status =
        finish_tile_job(store, partition->callback(store, range, partition->config->user));
    if (status != IPIA_ERROR_MEMORY || store->job.dev->status != status ||
        range.end - range.first <= count_cell_keys(partition->config->depth))
        return status;
    store->tables.pending.chunk_count = pending_count;
    device_begin(store->job.dev, store);
    const double start_cost = get_cost_below_key(partition, range.first),
                 end_cost = get_cost_below_key(partition, range.end);
    uint64_t split_key =
        find_split_key(partition, (start_cost + end_cost) / 2, (end_cost - start_cost) / 5);
    if (split_key <= range.first || split_key >= range.end)
        split_key = find_most_aligned_key(range.first, range.end - 1);
    TRY(run_tile(store, partition, (key_range){range.first, split_key}));
    return run_tile(store, partition, (key_range){split_key, range.end});
}

static ipia_status run_tile_job(disk_store *store, size_t tile_index, const void *user)
{
    const key_range range = {find_tile_start(user, tile_index),
                             find_tile_start(user, tile_index + 1)};
    return range.first < range.end ? run_tile(store, user, range) : IPIA_OK;
}

ipia_status run_tiles(disk_store *store, const pass_config *config, tile_callback callback)
{
    tile_partition partition = {.config = config, .callback = callback};
    compute_page_costs(&store->tables, &partition);
    const double slab_bytes = (double)store->plan.slab_bytes;
    partition.tile_count =
        compute_job_count(partition.total_bytes / fmax(SLAB_FILL_FRACTION * slab_bytes -
                                                           HALO_COST_FACTOR * sqrt(slab_bytes),
                                                       slab_bytes / 4));
    const ipia_status status =
        run_jobs(store,
                 &(pass_config){.stage = config->stage,
                                .progress_fraction = config->progress_fraction,
                                .user = &partition},
                 partition.tile_count, run_tile_job);
    free(partition.pages);
    return status;
}
