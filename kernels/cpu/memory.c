/* Host memory allocation, and parallel copy, fill and prefix sum. */
#include "kernels/cpu/cpu.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>
#include <sys/mman.h>

enum { SMALL_PAGE = 4096, HUGE_PAGE = 2 << 20 };
enum {
    MAX_SERIAL_COPY_BYTES = 1 << 20,
    COPY_CHUNK_BYTES = 1 << 17,
    SCAN_CHUNKS = 64,
    MAX_SERIAL_SCAN_COUNT = 1 << 15
};

void *allocate_pages(size_t bytes)
{
    const bool is_huge = bytes >= HUGE_PAGE / 2;
    if (bytes > SIZE_MAX / 2)
        return NULL;
#ifndef __SANITIZE_ADDRESS__ /* AddressSanitizer needs the block's exact size */
    if (is_huge)
        bytes = (bytes + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
#endif
    void *memory = NULL;
    if (posix_memalign(&memory, is_huge ? HUGE_PAGE : 256, bytes ? bytes : 1) != 0)
        return NULL;
#ifdef MADV_HUGEPAGE
    if (is_huge)
        madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
}

void *allocate_zero_pages(size_t bytes)
{
    void *memory = allocate_pages(bytes);
    return memory ? memset(memory, 0, bytes) : NULL;
}

void prefault_pages(void *memory, size_t bytes)
{
#pragma omp parallel for schedule(static) if (bytes > HUGE_PAGE)
    for (size_t start = 0; start < bytes; start += HUGE_PAGE)
        for (size_t offset = start; offset < bytes && offset < start + HUGE_PAGE;
             offset += SMALL_PAGE)
            ((char *)memory)[offset] = 0;
}

size_t release_pages(void *memory, size_t bytes)
{
    const size_t padding = (0 - (uintptr_t)memory) % HUGE_PAGE;
    const size_t aligned_bytes = bytes > padding ? (bytes - padding) / HUGE_PAGE * HUGE_PAGE : 0;
    return aligned_bytes && madvise((char *)memory + padding, aligned_bytes, MADV_DONTNEED) == 0
               ? aligned_bytes
               : 0;
}

void *cpu_reserve(backend *self, size_t bytes)
{
    (void)self;
    return allocate_pages(bytes);
}

void cpu_release(backend *self, void *memory, size_t bytes)
{
    (void)self;
    (void)bytes;
    free(memory);
}

static size_t get_copy_chunk_bytes(size_t start, size_t bytes)
{
    return bytes - start < COPY_CHUNK_BYTES ? bytes - start : COPY_CHUNK_BYTES;
}

void copy_pages(void *destination, const void *source, size_t bytes)
{
#pragma omp parallel for schedule(static) if (bytes > MAX_SERIAL_COPY_BYTES)
    for (size_t start = 0; start < bytes; start += COPY_CHUNK_BYTES)
        memcpy((char *)destination + start, (const char *)source + start,
               get_copy_chunk_bytes(start, bytes));
}

ipia_status cpu_copy(backend *self, void *destination, const void *source, size_t bytes)
{
    (void)self;
    copy_pages(destination, source, bytes);
    return IPIA_OK;
}

ipia_status cpu_copy_strided(backend *self, uint32_t *destination, const uint32_t *source,
                             size_t stride, size_t count)
{
    (void)self;
    for (size_t k = 0; k < count; k++)
        destination[k] = source[k * stride];
    return IPIA_OK;
}

ipia_status cpu_fill(backend *self, void *destination, int byte, size_t bytes)
{
    (void)self;
#pragma omp parallel for schedule(static) if (bytes > MAX_SERIAL_COPY_BYTES)
    for (size_t start = 0; start < bytes; start += COPY_CHUNK_BYTES)
        memset((char *)destination + start, byte, get_copy_chunk_bytes(start, bytes));
    return IPIA_OK;
}

ipia_status cpu_exclusive_scan(backend *self, uint32_t *values, size_t count)
{
    (void)self;
    uint32_t sums[SCAN_CHUNKS];
#pragma omp parallel if (count > MAX_SERIAL_SCAN_COUNT)
    {
#pragma omp for schedule(static)
        for (size_t chunk = 0; chunk < SCAN_CHUNKS; chunk++) {
            uint32_t sum = 0;
            for (size_t i = count * chunk / SCAN_CHUNKS; i < count * (chunk + 1) / SCAN_CHUNKS; i++)
                sum += values[i];
            sums[chunk] = sum;
        }
#pragma omp for schedule(static)
        for (size_t chunk = 0; chunk < SCAN_CHUNKS; chunk++) {
            uint32_t sum = 0;
            for (size_t earlier = 0; earlier < chunk; earlier++)
                sum += sums[earlier];
            for (size_t i = count * chunk / SCAN_CHUNKS; i < count * (chunk + 1) / SCAN_CHUNKS;
                 i++) {
                const uint32_t value = values[i];
                values[i] = sum;
                sum += value;
            }
        }
    }
    return IPIA_OK;
}
