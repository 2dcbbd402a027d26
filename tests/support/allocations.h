/* Allocation counting and fault injection. The linker redirects the library's allocation calls to
 * the wrappers in allocations.c. */
#ifndef IPIA_TESTS_SUPPORT_ALLOCATIONS_H
#define IPIA_TESTS_SUPPORT_ALLOCATIONS_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Lets `count` heap or device pool allocations succeed, and fails the next one. If
 * `fail_subsequent` is true, all later allocations fail too. */
void fail_allocation_after(long count, bool fail_subsequent);

/* Disables fault injection. Returns true if an allocation failed while it was enabled. */
bool stop_fault_injection(void);

/* Returns the number of heap blocks that are allocated and not yet freed. */
long count_live_allocations(void);

#ifdef __cplusplus
}
#endif

#endif
