/* A device: an open back end and its memory pool.
 *
 * Errors are sticky: after the first failure every call here does nothing, allocations return NULL
 * and downloads give zeros. So a stage can make a series of calls, and check `status` once at its
 * end. */
#ifndef IPIA_HOST_DEVICE_DEVICE_H
#define IPIA_HOST_DEVICE_DEVICE_H

#include "host/base/status.h"
#include "host/device/pool.h"
#include "kernels/common/fit/rows.h"

typedef struct device {
    struct backend backend;
    struct pool pool;
    ipia_status status;
    int index; /* the device's index within its back end */
} device;

static inline bool is_same_device(const device *dev, const backend_ops *ops, int device_index)
{
    return dev->backend.ops == ops && dev->index == device_index;
}

/* `dev` must not move while it is open. */
ipia_status device_open(device *dev, const backend_ops *ops, int device_index);
void device_close(device *dev);

/* Clears the status. device_free_all(dev, owner) frees all memory allocated from now on. */
void device_begin(device *dev, const void *owner);
void device_free_all(device *dev, const void *owner);

void *device_allocate(device *dev, size_t bytes);
void *device_allocate_zeros(device *dev, size_t bytes);
void device_free(device *dev, const void *memory);
void device_free_each(device *dev, const void *const *blocks, size_t count);
#define DEVICE_FREE(dev, ...)                                                                      \
    device_free_each(dev, (const void *const[]){__VA_ARGS__},                                      \
                     sizeof((const void *const[]){__VA_ARGS__}) / sizeof(void *))
#define DEVICE_ALLOCATE(dev, type, count)                                                          \
    ((type *)device_allocate(dev, (size_t)(count) * sizeof(type)))
#define DEVICE_ALLOCATE_ZEROS(dev, type, count)                                                    \
    ((type *)device_allocate_zeros(dev, (size_t)(count) * sizeof(type)))

void *device_upload_copy(device *dev, const void *host, size_t bytes);

/* Makes host memory readable by kernels: returns `host` on the CPU, and a device copy elsewhere.
 * NULL stays NULL. */
const void *device_map_input(device *dev, const void *host, size_t bytes);

/* Returns memory for kernels to write: `host` on the CPU, and a device buffer elsewhere.
 * device_collect_output copies that buffer to `host`, and frees it. */
void *device_map_output(device *dev, void *host, size_t bytes);
void device_collect_output(device *dev, void *host, const void *output, size_t bytes);
/* Like device_collect_output, but does not free `output`. */
void device_fetch_output(device *dev, void *host, const void *output, size_t bytes);

void device_upload(device *dev, void *destination, const void *host, size_t bytes);
void device_download(device *dev, void *host, const void *source, size_t bytes);
void device_fill(device *dev, void *destination, int byte, size_t bytes);
void device_wait(device *dev);
void device_wait_all_streams(device *dev);
void device_record_timestamp(device *dev, size_t index);
void device_read_timestamps(device *dev, size_t count);

/* A kernel and its argument struct. Create it only with BIND_KERNEL, which checks the type. */
typedef struct kernel_call {
    kernel_id id;
    const void *args;
} kernel_call;
#define BIND_KERNEL(name, pointer)                                                                 \
    ((kernel_call){.id = KERNEL_##name, .args = (const name##_args *){pointer}})

/* Runs the kernel on items 0 to `count` - 1. */
void device_launch(device *dev, kernel_call call, size_t count);
/* LAUNCH_ARGS takes a pointer to the kernel's argument struct, and LAUNCH that struct's
 * initializers. */
#define LAUNCH_ARGS(dev, name, count, pointer) device_launch(dev, BIND_KERNEL(name, pointer), count)
#define LAUNCH(dev, name, count, ...) LAUNCH_ARGS(dev, name, count, (&(name##_args){__VA_ARGS__}))

static inline size_t divide_round_up(size_t dividend, size_t divisor)
{
    return (dividend + divisor - 1) / divisor;
}

/* Allocates `count` + 1 words: the counts, and their total. */
uint32_t *device_allocate_counts(device *dev, size_t count);

/* Exclusive prefix sum in place. Returns the total, which is also stored in counts[count]. */
uint32_t device_scan(device *dev, uint32_t *counts, size_t count);

/* Like device_scan, but the host does not wait for the total. */
void device_scan_async(device *dev, uint32_t *counts, size_t count);

/* Scans `arrays` consecutive arrays of `length` counts as one, and stores each array's sum in
 * `totals`. */
void device_scan_arrays(device *dev, uint32_t *counts, size_t length, size_t arrays,
                        uint32_t *totals);

void device_sort_points(device *dev, const point_sort_args *sort);

/* See backend_ops. */
void device_build_operator(device *dev, collocation *b);
void device_free_operator(device *dev, collocation *b);
void device_multiply(device *dev, const collocation *b, const float *x, float *rows);
void device_add_transposed(device *dev, const collocation *b, const float *rows, float *y);
void device_normal_product(device *dev, const collocation *b, const float *weights, const float *x,
                           float *y, float damping, float *curvature);

void device_weight_residuals(device *dev, const collocation *b,
                             const compute_row_weights_args *args, const float *x, float *y,
                             float *sums);

#endif
