#include "host/device/pool.h"

#include "kernels/cpu/pages.h"

#include <assert.h>
#include <stdlib.h>

enum { ALIGNMENT = 256 };

/* AddressSanitizer detects an overrun only if each block is a separate allocation. */
#ifdef __SANITIZE_ADDRESS__
static const bool uses_exact_allocations = true;
#else
static const bool uses_exact_allocations = false;
#endif

static void remove_block(pool *p, size_t i)
{
    p->count--;
    memmove(&p->blocks[i], &p->blocks[i + 1], (p->count - i) * sizeof *p->blocks);
}

/* Whether block i is free, and in the same slab as the block before it. */
static bool can_coalesce_block(const pool *p, size_t i)
{
    return i < p->count && !p->blocks[i].owner && !p->blocks[i].begins_slab;
}

static void release_free_slabs(pool *p)
{
    for (size_t i = p->count; i-- > 0;) {
        const pool_block *block = &p->blocks[i];
        if (!block->owner && block->begins_slab && (i + 1 == p->count || block[1].begins_slab)) {
            p->source->ops->release(p->source, block->memory, block->bytes);
            p->reserved_bytes -= block->bytes;
            remove_block(p, i);
        }
    }
}

static bool add_slab(pool *p, size_t bytes)
{
    if (p->is_fixed)
        return false;
    release_free_slabs(p); /* all are too small, and they may cause the allocation to fail */
    const backend_ops *ops = p->source->ops;
    size_t size = uses_exact_allocations || bytes > ops->slab_bytes ? bytes : ops->slab_bytes;
    if (p->max_bytes && p->reserved_bytes + bytes > p->max_bytes)
        return false;
    size = p->max_bytes && p->reserved_bytes + size > p->max_bytes
               ? p->max_bytes - p->reserved_bytes
               : size;
    char *memory = ops->reserve(p->source, size);
    if (!memory && size > bytes) {
        size = bytes;
        memory = ops->reserve(p->source, size);
    }
    if (memory)
        p->blocks[p->count++] =
            (pool_block){.memory = memory, .bytes = size, .owner = NULL, .begins_slab = true};
    p->reserved_bytes += memory ? size : 0;
    return memory != NULL;
}

void *pool_allocate(pool *p, size_t bytes)
{
    if (bytes > SIZE_MAX / 2)
        return NULL;
    bytes = uses_exact_allocations ? bytes + !bytes : (bytes / ALIGNMENT + 1) * ALIGNMENT;
    if (p->count + 2 > p->capacity) {
        pool_block *blocks = realloc(p->blocks, (2 * p->capacity + 128) * sizeof *blocks);
        if (!blocks)
            return NULL;
        p->blocks = blocks;
        p->capacity = 2 * p->capacity + 128;
    }
    /* Best fit uses a slab's large tail, whose pages are still untouched, last. */
    size_t best = p->count;
    for (size_t i = 0; i < p->count; i++)
        if (!p->blocks[i].owner && p->blocks[i].bytes >= bytes &&
            (best == p->count || p->blocks[i].bytes < p->blocks[best].bytes))
            best = i;
    if (best == p->count) {
        if (!add_slab(p, bytes))
            return NULL;
        best = p->count - 1;
    }
    pool_block *block = &p->blocks[best];
    if (block->bytes > bytes) {
        memmove(block + 2, block + 1, (p->count++ - best - 1) * sizeof *block);
        block[1] = (pool_block){.memory = block->memory + bytes,
                                .bytes = block->bytes - bytes,
                                .owner = NULL,
                                .begins_slab = false};
    }
    block->bytes = bytes;
    block->owner = p->owner;
    p->allocated_bytes += bytes;
    p->peak_bytes = p->allocated_bytes > p->peak_bytes ? p->allocated_bytes : p->peak_bytes;
    return block->memory;
}

static void free_block(pool *p, size_t i)
{
    p->allocated_bytes -= p->blocks[i].bytes;
    p->blocks[i].owner = NULL;
    if (can_coalesce_block(p, i + 1)) {
        p->blocks[i].bytes += p->blocks[i + 1].bytes;
        remove_block(p, i + 1);
    }
    if (can_coalesce_block(p, i) && !p->blocks[i - 1].owner) {
        p->blocks[i - 1].bytes += p->blocks[i].bytes;
        remove_block(p, i);
    }
    if (uses_exact_allocations)
        release_free_slabs(p);
}

void pool_free(pool *p, const void *memory)
{
    for (size_t i = 0; i < p->count; i++) {
        if (p->blocks[i].memory == memory && p->blocks[i].owner) {
            assert(p->allocated_bytes >= p->blocks[i].bytes &&
                   "the allocated byte count includes every block");
            free_block(p, i);
            return;
        }
    }
}

void pool_free_all(pool *p, const void *owner)
{
    for (size_t i = p->count; i-- > 0;)
        if (i < p->count && p->blocks[i].owner == owner)
            free_block(p, i);
}

void pool_release_pages(pool *p, size_t bytes)
{
    if (p->is_fixed || !p->source->ops->shares_host_memory)
        return;
    for (const pool_block *block = p->blocks; block < p->blocks + p->count; block++)
        if (!block->owner)
            bytes -= release_pages(block->memory, block->bytes < bytes ? block->bytes : bytes);
}

bool pool_reserve_fixed(pool *p, size_t bytes)
{
    pool_release_slabs(p);
    p->max_bytes = p->reserved_bytes + bytes;
    const size_t peak = p->peak_bytes;
    const void *block = pool_allocate(p, bytes - ALIGNMENT);
    pool_free(p, block);
    p->peak_bytes = peak;
    p->is_fixed = block && !uses_exact_allocations;
    return block != NULL;
}

void pool_release_slabs(pool *p)
{
    release_free_slabs(p);
    p->max_bytes = p->idle_bytes = 0;
    p->peak_bytes = p->allocated_bytes;
    p->is_fixed = false;
}

void pool_trim(pool *p, size_t max_bytes)
{
    if (p->reserved_bytes > max_bytes)
        pool_release_slabs(p);
}

void pool_close(pool *p)
{
    for (size_t i = p->count; i-- > 0;)
        if (i < p->count && p->blocks[i].owner)
            free_block(p, i);
    release_free_slabs(p);
    free(p->blocks);
    *p = (pool){0};
}
