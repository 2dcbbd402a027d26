/* The context: an open device that several calls and fields share. */
#ifndef IPIA_HOST_DEVICE_CONTEXT_H
#define IPIA_HOST_DEVICE_CONTEXT_H

#include "host/device/storage.h"

struct ipia_context {
    device dev;
    bool may_fall_back; /* a GPU chosen by IPIA_BACKEND_AUTO */
    int reference_count;
    device_storage *storage; /* null until first used; then it stays open between calls */
};

ipia_status context_open(const backend_ops *ops, int device_index, ipia_context **context);

/* Acquires `context->storage`, unless it is already set. */
ipia_status attach_storage(ipia_context *context);

/* Opens the back end that `options->backend` selects. IPIA_BACKEND_AUTO tries CUDA, then the CPU.
 */
ipia_status context_open_for_options(const ipia_options *options, ipia_context **context);

/* Returns the CPU back end with the widest SIMD instructions that this processor supports. */
const backend_ops *get_best_cpu_backend(void);

/* Returns a device for kernels on arrays in host memory, whatever the job's back end. It has no
 * pool, and need not be closed. */
device make_host_device(void);

/* Whether the options leave the back end open, and the estimated CPU time for `get_las_point_count`
 * points is below CUDA's startup time. */
bool should_prefer_cpu(double point_count, bool has_normals, const ipia_options *options);

/* Assigns a machine's GPUs to its ranks round-robin, starting at `options->device`. */
ipia_status context_open_for_rank(const ipia_options *options, int local_rank,
                                  ipia_context **context);

/* Whether `status` is a GPU failure after which the job may continue on the CPU. If so, it logs a
 * warning. */
bool should_fall_back_to_cpu(const ipia_context *context, ipia_status status,
                             const ipia_options *options);

#endif
