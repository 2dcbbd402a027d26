#include "tests/support/allocations.h"

#include "host/device/pool.h"

#include <errno.h>
#include <stdatomic.h>

static atomic_long countdown, live_count;
static atomic_bool is_enabled, is_persistent, has_failed;

void fail_allocation_after(long count, bool fail_subsequent)
{
    countdown = count;
    is_persistent = fail_subsequent;
    has_failed = false;
    is_enabled = true;
}

bool stop_fault_injection(void)
{
    is_enabled = false;
    return has_failed;
}

long count_live_allocations(void)
{
    return live_count;
}

static bool should_fail_allocation(void)
{
    const long remaining_count = is_enabled ? countdown-- : 1;
    if (remaining_count == 0)
        has_failed = true;
    return remaining_count == 0 || (remaining_count < 0 && is_persistent);
}

static void *track_allocation(void *memory)
{
    live_count += memory != NULL;
    return memory;
}

/* Declares the real function and defines its wrapper, with the symbol names of the linker's --wrap
 * option. */
#define WRAP(type, name, ...)                                                                      \
    type real_##name(__VA_ARGS__) __asm__("__real_" #name);                                        \
    type wrap_##name(__VA_ARGS__) __asm__("__wrap_" #name);                                        \
    type wrap_##name(__VA_ARGS__)

WRAP(void *, malloc, size_t bytes)
{
    return should_fail_allocation() ? NULL : track_allocation(real_malloc(bytes));
}

WRAP(void *, calloc, size_t count, size_t bytes)
{
    return should_fail_allocation() ? NULL : track_allocation(real_calloc(count, bytes));
}

WRAP(void *, realloc, void *memory, size_t bytes)
{
    return !memory                    ? wrap_malloc(bytes)
           : should_fail_allocation() ? NULL
                                      : real_realloc(memory, bytes);
}

WRAP(char *, strdup, const char *text)
{
    return should_fail_allocation() ? NULL : track_allocation(real_strdup(text));
}

WRAP(int, posix_memalign, void **memory, size_t alignment, size_t bytes)
{
    const int error =
        should_fail_allocation() ? ENOMEM : real_posix_memalign(memory, alignment, bytes);
    live_count += error == 0;
    return error;
}

WRAP(void, free, void *memory)
{
    live_count -= memory != NULL;
    real_free(memory);
}

WRAP(void *, pool_allocate, pool *p, size_t bytes)
{
    return should_fail_allocation() ? NULL : real_pool_allocate(p, bytes);
}
