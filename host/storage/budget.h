/* The division of the memory budget. It depends only on the budget's size, so that the mesh is
 * reproducible. */
#ifndef IPIA_HOST_STORAGE_BUDGET_H
#define IPIA_HOST_STORAGE_BUDGET_H

#include "host/base/status.h"

#include <stdbool.h>

typedef struct memory_plan {
    double usable_bytes;       /* the budget less the program's own overhead */
    size_t slab_bytes;         /* the size of the device pool, which holds one tile */
    size_t batch_points;       /* the number of points in host memory at a time */
    size_t max_untiled_points; /* the largest point count that might fit without tiles */
} memory_plan;

/* Returns the default budget in bytes: a fraction of the free memory, divided among `process_count`
 * processes. */
size_t compute_default_budget(int process_count, bool uses_mpi);
ipia_status create_memory_plan(size_t bytes, memory_plan *plan);

/* Fails if a host table of `bytes` does not fit in the budget. `description` names the table in the
 * error message. */
ipia_status check_table_size(const memory_plan *plan, double bytes, const char *description);

#endif
