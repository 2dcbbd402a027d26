/* A device's memory pool: a best-fit allocator that splits a few large slabs into blocks, and
 * coalesces free ones. */
#ifndef IPIA_HOST_DEVICE_POOL_H
#define IPIA_HOST_DEVICE_POOL_H

#include "kernels/backend.h"

typedef struct pool_block {
    char *memory;
    size_t bytes;
    const void *owner; /* NULL when the block is free */
    bool begins_slab;
} pool_block;

typedef struct pool {
    backend *source;
    const void *owner;  /* of the blocks allocated from now on */
    pool_block *blocks; /* grouped by slab, in address order within each */
    size_t count, capacity;
    size_t allocated_bytes, peak_bytes; /* now, and the maximum since the job began */
    size_t idle_bytes;                  /* that earlier jobs allocated and freed */
    size_t reserved_bytes, max_bytes;   /* the slabs' total size, and its maximum; 0 for no limit */
    bool is_fixed;                      /* the pool has one slab, and cannot grow */
} pool;

/* Returns memory aligned to 256 bytes, or NULL if none is available. */
void *pool_allocate(pool *p, size_t bytes);

/* Does nothing with NULL, or with memory that is not the pool's. */
void pool_free(pool *p, const void *memory);

void pool_free_all(pool *p, const void *owner);

/* Returns the physical pages of about `bytes` of free blocks in host memory to the system, before
 * the caller allocates that much elsewhere. The blocks stay in the pool. */
void pool_release_pages(pool *p, size_t bytes);

/* Makes an empty pool one slab of `bytes`, so that earlier jobs do not affect which allocations
 * succeed. */
bool pool_reserve_fixed(pool *p, size_t bytes);
/* Returns the free slabs to the back end, and removes any limit. */
void pool_release_slabs(pool *p);
/* Returns the free slabs to the back end, if all slabs together exceed `max_bytes`. */
void pool_trim(pool *p, size_t max_bytes);
/* Returns every slab to the back end. */
void pool_close(pool *p);

#endif
