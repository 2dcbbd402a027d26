/* The emulated device's memory. */
#include "tests/emulation/emulation.h"

#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MAX_ALLOCATIONS = 4096 };

/* AddressSanitizer detects overruns, but needs unprotected heap blocks, and maps most addresses
 * itself. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
static const bool sanitized = true;
#else
static const bool sanitized = false;
#endif

typedef struct device_allocation {
    char *memory;
    size_t bytes;
    bool guarded;
} device_allocation;

emulation_settings emulation;

static pthread_mutex_t device_mutex = PTHREAD_MUTEX_INITIALIZER;
static device_allocation blocks[MAX_ALLOCATIONS];
static size_t block_count, bytes_in_use;

static size_t get_page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

static void set_protection(int protection)
{
    for (size_t i = 0; i < block_count; i++)
        if (blocks[i].guarded)
            mprotect(blocks[i].memory, blocks[i].bytes, protection);
}

void lock_device(void)
{
    pthread_mutex_lock(&device_mutex);
}

void unlock_device(void)
{
    pthread_mutex_unlock(&device_mutex);
}

void enter_device(void)
{
    pthread_mutex_lock(&device_mutex);
    set_protection(PROT_READ | PROT_WRITE);
}

void leave_device(void)
{
    set_protection(PROT_NONE);
    pthread_mutex_unlock(&device_mutex);
}

void require_condition(bool condition, const char *message)
{
    if (condition)
        return;
    fprintf(stderr, "emulated GPU: %s\n", message);
    abort();
}

static device_allocation *find_allocation(uintptr_t address, size_t bytes)
{
    for (device_allocation *b = blocks; b < blocks + block_count; b++)
        if (address >= (uintptr_t)b->memory && address + bytes <= (uintptr_t)b->memory + b->bytes)
            return b;
    return NULL;
}

void require_device_memory(const void *memory, size_t bytes)
{
    require_condition(bytes == 0 || find_allocation((uintptr_t)memory, bytes),
                      "the address range is not within a device allocation");
}

/* Testing whether `address` is mapped is not enough: a real driver in the same process reserves
 * terabytes of addresses, and two adjacent small integers can form such an address. access() reads
 * `address` as a path, and fails with EFAULT if it is unreadable. */
static bool is_readable(const char *address)
{
    return access(address, F_OK) == 0 || errno != EFAULT;
}

void require_no_host_pointer(const void *arguments, size_t bytes)
{
    for (size_t offset = 0; !sanitized && !emulation.unguarded && offset + sizeof(char *) <= bytes;
         offset += sizeof(char *)) {
        char *word = NULL;
        memcpy(&word, (const char *)arguments + offset, sizeof word);
        if ((uintptr_t)word >> 40 && !find_allocation((uintptr_t)word, 0))
            require_condition(!is_readable(word), "a kernel cannot take a host pointer");
    }
}

void *allocate_on_device(size_t bytes)
{
    const bool guarded = !sanitized && !emulation.unguarded;
    const size_t alignment = guarded ? get_page_size() : 256;
    void *memory = NULL;
    enter_device();
    const bool fits = block_count < MAX_ALLOCATIONS &&
                      (emulation.max_bytes == 0 || bytes_in_use + bytes <= emulation.max_bytes);
    if (fits && posix_memalign(&memory, alignment,
                               guarded ? (bytes / alignment + 1) * alignment : bytes) == 0) {
        madvise(memory, bytes, MADV_HUGEPAGE); /* fewer pages to protect */
        blocks[block_count++] = (device_allocation){memset(memory, 0xFF, bytes), bytes, guarded};
        bytes_in_use += bytes;
    }
    leave_device();
    return memory;
}

void free_on_device(void *memory)
{
    if (!memory)
        return;
    enter_device();
    device_allocation *freed = find_allocation((uintptr_t)memory, 1);
    require_condition(freed && freed->memory == memory,
                      "cudaFree needs the start of an allocation");
    if (freed) {
        bytes_in_use -= freed->bytes;
        *freed = blocks[--block_count];
        free(memory);
    }
    leave_device();
}

size_t get_device_bytes_in_use(void)
{
    return bytes_in_use;
}

bool is_device_memory(size_t address)
{
    return find_allocation(address, 1) != NULL;
}
