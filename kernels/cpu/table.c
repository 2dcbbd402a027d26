/* The backend_ops table for one vector instruction set. */
#include "kernels/cpu/cpu.h"

#include <omp.h>
#include <stdio.h>

static ipia_status open_cpu(backend *self, int device_number)
{
    (void)device_number;
    snprintf(self->description, sizeof self->description, "%s", CPU_PATH_LABEL);
    return IPIA_OK;
}

static void close_cpu(backend *self)
{
    (void)self;
}

/* CPU operations are synchronous, so there is nothing to wait for. */
static ipia_status synchronize_cpu(backend *self)
{
    (void)self;
    return IPIA_OK;
}

static ipia_status record_cpu_timestamp(backend *self, size_t index)
{
    self->timestamps[index] = omp_get_wtime();
    return IPIA_OK;
}

static ipia_status read_cpu_timestamps(backend *self, size_t count)
{
    (void)count;
    return synchronize_cpu(self);
}

const backend_ops PATH(cpu_ops) = {
    .name = "cpu",
    .shares_host_memory = true,
    .run_length = 2048,
    .search_run_length = 256,
    .items_per_brick = 1,
    .packet_size = 2 * VECTOR_LANES,
    .iterations_per_sync = 1,
    .slab_bytes = (size_t)512 << 20, /* pages use no memory until they are touched */
    .open = open_cpu,
    .close = close_cpu,
    .reserve = cpu_reserve,
    .release = cpu_release,
    .upload = cpu_copy,
    .download = cpu_copy,
    .download_strided = cpu_copy_strided,
    .fill = cpu_fill,
    .synchronize = synchronize_cpu,
    .synchronize_device = synchronize_cpu,
    .record_timestamp = record_cpu_timestamp,
    .read_timestamps = read_cpu_timestamps,
    .launch = PATH(cpu_launch),
    .sort_points = PATH(cpu_sort_points),
    .exclusive_scan = cpu_exclusive_scan,
    .build_operator = cpu_build_schedule,
    .free_operator = cpu_free_schedule,
    .multiply = PATH(cpu_multiply),
    .add_transposed = PATH(cpu_add_transposed),
    .multiply_normal = PATH(cpu_multiply_normal),
    .compute_residual = PATH(cpu_compute_residual),
};
