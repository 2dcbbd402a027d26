/* Shared declarations of the CUDA back end. Inside the back end an error is an exception, which
 * run_guarded converts to a status before it reaches C. */
#ifndef IPIA_KERNELS_CUDA_SESSION_CUH
#define IPIA_KERNELS_CUDA_SESSION_CUH

#include "kernels/backend.h"

#include <platform/context.cuh>
#include <platform/launch.cuh>

#include <cstdio>
#include <exception>
#include <new>

constexpr size_t staging_bytes = size_t{4} << 20;

/* All work is queued on one stream, so it runs in submission order. */
struct session {
    int device_number;
    cudaStream_t stream;
    struct sparse_session *sparse; /* created on first use */
    /* A pinned double buffer: the host accesses one half while the other is transferred. Small
     * uploads share a half, so that they need not wait. */
    char *staging;
    cudaEvent_t copy_events[2]; /* the end of the latest copy through each half */
    bool in_flight[2];
    int current_half;
    size_t staged_bytes;
    struct sum_tree *sums;
    cudaEvent_t timestamp_events[MAX_TIMESTAMPS]; /* created on first use */
};

struct backend_error {
    ipia_status status;
    const char *operation, *cause;
};

inline session &get_session(const backend *self)
{
    return *static_cast<session *>(self->state);
}

inline void check_cuda(cudaError_t error, const char *operation)
{
    if (error != cudaSuccess)
        throw backend_error{error == cudaErrorMemoryAllocation ? IPIA_ERROR_MEMORY
                                                               : IPIA_ERROR_DEVICE,
                            operation, cudaGetErrorString(error)};
}

template <class Work>
ipia_status catch_errors(backend *self, Work work) noexcept
{
    try {
        work();
        return IPIA_OK;
    } catch (const backend_error &error) {
        cudaGetLastError(); /* otherwise the next launch would report this error */
        snprintf(self->error_message, sizeof self->error_message, "%s: %s", error.operation,
                 error.cause);
        return error.status;
    } catch (const std::bad_alloc &) {
        snprintf(self->error_message, sizeof self->error_message, "out of memory");
        return IPIA_ERROR_MEMORY;
    } catch (const std::exception &error) {
        snprintf(self->error_message, sizeof self->error_message, "%s", error.what());
        return IPIA_ERROR_DEVICE;
    }
}

/* Makes a device current for the lifetime of a scope. The current context and the last error are
 * per-thread state, and neither may leak from one call to the next. */
class device_scope
{
public:
    explicit device_scope(int device_number) : previous_context_(get_current_context())
    {
        cudaGetLastError();

        check_cuda(cudaSetDevice(device_number), "selecting the GPU");
    }
    device_scope(const device_scope &) = delete;
    device_scope &operator=(const device_scope &) = delete;
    ~device_scope()
    {
        restore_context(previous_context_);
    }

private:
    void *previous_context_;
};

template <class Work>
ipia_status run_guarded(backend *self, Work work) noexcept
{
    return catch_errors(self, [&] {
        const device_scope current(get_session(self).device_number);
        work();
    });
}

template <class Args, void (*Body)(const Args *, size_t), bool WarpPerItem = false>
void launch(backend *self, size_t count, const Args &args)
{
    if (count == 0)
        return;
    self->traffic.launches++;
    check_cuda(launch_items<Args, Body, WarpPerItem>(get_session(self).stream, count, args),
               "launching a kernel");
}

inline void fill_bytes(backend *self, void *destination, int byte, size_t bytes)
{
    self->traffic.launches++;
    check_cuda(cudaMemsetAsync(destination, byte, bytes, get_session(self).stream),
               "filling GPU memory");
}

template <class T>
T *pool_allocate(backend *self, size_t count)
{
    void *memory = self->allocate(self->pool, count * sizeof(T));
    if (!memory)
        throw std::bad_alloc();
    return static_cast<T *>(memory);
}

/* Pool memory for the lifetime of a scope. The pool may reuse it while work on it is still queued,
 * since the next user's work is queued after that. */
template <class T>
class scratch_buffer
{
public:
    scratch_buffer(backend *self, size_t count) : self_(self), data_(pool_allocate<T>(self, count))
    {
    }
    scratch_buffer(const scratch_buffer &) = delete;
    scratch_buffer &operator=(const scratch_buffer &) = delete;
    ~scratch_buffer()
    {
        self_->deallocate(self_->pool, data_);
    }
    T *get() const
    {
        return data_;
    }

private:
    backend *self_;
    T *data_;
};

/* backend.cu: a synchronous download. */
void download_blocking(backend *self, void *host, const void *source, size_t bytes);

/* sums.cuh */
constexpr uint32_t max_sum_warps = 4096, sum_fan_in = 64,
                   sum_node_count = max_sum_warps + max_sum_warps / sum_fan_in;

/* The partial sums of a tree reduction, level by level. The counters must start at 0. */
struct sum_tree {
    uint32_t arrival_counts[sum_node_count], bits[sum_node_count];
    float discarded;
};

/* Returns a destination for a sum that is never read. */
inline float *get_discarded_sum(const backend *self)
{
    return &get_session(self).sums->discarded;
}

/* launch.cu */
ipia_status cuda_launch(backend *self, kernel_id kernel, size_t count, const void *host_args);

/* sort.cu */
void scan_in_place(backend *self, uint32_t *values, size_t count);
ipia_status cuda_exclusive_scan(backend *self, uint32_t *values, size_t count);
ipia_status cuda_sort_points(backend *self, const point_sort_args *sort);

/* operator.cu */
ipia_status cuda_build_operator(backend *self, collocation *b);
void cuda_free_operator(backend *self, collocation *b);
ipia_status cuda_multiply(backend *self, const collocation *b, const float *x, float *rows);
ipia_status cuda_add_transposed(backend *self, const collocation *b, const float *rows, float *y);
ipia_status cuda_multiply_normal(backend *self, const collocation *b, const float *weights,
                                 const float *x, float *y, float damping, float *curvature);
ipia_status cuda_compute_residual(backend *self, const collocation *b,
                                  const compute_row_weights_args *weight_args, const float *x,
                                  float *y, float *sums);

#endif
