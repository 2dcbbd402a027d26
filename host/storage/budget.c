#include "host/storage/budget.h"

#include "host/base/system_limits.h"
#include "host/model/cloud.h"

#include <math.h>

constexpr double MIB = 0x1p20;
#define PROGRAM_BYTES (12 * MIB) /* the program's code, stacks and buffers */
#define MIN_BUDGET_BYTES (32 * MIB)
/* The default budget, as a fraction of the free memory. */
constexpr double FREE_MEMORY_FRACTION = 0.8;
/* The slab's fraction of the usable bytes; the remainder holds a tile's mesh and the page index. */
constexpr double SLAB_FRACTION = 0.7;
#define MAX_SLAB_BYTES (2048 * MIB) /* a larger tile is no faster, and might not fit on a GPU */
/* The default limit per rank: smaller tiles keep more ranks busy. */
#define MPI_BUDGET_BYTES (2048 * MIB)
#define MIN_BYTES_PER_POINT 128 /* a lower bound for an in-memory fit */

size_t compute_default_budget(int process_count, bool uses_mpi)
{
    return (size_t)fmax(fmin(FREE_MEMORY_FRACTION * get_available_memory() / process_count,
                             uses_mpi ? MPI_BUDGET_BYTES : 0x1p50),
                        MIN_BUDGET_BYTES);
}

ipia_status create_memory_plan(size_t bytes, memory_plan *plan)
{
    const double total = (double)bytes;
    if (total < MIN_BUDGET_BYTES)
        return FAIL(IPIA_ERROR_MEMORY,
                    "a memory budget of %.3g MiB is too small: the least is --max-memory %.0fM",
                    total / MIB, MIN_BUDGET_BYTES / MIB);

    const double usable_bytes = total - PROGRAM_BYTES;
    *plan = (memory_plan){.usable_bytes = usable_bytes,
                          .slab_bytes = (size_t)fmin(SLAB_FRACTION * usable_bytes, MAX_SLAB_BYTES),
                          .batch_points = (size_t)fmin(usable_bytes / 512, 0x1p20),
                          .max_untiled_points =
                              (size_t)fmin(usable_bytes / MIN_BYTES_PER_POINT, MAX_POINTS)};
    return IPIA_OK;
}

ipia_status check_table_size(const memory_plan *plan, double bytes, const char *description)
{
    if (bytes <= SLAB_FRACTION * plan->usable_bytes)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_MEMORY, "%s need %.0f MiB: use --max-memory %.0fM or more", description,
                bytes / MIB, ceil((bytes / SLAB_FRACTION + PROGRAM_BYTES) / MIB));
}
