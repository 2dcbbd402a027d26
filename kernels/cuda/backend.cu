/* The CUDA back end: its backend_ops table, initialization, memory allocation and transfers. */
#include "kernels/common/sampling/samples.h"
#include "kernels/cuda/sparse.cuh"

#include <algorithm>
#include <cstdlib>
#include <cstring>

namespace
{

void end_session(backend *self)
{
    const session &s = get_session(self);
    if (s.stream)
        cudaStreamSynchronize(s.stream);
    sparse_close(self);
    for (cudaEvent_t event : s.copy_events)
        if (event)
            cudaEventDestroy(event);
    for (cudaEvent_t event : s.timestamp_events)
        if (event)
            cudaEventDestroy(event);
    cudaFree(s.sums);
    cudaFreeHost(s.staging);
    if (s.stream)
        cudaStreamDestroy(s.stream);
    cudaGetLastError();
}

/* Machine code runs on any driver of the same major CUDA release. */
void check_driver()
{
    static thread_local char message[128];
    int version = 0;
    check_cuda(cudaDriverGetVersion(&version), "querying the driver version");
    if (version / 1000 >= CUDART_VERSION / 1000)
        return;
    snprintf(message, sizeof message,
             "it is for CUDA %d.%d, and this build needs CUDA %d, which is driver %d or later",
             version / 1000, version % 1000 / 10, CUDART_VERSION / 1000,
             CUDART_VERSION >= 13000 ? 580 : 525);
    throw backend_error{IPIA_ERROR_DEVICE, "checking the driver", message};
}

void close_gpu(backend *self)
{
    auto *s = static_cast<session *>(self->state);
    if (!s)
        return;
    /* Keeps the error of a failed start, if cleanup fails too. */
    char saved_error[sizeof self->error_message];
    memcpy(saved_error, self->error_message, sizeof saved_error);
    if (run_guarded(self, [&] { end_session(self); }) != IPIA_OK)
        end_session(self);
    memcpy(self->error_message, saved_error, sizeof saved_error);
    free(s);
    self->state = nullptr;
}

void start_session(backend *self, int device_number)
{
    check_driver();
    int count = 0;
    check_cuda(cudaGetDeviceCount(&count), "counting the GPUs");
    if (device_number >= count)
        throw backend_error{IPIA_ERROR_DEVICE, "selecting the GPU",
                            "there is none with that number"};
    auto *s = static_cast<session *>(calloc(1, sizeof(session)));
    if (!s)
        throw std::bad_alloc();
    self->state = s;
    s->device_number = device_number;
    const device_scope current(device_number);

    cudaDeviceProp properties;
    check_cuda(cudaGetDeviceProperties(&properties, device_number), "querying the GPU");
    snprintf(self->description, sizeof self->description, "%.100s", properties.name);
    self->memory_size = properties.totalGlobalMem;
    check_cuda(cudaStreamCreateWithFlags(&s->stream, cudaStreamNonBlocking), "creating a stream");
    for (cudaEvent_t &event : s->copy_events)
        check_cuda(cudaEventCreateWithFlags(&event, cudaEventDisableTiming), "creating an event");
    check_cuda(cudaMallocHost(reinterpret_cast<void **>(&s->staging), 2 * staging_bytes),
               "pinning host memory");
    check_cuda(cudaMalloc(reinterpret_cast<void **>(&s->sums), sizeof(sum_tree)),
               "allocating GPU memory");
    fill_bytes(self, s->sums, 0, sizeof(sum_tree));
}

ipia_status open_gpu(backend *self, int device_number)
{
    ipia_status status = catch_errors(self, [&] { start_session(self, device_number); });
    /* A GPU that is too old for this build fails at its first kernel. Launch one now, while another
     * back end can still be selected. */
    if (status == IPIA_OK) {
        const sum_point_counts_args empty_args = {get_discarded_sum(self), nullptr};
        status = cuda_launch(self, KERNEL_sum_point_counts, 0, &empty_args);
    }
    if (status != IPIA_OK)
        close_gpu(self);
    return status;
}

void *reserve_memory(backend *self, size_t bytes)
{
    void *memory = nullptr;
    const ipia_status status =
        run_guarded(self, [&] { check_cuda(cudaMalloc(&memory, bytes), "allocating GPU memory"); });
    return status == IPIA_OK ? memory : nullptr;
}

void release_memory(backend *self, void *memory, size_t /*bytes*/)
{
    run_guarded(self, [&] {
        self->traffic.synchronizations++;
        cudaStreamSynchronize(get_session(self).stream); /* queued work may still use it */
        check_cuda(cudaFree(memory), "freeing GPU memory");
    });
}

char *get_staging_half(const session &s, int half_index)
{
    return s.staging + static_cast<size_t>(half_index) * staging_bytes;
}

void wait_for_staging(backend *self, int half_index)
{
    session &s = get_session(self);
    if (!s.in_flight[half_index])
        return;
    self->traffic.synchronizations++;
    check_cuda(cudaEventSynchronize(s.copy_events[half_index]), "waiting for the GPU");
    s.in_flight[half_index] = false;
}

void record_staging_copy(backend *self, int half_index, cudaError_t copy_result)
{
    session &s = get_session(self);
    check_cuda(copy_result, "copying to or from the GPU");
    check_cuda(cudaEventRecord(s.copy_events[half_index], s.stream), "recording an event");
    s.in_flight[half_index] = true;
}

ipia_status upload(backend *self, void *destination, const void *host, size_t bytes)
{
    return run_guarded(self, [&] {
        session &s = get_session(self);
        for (size_t offset = 0; offset < bytes;) {
            if (s.staged_bytes == staging_bytes) {
                wait_for_staging(self, s.current_half ^= 1);
                s.staged_bytes = 0;
            }
            const size_t chunk_bytes = std::min(staging_bytes - s.staged_bytes, bytes - offset);
            char *staging_address = get_staging_half(s, s.current_half) + s.staged_bytes;
            self->copy(staging_address, static_cast<const char *>(host) + offset, chunk_bytes);
            record_staging_copy(self, s.current_half,
                                cudaMemcpyAsync(static_cast<char *>(destination) + offset,
                                                staging_address, chunk_bytes,
                                                cudaMemcpyHostToDevice, s.stream));
            s.staged_bytes += (chunk_bytes + 255) / 256 * 256;
            offset += chunk_bytes;
        }
        self->traffic.bytes_uploaded += bytes;
    });
}

/* A download is queued after every earlier upload, so once it completes the staging buffer is free.
 */
void finish_download(backend *self, size_t bytes)
{
    session &s = get_session(self);
    self->traffic.bytes_downloaded += bytes;
    if (bytes == 0)
        return;
    s.in_flight[0] = s.in_flight[1] = false;
    s.staged_bytes = 0;
}

ipia_status download(backend *self, void *host, const void *source, size_t bytes)
{
    return run_guarded(self, [&] { download_blocking(self, host, source, bytes); });
}

ipia_status download_strided(backend *self, uint32_t *host, const uint32_t *source, size_t stride,
                             size_t count)
{
    return run_guarded(self, [&] {
        const session &s = get_session(self);
        for (size_t k = 0; k < count; k++)
            record_staging_copy(self, 0,
                                cudaMemcpyAsync(s.staging + k * sizeof *host, source + k * stride,
                                                sizeof *host, cudaMemcpyDeviceToHost, s.stream));
        wait_for_staging(self, 0);
        memcpy(host, s.staging, count * sizeof *host);
        finish_download(self, count * sizeof *host);
    });
}

ipia_status fill_memory(backend *self, void *destination, int byte, size_t bytes)
{
    return run_guarded(self, [&] { fill_bytes(self, destination, byte, bytes); });
}

ipia_status synchronize_stream(backend *self)
{
    return run_guarded(self, [&] {
        self->traffic.synchronizations++;
        check_cuda(cudaStreamSynchronize(get_session(self).stream), "waiting for the GPU");
    });
}

ipia_status synchronize_device(backend *self)
{
    return run_guarded(self, [] { check_cuda(cudaDeviceSynchronize(), "waiting for the GPU"); });
}

ipia_status record_timestamp(backend *self, size_t index)
{
    return run_guarded(self, [&] {
        session &s = get_session(self);
        if (!s.timestamp_events[index])
            check_cuda(cudaEventCreateWithFlags(&s.timestamp_events[index], cudaEventDefault),
                       "creating an event");
        check_cuda(cudaEventRecord(s.timestamp_events[index], s.stream), "recording an event");
    });
}

ipia_status read_timestamps(backend *self, size_t count)
{
    return run_guarded(self, [&] {
        const session &s = get_session(self);
        self->traffic.synchronizations++;
        check_cuda(cudaStreamSynchronize(s.stream), "waiting for the GPU");
        for (size_t k = 0; k < count; k++) {
            float milliseconds = 0;
            check_cuda(
                cudaEventElapsedTime(&milliseconds, s.timestamp_events[0], s.timestamp_events[k]),
                "timing a stage");
            self->timestamps[k] = milliseconds / 1000.0;
        }
    });
}

const backend_ops gpu_ops = {
    "cuda",
    false,
    8,                /* range_length: short, for many threads */
    1,                /* search_run_length */
    32,               /* items_per_brick */
    1,                /* packet_size */
    2,                /* iterations_per_sync */
    size_t{64} << 20, /* slab_bytes */
    open_gpu,
    close_gpu,
    reserve_memory,
    release_memory,
    upload,
    download,
    download_strided,
    fill_memory,
    synchronize_stream,
    synchronize_device,
    record_timestamp,
    read_timestamps,
    cuda_launch,
    cuda_sort_points,
    cuda_exclusive_scan,
    cuda_build_operator,
    cuda_free_operator,
    cuda_multiply,
    cuda_add_transposed,
    cuda_multiply_normal,
    cuda_compute_residual,
};

} // namespace

void download_blocking(backend *self, void *host, const void *source, size_t bytes)
{
    const session &s = get_session(self);
    const auto request_chunk = [&](size_t start, int half_index) {
        if (start < bytes)
            record_staging_copy(self, half_index,
                                cudaMemcpyAsync(get_staging_half(s, half_index),
                                                static_cast<const char *>(source) + start,
                                                std::min(staging_bytes, bytes - start),
                                                cudaMemcpyDeviceToHost, s.stream));
    };
    int half_index = 0;
    request_chunk(0, half_index);
    for (size_t offset = 0; offset < bytes; offset += staging_bytes, half_index ^= 1) {
        request_chunk(offset + staging_bytes, half_index ^ 1);
        wait_for_staging(self, half_index);
        self->copy(static_cast<char *>(host) + offset, get_staging_half(s, half_index),
                   std::min(staging_bytes, bytes - offset));
    }
    finish_download(self, bytes);
}

__attribute__((visibility("default"))) const backend_ops *ipia_cuda_backend(const char *version)
{
    return strcmp(version, IPIA_VERSION) == 0 ? &gpu_ops : nullptr;
}
