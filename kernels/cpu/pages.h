/* Large blocks of host memory. */
#ifndef IPIA_KERNELS_CPU_PAGES_H
#define IPIA_KERNELS_CPU_PAGES_H

#include <stddef.h>

/* Allocates `bytes`, aligned to 256 bytes. Large blocks use huge pages if the system allows, since
 * faulting in small pages would take longer than most stages. Returns NULL if out of memory.
 * Release with free(). */
void *allocate_pages(size_t bytes);

/* Like allocate_pages, but zeroed. A page from calloc would fault twice if it were read before it
 * is written. */
void *allocate_zero_pages(size_t bytes);

/* Faults in the pages of a new block, on all threads. Overwrites its content. */
void prefault_pages(void *memory, size_t bytes);

/* A parallel memcpy. One thread reaches only a tenth of the bandwidth of a GPU's bus. */
void copy_pages(void *destination, const void *source, size_t bytes);

/* Returns the complete huge pages within a block to the system, and discards their content. The
 * result is their size in bytes. */
size_t release_pages(void *memory, size_t bytes);

#endif
