#include "host/device/device.h"

#include "kernels/cpu/pages.h"

static void set_device_status(device *dev, ipia_status status)
{
    dev->status = status;
    if (status == IPIA_ERROR_MEMORY)
        set_error("out of %smemory, with %zu MiB in use: try a larger cell size",
                  dev->backend.ops->shares_host_memory ? "" : "GPU ",
                  dev->pool.allocated_bytes >> 20);
    else if (status != IPIA_OK)
        set_error("CUDA failed while %s", dev->backend.error_message);
}

#define CALL_BACKEND(dev, operation, ...)                                                          \
    do {                                                                                           \
        if ((dev)->status == IPIA_OK)                                                              \
            set_device_status(dev, (dev)->backend.ops->operation(&(dev)->backend, __VA_ARGS__));   \
    } while (0)

static void *allocate_for_backend(void *memory_pool, size_t bytes)
{
    return pool_allocate(memory_pool, bytes);
}

static void free_for_backend(void *memory_pool, void *memory)
{
    pool_free(memory_pool, memory);
}

ipia_status device_open(device *dev, const backend_ops *ops, int device_index)
{
    *dev = (device){
        .backend = {.ops = ops,
                    .pool = &dev->pool,
                    .allocate = allocate_for_backend,
                    .deallocate = free_for_backend,
                    .copy = copy_pages},
        .pool = {.source = &dev->backend, .owner = dev},
        .index = device_index,
    };
    dev->status = ops->open(&dev->backend, device_index);
    if (dev->status == IPIA_ERROR_MEMORY)
        set_error("the GPU is too full to start on (%s): free some of its memory, or pick another "
                  "with --device",
                  dev->backend.error_message);
    else
        set_device_status(dev, dev->status);
    return dev->status;
}

void device_close(device *dev)
{
    pool_close(&dev->pool);
    dev->backend.ops->close(&dev->backend);
}

void device_begin(device *dev, const void *owner)
{
    dev->status = IPIA_OK;
    dev->pool.owner = owner;
}

void device_free_all(device *dev, const void *owner)
{
    pool_free_all(&dev->pool, owner);
}

void *device_allocate(device *dev, size_t bytes)
{
    void *memory = dev->status == IPIA_OK ? pool_allocate(&dev->pool, bytes) : NULL;
    if (!memory && dev->status == IPIA_OK)
        set_device_status(dev, IPIA_ERROR_MEMORY);
    return memory;
}

void *device_allocate_zeros(device *dev, size_t bytes)
{
    void *memory = device_allocate(dev, bytes);
    device_fill(dev, memory, 0, bytes);
    return memory;
}

void device_free(device *dev, const void *memory)
{
    pool_free(&dev->pool, memory);
}

void device_free_each(device *dev, const void *const *blocks, size_t count)
{
    for (size_t k = 0; k < count; k++)
        device_free(dev, blocks[k]);
}

void *device_upload_copy(device *dev, const void *host, size_t bytes)
{
    void *copy = device_allocate(dev, bytes);
    device_upload(dev, copy, host, bytes);
    return copy;
}

const void *device_map_input(device *dev, const void *host, size_t bytes)
{
    return !host || dev->backend.ops->shares_host_memory ? host
                                                         : device_upload_copy(dev, host, bytes);
}

void *device_map_output(device *dev, void *host, size_t bytes)
{
    return dev->backend.ops->shares_host_memory ? host : device_allocate(dev, bytes);
}

void device_fetch_output(device *dev, void *host, const void *output, size_t bytes)
{
    if (dev->backend.ops->shares_host_memory)
        return;
    prefault_pages(host, bytes); /* while the GPU still works */
    device_download(dev, host, output, bytes);
}

void device_collect_output(device *dev, void *host, const void *output, size_t bytes)
{
    device_fetch_output(dev, host, output, bytes);
    device_free(dev, output);
}

void device_upload(device *dev, void *destination, const void *host, size_t bytes)
{
    CALL_BACKEND(dev, upload, destination, host, bytes);
}

void device_download(device *dev, void *host, const void *source, size_t bytes)
{
    CALL_BACKEND(dev, download, host, source, bytes);
    if (dev->status != IPIA_OK)
        memset(host, 0, bytes);
}

void device_fill(device *dev, void *destination, int byte, size_t bytes)
{
    CALL_BACKEND(dev, fill, destination, byte, bytes);
}

void device_wait(device *dev)
{
    if (dev->status == IPIA_OK)
        set_device_status(dev, dev->backend.ops->synchronize(&dev->backend));
}

void device_wait_all_streams(device *dev)
{
    if (dev->status == IPIA_OK)
        set_device_status(dev, dev->backend.ops->synchronize_device(&dev->backend));
}

void device_record_timestamp(device *dev, size_t index)
{
    CALL_BACKEND(dev, record_timestamp, index);
}

void device_read_timestamps(device *dev, size_t count)
{
    CALL_BACKEND(dev, read_timestamps, count);
}

void device_launch(device *dev, kernel_call call, size_t count)
{
    CALL_BACKEND(dev, launch, call.id, count, call.args);
}

uint32_t *device_allocate_counts(device *dev, size_t count)
{
    return DEVICE_ALLOCATE(dev, uint32_t, count + 1);
}

void device_scan_async(device *dev, uint32_t *counts, size_t count)
{
    CALL_BACKEND(dev, exclusive_scan, counts, count + 1);
}

uint32_t device_scan(device *dev, uint32_t *counts, size_t count)
{
    uint32_t total = 0;
    device_scan_async(dev, counts, count);
    CALL_BACKEND(dev, download, &total, counts + count, sizeof total);
    return dev->status == IPIA_OK ? total : 0;
}

void device_scan_arrays(device *dev, uint32_t *counts, size_t length, size_t arrays,
                        uint32_t *totals)
{
    memset(totals, 0, arrays * sizeof *totals);
    CALL_BACKEND(dev, exclusive_scan, counts, length * arrays + 1);
    if (length > 0)
        CALL_BACKEND(dev, download_strided, totals, counts + length, length, arrays);
    for (size_t k = arrays; k-- > 0;)
        totals[k] = dev->status == IPIA_OK ? totals[k] - (k ? totals[k - 1] : 0) : 0;
}

void device_sort_points(device *dev, const point_sort_args *sort)
{
    CALL_BACKEND(dev, sort_points, sort);
}

void device_build_operator(device *dev, collocation *b)
{
    CALL_BACKEND(dev, build_operator, b);
}

void device_free_operator(device *dev, collocation *b)
{
    dev->backend.ops->free_operator(&dev->backend, b);
}

void device_multiply(device *dev, const collocation *b, const float *x, float *rows)
{
    CALL_BACKEND(dev, multiply, b, x, rows);
}

void device_add_transposed(device *dev, const collocation *b, const float *rows, float *y)
{
    CALL_BACKEND(dev, add_transposed, b, rows, y);
}

void device_normal_product(device *dev, const collocation *b, const float *weights, const float *x,
                           float *y, float damping, float *curvature)
{
    CALL_BACKEND(dev, multiply_normal, b, weights, x, y, damping, curvature);
}

void device_weight_residuals(device *dev, const collocation *b,
                             const compute_row_weights_args *args, const float *x, float *y,
                             float *sums)
{
    CALL_BACKEND(dev, compute_residual, b, args, x, y, sums);
}
